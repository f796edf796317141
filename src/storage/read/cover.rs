//! Chooses among the pages that hold a query's records, when some have second copies.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Greedy set cover. The value keeps its scratch memory between queries.
#[derive(Default)]
pub struct Cover {
    /// A page, and a record that it holds.
    holdings: Vec<(u64, u32)>,
    /// By record: how many pages hold it, or zero once one of them is chosen.
    choices: Vec<u8>,
    /// How many open records a read had when it was last counted, and its holdings.
    candidates: BinaryHeap<(u32, Reverse<u32>, u32)>,
}

impl Cover {
    /// Adds the next record, with each page that holds it. Records count from zero.
    #[inline]
    pub fn add(&mut self, pages: impl IntoIterator<Item = u64>) {
        let (record, before) = (self.choices.len() as u32, self.holdings.len());
        self.holdings.extend(pages.into_iter().map(|page| (page, record)));
        self.choices.push((self.holdings.len() - before) as u8);
    }

    /// Tells `assign` each record and the page to read it from. Pages at most `reach` apart come in
    /// one read. A read that has some record's only page is made anyway, so those come first.
    pub fn solve(&mut self, reach: u64, mut assign: impl FnMut(usize, u64)) {
        let Self { holdings, choices, candidates } = self;
        holdings.sort_unstable();
        let mut take = |read: &[(u64, u32)], choices: &mut [u8]| {
            for &(page, record) in read {
                if std::mem::take(&mut choices[record as usize]) != 0 {
                    assign(record as usize, page);
                }
            }
        };
        let mut start = 0;
        for read in holdings.chunk_by(|a, b| b.0 - a.0 <= reach) {
            if read.iter().any(|holding| choices[holding.1 as usize] == 1) {
                take(read, choices);
            } else {
                candidates.push((read.len() as u32, Reverse(start), start + read.len() as u32));
            }
            start += read.len() as u32;
        }
        while let Some((counted, Reverse(start), end)) = candidates.pop() {
            let read = &holdings[start as usize..end as usize];
            let open = read.iter().filter(|it| choices[it.1 as usize] != 0).count() as u32;
            if open == counted {
                take(read, choices);
            } else if open > 0 {
                candidates.push((open, Reverse(start), end));
            }
        }
        holdings.clear();
        choices.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(records: &[&[u64]], reach: u64) -> Vec<u64> {
        let (mut cover, mut pages) = (Cover::default(), vec![0; records.len()]);
        records.iter().for_each(|pages| cover.add(pages.iter().copied()));
        cover.solve(reach, |record, page| pages[record] = page);
        pages
    }

    #[test]
    fn a_page_that_holds_many_replaces_those_that_hold_one() {
        assert_eq!(chosen(&[&[1, 9], &[2, 9], &[3, 9], &[4, 8]], 0), [9, 9, 9, 4]);
    }

    #[test]
    fn a_page_that_is_read_anyway_is_used_first() {
        let records: [&[u64]; 5] = [&[1], &[2], &[1, 9], &[2, 9], &[2, 9]];
        assert_eq!(chosen(&records, 0), [1, 2, 1, 2, 2]);
    }

    #[test]
    fn pages_within_reach_of_a_read_cost_nothing() {
        let records: [&[u64]; 3] = [&[1], &[3, 90], &[5, 90]];
        assert_eq!((chosen(&records, 0), chosen(&records, 2)), (vec![1, 90, 90], vec![1, 3, 5]));
    }
}
