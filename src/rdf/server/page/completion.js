// @ts-check
// Offers prefixes, the store's terms, variables and keywords at the caret.

/** `declares` is a prefix that the query must then have. @typedef {{text: string, hint?: string, declares?: string}} Choice */

const MOST_CHOICES = 50;

class Completion {
  /** @type {Choice[]} */
  choices = [];
  /** Until an arrow key or Ctrl+Space chooses one, Enter breaks the line. @type {number | undefined} */
  chosen;
  /** Where the text that a choice replaces starts. */
  start = 0;

  /** @param {Editor} editor @param {() => Vocabulary} vocabulary */
  constructor(editor, vocabulary) {
    this.editor = editor;
    this.vocabulary = vocabulary;
    editor.field.addEventListener("input", (event) => {
      const { inputType, data } = /** @type {InputEvent} */ (event);
      const isTyped = inputType === "insertCompositionText" || (inputType === "insertText" && data?.length === 1);
      if (isTyped || (this.choices.length > 0 && inputType === "deleteContentBackward")) this.offer(false);
      else this.close();
    });
    for (const name of ["blur", "click"]) editor.field.addEventListener(name, () => this.close());
  }

  /** @param {boolean} isAsked whether the user pressed the key for it */
  offer(isAsked) {
    const before = this.editor.text.slice(0, this.editor.field.selectionStart);
    if (before.length > MOST_COLOURED_CHARACTERS) return this.close();
    const last = tokenise(before).pop();
    if (last?.kind === "comment" && !/<\S*$/.test(before.slice(-300)) || last?.kind === "string") return this.close();
    const word = /<[^<>"\s]*$|[?$]?[\p{L}\p{N}_:-]*$/u.exec(before.slice(-300))?.[0] ?? "";
    this.start = before.length - word.length;
    if (before[this.start - 1] === "@") return this.close();
    const isDeclaration = /\bPREFIX\s+$/i.test(before.slice(0, this.start).slice(-40));
    const found = isDeclaration ? this.declarations() : this.candidates(word, isAsked);
    const matches = found.filter(({ text }) => text.toLowerCase().startsWith(word.toLowerCase()));
    // A finished word needs no list.
    const isFinished = !isAsked && !isDeclaration && matches.some(({ text, declares }) => declares === undefined && text.toLowerCase() === word.toLowerCase());
    this.choices = isFinished ? [] : matches.slice(0, MOST_CHOICES);
    this.chosen = isAsked ? 0 : undefined;
    this.draw();
  }

  /** @returns {Choice[]} */
  declarations() {
    const declared = declaredPrefixes(this.editor.text);
    const unused = [...this.vocabulary().prefixes].filter(([prefix]) => !declared.has(prefix));
    return unused.map(([prefix, namespace]) => ({ text: `${prefix}: <${namespace}>` }));
  }

  /** @param {string} word @param {boolean} isAsked @returns {Choice[]} */
  candidates(word, isAsked) {
    const { terms, prefixes: known } = this.vocabulary();
    const declared = declaredPrefixes(this.editor.text);
    const prefixes = new Map([...known, ...declared]);
    const missing = (/** @type {string} */ prefix) => (declared.has(prefix) ? undefined : prefix);
    if (word.startsWith("<")) return word.length > 1 || isAsked ? terms.map((iri) => ({ text: `<${iri}>` })) : [];
    if (/^[?$]/.test(word)) {
      const others = tokenise(this.editor.text).filter(({ kind, start }) => kind === "variable" && start !== this.start);
      // Typing a new, short name is commoner than wanting an old one.
      return word.length > 2 || isAsked ? [...new Set(others.map(({ text }) => text))].map((text) => ({ text })) : [];
    }
    if (word.includes(":")) {
      const prefix = word.split(":")[0];
      const only = new Map([...prefixes].filter(([name]) => name === prefix));
      return terms.flatMap((iri) => shorten(iri, only) ?? []).map((text) => ({ text, declares: missing(prefix) }));
    }
    if (word.length < 2 && !isAsked) return [];
    const names = [...prefixes].map(([prefix, hint]) => ({ text: `${prefix}:`, hint, declares: missing(prefix) }));
    return [...names, ...KEYWORDS.map((text) => ({ text }))];
  }

  /** Whether the key was for the list. @param {string} key */
  handle(key) {
    if (this.choices.length === 0) return false;
    const last = this.choices.length - 1;
    if (key === "ArrowDown" || key === "ArrowUp") {
      const [step, first] = key === "ArrowDown" ? [1, 0] : [last, last];
      this.chosen = this.chosen === undefined ? first : (this.chosen + step) % this.choices.length;
      this.draw();
    } else if (key === "Tab" || (key === "Enter" && this.chosen !== undefined)) {
      this.accept(this.choices[this.chosen ?? 0]);
    } else {
      if (["Enter", "Escape", "ArrowLeft", "ArrowRight", "Home", "End"].includes(key)) this.close();
      return key === "Escape";
    }
    return true;
  }

  /** @param {Choice} choice */
  accept({ text, declares }) {
    const { editor, start } = this;
    // The rest of the word after the caret goes too, but a prefix leaves the name after its colon.
    const restOfWord = text.startsWith("<") ? /^[^<>"\s]*>/ : text.endsWith(":") ? /^[\p{L}\p{N}_-]*:?/u : /^[\p{L}\p{N}_:-]*/u;
    const caret = editor.field.selectionStart;
    editor.replace(start, caret + (restOfWord.exec(editor.text.slice(caret))?.[0].length ?? 0), text);
    if (declares !== undefined) {
      const line = `PREFIX ${declares}: <${this.vocabulary().prefixes.get(declares)}>\n`;
      const end = start + text.length + line.length;
      editor.replace(0, 0, line);
      editor.field.setSelectionRange(end, end);
    }
    if (text.endsWith(":")) this.offer(false);
    else this.close();
  }

  close() {
    this.choices = [];
    this.draw();
  }

  draw() {
    const list = byId("choices");
    list.hidden = this.choices.length === 0;
    this.editor.field.removeAttribute("aria-activedescendant");
    if (list.hidden) return;
    const items = this.choices.map((choice, at) => {
      const onmousedown = (/** @type {Event} */ event) => {
        // Otherwise the editor loses the focus, which closes the list.
        event.preventDefault();
        this.accept(choice);
      };
      const properties = { id: `choice-${at}`, role: "option", ariaSelected: String(at === this.chosen), onmousedown };
      return element("li", properties, choice.text, element("small", {}, choice.hint ?? ""));
    });
    list.replaceChildren(...items);
    const [word, form] = [this.editor.rectangleAt(this.start), byId("form").getBoundingClientRect()];
    list.style.left = "0";
    list.style.left = `${Math.max(0, Math.min(word.left - form.left, form.width - list.offsetWidth))}px`;
    list.style.top = `${word.bottom - form.top + 2}px`;
    if (this.chosen === undefined) return;
    items[this.chosen].scrollIntoView({ block: "nearest" });
    this.editor.field.setAttribute("aria-activedescendant", items[this.chosen].id);
  }
}
