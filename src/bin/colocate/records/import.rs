//! `colocate import`.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine};
use colocate::input::{Encoding, Line, Lines, Row, Table, excerpt};
use colocate::workload::Observer;
use serde_json::value::RawValue;

use super::check_sizes;
use super::format::{APOSTROPHE, BASE64, ENCODING_COLUMN, Format};
use crate::args::StoreArg;
use crate::failure::Failure;
use crate::progress::Progress;
use crate::terminal::{counted, say};

/// Room for the largest value with every byte escaped once.
const MAX_LINE_BYTES: usize = 129 << 20;

/// Write the records of a JSON Lines, CSV or TSV file: all of them, or none
#[derive(clap::Args)]
#[command(
    after_help = r#"A line of JSON is {"key": "...", "value": "..."}. A table has a header with a key and a value column.

Examples:
  colocate import my-store records.jsonl
  colocate import my-store people.csv.gz --key-column name --value-column born"#
)]
pub struct Import {
    #[command(flatten)]
    store: StoreArg,
    /// The file, or - for standard input. It may be compressed with gzip or zstd
    file: PathBuf,
    /// The format [default: by the content]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// The column or JSON field of keys
    #[arg(long, value_name = "NAME", default_value = "key")]
    key_column: String,
    /// The column or JSON field of values
    #[arg(long, value_name = "NAME", default_value = "value")]
    value_column: String,
    /// The encoding of a file that is not UTF-8 or UTF-16, such as windows-1251
    #[arg(long, value_parser = Lines::encoding)]
    encoding: Option<&'static Encoding>,
}

type Record = (Vec<u8>, Vec<u8>);

enum Source {
    Json(Lines),
    Table { table: Table, key: usize, value: usize, encoding: Option<usize> },
}

impl Import {
    pub fn run(self) -> Result<(), Failure> {
        let mut source = self.open()?;
        let progress = Progress::new();
        progress.start("importing", None);
        let count = self.store.write(|store| {
            let (mut batch, mut count) = (store.batch(), 0);
            let unchanged = |error| Failure::failed(format!("{error}; nothing was imported"));
            while let Some((key, value)) = self.next_record(&mut source).map_err(unchanged)? {
                batch.put(key, value)?;
                count += 1;
                if count % 1024 == 0 {
                    progress.advance(count);
                }
            }
            progress.start("committing", None);
            progress.advance(count);
            batch.commit()?;
            Ok(count)
        })?;
        let lines = match &source {
            Source::Json(lines) => lines,
            Source::Table { table, .. } => table.lines(),
        };
        if let Some(warning) = lines.warning() {
            progress.warn(&format!("{warning}; if that is wrong, import again with --encoding"));
        }
        if count == 0 {
            progress.warn(&format!("{} holds no records", lines.name()));
        }
        drop(progress);
        say(&format!("imported {}", counted(count, "record")));
        Ok(())
    }

    fn open(&self) -> io::Result<Source> {
        let mut lines = Lines::open(&self.file, self.encoding, MAX_LINE_BYTES)?;
        let head = lines.peek()?;
        let json = match (self.format, head.iter().map(Line::trimmed).find(|text| !text.is_empty()))
        {
            (Some(format), _) => format == Format::Jsonl,
            (None, Some(text)) if text.starts_with(['{', '[']) => true,
            (None, Some(_)) => Format::of(&self.file) == Some(Format::Jsonl),
            // The export of an empty store.
            (None, None) => true,
        };
        if json {
            return Ok(Source::Json(lines));
        }
        let table = Table::open(lines, &[&self.key_column, &self.value_column])?;
        let [key, value] =
            [&self.key_column, &self.value_column].map(|name| table.column(name).unwrap_or(0));
        let encoding = table.column(ENCODING_COLUMN).filter(|&at| at != key && at != value);
        Ok(Source::Table { table, key, value, encoding })
    }

    fn next_record(&self, source: &mut Source) -> io::Result<Option<Record>> {
        let (record, number, lines) = match source {
            Source::Json(lines) => loop {
                let Some(line) = lines.next_line()? else { return Ok(None) };
                if !line.trimmed().is_empty() {
                    break (self.json_record(line.trimmed()), line.number, &*lines);
                }
            },
            Source::Table { table, key, value, encoding } => {
                let Some(Row { number, fields }) = table.next_row()? else { return Ok(None) };
                let decode =
                    |at: usize| decode_field(&fields[at], encoding.map_or("", |at| &fields[at]));
                (decode(*key).and_then(|key| Ok((key, decode(*value)?))), number, table.lines())
            }
        };
        let checked =
            record.and_then(|(key, value)| check_sizes(&key, &value).map(|()| (key, value)));
        checked.map(Some).map_err(|cause| lines.error(number, cause))
    }

    fn json_record(&self, text: &str) -> Result<Record, String> {
        let object: BTreeMap<String, &RawValue> = serde_json::from_str(text).map_err(|error| {
            let (column, cause) = (error.column(), error.to_string());
            let cause = cause.rsplit_once(" at line").map_or(&*cause, |(cause, _)| cause);
            format!("column {column}: {cause} (each line must be one JSON object)")
        })?;
        Ok((json_field(&object, &self.key_column)?, json_field(&object, &self.value_column)?))
    }
}

/// A string gives its text. A number, an array or an object is stored as the JSON that it is.
fn json_field(object: &BTreeMap<String, &RawValue>, name: &str) -> Result<Vec<u8>, String> {
    let find = |name: &str| {
        let any_case = || object.iter().find(|(field, _)| field.eq_ignore_ascii_case(name));
        object.get(name).or_else(|| Some(any_case()?.1)).map(|raw| raw.get())
    };
    let string = |json| {
        serde_json::from_str::<String>(json)
            .map_err(|_| format!("{} is not valid text", excerpt(name)))
    };
    match find(name) {
        Some("null") => Err(format!("{} is null", excerpt(name))),
        Some(json) if json.starts_with('"') => Ok(string(json)?.into_bytes()),
        Some(json) => Ok(json.into()),
        None => match find(&format!("{name}_base64")) {
            Some(json) => decode_field(&string(json)?, BASE64),
            None => Err(format!("the object has no field {}", excerpt(name))),
        },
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
