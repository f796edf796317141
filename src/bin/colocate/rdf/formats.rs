//! The names of formats on the command line.

use clap::ValueEnum;
use colocate::rdf::{QueryResultsFormat, RdfFormat};
use oxrdfio::JsonLdProfileSet;

const JSON_LD: RdfFormat = RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() };

#[derive(Clone, Copy, ValueEnum)]
pub enum Syntax {
    #[value(alias = "ttl")]
    Turtle,
    #[value(aliases = ["nt", "n-triples"])]
    Ntriples,
    #[value(aliases = ["nq", "n-quads"])]
    Nquads,
    Trig,
    #[value(aliases = ["rdf", "xml", "rdf-xml", "rdf/xml"])]
    Rdfxml,
    #[value(aliases = ["json", "json-ld"])]
    Jsonld,
}

impl From<Syntax> for RdfFormat {
    fn from(syntax: Syntax) -> Self {
        match syntax {
            Syntax::Turtle => Self::Turtle,
            Syntax::Ntriples => Self::NTriples,
            Syntax::Nquads => Self::NQuads,
            Syntax::Trig => Self::TriG,
            Syntax::Rdfxml => Self::RdfXml,
            Syntax::Jsonld => JSON_LD,
        }
    }
}

/// How a query's results are printed.
#[derive(Clone, Copy)]
pub enum Format {
    Table,
    Solutions(QueryResultsFormat),
    Graph(RdfFormat),
}

impl Format {
    pub fn parse(name: &str) -> Result<Self, &'static str> {
        Ok(match name.to_ascii_lowercase().as_str() {
            "table" => Self::Table,
            "json" => Self::Solutions(QueryResultsFormat::Json),
            "xml" => Self::Solutions(QueryResultsFormat::Xml),
            "csv" => Self::Solutions(QueryResultsFormat::Csv),
            "tsv" => Self::Solutions(QueryResultsFormat::Tsv),
            other => Self::Graph(Syntax::from_str(other, true).map(Into::into).map_err(|_| {
                "use table, json, xml, csv, tsv, turtle, ntriples, nquads, trig, rdfxml or jsonld"
            })?),
        })
    }

    /// For a graph, `json` and `xml` mean JSON-LD and RDF/XML.
    pub fn for_graph(self) -> Self {
        match self {
            Self::Solutions(QueryResultsFormat::Json) => Self::Graph(JSON_LD),
            Self::Solutions(QueryResultsFormat::Xml) => Self::Graph(RdfFormat::RdfXml),
            other => other,
        }
    }
}
