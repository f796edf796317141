//! A log of one row an access, whose queries may interleave.
//!
//! Any row may belong to any earlier query, so grouping in memory would grow with the log. The
//! rows are sorted on disk instead: by query to find each one's first row, then by that row.

use xxhash_rust::xxh3::xxh3_128;

use super::builder::Builder;
use super::sort::Sorter;
use crate::MAX_VALUE_BYTES;
use crate::input::{Lines, Row, Table, excerpt, parse_size};
use crate::workload::{Error, Observer, Result};

pub struct Columns<'a> {
    pub query: &'a str,
    pub key: &'a str,
    pub size: Option<&'a str>,
}

pub fn read(
    lines: Lines,
    columns: &Columns,
    builder: &mut Builder,
    observer: &dyn Observer,
) -> Result<()> {
    let (mut table, positions) = open(lines, columns)?;
    let mut by_query = Sorter::default();
    while let Some(row) = table.next_row().map_err(Error::invalid)? {
        let (query, key) = access(&row, &positions, builder)
            .map_err(|cause| Error::invalid(table.lines().error(row.number, cause)))?;
        by_query.push([(query >> 64) as u64, query as u64, row.number, key.into()])?;
        if row.number.is_multiple_of(4096) {
            observer.advance(row.number);
        }
    }
    if let Some(warning) = table.lines().warning() {
        observer.warn(&warning);
    }

    observer.start("grouping rows into queries", None);
    let mut by_start = Sorter::default();
    let (mut current, mut start) = (None, 0);
    by_query.drain(|[high, low, row, key]| {
        if current.replace([high, low]) != Some([high, low]) {
            start = row;
        }
        by_start.push([start, row, key])
    })?;
    by_start.drain(|[start, row, key]| {
        if row == start {
            builder.end_query()?;
        }
        builder.add(key as u32);
        Ok(())
    })?;
    Ok(())
}

/// The table, and the positions of the query, the key and, if there is one, the size.
fn open(lines: Lines, columns: &Columns) -> Result<(Table, Vec<usize>)> {
    let names: Vec<&str> = [columns.query, columns.key].into_iter().chain(columns.size).collect();
    let position = |name: &&str| name.parse::<usize>().ok()?.checked_sub(1);
    let (table, positions) = match names.iter().map(position).collect::<Option<Vec<_>>>() {
        Some(positions) => {
            let width = positions.iter().max().map_or(0, |last| last + 1);
            (Table::headerless(lines, width).map_err(Error::invalid)?, positions)
        }
        None => {
            let table = Table::open(lines, &names).map_err(Error::invalid)?;
            let positions = names.iter().filter_map(|name| table.column(name)).collect();
            (table, positions)
        }
    };
    if positions[0] == positions[1] {
        return Err(Error::invalid("the query column and the key column must differ"));
    }
    Ok((table, positions))
}

/// The hash of the row's query, and its key's id.
fn access(row: &Row, positions: &[usize], builder: &mut Builder) -> Result<(u128, u32), String> {
    let (query, key) = (&row.fields[positions[0]], &row.fields[positions[1]]);
    if query.is_empty() || key.is_empty() {
        return Err(format!("the {} is empty", if key.is_empty() { "key" } else { "query" }));
    }
    let id = builder.intern(key)?;
    if let Some(size) = positions.get(2).map(|&at| &row.fields[at]).filter(|size| !size.is_empty())
    {
        let bytes = parse_size(size)?;
        if bytes > MAX_VALUE_BYTES {
            let limit = MAX_VALUE_BYTES >> 20;
            return Err(format!("the size {} is past the limit of {limit} MiB", excerpt(size)));
        }
        builder.note_size(id, bytes as u32);
    }
    Ok((xxh3_128(query.as_bytes()), id))
}
