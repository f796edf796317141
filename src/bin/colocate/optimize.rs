//! The command `optimize`.

use std::ops::ControlFlow;
use std::path::PathBuf;

use colocate::Options;
use colocate::workload::{Observer, Trace};

use crate::args::{self, StoreArg};
use crate::failure::Failure;
use crate::interrupt;
use crate::progress::Progress;
use crate::terminal::{counted, print_json, say};
use crate::workloads::Format;

/// Lay a store out for the queries of a trace now, so that it need not learn them while it serves
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  colocate optimize my-store queries.txt
  colocate optimize my-store access.csv --query-column request --key-column key --memory-budget 1GiB")]
pub struct Optimize {
    #[command(flatten)]
    store: StoreArg,
    /// The trace, in any form that `replay` reads, or - for standard input
    trace: PathBuf,
    /// The memory that the store is usually given. Records that it would keep cached are not moved
    #[arg(long, value_name = "SIZE", value_parser = args::size)]
    memory_budget: Option<usize>,
    /// The disk that second copies may take, as a share of the live data [default: 0.5]
    #[arg(long, value_name = "SHARE")]
    copy_share: Option<f64>,
    /// Print what was done as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    format: Format,
}

impl Optimize {
    pub fn run(self) -> Result<(), Failure> {
        interrupt::install();
        let mut options = Options::new().create(false);
        options = self.memory_budget.into_iter().fold(options, Options::memory_budget);
        options = self.copy_share.into_iter().fold(options, Options::copy_share);
        options.validate().map_err(|error| Failure::usage(error.to_string()))?;
        let (store, progress) = (options.open(&self.store.path)?, Progress::new());
        let trace = Trace::read(&self.trace, &self.format.into(), &progress)?;
        let keys: Vec<Vec<u8>> = trace.keys().iter().map(|key| stored_key(key)).collect();

        let (mut unreadable, mut is_placing) = (None, false);
        let queries =
            trace.queries().map_while(|query| query.map_err(|error| unreadable = Some(error)).ok());
        progress.start("learning the queries", Some(trace.query_count()));
        let queries = queries.map(|query| query.into_iter().map(|index| &keys[index]));
        let report = store.optimize(queries, |report| {
            if report.placed.is_some() && !std::mem::replace(&mut is_placing, true) {
                progress.start("placing the records", Some(100));
            }
            progress.advance(report.placed.map_or(report.queries, |share| (100.0 * share) as u64));
            ControlFlow::Continue(())
        })?;
        store.close()?;
        drop(progress);
        unreadable.map_or(Ok(()), Err)?;

        if report.absent_keys == report.keys {
            let store = self.store.path.display();
            return Err(Failure::failed(format!("{store} has none of the trace's keys")));
        } else if report.absent_keys > 0 {
            let keys = counted(report.keys, "key");
            say(&format!("warning: the store lacks {} of the {keys} read", report.absent_keys));
        }
        if self.json {
            return Ok(print_json(&report)?);
        }
        say(&format!(
            "moved {}; {} have a second copy",
            counted(report.records_moved, "record"),
            report.copies
        ));
        Ok(())
    }
}

/// A store's own recording writes a key that is not text as `hex:` and its bytes.
fn stored_key(key: &str) -> Vec<u8> {
    let byte = |pair: &[u8]| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
    let digits = key.strip_prefix("hex:").filter(|digits| digits.len().is_multiple_of(2));
    let bytes = digits.and_then(|digits| digits.as_bytes().chunks(2).map(byte).collect());
    bytes.unwrap_or_else(|| key.into())
}
