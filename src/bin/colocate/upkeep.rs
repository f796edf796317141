//! Commands about a store as a whole: `stats`, `check`, `compact`, `backup` and `restore`.

use std::io::{self, Write};
use std::path::PathBuf;

use colocate::Store;
use indicatif::{HumanBytes, HumanCount};

use crate::args::{StoreArg, WriterArg};
use crate::failure::Failure;
use crate::interrupt::{self, Scratch};
use crate::progress::Progress;
use crate::terminal::{counted, print_json, printable, say};

/// Show how much a store holds
#[derive(clap::Args)]
#[command(after_help = "Example:\n  colocate stats my-store --json")]
pub struct Stats {
    #[command(flatten)]
    store: StoreArg,
    /// Print every counter as JSON
    #[arg(long)]
    json: bool,
}

impl Stats {
    pub fn run(self) -> Result<(), Failure> {
        let progress = Progress::spinner("opening");
        let stats = self.store.open_to_read()?.stats();
        drop(progress);
        if self.json {
            return Ok(print_json(&stats)?);
        }
        let mut out = io::stdout();
        writeln!(out, "records   {}", HumanCount(stats.records))?;
        writeln!(out, "live      {}", HumanBytes(stats.live_bytes))?;
        writeln!(out, "stored    {}", HumanBytes(stats.stored_bytes))?;
        Ok(writeln!(out, "segments  {}", HumanCount(stats.segments))?)
    }
}

/// Verify every page of a store, and optionally copy what is readable to a new one
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  colocate check my-store
  colocate check my-store --salvage rescued")]
pub struct Check {
    #[command(flatten)]
    store: StoreArg,
    /// Copy the readable records to a new store here. STORE is left as it is
    #[arg(long, value_name = "NEW_STORE")]
    salvage: Option<PathBuf>,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

impl Check {
    pub fn run(self) -> Result<(), Failure> {
        let progress = Progress::spinner("checking");
        let report = match &self.salvage {
            Some(target) => fill_new(target, || Store::salvage(&self.store.path, target))?,
            None => Store::check(&self.store.path)?,
        };
        drop(progress);
        let print = || {
            let mut out = io::stdout();
            report.damage.iter().try_for_each(|damage| writeln!(out, "{}", printable(damage)))?;
            let (segments, pages) =
                (counted(report.segments, "segment"), counted(report.pages, "page"));
            let finding = if report.damage.is_empty() { "no damage" } else { "DAMAGED" };
            writeln!(out, "{segments}, {pages}, {}: {finding}", counted(report.records, "record"))
        };
        let printed = if self.json { print_json(&report) } else { print() };
        let advice = match &self.salvage {
            Some(target) => format!("what was readable is now in {}", target.display()),
            None => "--salvage NEW_STORE copies what is readable".to_owned(),
        };
        if !report.damage.is_empty() {
            return Err(Failure::failed(format!(
                "{} is damaged; {advice}",
                self.store.path.display()
            )));
        }
        if self.salvage.is_some() {
            say(&advice);
        }
        Ok(printed?)
    }
}

/// Give back the space of overwritten, deleted and expired records now
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  colocate compact my-store\n  colocate compact my-store --compress"
)]
pub struct Compact {
    #[command(flatten)]
    store: WriterArg,
    /// Also train a dictionary on each table, and rewrite the values that it makes smaller
    #[arg(long)]
    compress: bool,
}

impl Compact {
    pub fn run(mut self) -> Result<(), Failure> {
        self.store.compress = self.compress;
        compact(&self.store, |store| Ok(store.compact().map(|()| String::new())?))
    }
}

/// Runs `work` on a store and says how much it shrank, after what `work` has to say.
pub fn compact(
    store: &WriterArg,
    work: impl FnOnce(&Store) -> Result<String, Failure>,
) -> Result<(), Failure> {
    interrupt::install();
    let progress = Progress::spinner("compacting");
    let store = store.open_to_write()?;
    let before = HumanBytes(store.stats().stored_bytes);
    let lead = work(&store)?;
    let after = HumanBytes(store.stats().stored_bytes);
    store.close()?;
    drop(progress);
    say(&format!("{lead}compacted {before} to {after}"));
    Ok(())
}

/// Copy a store, even one that is in use, keeping its learned layout
#[derive(clap::Args)]
#[command(after_help = "Example:\n  colocate backup my-store my-backup")]
pub struct Backup {
    #[command(flatten)]
    store: StoreArg,
    /// Where the copy goes: a new or empty folder
    target: PathBuf,
}

impl Backup {
    pub fn run(self) -> Result<(), Failure> {
        let progress = Progress::spinner("copying");
        let store = self.store.open_to_read()?;
        fill_new(&self.target, || store.backup(&self.target))?;
        drop(progress);
        say(&format!(
            "copied {} to {}",
            counted(store.stats().records, "record"),
            self.target.display()
        ));
        Ok(())
    }
}

/// Make a store hold exactly what a backup does
#[derive(clap::Args)]
#[command(after_help = "\
Stop the store's writer first. Its readers may go on. A crash leaves the old store or the
restored one, so the disk needs room for both.

Example:
  colocate restore my-backup my-store")]
pub struct Restore {
    /// The backup, which is left as it is
    backup: PathBuf,
    /// The store to replace. It may be missing or damaged
    store: PathBuf,
}

impl Restore {
    pub fn run(self) -> Result<(), Failure> {
        let progress = Progress::spinner("restoring");
        Store::restore(&self.backup, &self.store)?;
        drop(progress);
        say(&format!("restored {} from {}", self.store.display(), self.backup.display()));
        Ok(())
    }
}

/// Leaves no half-filled folder behind if `fill` fails or is interrupted.
fn fill_new<T>(
    target: &std::path::Path,
    fill: impl FnOnce() -> colocate::Result<T>,
) -> Result<T, Failure> {
    let folder = Scratch::if_new(target)?;
    let filled = fill()?;
    folder.into_iter().for_each(Scratch::keep);
    Ok(filled)
}
