//! The syntax, query and update tests of SPARQL.

use colocate::rdf::{
    Database, Error, LoadOptions, Query, QueryOptions, QueryResults, QueryResultsFormat, RdfFormat,
    UpdateOptions,
};
use oxrdf::{BlankNode, GraphName, Literal, NamedNode, Term};
use oxrdfio::RdfParser;
use spargebra::SparqlParser;

use crate::compare::{self, Row};
use crate::manifest::{self, Node, Test};
use crate::results::{self, Freedom};
use crate::{Outcome, syntax};

pub fn syntax(test: &Test, is_valid: bool) -> Outcome {
    let url = test.action().text();
    let text = manifest::text(&url);
    let error = if manifest::extension(&url) == "ru" {
        Database::in_memory().execute_update(text, &UpdateOptions::new().base_iri(&url)).err()
    } else {
        Query::parse(text, Some(&url)).err()
    };
    match (error, is_valid) {
        // A well-formed update may still name a graph that is absent, or a URL to load.
        (None | Some(Error::Evaluation(_) | Error::Refused(_)), true) => Ok(()),
        (Some(Error::Syntax(_)), false) => Ok(()),
        (Some(error), _) => Err(error.into()),
        (None, false) => Err("it was accepted".into()),
    }
}

/// The files that make up a test's dataset, each with its graph.
pub fn files(node: &Node) -> Vec<(String, GraphName)> {
    let named = |name: String| GraphName::from(NamedNode::new(name).unwrap());
    let mut files = Vec::new();
    for file in node.all("qt:data").into_iter().chain(node.all("ut:data")) {
        files.push((file.text(), GraphName::DefaultGraph));
    }
    for file in node.all("qt:graphData") {
        files.push((file.text(), named(file.text())));
    }
    for graph in node.all("ut:graphData") {
        files.push((graph.one("ut:graph").text(), named(graph.one("rdfs:label").text())));
    }
    files
}

pub fn database(files: Vec<(String, GraphName)>) -> Result<Database, Error> {
    let database = Database::in_memory();
    for (url, graph) in files {
        database.load([manifest::source(&url)], &LoadOptions::new().base_iri(&url).graph(graph))?;
    }
    Ok(database)
}

fn prepare(test: &Test) -> Result<(Database, Query, Freedom), Box<dyn std::error::Error>> {
    let url = test.action().one("qt:query").text();
    // Where spargebra alone cannot read the query, the answer is given no freedom.
    let algebra = SparqlParser::new().with_base_iri(&url)?.parse_query(manifest::text(&url)).ok();
    let mut files = files(&test.action());
    // The database never fetches what FROM names, so those graphs are loaded beforehand.
    if let Some(dataset) = algebra.as_ref().and_then(spargebra::Query::dataset) {
        for name in dataset.default.iter().chain(dataset.named.iter().flatten()) {
            let file = (name.as_str().to_owned(), name.clone().into());
            if manifest::exists(&file.0) && !files.contains(&file) {
                files.push(file);
            }
        }
    }
    let mut freedom = algebra.as_ref().map(Freedom::of).unwrap_or_default();
    freedom.reduced = test.node.get("mf:resultCardinality").is_some();
    Ok((database(files)?, Query::parse(manifest::text(&url), Some(&url))?, freedom))
}

/// Checks the answer as terms, and again as written in each format that keeps terms whole.
pub fn query(test: &Test) -> Outcome {
    let (database, query, freedom) = prepare(test)?;
    let options = QueryOptions::new();
    let expected = results::expected(&test.node.one("mf:result").text());
    results::check(&database.execute(&query, &options)?, &expected, &freedom)?;

    if query.form().returns_graph() {
        let mut written = Vec::new();
        database.write_results(&query, &options, RdfFormat::Turtle, &mut written)?;
        let quads = RdfParser::from_format(RdfFormat::Turtle).for_slice(&written);
        let triples = quads.map(|quad| quad.map(Into::into)).collect::<Result<_, _>>()?;
        return results::check(&QueryResults::Graph(triples), &expected, &freedom);
    }
    for format in [QueryResultsFormat::Json, QueryResultsFormat::Xml, QueryResultsFormat::Tsv] {
        let mut written = Vec::new();
        database.write_results(&query, &options, format, &mut written)?;
        results::parse(format, &written)
            .and_then(|actual| results::check(&actual, &expected, &freedom))
            .map_err(|problem| format!("as {format}: {problem}"))?;
    }
    Ok(())
}

pub fn csv(test: &Test) -> Outcome {
    let (database, query, _) = prepare(test)?;
    let mut written = Vec::new();
    database.write_results(&query, &QueryOptions::new(), QueryResultsFormat::Csv, &mut written)?;
    let expected = manifest::text(&test.node.one("mf:result").text());
    compare::tables(&csv_rows(std::str::from_utf8(&written)?), &csv_rows(expected))
}

/// The text between commas, quotes included, after the line's number so that order counts.
fn csv_rows(text: &str) -> Vec<Row> {
    let cell = |cell: &str| match cell.strip_prefix("_:") {
        Some(label) => Some(Term::from(BlankNode::new_unchecked(label))),
        None => Some(Literal::from(cell).into()),
    };
    let row = |(number, line)| format!("{number},{line}").split(',').map(cell).collect();
    text.lines().enumerate().map(row).collect()
}

pub fn update(test: &Test) -> Outcome {
    let database = database(files(&test.action()))?;
    let url = test.action().one("ut:request").text();
    database.execute_update(manifest::text(&url), &UpdateOptions::new().base_iri(&url))?;

    let expected = files(&test.node.one("mf:result")).into_iter().flat_map(|(url, graph)| {
        let parser = manifest::parser(&url).with_default_graph(graph).rename_blank_nodes();
        parser.for_slice(manifest::bytes(&url)).map(Result::unwrap)
    });
    compare::datasets(syntax::dumped(&database, RdfFormat::NQuads)?, expected)
}
