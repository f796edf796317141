//! `tables` and `scan`, and the `--table` of the other commands.

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::ops::Bound;
use std::time::Duration;

use colocate::{Error, Store, Table};
use indicatif::HumanCount;
use serde::Serialize;

use super::export::write_json;
use crate::args::{self, StoreArg, WriterArg};
use crate::failure::Failure;
use crate::progress::Progress;
use crate::terminal::{print_json, printable};

/// Refuses a bad name before any store is opened or created.
fn table_name(name: &str) -> Result<String, Error> {
    Table::check_name(name).map(|()| name.to_owned())
}

#[derive(clap::Args)]
pub struct TableArg {
    /// Use this table, and not the unnamed one
    #[arg(id = "table", long, value_name = "NAME", value_parser = table_name)]
    pub name: Option<String>,
}

impl TableArg {
    pub fn existing(&self, store: &Store) -> Result<Table, Failure> {
        self.name.as_ref().map_or_else(|| Ok(store.unnamed_table()), |name| existing(store, name))
    }

    pub fn or_create(&self, store: &Store) -> colocate::Result<Table> {
        self.name.as_ref().map_or_else(|| Ok(store.unnamed_table()), |name| store.table(name))
    }
}

fn existing(store: &Store, name: &str) -> Result<Table, Failure> {
    store.find_table(name)?.ok_or_else(|| missing(name))
}

fn missing(name: &str) -> Failure {
    Failure::failed(format!("{}; `colocate tables` lists them", Error::NoTable(name.into())))
}

/// List a store's named tables, or create or drop one
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  colocate tables my-store
  colocate tables my-store --create events --ordered
  colocate tables my-store --create sessions --ttl 1d
  colocate tables my-store --drop events")]
pub struct Tables {
    #[command(flatten)]
    store: WriterArg,
    /// Create this table, and the store, if there is none
    #[arg(long, value_name = "NAME", value_parser = table_name)]
    create: Option<String>,
    /// Keep its keys in order, for `scan`. A table that exists becomes ordered
    #[arg(long, requires = "create")]
    ordered: bool,
    /// Have its later puts expire after this time, such as 90s, 30m, 12h or 7d
    #[arg(long, requires = "create", value_name = "TIME", value_parser = args::duration)]
    ttl: Option<Duration>,
    /// Have its later puts never expire
    #[arg(long, requires = "create", conflicts_with = "ttl")]
    no_ttl: bool,
    /// Remove this table and all of its records. `compact` gives the space back at once
    #[arg(long, value_name = "NAME", value_parser = table_name, conflicts_with = "create")]
    drop: Option<String>,
    /// Print the list as JSON
    #[arg(long, conflicts_with_all = ["create", "drop"])]
    json: bool,
}

#[derive(Serialize)]
struct Listed {
    name: String,
    ordered: bool,
    records: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    ttl_seconds: Option<f64>,
}

impl Tables {
    pub fn run(self) -> Result<(), Failure> {
        if let Some(name) = &self.create {
            let _progress = Progress::spinner("creating");
            let open = if self.ordered { Store::ordered_table } else { Store::table };
            return self.store.write(|store| match open(store, name)? {
                table if self.no_ttl || self.ttl.is_some() => Ok(table.set_ttl(self.ttl)?),
                _ => Ok(()),
            });
        }
        if let Some(name) = &self.drop {
            // The drop is durable. `close` would also wait for the space to come back.
            let was_there = self.store.open_to_write()?.drop_table(name)?;
            return if was_there { Ok(()) } else { Err(missing(name)) };
        }
        let store = self.store.open_to_read()?;
        let describe = |name: String| {
            let table = store.table(&name)?;
            let ttl_seconds = table.ttl().map(|ttl| ttl.as_secs_f64());
            Ok(Listed { name, ordered: table.is_ordered(), records: table.len(), ttl_seconds })
        };
        let tables =
            store.tables()?.into_iter().map(describe).collect::<Result<Vec<_>, Error>>()?;
        if self.json {
            return Ok(print_json(&tables)?);
        }
        let mut out = io::stdout().lock();
        for Listed { name, ordered, records, ttl_seconds } in tables {
            let kind = if ordered { "ordered" } else { "unordered" };
            let ttl = ttl_seconds.map(|seconds| format!("\tttl {seconds}s")).unwrap_or_default();
            writeln!(out, "{}\t{kind}\t{}{ttl}", printable(&name), HumanCount(records))?;
        }
        Ok(())
    }
}

/// Print records of an ordered table in the order of their keys, as JSON Lines
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  colocate scan my-store --table events --prefix 2026-
  colocate scan my-store --table events --from 2026-01 --to 2026-07
  colocate scan my-store --table events --reverse --limit 10"
)]
pub struct Scan {
    #[command(flatten)]
    store: StoreArg,
    /// The ordered table
    #[arg(long, value_name = "NAME", value_parser = table_name)]
    table: String,
    /// Only keys that start with this
    #[arg(long, conflicts_with_all = ["from", "to"])]
    prefix: Option<OsString>,
    /// Only this key and later ones
    #[arg(long, value_name = "KEY")]
    from: Option<OsString>,
    /// Only keys before this one
    #[arg(long, value_name = "KEY")]
    to: Option<OsString>,
    /// Start from the last key
    #[arg(long)]
    reverse: bool,
    /// Stop after this many records
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
}

impl Scan {
    pub fn run(self) -> Result<(), Failure> {
        let table = existing(&self.store.open_to_read()?, &self.table)?;
        if !table.is_ordered() {
            let advice = "`colocate tables STORE --create NAME --ordered` makes it so";
            return Err(Failure::failed(format!(
                "table {:?} is not ordered; {advice}",
                self.table
            )));
        }
        let bytes = |key: Option<OsString>| key.map(OsString::into_encoded_bytes);
        let from = bytes(self.from).map_or(Bound::Unbounded, Bound::Included);
        let to = bytes(self.to).map_or(Bound::Unbounded, Bound::Excluded);
        let mut range =
            bytes(self.prefix).map_or_else(|| table.range((from, to)), |it| table.prefix(it));
        let records =
            std::iter::from_fn(|| if self.reverse { range.next_back() } else { range.next() });
        let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
        for record in records.take(self.limit.unwrap_or(usize::MAX)) {
            let (key, value) = record?;
            write_json(&mut out, None, &key, &value)?;
        }
        Ok(out.flush()?)
    }
}
