// @ts-check
// The store's predicates and classes, prefixes for their namespaces, and example queries over them.

/** The prefixes that people already use for these namespaces. */
const USUAL_PREFIXES = Object.entries({
  rdf: "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
  rdfs: "http://www.w3.org/2000/01/rdf-schema#",
  xsd: "http://www.w3.org/2001/XMLSchema#",
  owl: "http://www.w3.org/2002/07/owl#",
  skos: "http://www.w3.org/2004/02/skos/core#",
  foaf: "http://xmlns.com/foaf/0.1/",
  dc: "http://purl.org/dc/elements/1.1/",
  dcterms: "http://purl.org/dc/terms/",
  gr: "http://purl.org/goodrelations/",
  dbo: "http://dbpedia.org/ontology/",
  dbr: "http://dbpedia.org/resource/",
  wd: "http://www.wikidata.org/entity/",
  wdt: "http://www.wikidata.org/prop/direct/",
});

/** Whether the server takes the union of all graphs as the default graph. */
const IS_UNION = document.getElementById("union-default-graph") !== null;

/** A pattern that matches in the default graph and in every named one. @type {(pattern: string) => string} */
const inEveryGraph = (pattern) => (IS_UNION ? pattern : `{ ${pattern} }\n  UNION\n  { GRAPH ?graph { ${pattern} } }`);

const FIRST_QUERY = `SELECT * WHERE {\n  ${inEveryGraph("?s ?p ?o")}\n}\nLIMIT 100`;

class Vocabulary {
  /** @param {{predicates: string[], classes: string[], subjects: string[], prefixes: [string, string][], has_named_graphs: boolean}} found */
  constructor({ predicates, classes, subjects, prefixes, has_named_graphs }) {
    /** Namespaces by prefix: the store's, then the usual ones, then some that are made up. */
    this.prefixes = new Map(prefixes);
    for (const [prefix, namespace] of USUAL_PREFIXES) if (!this.prefixes.has(prefix)) this.prefixes.set(prefix, namespace);
    this.hasNamedGraphs = has_named_graphs;
    this.predicates = predicates;
    this.classes = classes;
    /** @type {string[]} */
    this.terms = [...new Set([...predicates, ...classes])].sort();
    const namespaceOf = (/** @type {string} */ iri) => iri.slice(0, Math.max(...[..."#/:"].map((c) => iri.lastIndexOf(c))) + 1);
    const unnamed = [...predicates, ...classes, ...subjects].filter((iri) => !shorten(iri, this.prefixes));
    const namespaces = new Set(unnamed.map(namespaceOf));
    for (const namespace of this.prefixes.values()) namespaces.delete(namespace);
    for (const namespace of namespaces) this.prefixes.set(this.newPrefix(namespace), namespace);
  }

  /** The last word of a namespace that says anything: `schema` for `https://schema.org/`. @param {string} namespace */
  newPrefix(namespace) {
    const words = namespace.toLowerCase().match(/[a-z][a-z0-9]*/g) ?? [];
    const stem = words.findLast((word) => !/^(https?|www|org|com|net|ns|v\d*)$/.test(word)) ?? "ns";
    let prefix = stem;
    for (let count = 2; this.prefixes.has(prefix); count++) prefix = stem + count;
    return prefix;
  }

  /** `pattern`, wherever the store may have triples. @param {string} pattern */
  anywhere(pattern) {
    return this.hasNamedGraphs ? inEveryGraph(pattern) : pattern;
  }

  /** A query for the statements that have an IRI in any place. @param {string} term */
  statementsWith(term) {
    const places = ["?subject", "?predicate", "?object"];
    const branches = places.flatMap((place) => {
      const triple = places.map((other) => (other === place ? term : other)).join(" ");
      const named = `GRAPH ?graph { ${triple} }`;
      const withGraphs = IS_UNION ? [`${triple} OPTIONAL { ${named} }`] : [triple, named];
      const patterns = this.hasNamedGraphs ? withGraphs : [triple];
      return patterns.map((pattern) => `{ ${pattern} BIND(${term} AS ${place}) }`);
    });
    if (this.hasNamedGraphs) branches.push(`{ GRAPH ${term} { ${places.join(" ")} } BIND(${term} AS ?graph) }`);
    return `SELECT ${places.join(" ")}${this.hasNamedGraphs ? " ?graph" : ""} WHERE {\n  ${branches.join("\n  UNION ")}\n}`;
  }

  /** Queries by title. @param {boolean} writable @returns {[string, string][]} */
  examples(writable) {
    /** @type {(iri: string, query: (term: string) => string) => string} */
    const about = (iri, query) => {
      const name = shorten(iri, this.prefixes);
      const prefix = name?.split(":")[0] ?? "";
      return name ? `PREFIX ${prefix}: <${this.prefixes.get(prefix)}>\n${query(name)}` : query(`<${iri}>`);
    };
    const label = (/** @type {string} */ iri) => shorten(iri, this.prefixes) ?? iri;
    const where = (/** @type {string} */ pattern) => `WHERE {\n  ${this.anywhere(pattern)}\n}`;
    /** @type {[string, string][]} */
    const examples = [
      ["Some statements", `SELECT * ${where("?s ?p ?o")}\nLIMIT 100`],
      ["Classes, by size", `SELECT ?class (COUNT(*) AS ?things) ${where("?thing a ?class")}\nGROUP BY ?class\nORDER BY DESC(?things)`],
      ["Predicates, by use", `SELECT ?predicate (COUNT(*) AS ?uses) ${where("?s ?predicate ?o")}\nGROUP BY ?predicate\nORDER BY DESC(?uses)`],
      ["Named graphs", "SELECT ?graph (COUNT(*) AS ?triples) WHERE {\n  GRAPH ?graph { ?s ?p ?o }\n}\nGROUP BY ?graph"],
      ["A sample, as a graph", `CONSTRUCT { ?s ?p ?o } ${where("?s ?p ?o")}\nLIMIT 100`],
    ];
    for (const iri of this.classes.slice(0, 5)) {
      const query = (/** @type {string} */ term) =>
        `SELECT ?predicate (COUNT(*) AS ?uses) (SAMPLE(?value) AS ?example) ${where(`?thing a ${term} ; ?predicate ?value`)}\nGROUP BY ?predicate\nORDER BY DESC(?uses)`;
      examples.push([`What is said of each ${label(iri)}`, about(iri, query)]);
    }
    for (const iri of this.predicates.slice(0, 3)) {
      examples.push([`Values of ${label(iri)}`, about(iri, (term) => `SELECT * ${where(`?thing ${term} ?value`)}\nLIMIT 100`)]);
    }
    if (writable) examples.push(["Insert a statement", 'INSERT DATA {\n  <urn:example:ada> <urn:example:name> "Ada"\n}']);
    return examples;
  }
}
