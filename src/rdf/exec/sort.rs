//! `ORDER BY`. Terms are ranked once each, and rows are then sorted by integers. A later key is
//! read only for the rows that tie on the earlier ones.
//!
//! Rows that outgrow memory are sorted on disk instead, each with the bytes of all its keys.

use std::cell::Cell;
use std::rc::Rc;

use super::memo::Memo;
use super::row_set::check_count;
use super::spill::Spill;
use super::steps::emit;
use super::{Context, Flow, Out, Pipeline, Step};
use crate::rdf::bgp::IdTable;
use crate::rdf::budget::Reservation;
use crate::rdf::layout::Id;
use crate::rdf::{Error, Result};

/// What sorting takes for each row: its entry, the place of its key, and its copy when rows are cut.
const WORK_BYTES: usize = 32;
/// Sorting this many items takes a few milliseconds, and is not interrupted.
const UNINTERRUPTED: usize = 1 << 16;
/// Under a limit, rows are cut once this many more have gathered, or as many as are wanted.
const SLACK: usize = 256;

pub struct Sorter {
    /// Each column with whether it descends.
    pub keys: Vec<(usize, bool)>,
    /// How many of the first rows are wanted at most.
    pub limit: usize,
    pub wanted: usize,
    /// Is set for a run whose rows are known to tie, and so can pass as they come.
    pub all_tie: Option<Rc<Cell<bool>>>,
}

type SortKeys<'a> = Memo<'a, Box<[u8]>>;

/// One run of a [`Sorter`].
struct Sorting<'s, 'a> {
    cx: &'a Context<'a>,
    sorter: &'s Sorter,
    width: usize,
    kept: IdTable,
    held: Reservation<'a>,
    /// The sort keys of the first column.
    leading: SortKeys<'a>,
    /// The first key of the last row that is still within the limit.
    worst: Option<Box<[u8]>>,
    /// Takes the place of `kept`, with the sort keys of each column.
    on_disk: Option<(Spill<'a>, Vec<SortKeys<'a>>)>,
}

impl Sorter {
    pub fn into_step(self, mut input: Pipeline<'_>) -> Step<'_> {
        let cx = input.cx;
        Box::new(move |start, out| {
            if self.all_tie.as_ref().is_some_and(|all_tie| all_tie.get()) {
                return input.run(start, out);
            }
            let (kept, held, leading) =
                (IdTable::default(), cx.session.budget.hold(), Memo::new(cx));
            let mut sorting = Sorting {
                cx,
                sorter: &self,
                width: 0,
                kept,
                held,
                leading,
                worst: None,
                on_disk: None,
            };
            input.drain(start, |rows| sorting.add(rows))?;
            sorting.emit(out)
        })
    }
}

impl Sorting<'_, '_> {
    fn add(&mut self, mut rows: IdTable) -> Result<()> {
        let (&Sorter { limit, .. }, (first, descending)) = (self.sorter, self.sorter.keys[0]);
        self.width = rows.width();
        if let Some(worst) = &self.worst {
            let places = self.leading.sort_keys(rows.column(first))?;
            let key = |index: usize| &self.leading.items()[places[index] as usize];
            rows.retain(|n, _| if descending { key(n) >= worst } else { key(n) <= worst });
        }
        if self.on_disk.is_some() {
            return self.write(rows.cells());
        }
        self.cx.keep(rows.cells());
        self.kept.append(rows);
        check_count(self.kept.len())?;
        let bytes = self.kept.bytes() + self.kept.len() * WORK_BYTES;
        self.held.set(bytes)?;
        if self.kept.len() >= limit.saturating_add(limit.max(SLACK)) {
            if let Some(order) = self.order_in_memory()? {
                self.kept = cut(self.cx, &self.kept, &order);
                let last = self.leading.sort_keys(self.kept.column(first).skip(limit - 1))?;
                self.worst = Some(self.leading.items()[last[0] as usize].clone());
            }
        } else if self.cx.session.budget.is_short(bytes) {
            self.move_to_disk()?;
        }
        Ok(())
    }

    /// `None` if the rows' keys turn out not to fit, and the rows have gone to disk.
    fn order_in_memory(&mut self) -> Result<Option<Vec<u64>>> {
        let Sorter { keys, limit, .. } = self.sorter;
        match order(self.cx, &self.kept, keys, *limit, &mut self.leading) {
            Err(Error::Memory(_)) if self.cx.session.budget.can_spill() => {
                self.move_to_disk().map(|()| None)
            }
            order => order.map(Some),
        }
    }

    fn move_to_disk(&mut self) -> Result<()> {
        self.leading = Memo::new(self.cx);
        let memos = self.sorter.keys.iter().map(|_| Memo::new(self.cx)).collect();
        self.on_disk = Some((Spill::new(self.cx)?, memos));
        let kept = std::mem::take(&mut self.kept);
        for cells in kept.cells().chunks(self.cx.batch_rows(self.width) * self.width) {
            self.cx.session.budget.check()?;
            self.write(cells)?;
            self.cx.release(cells);
        }
        self.held.set(0)
    }

    /// Adds some rows to those on disk.
    fn write(&mut self, cells: &[Id]) -> Result<()> {
        let Some((spill, memos)) = &mut self.on_disk else { return Ok(()) };
        let (rows, keys) = (cells.chunks(self.width), &self.sorter.keys);
        let load = |(memo, key): (&mut Memo<'_, Box<[u8]>>, &(usize, bool))| {
            memo.sort_keys(rows.clone().map(|row| row[key.0]))
        };
        let places = memos.iter_mut().zip(keys).map(load).collect::<Result<Vec<_>>>()?;
        for (index, row) in rows.enumerate() {
            let write_keys = |out: &mut Vec<u8>| {
                for ((memo, places), &(_, descending)) in memos.iter().zip(&places).zip(keys) {
                    write_delimited(&memo.items()[places[index] as usize], descending, out);
                }
            };
            spill.push(write_keys, row)?;
        }
        Ok(())
    }

    fn emit(mut self, out: Out<'_>) -> Result<Flow> {
        let order = self.order_in_memory()?.unwrap_or_default();
        drop(self.leading);
        if let Some((spill, memos)) = self.on_disk {
            drop(memos);
            return spill.finish()?.emit(self.width, self.sorter.limit, out);
        }
        let rows = order.iter().map(|&entry| self.kept.row(entry as u32 as usize));
        let flow = emit(self.cx, self.width, rows, self.sorter.wanted, out);
        self.cx.release(self.kept.cells());
        flow
    }
}

/// Appends a key so that it keeps its order, or reverses it, whatever follows. Two zeros end it, and
/// a zero inside it is followed by a one.
fn write_delimited(key: &[u8], descending: bool, out: &mut Vec<u8>) {
    let start = out.len();
    for part in key.split(|&byte| byte == 0) {
        out.extend_from_slice(part);
        out.extend([0, 1]);
    }
    out.pop();
    out.push(0);
    if descending {
        out[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }
}

fn cut(cx: &Context<'_>, rows: &IdTable, order: &[u64]) -> IdTable {
    let mut kept = IdTable::with_capacity(rows.width(), order.len());
    order.iter().for_each(|&entry| kept.push(rows.row(entry as u32 as usize).iter().copied()));
    cx.keep(kept.cells());
    cx.release(rows.cells());
    kept
}

/// The first `limit` rows in order, each in the low half of a number. Ties keep their order.
fn order<'a>(
    cx: &'a Context<'a>,
    rows: &IdTable,
    keys: &[(usize, bool)],
    limit: usize,
    leading: &mut Memo<'a, Box<[u8]>>,
) -> Result<Vec<u64>> {
    let mut entries: Vec<u64> = (0..rows.len() as u64).collect();
    let mut ties = Vec::from_iter((rows.len() > 1).then_some(0..rows.len()));
    for (number, &(column, descending)) in keys.iter().enumerate() {
        let later = &mut Memo::new(cx);
        let memo = if number == 0 { &mut *leading } else { later };
        let tied = ties.iter().flat_map(|tie| &entries[tie.clone()]);
        let places = memo.sort_keys(tied.map(|&entry| rows.row(entry as u32 as usize)[column]))?;
        let ranks = ranks(cx, memo.items(), &places)?;
        let mut ranks = places.iter().map(|&place| ranks[place as usize]);
        for tie in std::mem::take(&mut ties) {
            let (mut start, entries) = (tie.start, &mut entries[tie]);
            for (entry, rank) in entries.iter_mut().zip(&mut ranks) {
                *entry = u64::from(if descending { !rank } else { rank }) << 32
                    | u64::from(*entry as u32);
            }
            sort(cx, entries, &Ord::cmp)?;
            for same in entries.chunk_by(|a, b| a >> 32 == b >> 32) {
                if same.len() > 1 && start < limit && number + 1 < keys.len() {
                    ties.push(start..start + same.len());
                }
                start += same.len();
            }
        }
    }
    entries.truncate(limit);
    Ok(entries)
}

/// For each key that `used` names, a number that is in the same order.
fn ranks(cx: &Context<'_>, keys: &[Box<[u8]>], used: &[u32]) -> Result<Vec<u32>> {
    let mut held = cx.session.budget.hold();
    held.set(keys.len() * (size_of::<u32>() + size_of::<(u64, u32)>()))?;
    let mut ranks = vec![0; keys.len()];
    let new = used.iter().filter(|&&place| std::mem::replace(&mut ranks[place as usize], 1) == 0);
    let mut sorted: Vec<(u64, u32)> = new.map(|&place| (0, place)).collect();
    // Keys tend to share their start, as IRIs do. The bytes after it settle most comparisons.
    let key = |entry: &(u64, u32)| &*keys[entry.1 as usize];
    let shared = sorted.iter().map(key).reduce(|shared, key| match key.starts_with(shared) {
        true => shared,
        false => &shared[..shared.iter().zip(key).take_while(|(a, b)| a == b).count()],
    });
    let shared = shared.map_or(0, <[u8]>::len);
    for entry in &mut sorted {
        let rest = &key(entry)[shared..];
        entry.0 = u64::from_be_bytes(std::array::from_fn(|n| rest.get(n).copied().unwrap_or(0)));
    }
    let compare = |a: &(u64, u32), b: &(u64, u32)| a.0.cmp(&b.0).then_with(|| key(a).cmp(key(b)));
    sort(cx, &mut sorted, &compare)?;
    for (rank, same) in sorted.chunk_by(|a, b| compare(a, b).is_eq()).enumerate() {
        same.iter().for_each(|entry| ranks[entry.1 as usize] = rank as u32);
    }
    Ok(ranks)
}

/// Sorts in pieces, so that a timeout is noticed.
fn sort<T>(
    cx: &Context<'_>,
    items: &mut [T],
    compare: &impl Fn(&T, &T) -> std::cmp::Ordering,
) -> Result<()> {
    if items.len() <= UNINTERRUPTED {
        items.sort_unstable_by(compare);
        return Ok(());
    }
    let (low, _, high) = items.select_nth_unstable_by(items.len() / 2, compare);
    cx.session.budget.check()?;
    sort(cx, low, compare)?;
    sort(cx, high, compare)
}
