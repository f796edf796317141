//! What `import` and `export` agree on.

use std::path::Path;

use colocate::input::format_extension;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[value(alias = "json", alias = "ndjson")]
    Jsonl,
    Csv,
    Tsv,
}

impl Format {
    pub fn of(path: &Path) -> Option<Self> {
        clap::ValueEnum::from_str(&format_extension(path)?, true).ok()
    }
}

/// A table's third column, present only if some row needs it. It says how that row's key and
/// value are both written.
pub const ENCODING_COLUMN: &str = "encoding";
/// The row holds bytes that are not text.
pub const BASE64: &str = "base64";
/// An apostrophe stands before each field, because a spreadsheet would run one as a formula.
pub const APOSTROPHE: &str = "apostrophe";

/// With `--all-tables`, the field that names a record's table.
pub const TABLE_FIELD: &str = "table";
/// A line with that field, this one and no key declares a table.
pub const ORDERED_FIELD: &str = "ordered";
