//! What `import` and `export` agree on.

use std::path::Path;
use std::time::{Duration, SystemTime};

use colocate::Value;
use colocate::input::{excerpt, format_extension};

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
/// In such a line, the milliseconds that the table's plain puts live. The unnamed table's line names no table.
pub const TTL_FIELD: &str = "ttl_ms";

/// The field or column that says when a record expires, in milliseconds since 1970. Its name is unlike those
/// in people's own files, whose records must not vanish because of a column that they happen to have.
pub const EXPIRY_FIELD: &str = "record_expires_unix_ms";

/// What that field says for a value.
pub fn expiry_of(value: &Value) -> Option<u128> {
    Some(value.expires_at()?.duration_since(SystemTime::UNIX_EPOCH).ok()?.as_millis())
}

/// Reads that field. It is empty for a record that does not expire.
pub fn parse_expiry(text: &str) -> Result<Option<SystemTime>, String> {
    if matches!(text.trim(), "" | "null") {
        return Ok(None);
    }
    let time = SystemTime::UNIX_EPOCH.checked_add(parse_millis(EXPIRY_FIELD, text)?);
    time.map(Some).ok_or_else(|| format!("{EXPIRY_FIELD} is too far in the future"))
}

pub fn parse_millis(field: &str, text: &str) -> Result<Duration, String> {
    let millis = text.trim().trim_matches('"').parse().ok().filter(|&millis| millis > 0);
    let refusal = || {
        format!("{field} must be a whole number of milliseconds above zero, not {}", excerpt(text))
    };
    millis.map(Duration::from_millis).ok_or_else(refusal)
}
