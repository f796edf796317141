//! `colocate export`.

use std::borrow::Cow;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use colocate::workload::Observer;
use colocate::{Store, Table, Value};

use super::format::{
    APOSTROPHE, BASE64, ENCODING_COLUMN, EXPIRY_FIELD, Format, ORDERED_FIELD, TABLE_FIELD,
    TTL_FIELD, expiry_of,
};
use super::tables::TableArg;
use crate::args::StoreArg;
use crate::failure::Failure;
use crate::interrupt::NewFile;
use crate::progress::Progress;
use crate::terminal::{counted, json_text, say};

/// JSON spends six bytes on a control character, which could take a longer value past the longest
/// line that `import` reads.
const MAX_ESCAPED_BYTES: usize = 16 << 20;

/// A CSV or TSV file has the last two only if some row needs them.
const COLUMNS: [&str; 4] = ["key", "value", ENCODING_COLUMN, EXPIRY_FIELD];

const COMPRESSED: [&str; 9] = ["gz", "gzip", "zst", "zstd", "bz2", "xz", "lz4", "zip", "7z"];
/// Extensions that promise a format which `export` does not write.
const OTHER_FORMATS: &str = "xlsx xlsm xlsb xls ods numbers parquet orc avro arrow feather npy npz h5 \
    hdf5 pkl pickle db sqlite sqlite3 sql tar tgz xml html htm yaml yml toml pdf docx";

/// Print every record of a table, in no particular order unless the table is ordered
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  colocate export my-store > records.jsonl
  colocate export my-store --output records.csv")]
pub struct Export {
    #[command(flatten)]
    store: StoreArg,
    #[command(flatten)]
    table: TableArg,
    /// Export every table, as JSON Lines for `import --all-tables`
    #[arg(long, conflicts_with = "table")]
    all_tables: bool,
    /// The format [default: by the output's extension, or jsonl]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// Write to this file, which is replaced only once the export is whole
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// In CSV and TSV, do not guard text that a spreadsheet would run as a formula
    #[arg(long)]
    verbatim: bool,
}

impl Export {
    pub fn run(self) -> Result<(), Failure> {
        if self.all_tables && self.separator().is_some() {
            return Err(Failure::usage(
                "--all-tables writes JSON Lines; for CSV or TSV give one --table",
            ));
        }
        let tables = self.tables(&self.store.open_to_read()?)?;
        let Some(path) = self.output.as_ref().filter(|path| path.as_os_str() != "-") else {
            // A bar would be drawn in among the records.
            let on_screen = io::IsTerminal::is_terminal(&io::stdout());
            let observer: &dyn Observer = if on_screen { &() } else { &Progress::new() };
            return self.write(&tables, io::stdout().lock(), observer);
        };
        self.check_target(path)?;
        let output = NewFile::create(path)?;
        self.write(&tables, &output.file, &Progress::new())?;
        output.finish()
    }

    fn tables(&self, store: &Store) -> Result<Vec<Table>, Failure> {
        let (mut tables, names) = (vec![self.table.existing(store)?], store.tables()?);
        if self.all_tables {
            for name in names {
                tables.push(store.table(name)?);
            }
        } else if self.table.name.is_none() && !names.is_empty() {
            let others = counted(names.len() as u64, "named table");
            say(&format!("warning: {others} left out; give --table or --all-tables"));
        }
        Ok(tables)
    }

    /// What parts a row's fields, or `None` for JSON.
    fn separator(&self) -> Option<char> {
        match self.format.or_else(|| Format::of(self.output.as_ref()?))? {
            Format::Jsonl => None,
            Format::Csv => Some(','),
            Format::Tsv => Some('\t'),
        }
    }

    fn check_target(&self, path: &Path) -> Result<(), Failure> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let folder = |path: &Path| path.canonicalize().ok();
        let cause = if COMPRESSED.contains(&&*extension) {
            "export does not compress; pipe it through gzip or zstd".to_owned()
        } else if OTHER_FORMATS.split(' ').any(|other| other == extension) {
            format!(
                "export does not write .{extension}; write .csv, which spreadsheets open, .tsv or .jsonl"
            )
        } else if folder(path)
            .is_some_and(|file| file.parent() == folder(&self.store.path).as_deref())
        {
            "that would overwrite a file in the store's folder".to_owned()
        } else {
            return Ok(());
        };
        Err(Failure::usage(format!("{}: {cause}", path.display())))
    }

    fn write(
        &self,
        tables: &[Table],
        out: impl Write,
        observer: &dyn Observer,
    ) -> Result<(), Failure> {
        let mut out = BufWriter::with_capacity(64 << 10, out);
        // These lines come first, so that a plain `import` stops before it mixes the tables.
        for table in tables.iter().filter(|_| self.all_tables) {
            declare(&mut out, table)?;
        }
        tables.iter().try_for_each(|table| self.write_table(table, &mut out, observer))?;
        Ok(out.flush()?)
    }

    fn write_table(
        &self,
        table: &Table,
        mut out: impl Write,
        observer: &dyn Observer,
    ) -> Result<(), Failure> {
        let (separator, name) = (self.separator(), table.name().filter(|_| self.all_tables));
        let mut has_column = [true; COLUMNS.len()];
        if let Some(separator) = separator {
            has_column = self.needed_columns(table, observer)?;
            let names =
                COLUMNS.into_iter().zip(has_column).filter_map(|(name, has)| has.then_some(name));
            writeln!(out, "{}", names.collect::<Vec<_>>().join(&separator.to_string()))?;
        }
        observer.start("exporting", Some(table.len()));
        for (done, record) in (0..).zip(table.iter()) {
            let (key, value) = record?;
            match separator {
                Some(separator) => {
                    let fields = self.row(&key, &value);
                    if fields.iter().zip(has_column).any(|(field, has)| !has && !field.is_empty()) {
                        return Err(Failure::failed(
                            "the store changed during the export; run it again",
                        ));
                    }
                    let kept = fields
                        .into_iter()
                        .zip(has_column)
                        .filter_map(|(it, has)| has.then_some(it));
                    write_row(&mut out, &kept.collect::<Vec<_>>(), separator)?;
                }
                None => write_json(&mut out, name, &key, &value)?,
            }
            if done % 1024 == 0 {
                observer.advance(done);
            }
        }
        Ok(())
    }

    /// Which of `COLUMNS` some row has a use for. The header comes first, so this takes a pass of its own.
    fn needed_columns(
        &self,
        table: &Table,
        observer: &dyn Observer,
    ) -> Result<[bool; COLUMNS.len()], Failure> {
        observer.start("looking for binary and expiring records", Some(table.len()));
        let mut needed = [true, true, false, false];
        for (done, record) in (0..).zip(table.iter()) {
            let (key, value) = record?;
            needed
                .iter_mut()
                .zip(self.row(&key, &value))
                .for_each(|(is, field)| *is |= !field.is_empty());
            if done % 1024 == 0 {
                observer.advance(done);
            }
        }
        Ok(needed)
    }

    /// A field for each of `COLUMNS`.
    fn row<'a>(&self, key: &'a [u8], value: &'a Value) -> [Cow<'a, str>; COLUMNS.len()] {
        let expiry = expiry_of(value).map(|millis| millis.to_string()).unwrap_or_default();
        let [key, value, encoding] = self.fields(key, value);
        [key, value, encoding, expiry.into()]
    }

    /// A table's key, value and encoding.
    fn fields<'a>(&self, key: &'a [u8], value: &'a [u8]) -> [Cow<'a, str>; 3] {
        let (Some(key), Some(value)) = (plain_text(key), plain_text(value)) else {
            let encode = |bytes| BASE64_STANDARD.encode(bytes).into();
            return [encode(key), encode(value), BASE64.into()];
        };
        if !self.verbatim && (is_formula(key) || is_formula(value)) {
            return [format!("'{key}").into(), format!("'{value}").into(), APOSTROPHE.into()];
        }
        [key.into(), value.into(), "".into()]
    }
}

/// Writes the line that declares a table, unless there is nothing to say of it.
fn declare(out: &mut impl Write, table: &Table) -> io::Result<()> {
    let name = table.name().map(|name| json_text(&name)).transpose()?;
    let name = name.map(|name| format!("\"{TABLE_FIELD}\": {name}, "));
    let ttl = table.ttl().map(|ttl| format!(", \"{TTL_FIELD}\": {}", ttl.as_millis()));
    if name.is_none() && ttl.is_none() {
        return Ok(());
    }
    let (name, ttl) = (name.unwrap_or_default(), ttl.unwrap_or_default());
    writeln!(out, "{{{name}\"{ORDERED_FIELD}\": {}{ttl}}}", table.is_ordered())
}

fn plain_text(bytes: &[u8]) -> Option<&str> {
    let binary = |c: char| c.is_control() && !matches!(c, '\n' | '\r' | '\t');
    str::from_utf8(bytes).ok().filter(|text| !text.contains(binary))
}

fn is_formula(text: &str) -> bool {
    text.trim_start().starts_with(['=', '+', '-', '@']) && !text.parse().is_ok_and(f64::is_finite)
}

/// Quotes whatever `import` would otherwise trim, split, or skip as a comment, blank or header.
fn write_row(out: &mut impl Write, fields: &[Cow<str>], separator: char) -> io::Result<()> {
    for (at, field) in fields.iter().enumerate() {
        let misread_at_start =
            field.is_empty() || field == "key" || field.starts_with(['#', '\u{feff}']);
        let padded = field.trim().len() < field.len();
        if at > 0 {
            write!(out, "{separator}")?;
        }
        if at == 0 && misread_at_start || padded || field.contains([separator, '"', '\n', '\r']) {
            write!(out, "\"{}\"", field.replace('"', "\"\""))?;
        } else {
            out.write_all(field.as_bytes())?;
        }
    }
    writeln!(out)
}

pub fn write_json(
    out: &mut impl Write,
    table: Option<&str>,
    key: &[u8],
    value: &Value,
) -> io::Result<()> {
    match table {
        Some(name) => write!(out, "{{\"{TABLE_FIELD}\": {}, ", json_text(&name)?)?,
        None => write!(out, "{{")?,
    }
    for (opening, bytes) in [("\"key", key), (", \"value", &value[..])] {
        let text = if bytes.len() <= MAX_ESCAPED_BYTES {
            str::from_utf8(bytes).ok()
        } else {
            plain_text(bytes)
        };
        match text {
            Some(text) => write!(out, "{opening}\": {}", json_text(&text)?)?,
            None => write!(out, "{opening}_base64\": \"{}\"", BASE64_STANDARD.encode(bytes))?,
        }
    }
    if let Some(millis) = expiry_of(value) {
        write!(out, ", \"{EXPIRY_FIELD}\": {millis}")?;
    }
    writeln!(out, "}}")
}
