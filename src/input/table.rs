//! CSV and TSV: finds the header and the separator, then reads rows.

use std::io;

use super::fields::{Quoting, closing_quote, split_fields};
use super::{Line, Lines, excerpt, invalid};

const SEPARATORS: [char; 4] = [',', '\t', ';', '|'];

/// A table whose header is the first line that names the wanted columns, in any case.
pub struct Table {
    lines: Lines,
    separator: char,
    /// Empty if the table has none.
    header: Vec<String>,
    width: usize,
}

/// A row with as many fields as the header.
#[derive(Debug)]
pub struct Row {
    /// The line that it starts on.
    pub number: u64,
    /// Its fields, unquoted.
    pub fields: Vec<String>,
}

impl Table {
    /// Skips titles up to the header that has all of `columns`.
    pub fn open(mut lines: Lines, columns: &[&str]) -> io::Result<Self> {
        let has_all = |names: &[String]| columns.iter().all(|c| names.iter().any(|n| same(n, c)));
        let Some((number, separator, header)) = find_header(lines.peek()?, has_all) else {
            let wanted: Vec<_> = columns.iter().map(|column| excerpt(column)).collect();
            let first = lines.peek()?.iter().map(Line::trimmed).find(|text| !text.is_empty());
            let found = first.map_or("the file is empty".to_owned(), |text| {
                format!("the file starts with {}", excerpt(text))
            });
            let (name, wanted) = (lines.name(), wanted.join(" and "));
            return Err(invalid(format!(
                "{name}: no header row has the columns {wanted}; {found}"
            )));
        };
        let repeated = |column: &&&str| header.iter().filter(|name| same(name, column)).count() > 1;
        if let Some(column) = columns.iter().find(repeated) {
            return Err(lines.error(number, format!("two columns are named {}", excerpt(column))));
        }
        while lines.next_line()?.is_some_and(|line| line.number < number) {}
        Ok(Self { lines, separator, width: header.len(), header })
    }

    /// A table without a header. It starts at the first row of `min_width` fields or more.
    pub fn headerless(mut lines: Lines, min_width: usize) -> io::Result<Self> {
        let wide_enough = |row: &[String]| {
            row.len() >= min_width && row.first().is_some_and(|f| !f.starts_with('#'))
        };
        let Some((number, separator, row)) = find_header(lines.peek()?, wide_enough) else {
            return Err(invalid(format!("{}: no row has {min_width} columns", lines.name())));
        };
        while lines.peek()?.first().is_some_and(|line| line.number < number) {
            lines.next_line()?;
        }
        Ok(Self { lines, separator, width: row.len(), header: Vec::new() })
    }

    /// The line number and the names of the first row among `lines` that `accept` takes for a header.
    pub fn sniff_header(
        lines: &[Line],
        accept: impl Fn(&[String]) -> bool,
    ) -> Option<(u64, Vec<String>)> {
        find_header(lines, accept).map(|(number, _, names)| (number, names))
    }

    /// The position of a column in each row.
    pub fn column(&self, name: &str) -> Option<usize> {
        self.header.iter().position(|column| same(column, name))
    }

    /// The lines underneath, for errors and warnings.
    pub fn lines(&self) -> &Lines {
        &self.lines
    }

    /// The next row, past empty ones and repeats of the header.
    pub fn next_row(&mut self) -> io::Result<Option<Row>> {
        while let Some(line) = self.lines.next_line()? {
            if line.trimmed().chars().all(|c| c == self.separator || c.is_whitespace()) {
                continue;
            }
            let number = line.number;
            let comment = line.text.starts_with("# ")
                || line.text.starts_with('#') && !line.text.contains(self.separator);
            let quoted = line.text.contains('"');
            let mut fields = self.split(line)?;
            let width = self.width;
            while fields.len() > width && fields.last().is_some_and(String::is_empty) {
                fields.pop();
            }
            if comment && fields.len() != width {
                continue;
            }
            if fields.len() != width {
                let mut cause = format!("expected {width} fields, found {}", fields.len());
                if fields.len() > width {
                    cause += &format!("; a field that holds {:?} needs quotes", self.separator);
                }
                return Err(self.lines.error(number, cause));
            }
            // Joined exports repeat their header. Quotes mark a record that only looks like it.
            let names = fields.iter().map(|field| field.trim_start_matches('\u{feff}'));
            if quoted || !names.eq(&self.header) {
                return Ok(Some(Row { number, fields }));
            }
        }
        Ok(None)
    }

    /// Splits the row that starts at `line`, reading on while a quote is open.
    fn split(&mut self, line: Line) -> io::Result<Vec<String>> {
        let Line { number, mut text, mut ending } = line;
        let mut fields = Vec::with_capacity(self.width);
        loop {
            let result = split_fields(
                &text,
                |c| c == self.separator,
                |field| {
                    fields.push(field.into_owned());
                },
            );
            match result {
                Ok(()) => return Ok(fields),
                Err(Quoting::Unclosed) if fields.len() < self.width => fields.clear(),
                Err(error) => return Err(self.lines.error(number, error)),
            }
            loop {
                let next = self.lines.next_line()?;
                let Some(next) = next.filter(|_| text.len() <= self.lines.max_bytes()) else {
                    return Err(self.lines.error(number, Quoting::Unclosed));
                };
                text.extend([ending, &next.text]);
                ending = next.ending;
                if closing_quote(&next.text).is_some() {
                    break;
                }
            }
        }
    }
}

fn find_header(
    lines: &[Line],
    accept: impl Fn(&[String]) -> bool,
) -> Option<(u64, char, Vec<String>)> {
    let mut candidates =
        lines.iter().flat_map(|line| SEPARATORS.map(|separator| (line, separator)));
    candidates.find_map(|(line, separator)| {
        let mut names = Vec::new();
        split_fields(&line.text, |c| c == separator, |name| names.push(name.into_owned())).ok()?;
        while names.last().is_some_and(String::is_empty) {
            names.pop();
        }
        accept(&names).then_some((line.number, separator, names))
    })
}

/// `Query ID`, `query_id` and `queryId` name one column.
fn same(a: &str, b: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        let kept = name.chars().filter(|c| !c.is_whitespace() && !matches!(c, '_' | '-'));
        kept.flat_map(char::to_lowercase)
    }
    letters(a).eq(letters(b))
}
