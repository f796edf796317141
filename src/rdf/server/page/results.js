// @ts-check
// Draws what a query or an update gave.

/**
 * What `/preview` returns. `rows` are the results from `offset` on, as Turtle terms.
 * @typedef {{columns: string[], rows: string[][], offset: number, total_rows: number, is_graph: boolean, warnings: string[],
 *   ms: number, pages: number, floor_pages: number, cache_misses: number, records: number}} Answer
 */

/**
 * @typedef {object} Outcome
 * @property {string} text the query that was run
 * @property {number[]} history the pages read by each run of that text
 * @property {number} first the first row on show
 * @property {Answer} [answer]
 * @property {string} [error]
 * @property {string} [done]
 */

/** @typedef {[name: string, mediaType: string, extension: string]} Format */

/** @type {Format[]} */
const SOLUTION_FORMATS = [
  ["CSV", "text/csv", "csv"],
  ["TSV", "text/tab-separated-values", "tsv"],
  ["JSON", "application/sparql-results+json", "srj"],
  ["XML", "application/sparql-results+xml", "srx"],
];
/** @type {Format[]} */
const GRAPH_FORMATS = [
  ["Turtle", "text/turtle", "ttl"],
  ["N-Triples", "application/n-triples", "nt"],
  ["RDF/XML", "application/rdf+xml", "rdf"],
  ["JSON-LD", "application/ld+json", "jsonld"],
  ["N-Quads", "application/n-quads", "nq"],
  ["TriG", "application/trig", "trig"],
];
const HISTORY_SHOWN = 12;

/** @type {() => number} */
const pageSize = () => Number(byId("page-size").value);

/** The characters that a literal's escapes stand for. Other control characters stay escaped. @type {Record<string, string>} */
const ESCAPED = { "\\n": "\n", "\\r\\n": "\n", "\\t": "\t", '\\"': '"', "\\\\": "\\" };

/** @type {(term: string, prefixes: Map<string, string>, vocabulary: Vocabulary) => (Node | string)[]} */
function drawTerm(term, prefixes, vocabulary) {
  const short = (/** @type {string} */ iri) => shorten(iri.slice(1, -1), prefixes) ?? iri;
  if (term.startsWith("<") && term.endsWith(">")) {
    const href = linkTo(vocabulary.statementsWith(term), short(term));
    return [element("a", { className: "iri", title: term, href }, short(term))];
  }
  // A literal that the server has cut short has no closing quote.
  const [, quoted, suffix] = /^("(?:[^"\\]|\\.)*"?)(.*)$/s.exec(term) ?? [];
  if (!quoted) return [term];
  const text = quoted.replace(/\\r\\n|\\./g, (escape) => ESCAPED[escape] ?? escape);
  return [text, element("span", { className: "suffix" }, /^\^\^<.*>$/.test(suffix) ? `^^${short(suffix.slice(2))}` : suffix)];
}

/** @type {(download: (format: Format) => void) => void} */
function addDownloadButtons(download) {
  const button = (/** @type {Format} */ format) => element("button", { type: "button", onclick: () => download(format) }, format[0]);
  byId("solution-formats").append(...SOLUTION_FORMATS.map(button));
  byId("graph-formats").append(...GRAPH_FORMATS.map(button));
}

/** Brings the first row, or the message, onto the screen. @type {() => void} */
function scrollToOutcome() {
  const [header, first = header] = byId("results").rows;
  byId("rows").scrollTop = 0;
  (byId("answer").hidden ? byId("outcome") : first).scrollIntoView({ block: "nearest" });
}

/** @type {(outcome: Outcome | undefined, vocabulary: Vocabulary) => void} */
function drawOutcome(outcome, vocabulary) {
  const messages = { error: outcome?.error, done: outcome?.done, warning: outcome?.answer?.warnings.map((text) => `Warning: ${text}.`).join("\n") };
  for (const [id, message] of Object.entries(messages)) {
    byId(id).hidden = !message;
    byId(id).textContent = message ?? "";
  }
  byId("answer").hidden = !outcome?.answer;
  if (!outcome?.answer) return byId("results").replaceChildren();
  const { answer, first, history } = outcome;
  for (const id of /** @type {const} */ (["pages", "floor_pages", "cache_misses", "records", "total_rows", "ms"])) {
    byId(id).textContent = number(answer[id]);
  }
  const runs = history.map(number);
  runs.splice(1, runs.length - HISTORY_SHOWN, ...(runs.length > HISTORY_SHOWN ? ["…"] : []));
  byId("history").textContent =
    history.length > 1 ? `Pages in each run: ${runs.join(" → ")}` : "Run it again to see whether its records are moved onto fewer pages.";

  const rows = answer.rows.slice(first - answer.offset, first - answer.offset + pageSize());
  const last = first + rows.length;
  byId("range").textContent = rows.length ? `${number(first + 1)}–${number(last)} of ${number(answer.total_rows)}` : "No rows";
  setEnabled("previous", first > 0);
  setEnabled("next", last < answer.total_rows);

  const declared = declaredPrefixes(outcome.text);
  const prefixes = new Map([...declared, ...[...vocabulary.prefixes].filter(([prefix]) => !declared.has(prefix))]);
  byId("results").replaceChildren(
    element("tr", {}, ...answer.columns.map((name) => element("th", { scope: "col" }, name))),
    ...rows.map((row) => element("tr", {}, ...row.map((term) => element("td", {}, ...drawTerm(term, prefixes, vocabulary))))),
  );
  byId("solution-formats").hidden = answer.is_graph;
  byId("graph-formats").hidden = !answer.is_graph;
}
