// @ts-check
// Draws what a query or an update gave.

/**
 * What `/preview` returns. `rows` are the results from `offset` on, as Turtle terms.
 * @typedef {{columns: string[], rows: string[][], offset: number, total_rows: number, is_graph: boolean,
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

/** @type {(term: string, prefixes: Map<string, string>) => (Node | string)[]} */
function drawTerm(term, prefixes) {
  const short = (/** @type {string} */ iri) => shorten(iri.slice(1, -1), prefixes) ?? iri;
  if (term.startsWith("<") && term.endsWith(">")) {
    const query = `SELECT ?predicate ?value ?isValueOf WHERE {\n  { ${term} ?predicate ?value }\n  UNION\n  { ?isValueOf ?predicate ${term} }\n}\nLIMIT 1000`;
    const href = `#${new URLSearchParams({ query, name: short(term) })}`;
    return [element("a", { className: "iri", title: term, href }, short(term))];
  }
  const end = term.startsWith('"') ? term.lastIndexOf('"') + 1 : 0;
  if (end <= 1) return [term];
  const suffix = term.slice(end);
  return [term.slice(0, end), element("span", { className: "suffix" }, suffix.startsWith("^^<") ? `^^${short(suffix.slice(2))}` : suffix)];
}

/** @type {(outcome: Outcome | undefined, known: Map<string, string>, download: (format: Format) => void) => void} */
function drawOutcome(outcome, known, download) {
  for (const id of /** @type {const} */ (["error", "done"])) {
    byId(id).hidden = !outcome?.[id];
    byId(id).textContent = outcome?.[id] ?? "";
  }
  byId("answer").hidden = !outcome?.answer;
  if (!outcome?.answer) return;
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
  byId("previous").disabled = first === 0;
  byId("next").disabled = last >= answer.total_rows;

  const declared = declaredPrefixes(outcome.text);
  const prefixes = new Map([...declared, ...[...known].filter(([prefix]) => !declared.has(prefix))]);
  byId("results").replaceChildren(
    element("tr", {}, ...answer.columns.map((name) => element("th", { scope: "col" }, name))),
    ...rows.map((row) => element("tr", {}, ...row.map((term) => element("td", {}, ...drawTerm(term, prefixes))))),
  );
  const formats = answer.is_graph ? GRAPH_FORMATS : SOLUTION_FORMATS;
  byId("downloads").replaceChildren(...formats.map((format) => element("button", { type: "button", onclick: () => download(format) }, format[0])));
}
