// @ts-check
// As much of SPARQL's syntax as colouring and completion need. The server does the parsing.

/** @typedef {{kind: string, text: string, start: number}} Token */

const UPDATE_WORDS = "INSERT DELETE WITH LOAD CLEAR CREATE DROP COPY MOVE ADD".split(" ");
const KEYWORDS = UPDATE_WORDS.concat(
  `SELECT CONSTRUCT DESCRIBE ASK PREFIX BASE WHERE DISTINCT REDUCED FROM NAMED GRAPH OPTIONAL UNION MINUS
  LATERAL FILTER BIND VALUES UNDEF AS NOT IN EXISTS GROUP BY HAVING ORDER ASC DESC LIMIT OFFSET DATA USING
  DEFAULT ALL SILENT INTO TO COUNT SUM MIN MAX AVG SAMPLE GROUP_CONCAT SEPARATOR STR LANG LANGMATCHES
  DATATYPE BOUND IRI URI BNODE RAND ABS CEIL FLOOR ROUND CONCAT SUBSTR STRLEN REPLACE UCASE LCASE
  ENCODE_FOR_URI CONTAINS STRSTARTS STRENDS STRBEFORE STRAFTER YEAR MONTH DAY HOURS MINUTES SECONDS
  TIMEZONE TZ NOW UUID STRUUID MD5 SHA1 SHA256 SHA384 SHA512 COALESCE IF STRLANG STRDT SAMETERM ISIRI
  ISURI ISBLANK ISLITERAL ISNUMERIC REGEX`.split(/\s+/),
);

const TOKEN = new RegExp(
  Object.entries({
    comment: /#.*/,
    string: /"""(?:\\[^]|[^\\])*?(?:"""|$)|'''(?:\\[^]|[^\\])*?(?:'''|$)|"(?:\\.|[^"\\\n])*"?|'(?:\\.|[^'\\\n])*'?/,
    iri: /<[^<>"{}|^`\\\s]*>/,
    variable: /[?$][\p{L}\p{N}_]+/u,
    suffix: /@[a-zA-Z][a-zA-Z0-9-]*|\^\^/,
    number: /\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/,
    // A word, or with a colon a prefixed name.
    word: /(?=[\p{L}_:])(?:[\p{L}\p{N}_:%-]|\\.|\.(?=[\p{L}\p{N}_]))+/u,
    space: /\s+/,
    mark: /[^]/,
  })
    .map(([kind, pattern]) => `(?<${kind}>${pattern.source})`)
    .join("|"),
  "gu",
);

/** Every character of `text` is in one token. @type {(text: string) => Token[]} */
function tokenise(text) {
  return Array.from(text.matchAll(TOKEN), ({ 0: text, index: start, groups = {} }) => {
    let kind = Object.keys(groups).find((name) => groups[name] !== undefined) ?? "mark";
    if (kind === "word" && text.includes(":")) kind = "name";
    else if (kind === "word" && /^(true|false)$/.test(text)) kind = "number";
    else if (kind === "word" && (text === "a" || KEYWORDS.includes(text.toUpperCase()))) kind = "keyword";
    return { kind, text, start };
  });
}

/** @type {(text: string) => Token[]} */
const significant = (text) => tokenise(text).filter(({ kind }) => kind !== "space" && kind !== "comment");

/** @type {(text: string) => boolean} */
function isUpdate(text) {
  const first = significant(text).find(({ kind, text }) => kind === "keyword" && !/^(PREFIX|BASE)$/i.test(text));
  return UPDATE_WORDS.includes(first?.text.toUpperCase() ?? "");
}

/** Namespaces by prefix. @type {(text: string) => Map<string, string>} */
function declaredPrefixes(text) {
  const tokens = significant(text);
  const declared = new Map();
  tokens.forEach((token, at) => {
    const [name, iri] = [tokens[at + 1], tokens[at + 2]];
    if (token.text.toUpperCase() === "PREFIX" && name?.kind === "name" && iri?.kind === "iri") {
      declared.set(name.text.slice(0, -1), iri.text.slice(1, -1));
    }
  });
  return declared;
}

/** An IRI as a prefixed name, if it can be one. @type {(iri: string, prefixes: Map<string, string>) => string | undefined} */
function shorten(iri, prefixes) {
  for (const [prefix, namespace] of prefixes) {
    const local = iri.slice(namespace.length);
    if (iri.startsWith(namespace) && /^\w([\w.-]*[\w-])?$/.test(local)) return `${prefix}:${local}`;
  }
}
