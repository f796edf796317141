//! Notices rows of an import that were probably not meant as records. They are imported all the
//! same, since only the user can tell.

use colocate::input::excerpt;
use foldhash::HashSet;
use xxhash_rust::xxh3::xxh3_64;

use crate::terminal::counted;

const TOTAL_WORDS: [&str; 8] =
    ["total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "totaal"];
/// With fewer numbers above it, a number is too often their sum by chance.
const MIN_SUMMED_ROWS: u64 = 3;

#[derive(Default)]
pub struct Audit {
    records: u64,
    key_hashes: HashSet<u64>,
    repeated: Finding,
    empty: Finding,
    totals: Finding,
    columns: Vec<Column>,
    /// The lines of a table's first and last rows.
    ends: Option<(u64, u64)>,
}

/// How often something was seen, and the line and text of the first time.
#[derive(Default)]
struct Finding {
    count: u64,
    first: Option<(u64, String)>,
}

impl Finding {
    fn add(&mut self, line: u64, text: &str) {
        self.count += 1;
        self.first.get_or_insert_with(|| (line, excerpt(text)));
    }
}

#[derive(Default)]
struct Column {
    numbers: u64,
    words: Finding,
    sum: f64,
    /// The latest row's number, if it is the sum of those above.
    closing_sum: Option<f64>,
}

impl Audit {
    pub fn records(&self) -> u64 {
        self.records
    }

    pub fn add_key(&mut self, line: u64, key: &[u8]) {
        self.records += 1;
        if !self.key_hashes.insert(xxh3_64(key)) {
            self.repeated.add(line, &String::from_utf8_lossy(key));
        }
        if key.is_empty() {
            self.empty.add(line, "");
        }
    }

    pub fn add_row(&mut self, line: u64, fields: &[String]) {
        self.ends = Some((self.ends.map_or(line, |(first, _)| first), line));
        let label = fields.iter().find(|field| !field.is_empty()).map_or("", |field| field);
        if TOTAL_WORDS.iter().any(|word| word.eq_ignore_ascii_case(label.trim_end_matches(':'))) {
            self.totals.add(line, label);
        }
        self.columns.resize_with(fields.len(), Column::default);
        for (column, field) in self.columns.iter_mut().zip(fields) {
            let number = number(field);
            let is_sum = |n: &f64| (n - column.sum).abs() < n.abs() * 1e-9;
            column.closing_sum =
                number.filter(is_sum).filter(|_| column.numbers >= MIN_SUMMED_ROWS);
            match number {
                Some(number) => {
                    (column.numbers, column.sum) = (column.numbers + 1, column.sum + number)
                }
                None if field.is_empty() => {}
                None => column.words.add(line, field),
            }
        }
    }

    /// Each doubt, with its line.
    pub fn warnings(&self) -> Vec<(u64, String)> {
        let mut warnings = Vec::new();
        let mut warn = |line: u64, text: String| warnings.push((line, text));
        if let Some((line, key)) = &self.repeated.first {
            warn(*line, format!("the key {key} is repeated; the later record wins"));
        }
        if let Some((line, _)) = self.empty.first {
            warn(line, "the key is empty".to_owned());
        }
        let mut odd = self.odd_rows();
        odd.sort_by_key(|&(line, _)| line);
        odd.dedup_by_key(|(line, _)| *line);
        for (line, cause) in odd {
            warn(line, format!("{cause}; it was imported as a record"));
        }
        warnings
    }

    fn odd_rows(&self) -> Vec<(u64, String)> {
        let Some((first, last)) = self.ends else { return Vec::new() };
        let totals = self.totals.first.iter();
        let mut odd: Vec<_> = totals
            .map(|(line, label)| (*line, format!("{label} looks like a row of totals")))
            .collect();
        for (number, column) in (1..).zip(&self.columns) {
            if column.closing_sum.is_some() {
                let cause =
                    format!("column {number} is the sum of those above, like a row of totals");
                odd.push((last, cause));
            }
            if let Some((line, word)) = &column.words.first
                && column.words.count <= 2
                && column.numbers > column.words.count
                && [first, last].contains(line)
            {
                let like = if *line == first { "units or a header" } else { "totals or a note" };
                odd.push((
                    *line,
                    format!("{word} stands in a column of numbers, like a row of {like}"),
                ));
            }
        }
        odd
    }

    pub fn summary(&self) -> String {
        let mut summary = format!("imported {}", counted(self.records, "record"));
        let counts = [(self.repeated.count, "repeated key"), (self.empty.count, "empty key")];
        let found = counts.iter().filter(|(count, _)| *count > 0);
        let found: Vec<_> = found.map(|&(count, what)| counted(count, what)).collect();
        if !found.is_empty() {
            let distinct = counted(self.records - self.repeated.count, "distinct key");
            summary += &format!(", with {}: {distinct}", found.join(" and "));
        }
        summary
    }
}

/// A number with a decimal point or a decimal comma.
fn number(field: &str) -> Option<f64> {
    let last = field.bytes().last().filter(u8::is_ascii_digit);
    last.and_then(|_| field.parse().or_else(|_| field.replace(',', ".").parse()).ok())
}
