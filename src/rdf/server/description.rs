//! The SPARQL 1.1 Service Description, which `GET /sparql` returns when there is no query.

use actix_web::HttpResponse;
use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, NamedNode, TripleRef};
use oxrdfio::{RdfFormat, RdfSerializer};
use sparesults::QueryResultsFormat as Results;

use super::negotiate::graph_content_type;
use super::request::iri;
use super::service::Answer;

const VOCABULARY: &str = "http://www.w3.org/ns/sparql-service-description#";

pub(super) fn respond(endpoint: &str, writable: bool, format: RdfFormat) -> Answer {
    let term = |name: &str| NamedNode::new_unchecked(format!("{VOCABULARY}{name}"));
    let mut facts = vec![
        (rdf::TYPE.into_owned(), term("Service")),
        (term("endpoint"), iri("the endpoint", endpoint)?),
        (term("feature"), term("EmptyGraphs")),
        (term("supportedLanguage"), term("SPARQL10Query")),
        (term("supportedLanguage"), term("SPARQL11Query")),
    ];
    if writable {
        facts.push((term("supportedLanguage"), term("SPARQL11Update")));
    }
    let solutions = [Results::Json, Results::Xml, Results::Csv, Results::Tsv].map(Results::iri);
    let graphs = [RdfFormat::Turtle, RdfFormat::NTriples, RdfFormat::RdfXml].map(RdfFormat::iri);
    for format in solutions.into_iter().chain(graphs) {
        facts.push((term("resultFormat"), NamedNode::new_unchecked(format)));
    }

    let service = BlankNode::new_unchecked("service");
    let mut serializer = RdfSerializer::from_format(format).for_writer(Vec::new());
    for (property, value) in &facts {
        serializer.serialize_triple(TripleRef::new(&service, property, value))?;
    }
    Ok(HttpResponse::Ok().content_type(graph_content_type(format)).body(serializer.finish()?))
}
