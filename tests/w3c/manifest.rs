//! The archive of the suites, and the manifests in it.

use std::collections::HashMap;
use std::io::{Cursor, Read};
use std::path::Path;
use std::rc::Rc;
use std::sync::LazyLock;

use colocate::rdf::{RdfFormat, Source};
use oxrdf::{Graph, NamedNode, NamedOrBlankNodeRef, Term, Triple};
use oxrdfio::RdfParser;

/// Where the suites are published. Relative IRIs in their files resolve against it.
const ROOT: &str = "https://w3c.github.io/rdf-tests/";

const PREFIXES: &[(&str, &str)] = &[
    ("cnt", "http://www.w3.org/2011/content#"),
    ("ht", "http://www.w3.org/2011/http#"),
    ("mf", "http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#"),
    ("qt", "http://www.w3.org/2001/sw/DataAccess/tests/test-query#"),
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("rs", "http://www.w3.org/2001/sw/DataAccess/tests/result-set#"),
    ("sd", "http://www.w3.org/ns/sparql-service-description#"),
    ("ut", "http://www.w3.org/2009/sparql/tests/test-update#"),
];

static FILES: LazyLock<HashMap<String, Vec<u8>>> = LazyLock::new(|| {
    let folder = std::env::var_os("COLOCATE_TEST_DATA").expect("COLOCATE_TEST_DATA is not set");
    let file = std::fs::File::open(Path::new(&folder).join("w3c-rdf-tests.tar.zst")).unwrap();
    let mut decoder = zstd::Decoder::new(file).unwrap();
    decoder.window_log_max(27).unwrap();
    let mut files = HashMap::new();
    for entry in tar::Archive::new(decoder).entries().unwrap() {
        let (mut entry, mut bytes) = (entry.unwrap(), Vec::new());
        entry.read_to_end(&mut bytes).unwrap();
        let path = entry.path().unwrap();
        files.insert(format!("{ROOT}{}", path.to_str().unwrap().trim_start_matches("./")), bytes);
    }
    files
});

pub fn exists(url: &str) -> bool {
    FILES.contains_key(url)
}

pub fn bytes(url: &str) -> &'static [u8] {
    FILES.get(url).unwrap_or_else(|| panic!("{url} is not in the archive"))
}

pub fn text(url: &str) -> &'static str {
    std::str::from_utf8(bytes(url)).unwrap()
}

pub fn extension(url: &str) -> &str {
    url.rsplit('.').next().unwrap()
}

pub fn format(url: &str) -> RdfFormat {
    RdfFormat::from_extension(extension(url)).unwrap_or_else(|| panic!("{url} is not RDF"))
}

pub fn source(url: &str) -> Source {
    Source::reader(url, format(url), Cursor::new(bytes(url)))
}

pub fn parser(url: &str) -> RdfParser {
    RdfParser::from_format(format(url)).with_base_iri(url).unwrap()
}

pub fn graph(url: &str) -> Graph {
    parser(url).for_slice(bytes(url)).map(|quad| Triple::from(quad.unwrap())).collect()
}

fn expand(name: &str) -> NamedNode {
    let (prefix, local) = name.split_once(':').unwrap();
    let (_, namespace) = PREFIXES.iter().find(|(known, _)| *known == prefix).unwrap();
    NamedNode::new_unchecked(format!("{namespace}{local}"))
}

/// A term, with the graph that describes it.
#[derive(Clone)]
pub struct Node {
    graph: Rc<Graph>,
    pub term: Term,
}

impl Node {
    pub fn of_type(graph: Graph, class: &str) -> Option<Node> {
        let (graph, class) = (Rc::new(graph), expand(class));
        let term = graph.subject_for_predicate_object(&expand("rdf:type"), &class)?.into_owned();
        Some(Node { graph, term: term.into() })
    }

    pub fn all(&self, property: &str) -> Vec<Node> {
        let subject: NamedOrBlankNodeRef<'_> = match &self.term {
            Term::NamedNode(node) => node.into(),
            Term::BlankNode(node) => node.into(),
            Term::Literal(_) => return Vec::new(),
        };
        let objects = self.graph.objects_for_subject_predicate(subject, &expand(property));
        objects.map(|term| Node { graph: self.graph.clone(), term: term.into_owned() }).collect()
    }

    pub fn get(&self, property: &str) -> Option<Node> {
        self.all(property).pop()
    }

    pub fn one(&self, property: &str) -> Node {
        self.get(property).unwrap_or_else(|| panic!("{} has no {property}", self.term))
    }

    pub fn list(&self, property: &str) -> Vec<Node> {
        let cells = std::iter::successors(self.get(property), |cell| cell.get("rdf:rest"));
        cells.filter_map(|cell| cell.get("rdf:first")).collect()
    }

    /// An IRI's or a literal's characters.
    pub fn text(&self) -> String {
        match &self.term {
            Term::NamedNode(node) => node.as_str().to_owned(),
            Term::BlankNode(node) => node.to_string(),
            Term::Literal(literal) => literal.value().to_owned(),
        }
    }

    pub fn fragment(&self) -> String {
        self.text().rsplit('#').next().unwrap().to_owned()
    }
}

pub struct Test {
    folder: String,
    pub node: Node,
}

impl Test {
    pub fn name(&self) -> String {
        format!("{}/{}", self.folder, self.node.fragment())
    }

    pub fn kind(&self) -> String {
        self.node.one("rdf:type").fragment()
    }

    pub fn action(&self) -> Node {
        self.node.one("mf:action")
    }
}

/// The entries of a manifest and of those it includes.
pub fn tests(path: &str) -> Vec<Test> {
    let manifest = Node::of_type(graph(&format!("{ROOT}{path}")), "mf:Manifest").unwrap();
    let folder = path.rsplit('/').nth(1).unwrap();
    let entries = manifest.list("mf:entries").into_iter();
    let included = manifest.list("mf:include").into_iter();
    entries
        .map(|node| Test { folder: folder.to_owned(), node })
        .chain(included.flat_map(|url| tests(url.text().strip_prefix(ROOT).unwrap())))
        .collect()
}
