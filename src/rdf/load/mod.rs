//! The bulk loader. Other threads parse the sources into blocks, and this one gathers the blocks
//! into rounds that fit the budget. All of it goes into one batch, so a load is all or nothing.

mod file_url;
mod json_ld;
mod lines;
mod n3;
mod options;
mod pipeline;
mod place;
mod rdfxml;
mod source;
mod statements;
mod turtle;

pub use options::{LoadOptions, LoadProgress, LoadReport};
pub use source::Source;

use super::budget::Budget;
use super::layout::{DEFAULT_GRAPH, RecordKey, term};
use super::write::{Bulk, DatasetWriter, Staging};
use super::{Error, Prefixes, Result};
use crate::sort::Scratch;
use pipeline::Blocks;
use statements::MAX_REPORTED_ERRORS;

/// A round may take this share of the budget. Beside it there are up to seven tapes or
/// sorters, the blocks under way, and the store's own record of the batch.
const ROUND_SHARE: usize = 2;
const SCRATCH_SHARE: usize = 16;

/// What each tape or sorter of a load may use.
pub(super) fn scratch(options: &LoadOptions) -> Scratch {
    Scratch::in_folder(options.temp_dir.clone(), options.memory_bytes / SCRATCH_SHARE)
}

pub(super) fn load(
    writer: &mut DatasetWriter<'_>,
    sources: Vec<Source>,
    options: &LoadOptions,
) -> Result<LoadReport> {
    if let Some(name) = term::graph_term(options.graph.as_ref()) {
        term::validate(name).map_err(Error::Invalid)?;
    }
    let existing = writer.reader().graph(options.graph.as_ref())?;
    let mut blocks = Blocks::start(sources, options)?;
    if let Some(graph) = existing.filter(|_| options.replace) {
        writer.clear_graphs(&[graph])?;
    }
    if options.replaces_dataset {
        writer.drop_graphs(
            &[vec![DEFAULT_GRAPH], writer.reader().members(RecordKey::graphs())?].concat(),
        )?;
    }
    let name = term::graph_text(options.graph.as_ref());
    let mut exists = existing.is_some();
    let mut report = LoadReport { created_graph: !exists, ..LoadReport::default() };
    let mut progress = LoadProgress::default();

    let round_bytes = Staging::MAX_BYTES.min((options.memory_bytes / ROUND_SHARE) as u64);
    let mut bulk = Bulk::new(&scratch(options));
    let mut round = Staging::default();
    let mut declared = Prefixes::new();
    while let Some(block) = blocks.next(writer.budget)? {
        exists = exists || name.as_ref().is_some_and(|name| block.staged.has_graph(name));
        progress.parsed += block.staged.quads() as u64;
        report.skipped += block.skipped;
        report.errors.extend(block.errors);
        report.errors.truncate(MAX_REPORTED_ERRORS);
        report.unmapped_keys += block.left_out.keys;
        report.ill_formed += block.left_out.statements;
        report.warnings.extend(block.left_out.notes);
        report.warnings.truncate(MAX_REPORTED_ERRORS);
        declared.extend(block.prefixes.iter());
        round.absorb(block.staged);
        if round.bytes() as u64 >= round_bytes {
            bulk.add_round(writer, std::mem::take(&mut round))?;
            progress.written = progress.parsed;
        }
        options.tell(progress);
    }
    (report.parsed, progress.written) = (progress.parsed, progress.parsed);
    options.tell(progress);
    report.added = bulk.finish(writer, round, &mut |added| {
        progress.added += added;
        options.tell(progress);
    })?;
    if !exists {
        writer.ensure_graph(options.graph.as_ref())?;
    }
    if declared.iter().next().is_some() {
        writer.change_prefixes(|stored| stored.extend(declared.iter()))?;
    }
    Ok(report)
}

/// Reads a source and keeps nothing, to learn whether loading it would fail.
pub(super) fn rehearse(source: Source, budget: &Budget) -> Result<()> {
    let mut blocks = Blocks::start(vec![source], &LoadOptions::new())?;
    while blocks.next(budget)?.is_some() {}
    Ok(())
}
