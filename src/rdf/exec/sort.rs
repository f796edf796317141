//! `ORDER BY`. Terms are ranked once each, and rows are then sorted by integers. A later key is
//! read only for the rows that tie on the earlier ones.

use super::memo::Memo;
use super::row_set::check_count;
use super::steps::emit;
use super::{Context, Pipeline, Step};
use crate::rdf::Result;
use crate::rdf::bgp::Table;

/// What sorting takes for each row: its entry, the place of its key, and its copy when rows are cut.
const WORK_BYTES: usize = 32;
/// Sorting this many items takes a few milliseconds, and is not interrupted.
const UNINTERRUPTED: usize = 1 << 16;
/// Under a limit, rows are cut once this many more have gathered, or as many as are wanted.
const SLACK: usize = 256;

pub struct Sorter<'a> {
    pub input: Pipeline<'a>,
    /// Each column with whether it descends.
    pub keys: Vec<(usize, bool)>,
    /// How many of the first rows are wanted at most.
    pub limit: usize,
    pub wanted: usize,
}

impl<'a> Sorter<'a> {
    pub fn into_step(self) -> Step<'a> {
        let Sorter { mut input, keys, limit, wanted } = self;
        let (cx, (first, descending)) = (input.cx, keys[0]);
        Box::new(move |start, out| {
            let (mut kept, mut held) = (Table::default(), cx.session.budget.hold());
            // The first key of the last row that is still within the limit.
            let (mut leading, mut worst) = (Memo::new(cx), None::<Box<[u8]>>);
            input.drain(start, |mut rows| {
                if let Some(worst) = &worst {
                    let places = leading.sort_keys(rows.column(first))?;
                    let key = |index: usize| &leading.items()[places[index] as usize];
                    rows.retain(|n, _| if descending { key(n) >= worst } else { key(n) <= worst });
                }
                cx.keep(rows.cells());
                kept.append(rows);
                check_count(kept.len())?;
                held.set(kept.bytes() + kept.len() * WORK_BYTES)?;
                if kept.len() >= limit.saturating_add(limit.max(SLACK)) {
                    kept = cut(cx, &kept, &order(cx, &kept, &keys, limit, &mut leading)?);
                    let last = leading.sort_keys(kept.column(first).skip(limit - 1))?;
                    worst = Some(leading.items()[last[0] as usize].clone());
                }
                Ok(())
            })?;
            let order = order(cx, &kept, &keys, limit, &mut leading)?;
            drop(leading);
            let rows = order.iter().map(|&entry| kept.row(entry as u32 as usize));
            let flow = emit(cx, kept.width(), rows, wanted, out);
            cx.release(kept.cells());
            flow
        })
    }
}

fn cut(cx: &Context<'_>, rows: &Table, order: &[u64]) -> Table {
    let mut kept = Table::with_capacity(rows.width(), order.len());
    order.iter().for_each(|&entry| kept.push(rows.row(entry as u32 as usize).iter().copied()));
    cx.keep(kept.cells());
    cx.release(rows.cells());
    kept
}

/// The first `limit` rows in order, each in the low half of a number. Ties keep their order.
fn order<'a>(
    cx: &'a Context<'a>,
    rows: &Table,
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
