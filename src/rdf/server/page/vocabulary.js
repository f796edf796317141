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

class Vocabulary {
  /** Namespaces by prefix. @type {Map<string, string>} */
  prefixes = new Map(USUAL_PREFIXES);

  /** @param {{predicates: string[], classes: string[], subjects: string[]}} found */
  constructor({ predicates, classes, subjects }) {
    this.predicates = predicates;
    this.classes = classes;
    /** @type {string[]} */
    this.terms = [...new Set([...predicates, ...classes])].sort();
    const namespaceOf = (/** @type {string} */ iri) => iri.slice(0, Math.max(...[..."#/:"].map((c) => iri.lastIndexOf(c))) + 1);
    const namespaces = new Set([...predicates, ...classes, ...subjects].map(namespaceOf));
    for (const [, namespace] of USUAL_PREFIXES) namespaces.delete(namespace);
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

  /** Queries by title. @param {boolean} writable @returns {[string, string][]} */
  examples(writable) {
    /** @type {(iri: string, query: (term: string) => string) => string} */
    const about = (iri, query) => {
      const name = shorten(iri, this.prefixes);
      const prefix = name?.split(":")[0] ?? "";
      return name ? `PREFIX ${prefix}: <${this.prefixes.get(prefix)}>\n${query(name)}` : query(`<${iri}>`);
    };
    const label = (/** @type {string} */ iri) => shorten(iri, this.prefixes) ?? iri;
    /** @type {[string, string][]} */
    const examples = [
      ["Some statements", FIRST_QUERY],
      ["Classes, by size", "SELECT ?class (COUNT(*) AS ?things) WHERE {\n  ?thing a ?class\n}\nGROUP BY ?class\nORDER BY DESC(?things)"],
      ["Predicates, by use", "SELECT ?predicate (COUNT(*) AS ?uses) WHERE {\n  ?s ?predicate ?o\n}\nGROUP BY ?predicate\nORDER BY DESC(?uses)"],
      ["Named graphs", "SELECT ?graph (COUNT(*) AS ?triples) WHERE {\n  GRAPH ?graph { ?s ?p ?o }\n}\nGROUP BY ?graph"],
      ["A sample, as a graph", "CONSTRUCT WHERE {\n  ?s ?p ?o\n}\nLIMIT 100"],
    ];
    for (const iri of this.classes.slice(0, 5)) {
      const query = (/** @type {string} */ term) =>
        `SELECT ?predicate (COUNT(*) AS ?uses) (SAMPLE(?value) AS ?example) WHERE {\n  ?thing a ${term} ;\n    ?predicate ?value\n}\nGROUP BY ?predicate\nORDER BY DESC(?uses)`;
      examples.push([`What is said of each ${label(iri)}`, about(iri, query)]);
    }
    for (const iri of this.predicates.slice(0, 3)) {
      examples.push([`Values of ${label(iri)}`, about(iri, (term) => `SELECT * WHERE {\n  ?thing ${term} ?value\n}\nLIMIT 100`)]);
    }
    if (writable) examples.push(["Insert a statement", 'INSERT DATA {\n  <urn:example:ada> <urn:example:name> "Ada"\n}']);
    return examples;
  }
}

const FIRST_QUERY = "SELECT * WHERE {\n  ?s ?p ?o\n}\nLIMIT 100";
