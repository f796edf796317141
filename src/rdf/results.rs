//! Running queries, and the shapes that their results take.

use std::io::Write;
use std::ops::ControlFlow;
use std::sync::Arc;

use oxrdf::{Triple, Variable};
use oxrdfio::RdfFormat;
use sparesults::{QueryResultsFormat, QueryResultsSerializer, QuerySolution};

use super::budget::Budget;
use super::layout::term;
use super::output::{QuadWriter, SolutionWriter, Terms};
use super::session::{Dataset, Session};
use super::{Database, Error, Query, QueryForm, QueryOptions, Result, stack};
use crate::QueryReport;

/// What a collected term costs beside its text.
const TERM_BYTES: usize = 96;

/// The whole result of a query.
#[derive(Debug, PartialEq, Eq)]
pub enum QueryResults {
    /// From `SELECT`.
    Solutions {
        /// The columns.
        variables: Vec<Variable>,
        /// The solutions.
        rows: Vec<QuerySolution>,
    },
    /// From `ASK`.
    Boolean(bool),
    /// From `CONSTRUCT` and `DESCRIBE`.
    Graph(Vec<Triple>),
}

/// How results are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResultFormat {
    /// For `SELECT` and `ASK`.
    Solutions(QueryResultsFormat),
    /// For `CONSTRUCT` and `DESCRIBE`.
    Graph(RdfFormat),
}

impl From<QueryResultsFormat> for ResultFormat {
    fn from(format: QueryResultsFormat) -> ResultFormat {
        ResultFormat::Solutions(format)
    }
}

impl From<RdfFormat> for ResultFormat {
    fn from(format: RdfFormat) -> ResultFormat {
        ResultFormat::Graph(format)
    }
}

/// What one query returned, and what it cost.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// Solutions or triples. For `ASK`, 1 if the answer is true.
    pub rows: u64,
    /// The records and pages that it read.
    pub reads: QueryReport,
}

impl Database {
    fn run<T: Send>(
        &self,
        query: &Query,
        options: &QueryOptions,
        work: impl FnOnce(Session<'_>, &Dataset) -> Result<T> + Send,
    ) -> Result<(T, QueryReport)> {
        stack::run(query.request().is_deep, || {
            self.read(&Budget::new(options), |session| {
                session.reader.sign(query.signature(options));
                let clauses = options.dataset.as_ref().or(query.request().dataset.as_ref());
                work(session, &session.dataset(clauses, options)?)
            })
        })
    }

    /// Parses a query, runs it with the default options and collects its results.
    pub fn query(&self, query: &str) -> Result<QueryResults> {
        self.execute(&Query::parse(query, None)?, &QueryOptions::new())
    }

    /// Runs a query and collects its results, which count towards its memory limit.
    pub fn execute(&self, query: &Query, options: &QueryOptions) -> Result<QueryResults> {
        let collect = |session: Session<'_>, dataset: &Dataset| {
            let mut held = session.budget.hold();
            Ok(match query.form() {
                QueryForm::Ask => QueryResults::Boolean(query.ask(session, dataset)?),
                QueryForm::Select => {
                    let mut rows = Vec::new();
                    solutions(session, dataset, query, usize::MAX, &mut |row, bytes| {
                        rows.push(row);
                        held.add(bytes).map(ControlFlow::Continue)
                    })?;
                    QueryResults::Solutions { variables: query.variables().to_vec(), rows }
                }
                QueryForm::Construct | QueryForm::Describe => {
                    let mut triples = Vec::new();
                    query.triples(session, dataset, &mut |triple| {
                        triples.push(term::parse_triple(triple)?);
                        held.add(triple.iter().map(|text| text.len() + TERM_BYTES).sum())
                    })?;
                    QueryResults::Graph(triples)
                }
            })
        };
        Ok(self.run(query, options, collect)?.0)
    }

    /// Runs a `SELECT`, and calls `each` with its solutions until it breaks.
    pub fn for_each_solution(
        &self,
        query: &Query,
        options: &QueryOptions,
        mut each: impl FnMut(QuerySolution) -> ControlFlow<()> + Send,
    ) -> Result<Report> {
        if query.form() != QueryForm::Select {
            return Err(Error::Invalid("only a SELECT query has solutions".into()));
        }
        let mut rows = 0;
        let ((), reads) = self.run(query, options, |session, dataset| {
            solutions(session, dataset, query, 64, &mut |row, _| {
                rows += 1;
                Ok(each(row))
            })
        })?;
        Ok(Report { rows, reads })
    }

    /// Runs a `CONSTRUCT` or a `DESCRIBE`, and calls `each` with its triples until it breaks.
    /// In a very large result, a triple may come more than once.
    pub fn for_each_triple(
        &self,
        query: &Query,
        options: &QueryOptions,
        mut each: impl FnMut(Triple) -> ControlFlow<()> + Send,
    ) -> Result<Report> {
        if !query.form().returns_graph() {
            return Err(Error::Invalid("only a CONSTRUCT or a DESCRIBE query has triples".into()));
        }
        let (mut rows, mut has_broken) = (0, false);
        let ((), reads) = self.run(query, options, |session, dataset| {
            let ended = query.triples(session, dataset, &mut |triple| {
                rows += 1;
                has_broken = each(term::parse_triple(triple)?).is_break();
                if has_broken { Err(Error::Cancelled) } else { Ok(()) }
            });
            if has_broken { Ok(()) } else { ended }
        })?;
        Ok(Report { rows, reads })
    }

    /// Runs a query and streams its results to `out`, which needs no buffer of its own.
    ///
    /// Nothing is written before the first 64 KiB are ready or the query has ended, so most
    /// failures leave `out` untouched.
    pub fn write_results(
        &self,
        query: &Query,
        options: &QueryOptions,
        format: impl Into<ResultFormat>,
        mut out: impl Write + Send,
    ) -> Result<Report> {
        self.write_to(query, options, format.into(), &mut out)
    }

    fn write_to(
        &self,
        query: &Query,
        options: &QueryOptions,
        format: ResultFormat,
        out: &mut (dyn Write + Send),
    ) -> Result<Report> {
        let mut rows = 0;
        let ((), reads) =
            self.run(query, options, |session, dataset| match (query.form(), format) {
                (QueryForm::Select, ResultFormat::Solutions(format)) => {
                    let mut writer = SolutionWriter::new(session, query.variables(), format, out)?;
                    query.task(session, dataset).run(usize::MAX, &mut |solutions| {
                        rows += solutions.table.len() as u64;
                        writer.write(solutions).map(ControlFlow::Continue)
                    })?;
                    writer.finish()
                }
                (QueryForm::Ask, ResultFormat::Solutions(format)) => {
                    let answer = query.ask(session, dataset)?;
                    rows = answer.into();
                    let text = QueryResultsSerializer::from_format(format)
                        .serialize_boolean_to_writer(Vec::new(), answer)?;
                    Ok(out.write_all(&text).and_then(|()| out.flush())?)
                }
                (QueryForm::Construct | QueryForm::Describe, ResultFormat::Graph(format)) => {
                    let mut writer = QuadWriter::for_query(session, query, format, out)?;
                    query.triples(session, dataset, &mut |triple| {
                        rows += 1;
                        writer.write(triple, None)
                    })?;
                    writer.finish()
                }
                (_, ResultFormat::Graph(format)) => Err(Error::Invalid(format!(
                    "{} is a syntax for graphs; SELECT and ASK need JSON, XML, CSV or TSV",
                    format.name()
                ))),
                (_, ResultFormat::Solutions(format)) => Err(Error::Invalid(format!(
                    "{} is a format for solutions; CONSTRUCT and DESCRIBE need an RDF syntax",
                    format.name()
                ))),
            })?;
        Ok(Report { rows, reads })
    }

    /// The plan of a query, as text for people. The query is not run.
    pub fn explain(&self, query: &Query, options: &QueryOptions) -> Result<String> {
        Ok(self.run(query, options, |session, dataset| query.task(session, dataset).explain())?.0)
    }
}

/// Calls `each` with every solution and the memory that it takes.
fn solutions(
    session: Session<'_>,
    dataset: &Dataset,
    query: &Query,
    wanted: usize,
    each: &mut dyn FnMut(QuerySolution, usize) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let variables: Arc<[Variable]> = query.variables().into();
    let (mut terms, width) = (Terms::new(session), variables.len());
    query.task(session, dataset).run(wanted, &mut |batch| {
        terms.read(batch)?;
        for row in 0..batch.table.len() {
            let bytes: usize =
                (0..width).map(|column| terms.cell(row * width + column).len() + TERM_BYTES).sum();
            if each((Arc::clone(&variables), terms.row(row, width)?).into(), bytes + TERM_BYTES)?
                .is_break()
            {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    })
}
