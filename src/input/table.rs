//! CSV and TSV: finds the header and the separator, then reads rows.

use std::io;

use super::fields::{Quoting, closing_quote, split_fields};
use super::{Line, Lines, excerpt, invalid, split_time};

const SEPARATORS: [char; 4] = [',', '\t', ';', '|'];
/// In the order of how unlikely a field is to hold them.
const HEADERLESS_SEPARATORS: [char; 5] = ['\t', ';', '|', ',', ' '];

/// A table whose header is the first line that names the wanted columns, in any case.
pub struct Table {
    lines: Lines,
    separator: char,
    /// Empty if the table has none.
    header: Vec<String>,
    width: usize,
    /// The first line that was passed over above a table without a header.
    title: Option<Line>,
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
    /// The table, and the position of each of `columns`: a name, or a number from 1. If all are
    /// numbers, the table has no header.
    pub fn with_columns(mut lines: Lines, columns: &[&str]) -> io::Result<(Self, Vec<usize>)> {
        let position = |name: &str| name.parse::<usize>().ok()?.checked_sub(1);
        let head = lines.peek()?;
        let positions: Option<Vec<usize>> = columns.iter().map(|name| position(name)).collect();
        if let Some(positions) = positions {
            let min_width = positions.iter().max().map_or(0, |last| last + 1);
            match common_shape(head, min_width) {
                Some(shape) => return Ok((Self::headerless(lines, shape)?, positions)),
                // Numbers past the last column may be names, such as years.
                None if find_header(head, |names| has_all(names, columns)).is_some() => {}
                None => {
                    return Err(invalid(format!(
                        "{}: no row has {min_width} columns",
                        lines.name()
                    )));
                }
            }
        }
        let mut named: Vec<&str> = columns.to_vec();
        if find_header(head, |names| has_all(names, columns)).is_none() {
            named.retain(|name| position(name).is_none());
        }
        let table = Self::open(lines, &named)?;
        let find = |name: &&str| {
            let at = table.column(name).or_else(|| position(name).filter(|&at| at < table.width));
            at.ok_or_else(|| invalid(format!("{}: no row has {name} columns", table.lines.name())))
        };
        let positions = columns.iter().map(find).collect::<io::Result<_>>()?;
        Ok((table, positions))
    }

    /// Skips titles up to the header that has all of `columns`.
    pub fn open(mut lines: Lines, columns: &[&str]) -> io::Result<Self> {
        let found = find_header(lines.peek()?, |names| has_all(names, columns));
        let Some((number, separator, header)) = found else {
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
        Ok(Self { lines, separator, width: header.len(), header, title: None })
    }

    /// A table of `width` columns. It starts below any comments and titles.
    fn headerless(mut lines: Lines, (separator, width): (char, usize)) -> io::Result<Self> {
        let mut title = None;
        while let [line, below @ ..] = lines.peek()? {
            let filled = |line| fields(line, separator).iter().filter(|f| !f.is_empty()).count();
            // A spreadsheet pads a title to the table's width, but a blank row sets it apart.
            let stands_apart =
                width > 1 && filled(line) == 1 && below.first().map(filled) == Some(0);
            let is_filler = filled(line) == 0 || line.text.starts_with("# ");
            let is_narrow = (1..width).contains(&fields(line, separator).len());
            let opens_quote = fields(line, separator).is_empty();
            if opens_quote || !(is_filler || is_narrow || stands_apart) {
                break;
            }
            let skipped = lines.next_line()?;
            title = title.or(skipped.filter(|_| !is_filler));
        }
        Ok(Self { lines, separator, width, header: Vec::new(), title })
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

    /// The columns' names. Without a header they are the numbers from 1.
    pub fn names(&self) -> Vec<String> {
        let name = |at: usize| self.header.get(at).filter(|name| !name.is_empty()).cloned();
        (0..self.width).map(|at| name(at).unwrap_or_else(|| (at + 1).to_string())).collect()
    }

    /// What the user should hear if a line above a table without a header was passed over.
    pub fn skipped_title(&self) -> Option<String> {
        let line = self.title.as_ref()?;
        let cause = format!("{} was skipped as a title", excerpt(line.trimmed()));
        Some(self.lines.error(line.number, cause).to_string())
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
            if self.separator == ' ' && fields.len() > width {
                join_date_and_time(&mut fields);
            }
            if comment && (fields.len() != width || self.separator == ' ') {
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

/// The fields of a line, or none if its quotes do not close on it.
fn fields(line: &Line, separator: char) -> Vec<String> {
    let mut fields = Vec::new();
    let split = split_fields(&line.text, |c| c == separator, |f| fields.push(f.into_owned()));
    if split.is_ok() { fields } else { Vec::new() }
}

fn has_all(names: &[String], columns: &[&str]) -> bool {
    columns.iter().all(|column| names.iter().any(|name| same(name, column)))
}

fn find_header(
    lines: &[Line],
    accept: impl Fn(&[String]) -> bool,
) -> Option<(u64, char, Vec<String>)> {
    let header = |line: &Line, separator| {
        let mut names = fields(line, separator);
        while names.last().is_some_and(String::is_empty) {
            names.pop();
        }
        (!names.is_empty() && accept(&names)).then_some((line.number, separator, names))
    };
    // A line that one separator leaves whole may be split by another.
    let widest = |line| {
        let found = SEPARATORS.iter().rev().filter_map(|&separator| header(line, separator));
        found.max_by_key(|(.., names)| names.len())
    };
    // Any sentence splits at spaces, so such a header counts only above rows of its own width.
    let spaced = |(at, line): (usize, &Line)| {
        header(line, ' ').filter(|(.., names)| {
            let rows = lines[at + 1..].iter().filter(|line| !line.trimmed().is_empty());
            let fits = |line: &&Line| {
                let mut row = fields(line, ' ');
                if row.len() > names.len() {
                    join_date_and_time(&mut row);
                }
                row.len() == names.len()
            };
            let total = rows.clone().count();
            total > 0 && rows.filter(fits).count() * 5 >= total * 4
        })
    };
    lines.iter().find_map(widest).or_else(|| lines.iter().enumerate().find_map(spaced))
}

/// The separator that gives the most lines one width, of `min_width` or more, and that width.
fn common_shape(lines: &[Line], min_width: usize) -> Option<(char, usize)> {
    let lines = || lines.iter().filter(|line| !line.text.starts_with("# "));
    let shapes = HEADERLESS_SEPARATORS.iter().rev().filter_map(|&separator| {
        let widths: Vec<usize> = lines().map(|line| fields(line, separator).len()).collect();
        let times = |width: usize| widths.iter().filter(|&&other| other == width).count();
        let wide = widths.iter().filter(|&&width| width >= min_width.max(2));
        wide.map(|&width| (times(width), separator, width)).max()
    });
    let best = shapes.max_by_key(|&(times, separator, _)| (separator != ' ', times));
    best.map(|(_, separator, width)| (separator, width)).or((min_width <= 1).then_some((',', 1)))
}

/// Among fields split at spaces, `2026-01-05 10:00:01` is one.
fn join_date_and_time(fields: &mut Vec<String>) {
    let is_time = |pair: &[String]| split_time(&pair.join(" ")).is_some_and(|(_, r)| r.is_empty());
    if let Some(at) = fields.windows(2).position(is_time) {
        let time = fields.remove(at + 1);
        fields[at].extend([" ", &time]);
    }
}

/// `Query ID`, `query_id` and `queryId` name one column.
fn same(a: &str, b: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        let kept = name.chars().filter(|c| !c.is_whitespace() && !matches!(c, '_' | '-'));
        kept.flat_map(char::to_lowercase)
    }
    letters(a).eq(letters(b))
}
