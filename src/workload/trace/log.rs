//! A log with named columns: a table, or JSON objects.

use super::builder::Builder;
use super::group::Grouper;
use super::lines::{Syntax, split};
use super::time_column::TimeColumn;
use super::{TraceFormat, list};
use crate::MAX_VALUE_BYTES;
use crate::input::{Lines, Object, Objects, Table, excerpt, parse_size};
use crate::workload::report::units::count;
use crate::workload::{Error, Observer, Result};

/// One row or object. A field is empty if the log has no such column.
#[derive(Default)]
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
    /// How many entries had no keys, and the line of the first.
    keyless: Option<(u64, u64)>,
    times: TimeColumn<'a>,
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
    let (name, times) = (lines.name().to_owned(), TimeColumn::new(format).map_err(Error::Invalid)?);
    let mut collector = Collector { format, builder, grouper, observer, keyless: None, times };
    if Objects::starts(lines.peek().map_err(Error::invalid)?) {
        collector.read_objects(lines, key_column)?;
    } else {
        collector.read_table(lines, key_column)?;
    }
    if let Some((skipped, first)) = collector.keyless {
        let skipped = count(skipped);
        observer.warn(&format!(
            "{name}: lines skipped for having no keys: {skipped}, the first at line {first}"
        ));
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
        let (mut first_missing, mut has_keys) = (None, false);
        while let Some(mut text) = objects.next_object().map_err(Error::invalid)? {
            text.blank_non_numbers();
            let object = objects.parse(&text).map_err(Error::invalid)?;
            let found = object.fields(key_column);
            if found.is_none() && first_missing.is_none() {
                first_missing =
                    Some(objects.lines().error(text.number, object.missing(key_column)));
            }
            let entry = self.entry(&object, found.unwrap_or_default());
            has_keys |= entry.as_ref().is_ok_and(|entry| !entry.keys.is_empty());
            self.add(entry, objects.lines(), text.number)?;
        }
        // A field that no line has is misspelt.
        if let Some(missing) = first_missing.filter(|_| !has_keys) {
            return Err(Error::invalid(missing));
        }
        objects.lines().warning().inspect(|warning| self.observer.warn(warning));
        Ok(())
    }

    /// Each of `found` is the JSON of a key, or of a list of keys.
    fn entry(&self, object: &Object, found: Vec<&str>) -> Result<Entry, String> {
        let mut keys = Vec::new();
        for json in found {
            match json {
                "null" => {}
                list if list.starts_with('[') => keys.extend(list::keys(list)?),
                key => keys.push(list::json_key(key)?),
            }
        }
        if keys.is_empty() {
            return Ok(Entry::default());
        }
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
        if entry.keys.is_empty() {
            self.keyless.get_or_insert((0, number)).0 += 1;
            return Ok(());
        }
        if self.format.query_column.is_some() && entry.query.is_empty() {
            return Err(bad("the query is empty".into()));
        }
        let time = self.times.parse(&entry.time).map_err(bad)?;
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
