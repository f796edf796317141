//! A log with named columns: a table, or JSON objects.

use super::builder::Builder;
use super::group::Grouper;
use super::lines::{Syntax, split};
use super::{TraceFormat, list};
use crate::MAX_VALUE_BYTES;
use crate::input::{Lines, Object, Objects, Table, excerpt, parse_size, parse_time};
use crate::workload::{Error, Observer, Result};

/// One row or object. A field is empty if the log has no such column.
struct Entry {
    keys: Vec<String>,
    query: String,
    time: String,
    size: String,
}

/// Turns entries into queries.
struct Collector<'a> {
    format: &'a TraceFormat,
    builder: &'a mut Builder,
    /// `None` if each entry is a whole query.
    grouper: Option<Grouper>,
    observer: &'a dyn Observer,
}

pub fn read(
    mut lines: Lines,
    format: &TraceFormat,
    key_column: &str,
    builder: &mut Builder,
    observer: &dyn Observer,
) -> Result<()> {
    let is_grouped = format.query_column.is_some() || format.window.is_some();
    let grouper = is_grouped.then(|| Grouper::new(format.window));
    let mut collector = Collector { format, builder, grouper, observer };
    if Objects::starts(lines.peek().map_err(Error::invalid)?) {
        collector.read_objects(lines, key_column)?;
    } else {
        collector.read_table(lines, key_column)?;
    }
    Ok(collector.grouper.map_or(Ok(()), |grouper| grouper.finish(builder, observer))?)
}

impl Collector<'_> {
    fn read_table(&mut self, lines: Lines, key_column: &str) -> Result<()> {
        let format = self.format;
        let others = [&format.query_column, &format.time_column, &format.size_column];
        let names: Vec<&str> =
            [key_column].into_iter().chain(others.iter().filter_map(|c| c.as_deref())).collect();
        let (mut table, positions) = Table::with_columns(lines, &names).map_err(Error::invalid)?;
        let key = positions[0];
        let mut positions = positions.into_iter().skip(1);
        let [query, time, size] = others.map(|name| name.as_ref().and_then(|_| positions.next()));
        if query == Some(key) {
            return Err(Error::invalid("the query column and the key column must differ"));
        }
        while let Some(row) = table.next_row().map_err(Error::invalid)? {
            let field = |at: Option<usize>| at.map_or(String::new(), |at| row.fields[at].clone());
            let entry = self.cell_keys(&row.fields[key]).map(|keys| Entry {
                keys,
                query: field(query),
                time: field(time),
                size: field(size),
            });
            self.add(entry, table.lines(), row.number)?;
        }
        table
            .skipped_title()
            .into_iter()
            .chain(table.lines().warning())
            .for_each(|warning| self.observer.warn(&warning));
        Ok(())
    }

    /// Where a row is a whole query, its cell lists the keys.
    fn cell_keys(&self, cell: &str) -> Result<Vec<String>, String> {
        let keys = match self.grouper {
            Some(_) if cell.is_empty() => return Err("the key is empty".into()),
            Some(_) => vec![cell.into()],
            None if list::is_list(cell) => list::keys(cell)?,
            None => split(cell, Syntax::SplitAtAny)?,
        };
        Ok(keys.into_iter().map(Into::into).collect())
    }

    fn read_objects(&mut self, lines: Lines, key_column: &str) -> Result<()> {
        let mut objects = Objects::new(lines).map_err(Error::invalid)?;
        while let Some(text) = objects.next_object().map_err(Error::invalid)? {
            let object = objects.parse(&text).map_err(Error::invalid)?;
            self.add(self.entry(&object, key_column), objects.lines(), text.number)?;
        }
        objects.lines().warning().inspect(|warning| self.observer.warn(warning));
        Ok(())
    }

    fn entry(&self, object: &Object, key_column: &str) -> Result<Entry, String> {
        let keys = match object.field(key_column).ok_or_else(|| object.missing(key_column))? {
            json if json.starts_with('[') => list::keys(json)?,
            json => vec![list::json_key(json)?],
        };
        let text =
            |name: &Option<String>| name.as_ref().map_or(Ok(String::new()), |n| object.text(n));
        let size = self.format.size_column.as_ref().and_then(|name| object.field(name));
        Ok(Entry {
            keys: keys.into_iter().map(Into::into).collect(),
            query: text(&self.format.query_column)?,
            time: text(&self.format.time_column)?,
            size: if size == Some("null") {
                String::new()
            } else {
                text(&self.format.size_column)?
            },
        })
    }

    fn add(&mut self, entry: Result<Entry, String>, lines: &Lines, number: u64) -> Result<()> {
        let bad = |cause: String| Error::invalid(lines.error(number, cause));
        let entry = entry.map_err(bad)?;
        if self.format.query_column.is_some() && entry.query.is_empty() {
            return Err(bad("the query is empty".into()));
        }
        let time = match &self.format.time_column {
            // A spreadsheet may write a number with a decimal comma.
            Some(name) => parse_time(&entry.time, name)
                .or_else(|| parse_time(&entry.time.replace(',', "."), name))
                .ok_or_else(|| {
                    let examples = "2026-01-05T10:00:01.25Z, 10:00:01.25 or 1767607201.25";
                    bad(format!("{} is not a time such as {examples}", excerpt(&entry.time)))
                })?,
            None => 0,
        };
        let size = value_size(&entry.size).map_err(bad)?;
        for key in &entry.keys {
            let id = self.builder.intern(key).map_err(bad)?;
            size.inspect(|&bytes| self.builder.note_size(id, bytes));
            match &mut self.grouper {
                Some(grouper) => grouper.push(entry.query.as_bytes(), time, id)?,
                None => self.builder.add(id),
            }
        }
        if number.is_multiple_of(4096) {
            self.observer.advance(number);
        }
        Ok(self.builder.end_query()?)
    }
}

fn value_size(text: &str) -> Result<Option<u32>, String> {
    if text.is_empty() {
        return Ok(None);
    }
    match parse_size(text)? {
        bytes if bytes <= MAX_VALUE_BYTES => Ok(Some(bytes as u32)),
        _ => Err(format!(
            "the size {} is past the limit of {} MiB",
            excerpt(text),
            MAX_VALUE_BYTES >> 20
        )),
    }
}
