//! `colocate rdf update`, `compact` and `upgrade`.

use std::path::PathBuf;

use colocate::rdf::{Database, LoadOptions, UpdateOptions};
use indicatif::HumanCount;

use super::{Context, sparql_failure, sparql_text};
use crate::args::WriterArg;
use crate::failure::Failure;
use crate::progress::Progress;
use crate::terminal::{counted, say};
use crate::upkeep::compact;

/// Run a SPARQL update, all or nothing, creating the store if there is none
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  colocate rdf update my-store 'INSERT DATA { <urn:ada> <urn:born> 1815 }'
  colocate rdf update my-store --file changes.ru")]
pub struct Update {
    #[command(flatten)]
    store: WriterArg,
    /// The update. LOAD may name file: URLs, and no others
    #[arg(required_unless_present = "file")]
    update: Option<String>,
    /// Read the update from this file, or from standard input for -
    #[arg(long, conflicts_with = "update")]
    file: Option<PathBuf>,
    #[command(flatten)]
    context: Context,
}

impl Update {
    pub fn run(self) -> Result<(), Failure> {
        let text = sparql_text(self.update, self.file.as_ref())?;
        let Context { timeout, memory_bytes, ref evaluation, .. } = self.context;
        let mut options = UpdateOptions::new().allow_file_load(true);
        options = self.context.base().into_iter().fold(options, UpdateOptions::base_iri);
        options = timeout.into_iter().fold(options, UpdateOptions::timeout);
        options = memory_bytes.into_iter().fold(options, UpdateOptions::memory_bytes);
        options = options.union_default_graph(evaluation.union_default_graph);
        options = evaluation.temp_dir.iter().fold(options, UpdateOptions::temp_dir);
        options = evaluation.temp_bytes().into_iter().fold(options, UpdateOptions::temp_bytes);
        let progress = Progress::spinner("updating");
        let report = self.store.write(|store| {
            let updated = Database::new(store.clone())?.execute_update(&text, &options);
            updated.map_err(sparql_failure(self.file.as_ref()))
        })?;
        drop(progress);
        let inserted = counted(report.inserted, "statement");
        say(&format!("inserted {inserted} and deleted {}", HumanCount(report.deleted)));
        Ok(())
    }
}

/// Free the terms that no statement uses any more, and give back their space
#[derive(clap::Args)]
#[command(after_help = "Example:\n  colocate rdf compact my-store")]
pub struct Compact {
    #[command(flatten)]
    store: WriterArg,
}

impl Compact {
    pub fn run(self) -> Result<(), Failure> {
        compact(&self.store, |store| {
            let freed = Database::new(store.clone())?.compact()?;
            Ok(format!("freed {} and ", counted(freed, "term")))
        })
    }
}

/// Give a store from an earlier release the indexes of this one, all or nothing
#[derive(clap::Args)]
#[command(after_help = "\
Such a store is answered rightly as it is, but more slowly. Earlier releases cannot read it afterwards.

Example:
  colocate rdf upgrade my-store")]
pub struct Upgrade {
    #[command(flatten)]
    store: WriterArg,
}

impl Upgrade {
    pub fn run(self) -> Result<(), Failure> {
        let (progress, store) = (Progress::spinner("upgrading"), self.store.open_to_write()?);
        // The system's folder is often in memory, and the store's is on a disk with room.
        let folder = Some(&self.store.path).filter(|path| path.is_dir());
        let options = folder.into_iter().fold(LoadOptions::new(), LoadOptions::temp_dir);
        let was_old = Database::new(store.clone())?.upgrade(&options)?;
        store.close()?;
        drop(progress);
        say(if was_old { "upgraded the store" } else { "the store is up to date" });
        Ok(())
    }
}
