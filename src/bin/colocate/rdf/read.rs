//! `colocate rdf query` and `colocate rdf dump`. Both work beside a writer.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::time::Instant;

use colocate::rdf::oxrdf::{GraphNameRef, NamedNode};
use colocate::rdf::{self, Database, QueryForm, QueryOptions, QueryResultsFormat, RdfFormat};

use super::formats::{Format, Syntax};
use super::output::{Output, Table};
use super::{Context, iri, sparql_failure, sparql_text};
use crate::args::StoreArg;
use crate::failure::Failure;
use crate::terminal::{counted, say};

/// Run a SPARQL query
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  colocate rdf query my-store 'SELECT * WHERE { ?s ?p ?o } LIMIT 10'
  colocate rdf query my-store --file report.rq --format csv --timeout 30")]
pub struct Query {
    #[command(flatten)]
    store: StoreArg,
    /// The query
    #[arg(required_unless_present = "file")]
    query: Option<String>,
    /// Read the query from this file, or from standard input for -
    #[arg(long, conflicts_with = "query")]
    file: Option<PathBuf>,
    /// table, json, xml, csv or tsv; for a graph turtle, ntriples, nquads, trig, rdfxml or jsonld
    /// [default: table on a terminal, else tsv or ntriples]
    #[arg(long, value_parser = Format::parse)]
    format: Option<Format>,
    /// Print the plan instead of running it
    #[arg(long)]
    explain: bool,
    /// Say afterwards how many pages it read, on standard error
    #[arg(long, conflicts_with = "explain")]
    stats: bool,
    #[command(flatten)]
    context: Context,
}

impl Query {
    pub fn run(self) -> Result<(), Failure> {
        let text = sparql_text(self.query, self.file.as_ref())?;
        let query = rdf::Query::parse(&text, self.context.base())
            .map_err(sparql_failure(self.file.as_ref()))?;
        query.warnings().iter().for_each(|warning| say(&format!("warning: {warning}")));
        let Context { timeout, memory_bytes, .. } = self.context;
        let mut options = timeout
            .into_iter()
            .fold(self.context.evaluation.query_options(), QueryOptions::timeout);
        options = memory_bytes.into_iter().fold(options, QueryOptions::memory_bytes);
        let database = Database::new(self.store.open_to_read()?)?;
        let mut out = Output::new();
        if self.explain {
            write!(out, "{}", database.explain(&query, &options)?)?;
            return Ok(out.finish()?);
        }

        let is_graph = query.form().returns_graph();
        let format = match self.format {
            Some(format) if is_graph => format.for_graph(),
            Some(format) => format,
            None if io::stdout().is_terminal() => Format::Table,
            None if is_graph => Format::Graph(RdfFormat::NTriples),
            None => Format::Solutions(QueryResultsFormat::Tsv),
        };
        let (started, mut used) = (Instant::now(), Vec::new());
        let report = match format {
            Format::Solutions(format) => {
                database.write_results(&query, &options, format, &mut out)?
            }
            Format::Graph(format) => database.write_results(&query, &options, format, &mut out)?,
            Format::Table if matches!(query.form(), QueryForm::Ask) => {
                database.write_results(&query, &options, QueryResultsFormat::Tsv, &mut out)?
            }
            Format::Table => {
                let mut prefixes = database.prefixes()?;
                prefixes.extend(query.prefixes());
                let (mut table, source) = Table::new(&mut out, is_graph, prefixes);
                let report = database.write_results(&query, &options, source, &mut table)?;
                used = table.finish()?;
                report
            }
        };
        out.finish()?;
        for (name, namespace) in used {
            if !query.prefixes().any(|(declared, _)| declared == name) {
                say(&format!("PREFIX {name}: <{namespace}>"));
            }
        }
        if self.stats {
            say(&format!(
                "{} in {:.2} ms, from {} on {} (at best {})",
                counted(report.rows, "row"),
                started.elapsed().as_secs_f64() * 1e3,
                counted(report.reads.records, "record"),
                counted(report.reads.pages, "page"),
                report.reads.floor_pages,
            ));
        }
        Ok(())
    }
}

/// Print a store's statements
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  colocate rdf dump my-store | gzip > all.nq.gz
  colocate rdf dump my-store --graph https://example.org/drafts --format turtle")]
pub struct Dump {
    #[command(flatten)]
    store: StoreArg,
    /// The syntax
    #[arg(long, default_value = "nquads", ignore_case = true)]
    format: Syntax,
    /// Only the triples of this named graph
    #[arg(long, value_name = "IRI", value_parser = iri)]
    graph: Option<NamedNode>,
    /// Only the triples of the default graph
    #[arg(long, conflicts_with = "graph")]
    default_graph: bool,
}

impl Dump {
    pub fn run(self) -> Result<(), Failure> {
        let database = Database::new(self.store.open_to_read()?)?;
        let named = self.graph.as_ref().map(GraphNameRef::from);
        if let Some(graph) = named
            && !database.contains_graph(graph)?
        {
            return Err(Failure::failed(format!("there is no graph {graph}")));
        }
        let graph = named.or(self.default_graph.then_some(GraphNameRef::DefaultGraph));
        let mut out = Output::new();
        database.dump(graph, self.format.into(), &mut out)?;
        Ok(out.finish()?)
    }
}
