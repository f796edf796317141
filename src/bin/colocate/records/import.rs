//! `colocate import`.

use std::io;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_STANDARD, Engine};
use colocate::input::{Encoding, Line, Lines, Object, Objects, Row, Table, excerpt};
use colocate::workload::Observer;

use super::audit::Audit;
use super::check_sizes;
use super::format::{
    APOSTROPHE, BASE64, ENCODING_COLUMN, EXPIRY_FIELD, Format, ORDERED_FIELD, TABLE_FIELD,
    TTL_FIELD, parse_expiry, parse_millis,
};
use super::tables::TableArg;
use super::targets::Targets;
use crate::args::{self, WriterArg};
use crate::failure::Failure;
use crate::progress::Progress;
use crate::terminal::say;

/// Room for the largest value with every byte escaped once.
const MAX_LINE_BYTES: usize = 129 << 20;

/// Write the records of a JSON, CSV or TSV file: all of them, or none
#[derive(clap::Args)]
#[command(
    after_help = r#"A line of JSON is {"key": "...", "value": "..."}. A table has a header with a key and a value column.

Examples:
  colocate import my-store records.jsonl
  colocate import my-store people.csv.gz --key-column name --value-column born
  colocate import my-store products.csv --key-column id --whole-row
  colocate import my-store no-header.csv --key-column 1 --value-column 3"#
)]
pub struct Import {
    #[command(flatten)]
    store: WriterArg,
    #[command(flatten)]
    table: TableArg,
    /// Read what `export --all-tables` wrote: each line goes to the table that it names
    #[arg(long, conflicts_with_all = ["table", "format", "key_column", "value_column", "whole_row"])]
    all_tables: bool,
    /// The file, or - for standard input. It may be compressed with gzip, zstd, bzip2 or xz
    file: PathBuf,
    /// The format [default: by the content]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// The column or JSON field of keys. Without a header, give numbers from 1
    #[arg(long, value_name = "NAME", default_value = "key")]
    key_column: String,
    /// The column or JSON field of values
    #[arg(long, value_name = "NAME", default_value = "value")]
    value_column: String,
    /// Store each row or object whole, as a JSON object
    #[arg(long, conflicts_with = "value_column")]
    whole_row: bool,
    /// The encoding of a file that is not UTF-8 or UTF-16, such as windows-1251
    #[arg(long, value_parser = Lines::encoding)]
    encoding: Option<&'static Encoding>,
    /// Have the records expire after this time, such as 30m or 7d, but for those that were exported with their own
    #[arg(long, value_name = "TIME", value_parser = args::duration)]
    ttl: Option<Duration>,
    /// Compress the values, with a dictionary that is trained on them
    #[arg(long)]
    compress: bool,
}

type Record = (Vec<u8>, Vec<u8>);

/// What a line or row holds.
#[derive(Default)]
struct Item {
    table: Option<String>,
    /// `None` if it only declares the table.
    record: Option<Record>,
    expires_at: Option<SystemTime>,
    /// What it declares of the table.
    ordered: bool,
    table_ttl: Option<Duration>,
}

enum Source {
    Json(Objects),
    Table(Table, Columns),
}

/// Where a table's row has the parts of a record.
struct Columns {
    key: usize,
    /// `None` for the whole row.
    value: Option<usize>,
    encoding: Option<usize>,
    expiry: Option<usize>,
    names: Vec<String>,
}

impl Source {
    fn lines(&self) -> &Lines {
        match self {
            Self::Json(objects) => objects.lines(),
            Self::Table(table, _) => table.lines(),
        }
    }
}

impl Import {
    pub fn run(mut self) -> Result<(), Failure> {
        self.store.compress = self.compress;
        let mut source = self.open()?;
        let (progress, mut audit) = (Progress::new(), Audit::default());
        progress.start("importing", None);
        self.store.write(|store| {
            let (mut batch, mut targets) = (store.batch(), Targets::new(store));
            targets.table(&self.table.name, false)?;
            let unchanged = |error| Failure::failed(format!("{error}; nothing was imported"));
            while let Some(Item { table, record, expires_at, ordered, table_ttl }) =
                self.next_item(&mut source, &mut audit).map_err(unchanged)?
            {
                targets.ttls.extend(table_ttl.map(|ttl| (table.clone(), ttl)));
                let table = targets
                    .table(if self.all_tables { &table } else { &self.table.name }, ordered)?;
                record.map_or(Ok(()), |(key, value)| match (expires_at, self.ttl) {
                    (Some(time), _) => batch.put_until_in(table, key, value, time),
                    (None, Some(ttl)) => batch.put_with_ttl_in(table, key, value, ttl),
                    (None, None) => batch.put_in(table, key, value),
                })?;
                if audit.records().is_multiple_of(1024) {
                    progress.advance(audit.records());
                }
            }
            progress.start("committing", None);
            progress.advance(audit.records());
            batch.commit()?;
            Ok(targets.finish()?)
        })?;
        drop(progress);
        let (lines, warn) = (source.lines(), |warning: String| say(&format!("warning: {warning}")));
        if let Source::Table(table, _) = &source {
            table.skipped_title().into_iter().for_each(warn);
        }
        if let Some(warning) = lines.warning() {
            warn(format!("{warning}; if that is wrong, import again with --encoding"));
        }
        for (line, doubt) in audit.warnings() {
            warn(lines.error(line, doubt).to_string());
        }
        if audit.records() == 0 {
            warn(format!("{} holds no records", lines.name()));
        }
        say(&audit.summary());
        Ok(())
    }

    fn open(&self) -> io::Result<Source> {
        let mut lines = Lines::open(&self.file, self.encoding, MAX_LINE_BYTES)?;
        let head = lines.peek()?;
        let json = match (self.format, head.iter().map(Line::trimmed).find(|text| !text.is_empty()))
        {
            (Some(format), _) => format == Format::Jsonl,
            (None, Some(text)) if text.starts_with(['{', '[']) || Objects::starts(head) => true,
            (None, Some(_)) => Format::of(&self.file) == Some(Format::Jsonl),
            // The export of an empty store.
            (None, None) => true,
        };
        if json || self.all_tables {
            return Ok(Source::Json(Objects::new(lines)?));
        }
        let wanted = [&*self.key_column, &self.value_column];
        let wanted = &wanted[..if self.whole_row { 1 } else { 2 }];
        let (table, positions) = Table::with_columns(lines, wanted).map_err(|error| {
            let advice = "Give --key-column with --value-column or --whole-row; a column is a name \
                or, without a header, a number from 1";
            io::Error::new(error.kind(), format!("{error}. {advice}"))
        })?;
        let names = table.names();
        let mut seen = foldhash::HashSet::default();
        if let Some(name) = names.iter().find(|name| self.whole_row && !seen.insert(*name)) {
            let cause =
                format!("{}: two columns are named {}", table.lines().name(), excerpt(name));
            return Err(io::Error::other(cause));
        }
        let encoding =
            table.column(ENCODING_COLUMN).filter(|at| !self.whole_row && !positions.contains(at));
        let expiry =
            table.column(EXPIRY_FIELD).filter(|at| !self.whole_row && !positions.contains(at));
        let columns = Columns {
            key: positions[0],
            value: positions.get(1).copied(),
            encoding,
            expiry,
            names,
        };
        Ok(Source::Table(table, columns))
    }

    fn next_item(&self, source: &mut Source, audit: &mut Audit) -> io::Result<Option<Item>> {
        let (item, number) = match source {
            Source::Json(objects) => {
                let Some(text) = objects.next_object()? else { return Ok(None) };
                (self.json_item(&objects.parse(&text)?, &text.text), text.number)
            }
            Source::Table(table, columns) => {
                let Some(Row { number, fields }) = table.next_row()? else { return Ok(None) };
                audit.add_row(number, &fields);
                let item = |record| {
                    let expires_at =
                        columns.expiry.map_or(Ok(None), |at| parse_expiry(&fields[at]))?;
                    Ok(Item { record: Some(record), expires_at, ..Item::default() })
                };
                (columns.record(&fields).and_then(item), number)
            }
        };
        let located = |cause| source.lines().error(number, cause);
        let item = item.map_err(located)?;
        if let Some((key, value)) = &item.record {
            check_sizes(key, value).map_err(located)?;
            match &item.table {
                // No name has a line break, so keys of different tables stay different.
                Some(name) => audit.add_key(number, &[name.as_bytes(), b"\n", key].concat()),
                None => audit.add_key(number, key),
            }
        }
        Ok(Some(item))
    }

    fn json_item(&self, object: &Object, text: &str) -> Result<Item, String> {
        let is_named = object.field(TABLE_FIELD).is_some();
        let table = (is_named && self.all_tables).then(|| object.text(TABLE_FIELD)).transpose()?;
        table
            .as_deref()
            .map(colocate::Table::check_name)
            .transpose()
            .map_err(|it| it.to_string())?;
        let ttl = object.field(TTL_FIELD);
        let flag = object.field(ORDERED_FIELD).filter(|_| is_named || ttl.is_some());
        match (self.json_record(object, text), flag) {
            (Err(_), Some(flag @ ("true" | "false"))) if self.all_tables => {
                let table_ttl = ttl.map(|text| parse_millis(TTL_FIELD, text)).transpose()?;
                Ok(Item { table, ordered: flag == "true", table_ttl, ..Item::default() })
            }
            (Err(cause), Some(_)) => {
                Err(format!("{cause}; or, if this is an export of all tables, give --all-tables"))
            }
            (record, _) => {
                let expiry = object.field(EXPIRY_FIELD).filter(|_| !self.whole_row);
                let expires_at = expiry.map_or(Ok(None), parse_expiry)?;
                Ok(Item { table, record: Some(record?), expires_at, ..Item::default() })
            }
        }
    }

    fn json_record(&self, object: &Object, text: &str) -> Result<Record, String> {
        let key = json_field(object, &self.key_column, "name the keys' field with --key-column")?;
        if self.whole_row {
            // A line break is never inside a JSON string, so this drops only layout.
            return Ok((key, text.lines().map(str::trim).collect::<String>().into()));
        }
        Ok((key, json_field(object, &self.value_column, "give --value-column or --whole-row")?))
    }
}

impl Columns {
    fn record(&self, fields: &[String]) -> Result<Record, String> {
        let decode =
            |at: usize| decode_field(&fields[at], self.encoding.map_or("", |at| &fields[at]));
        let whole_row = || {
            let quote = |text: &String| serde_json::Value::from(text.as_str()).to_string();
            let pairs = self.names.iter().zip(fields);
            let pairs: Vec<_> =
                pairs.map(|(name, field)| quote(name) + ":" + &quote(field)).collect();
            Ok(format!("{{{}}}", pairs.join(",")).into())
        };
        Ok((decode(self.key)?, self.value.map_or_else(whole_row, decode)?))
    }
}

/// A string gives its text. A number, an array or an object is stored as the JSON that it is.
fn json_field(object: &Object, name: &str, advice: &str) -> Result<Vec<u8>, String> {
    if object.field(name).is_some() {
        return object.text(name).map(String::into_bytes);
    }
    let encoded = format!("{name}_base64");
    match object.field(&encoded) {
        Some(_) => decode_field(&object.text(&encoded)?, BASE64),
        None => Err(format!("{}; {advice}", object.missing(name))),
    }
}

fn decode_field(field: &str, encoding: &str) -> Result<Vec<u8>, String> {
    match encoding {
        BASE64 => {
            BASE64_STANDARD.decode(field).map_err(|_| format!("{} is not base64", excerpt(field)))
        }
        APOSTROPHE => Ok(field.strip_prefix('\'').unwrap_or(field).into()),
        _ => Ok(field.into()),
    }
}
