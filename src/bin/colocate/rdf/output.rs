//! Standard output for results: exact in a pipe, harmless on a terminal, and as a table on request.

use std::collections::BTreeSet;
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};

use colocate::rdf::{Prefixes, QueryResultsFormat, RdfFormat, ResultFormat};
use unicode_width::UnicodeWidthStr;

use crate::terminal::printable;

const BUFFER_BYTES: usize = 64 << 10;
/// A table's columns are as wide as its first rows need; later rows are streamed.
const MEASURED_ROWS: usize = 1000;
/// Longer cells are printed whole, but do not widen their column.
const WIDEST_COLUMN: usize = 100;

pub struct Output {
    out: BufWriter<Stdout>,
    /// On a terminal, the bytes of a character that a write ended in the middle of.
    partial: Option<Vec<u8>>,
    ends_line: bool,
}

impl Output {
    pub fn new() -> Self {
        Self {
            out: BufWriter::with_capacity(BUFFER_BYTES, io::stdout()),
            partial: io::stdout().is_terminal().then(Vec::new),
            ends_line: true,
        }
    }

    pub fn finish(mut self) -> io::Result<()> {
        if !self.ends_line {
            self.out.write_all(b"\n")?;
        }
        self.out.flush()
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.ends_line = bytes.last().map_or(self.ends_line, |&last| last == b'\n');
        let Some(partial) = &mut self.partial else {
            return self.out.write_all(bytes).map(|()| bytes.len());
        };
        partial.extend(bytes.iter().filter(|&&byte| byte != b'\r'));
        let whole = partial.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        self.out.write_all(printable(whole).as_bytes())?;
        partial.drain(..whole.len());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// Lines up the TSV or N-Triples written to it. Both escape the separators inside a term.
pub struct Table<W> {
    out: W,
    is_graph: bool,
    prefixes: Prefixes,
    /// The names of the prefixes that have shortened an IRI.
    used: BTreeSet<String>,
    line: Vec<u8>,
    /// The header and the rows held back until the widths are known.
    held: Vec<Vec<String>>,
    widths: Option<Vec<usize>>,
}

impl<W: Write> Table<W> {
    /// The table, and the format to write to it.
    pub fn new(out: W, is_graph: bool, prefixes: Prefixes) -> (Self, ResultFormat) {
        let (held, format) = match is_graph {
            true => {
                let header = ["subject", "predicate", "object"].map(String::from);
                (vec![header.to_vec()], RdfFormat::NTriples.into())
            }
            false => (Vec::new(), QueryResultsFormat::Tsv.into()),
        };
        (
            Self {
                out,
                is_graph,
                prefixes,
                used: BTreeSet::new(),
                line: Vec::new(),
                held,
                widths: None,
            },
            format,
        )
    }

    /// Returns the name and the namespace of each prefix that the table has used.
    pub fn finish(mut self) -> io::Result<Vec<(String, String)>> {
        if self.widths.is_none() {
            self.release()?;
        }
        let used = self.prefixes.iter().filter(|(name, _)| self.used.contains(*name));
        Ok(used.map(|(name, namespace)| (name.into(), namespace.into())).collect())
    }

    /// A term with a prefix in place of its namespace, or of its datatype's.
    fn shorten(&mut self, term: &str) -> String {
        let short = term.strip_suffix('>').and_then(|rest| rest.rsplit_once('<')).and_then(
            |(value, iri)| {
                let (name, local) = self.prefixes.shorten(iri)?;
                self.used.insert(name.into());
                Some(format!("{value}{name}:{local}"))
            },
        );
        short.unwrap_or_else(|| term.into())
    }

    fn end_line(&mut self) -> io::Result<()> {
        let line = printable(&String::from_utf8_lossy(&self.line));
        self.line.clear();
        let row: Vec<String> = match self.is_graph {
            true => line
                .trim_end_matches(" .\n")
                .splitn(3, ' ')
                .map(|term| self.shorten(term))
                .collect(),
            false => {
                line.trim_end_matches('\n').split('\t').map(|term| self.shorten(term)).collect()
            }
        };
        if let Some(widths) = &self.widths {
            return print_row(&mut self.out, &row, widths);
        }
        self.held.push(row);
        if self.held.len() > MEASURED_ROWS { self.release() } else { Ok(()) }
    }

    fn release(&mut self) -> io::Result<()> {
        let mut rows = std::mem::take(&mut self.held);
        let Some(header) = rows.first() else { return Ok(()) };
        let width = |column: usize| {
            let cells = rows.iter().filter_map(|row| row.get(column));
            cells.map(|cell| cell.width().min(WIDEST_COLUMN)).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..header.len()).map(width).collect();
        rows.insert(1, widths.iter().map(|&width| "-".repeat(width)).collect());
        rows.iter().try_for_each(|row| print_row(&mut self.out, row, &widths))?;
        self.widths = Some(widths);
        Ok(())
    }
}

fn print_row(out: &mut impl Write, row: &[String], widths: &[usize]) -> io::Result<()> {
    let mut line = String::new();
    for (cell, width) in row.iter().zip(widths) {
        line.push_str(cell);
        line.extend(std::iter::repeat_n(' ', 2 + width.saturating_sub(cell.width())));
    }
    writeln!(out, "{}", line.trim_end())
}

impl<W: Write> Write for Table<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.line.extend_from_slice(piece);
            if piece.ends_with(b"\n") {
                self.end_line()?;
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
