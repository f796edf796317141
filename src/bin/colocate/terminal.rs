//! Writes results and messages without letting a user's text control the terminal.

use std::io::{self, Write};

use serde::Serialize;

/// The text with its control characters escaped, but for line breaks and tabs.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() && c != '\n' && c != '\t' {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// Prints a message on standard error. If that is closed, there is nobody to tell.
pub fn say(message: &str) {
    writeln!(io::stderr(), "{}", printable(message)).ok();
}

pub fn print_json(value: &impl Serialize) -> io::Result<()> {
    writeln!(io::stdout(), "{}", json_text(value)?)
}

/// JSON with every control character escaped. The standard leaves U+007F to U+009F bare, and a
/// terminal obeys some of them.
pub fn json_text(value: &impl Serialize) -> io::Result<String> {
    let json = serde_json::to_string_pretty(value)?;
    let is_bare = |c: char| ('\u{7f}'..='\u{9f}').contains(&c);
    if !json.contains(is_bare) {
        return Ok(json);
    }
    let mut escaped = String::with_capacity(json.len());
    for c in json.chars() {
        if is_bare(c) {
            escaped += &format!("\\u{:04x}", u32::from(c));
        } else {
            escaped.push(c);
        }
    }
    Ok(escaped)
}

/// `1 record`, `2,000 records`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(count), if count == 1 { "" } else { "s" })
}
