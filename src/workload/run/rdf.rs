//! Checks and plays the steps that load RDF and run SPARQL.

use std::path::Path;

use oxrdf::NamedNode;

use super::lookup::Cost;
use super::recorder::Recorder;
use crate::Store;
use crate::input::excerpt;
use crate::rdf::bench::{answer, check_update, read_templates};
use crate::rdf::{Database, LoadOptions, Query, QueryOptions, Source};
use crate::workload::{Error, LoadRdf, Observer, Result, Sparql, SparqlUpdate, StepReport};

impl LoadRdf {
    pub(super) fn check(&self) -> Result<()> {
        if self.files.is_empty() {
            return Err(Error::invalid("name at least one file in files"));
        }
        self.files.iter().try_for_each(|path| check_file(path))?;
        self.options().map(drop)
    }

    fn options(&self) -> Result<LoadOptions> {
        let options = LoadOptions::new().lenient(self.lenient);
        let Some(graph) = &self.graph else { return Ok(options) };
        let bad_iri = |cause| Error::Invalid(format!("the graph {}: {cause}", excerpt(graph)));
        Ok(options.graph(NamedNode::new(graph).map_err(bad_iri)?))
    }

    pub(super) fn run(&self, store: &Store, observer: &dyn Observer) -> Result<()> {
        let sources = self.files.iter().map(Source::file);
        let report = Database::new(store.clone())?.load(sources, &self.options()?)?;
        if let Some(first) = report.errors.first() {
            observer
                .warn(&format!("skipped {} bad statements; the first: {first}", report.skipped));
        }
        // Every placement then starts alike, as after `Load`.
        store.settle()?;
        store.clear_cache();
        Ok(())
    }
}

impl SparqlUpdate {
    pub(super) fn check(&self) -> Result<()> {
        check_update(&self.update).map_err(Error::invalid)
    }

    pub(super) fn run(&self, store: &Store) -> Result<()> {
        Database::new(store.clone())?.update(&self.update)?;
        Ok(())
    }
}

impl Sparql {
    pub(super) fn check(&self) -> Result<()> {
        let count = self.queries()?.len() as u64;
        if self.passes == 0 || self.passes.checked_mul(count).is_none() {
            return Err(Error::Invalid(format!("passes cannot be {}", self.passes)));
        }
        Ok(())
    }

    /// Each query's text and rows, in the order given.
    fn queries(&self) -> Result<Vec<(String, Option<u64>)>> {
        match (&self.query, &self.file, self.rows) {
            (Some(text), None, rows) => {
                Query::parse(text, None).map_err(Error::invalid)?;
                Ok(vec![(text.clone(), rows)])
            }
            (None, Some(path), None) => {
                check_file(path)?;
                let templates = read_templates(path).map_err(Error::invalid)?;
                let mut cases: Vec<_> = templates.into_iter().flat_map(|t| t.cases).collect();
                cases.sort_unstable_by_key(|case| case.line);
                Ok(cases.into_iter().map(|case| (case.text, Some(case.rows))).collect())
            }
            (None, Some(_), Some(_)) => Err(Error::invalid("the file gives the rows; remove rows")),
            _ => Err(Error::invalid("give either query or file")),
        }
    }

    /// `start` hears the number of queries before the first is run.
    pub(super) fn run(
        &self,
        store: &Store,
        observer: &dyn Observer,
        start: impl FnOnce(u64),
    ) -> Result<StepReport> {
        let (queries, database) = (self.queries()?, Database::new(store.clone())?);
        let total = self.passes * queries.len() as u64;
        start(total);
        let (mut recorder, options) = (Recorder::new(total, store), QueryOptions::new());
        let (mut wrong_values, mut first_wrong) = (0, None);
        for (text, rows) in (0..self.passes).flat_map(|_| &queries) {
            let (report, cost) = Cost::of(|| {
                let report = answer(&database, text, &options)?;
                let reads = report.reads;
                Ok((report, reads))
            })?;
            let done = recorder.record(&cost);
            if let Some(rows) = rows.filter(|&rows| rows != report.rows) {
                wrong_values += 1;
                first_wrong.get_or_insert_with(|| {
                    format!(
                        "query {done}, {}: expected {rows} rows, found {}",
                        excerpt(text),
                        report.rows
                    )
                });
            }
            if self.settle_every.is_some_and(|every| done.is_multiple_of(every)) {
                store.settle()?;
            }
            observer.advance(done);
        }
        Ok(StepReport { wrong_values, first_wrong, ..recorder.finish() })
    }
}

/// Each placement reads the file again, which a pipe does not allow.
fn check_file(path: &Path) -> Result<()> {
    match path.metadata() {
        Ok(metadata) if metadata.is_file() => Ok(()),
        Ok(_) => Err(Error::Invalid(format!("{} is not a regular file", path.display()))),
        Err(error) => Err(Error::Invalid(format!("{}: {error}", path.display()))),
    }
}
