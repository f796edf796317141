//! `colocate rdf update` and `colocate rdf compact`.

use std::path::PathBuf;
use std::time::Duration;

use colocate::rdf::oxrdf::NamedNode;
use colocate::rdf::{Database, UpdateOptions};
use indicatif::{HumanBytes, HumanCount};

use super::{duration, iri, sparql_failure, sparql_text};
use crate::args::{self, StoreArg};
use crate::failure::Failure;
use crate::interrupt::{self, Scratch};
use crate::progress::Progress;
use crate::terminal::{counted, say};

/// Run a SPARQL update, all or nothing, creating the store if there is none
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  colocate rdf update my-store 'INSERT DATA { <urn:ada> <urn:born> 1815 }'
  colocate rdf update my-store --file changes.ru")]
pub struct Update {
    #[command(flatten)]
    store: StoreArg,
    /// The update. LOAD may name file: URLs, and no others
    #[arg(required_unless_present = "file")]
    update: Option<String>,
    /// Read the update from this file, or from standard input for -
    #[arg(long, conflicts_with = "update")]
    file: Option<PathBuf>,
    /// Stop after this long, changing nothing: seconds, or a time such as 200ms
    #[arg(long, value_name = "TIME", value_parser = duration)]
    timeout: Option<Duration>,
    /// Stop if the update needs more memory than this [default: 2GiB]
    #[arg(long, value_name = "SIZE", value_parser = args::size)]
    memory_bytes: Option<usize>,
    /// What relative IRIs resolve against
    #[arg(long, value_name = "IRI", value_parser = iri)]
    base: Option<NamedNode>,
}

impl Update {
    pub fn run(self) -> Result<(), Failure> {
        let text = sparql_text(self.update, self.file.as_ref())?;
        let mut options = UpdateOptions::new().allow_file_load(true);
        if let Some(base) = &self.base {
            options = options.base_iri(base.as_str());
        }
        if let Some(timeout) = self.timeout {
            options = options.timeout(timeout);
        }
        if let Some(bytes) = self.memory_bytes {
            options = options.memory_bytes(bytes);
        }
        let folder = Scratch::if_new(&self.store.path)?;
        let store = self.store.open_or_create()?;
        let progress = Progress::spinner("updating");
        let report = Database::new(store.clone())?
            .execute_update(&text, &options)
            .map_err(sparql_failure(self.file.as_ref()))?;
        folder.into_iter().for_each(Scratch::keep);
        store.close()?;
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
    store: StoreArg,
}

impl Compact {
    pub fn run(self) -> Result<(), Failure> {
        interrupt::install();
        let progress = Progress::spinner("compacting");
        let store = self.store.open_to_write()?;
        let before = HumanBytes(store.stats().stored_bytes);
        let freed = Database::new(store.clone())?.compact()?;
        let after = HumanBytes(store.stats().stored_bytes);
        store.close()?;
        drop(progress);
        say(&format!("freed {} and compacted {before} to {after}", counted(freed, "term")));
        Ok(())
    }
}
