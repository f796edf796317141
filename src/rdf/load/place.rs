//! A place in a document, and the messages that name one.

use std::fmt::Display;

/// Counted from 1. Not every parser knows the column.
#[derive(Clone, Copy)]
pub struct Place {
    pub line: u64,
    pub column: Option<u64>,
}

impl Place {
    pub const START: Place = Place { line: 1, column: Some(1) };

    /// The place at the end of `text`, which is UTF-8 and starts here.
    pub fn after(self, text: &[u8]) -> Place {
        let characters =
            |text: &[u8]| text.iter().filter(|&&byte| byte & 0xc0 != 0x80).count() as u64;
        match memchr::memrchr(b'\n', text) {
            Some(last) => Place {
                line: self.line + memchr::memchr_iter(b'\n', text).count() as u64,
                column: Some(1 + characters(&text[last + 1..])),
            },
            None => Place { column: self.column.map(|column| column + characters(text)), ..self },
        }
    }

    pub fn message(self, document: &str, cause: impl Display) -> String {
        let mut message = format!("{document}: line {}", self.line);
        message.extend(self.column.map(|column| format!(", column {column}")));
        message.push_str(": ");
        // The cause quotes the input, and may end up on a terminal.
        for c in cause.to_string().chars().take(500) {
            if c.is_control() { message.extend(c.escape_default()) } else { message.push(c) }
        }
        message
    }
}
