// @ts-check
// A text area over a coloured copy of its text. The browser keeps typing, selection and undo.

/** A longer text is shown without colours, so that typing stays quick. */
const MOST_COLOURED_CHARACTERS = 50_000;

class Editor {
  /** @type {HTMLTextAreaElement} */
  field = byId("query");
  /** The offset of a syntax error. @type {number | undefined} */
  fault;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.field.addEventListener("input", () => {
      this.fault = undefined;
      this.paint();
      onChange();
    });
  }

  get text() {
    return this.field.value;
  }

  /** @param {string} text */
  show(text) {
    this.field.value = text;
    this.fault = undefined;
    this.paint();
  }

  /** As if typed, so that it can be undone. @param {number} start @param {number} end @param {string} text */
  replace(start, end, text) {
    this.field.focus();
    this.field.setSelectionRange(start, end);
    if (!document.execCommand("insertText", false, text)) {
      this.field.setRangeText(text, start, end, "end");
      this.field.dispatchEvent(new Event("input"));
    }
  }

  breakLine() {
    const { selectionStart, selectionEnd } = this.field;
    const line = this.text.slice(0, selectionStart).split("\n").pop() ?? "";
    const indent = line.slice(0, line.length - line.trimStart().length) + (line.trimEnd().endsWith("{") ? "  " : "");
    this.replace(selectionStart, selectionEnd, `\n${indent}`);
  }

  toggleComment() {
    const start = this.text.slice(0, this.field.selectionStart).lastIndexOf("\n") + 1;
    const end = `${this.text}\n`.indexOf("\n", Math.max(start, this.field.selectionEnd - 1));
    const lines = this.text.slice(start, end).split("\n");
    const isComment = lines.every((line) => /^\s*#/.test(line));
    this.replace(start, end, lines.map((line) => (isComment ? line.replace(/# ?/, "") : `# ${line}`)).join("\n"));
  }

  /** Marks the place that an error's message names, and puts the caret there. @param {string} message */
  markFault(message) {
    const place = /line (\d+), column (\d+)| at (\d+):(\d+)/.exec(message);
    if (!place) return;
    const [line, column] = place.slice(1).filter(Boolean).map(Number);
    const lines = this.text.split("\n");
    const above = lines.slice(0, line - 1).reduce((length, text) => length + text.length + 1, 0);
    // The server counts characters, and JavaScript counts UTF-16 units.
    const offset = above + [...(lines[line - 1] ?? "")].slice(0, column - 1).join("").length;
    // An error at the end of the text is shown on its last token.
    this.fault = Math.max(0, Math.min(offset, this.text.trimEnd().length - 1));
    this.paint();
    this.field.setSelectionRange(offset, offset);
    byId("colours").querySelector(".faulty")?.scrollIntoView({ block: "nearest" });
  }

  paint() {
    const { text, fault = -1 } = this;
    const tokens = text.length > MOST_COLOURED_CHARACTERS ? [{ kind: "", text, start: 0 }] : tokenise(text);
    const lines = document.createDocumentFragment();
    let line = lines.appendChild(element("div"));
    for (const token of tokens) {
      let start = token.start;
      token.text.split("\n").forEach((piece, at) => {
        if (at > 0) line = lines.appendChild(element("div"));
        const isFault = start <= fault && fault < start + piece.length;
        if (piece) line.append(element("span", { className: token.kind + (isFault ? " fault" : "") }, piece));
        if (start <= fault && fault <= start + piece.length) line.className = "faulty";
        start += piece.length + 1;
      });
    }
    byId("colours").replaceChildren(lines);
  }

  /** Where the character at `offset` is drawn. @param {number} offset @returns {DOMRect} */
  rectangleAt(offset) {
    const above = this.text.slice(0, offset).split("\n");
    const line = byId("colours").children[above.length - 1];
    let column = above[above.length - 1].length;
    for (const { firstChild: text } of line.children) {
      if (column <= text.length) {
        const range = new Range();
        range.setStart(text, column);
        return range.getBoundingClientRect();
      }
      column -= text.length;
    }
    return line.getBoundingClientRect();
  }
}
