//! The command `optimize`.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::PathBuf;

use colocate::workload::{Observer, Trace};
use colocate::{Error, Options, Store, Table};

use crate::args::{self, WriterArg};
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
  colocate optimize my-store queries.txt --table users
  colocate optimize my-store access.csv --query-column request --key-column key --memory-budget 1GiB")]
pub struct Optimize {
    #[command(flatten)]
    store: WriterArg,
    /// The trace, in any form that `replay` reads, or - for standard input
    trace: PathBuf,
    /// The table that the keys are in [default: the unnamed one]. A trace that a store has recorded
    /// names its tables itself
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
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
        let mut options = self.store.beside_others(Options::new().create(false));
        options = self.memory_budget.into_iter().fold(options, Options::memory_budget);
        options = self.copy_share.into_iter().fold(options, Options::copy_share);
        options.validate().map_err(|error| Failure::usage(error.to_string()))?;
        let (store, progress) = (options.open(&self.store.path)?, Progress::new());
        let default = match &self.table {
            Some(name) => store.find_table(name)?.ok_or_else(|| Error::NoTable(name.clone()))?,
            None => store.unnamed_table(),
        };
        let trace = Trace::read(&self.trace, &self.format.into(), &progress)?;
        let tables = named_tables(&store)?;
        let keys: Vec<(&Table, Vec<u8>)> = trace
            .keys()
            .iter()
            .map(|key| {
                recorded_key(key, &default, &tables)
                    .unwrap_or_else(|| (&default, key.as_bytes().into()))
            })
            .collect();

        let (mut unreadable, mut is_placing) = (None, false);
        let queries =
            trace.queries().map_while(|query| query.map_err(|error| unreadable = Some(error)).ok());
        progress.start("learning the queries", Some(trace.query_count()));
        let queries = queries.map(|query| query.into_iter().map(|at| (keys[at].0, &keys[at].1)));
        let report = store.optimize_in(queries, |report| {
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
            let advice = match &self.table {
                Some(name) => format!(" in table {name:?}"),
                None if tables.is_empty() => String::new(),
                None => "; name their table with --table".into(),
            };
            return Err(Failure::failed(format!("{store} has none of the trace's keys{advice}")));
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

fn named_tables(store: &Store) -> colocate::Result<BTreeMap<String, Table>> {
    store.tables()?.into_iter().map(|name| store.table(&name).map(|table| (name, table))).collect()
}

/// A store's own recording writes a key that is not text as `hex:` and its bytes. So it does a key of
/// a named table, followed by `@` and the name.
fn recorded_key<'t>(
    text: &str,
    default: &'t Table,
    tables: &'t BTreeMap<String, Table>,
) -> Option<(&'t Table, Vec<u8>)> {
    let rest = text.strip_prefix("hex:")?;
    let (digits, table) = match rest.split_once('@') {
        Some((digits, name)) => (digits, tables.get(name)?),
        None => (rest, default),
    };
    let (pairs, []) = digits.as_bytes().as_chunks::<2>() else { return None };
    let byte = |pair: &[u8; 2]| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
    Some((table, pairs.iter().map(byte).collect::<Option<_>>()?))
}
