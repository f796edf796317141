//! One caller's latest fetches, and how many records each has served.

use std::collections::VecDeque;

use foldhash::HashMap;

use crate::storage::Carried;

/// What one fetch brings: a page, or for wide records a stretch of pages.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Cell(u32);

impl Cell {
    /// Set in a cell that has never been written.
    const UNREAL: u32 = 1 << 31;
    const SHUFFLED: u32 = 1 << 16;

    /// Two cells of a window are all but certain to get different names.
    pub fn real(cell: u64) -> Self {
        Self((cell.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 33) as u32)
    }

    /// A page of the trial.
    pub fn imagined(page: u16) -> Self {
        Self(Self::UNREAL | u32::from(page))
    }

    /// A page of the trial's records as they would lie if they were dealt out at random.
    pub fn shuffled(page: u16) -> Self {
        Self(Self::UNREAL | Self::SHUFFLED | u32::from(page))
    }

    pub fn is_real(self) -> bool {
        self.0 & Self::UNREAL == 0
    }
}

/// A fetch, and the reads that it went on to serve.
pub(super) struct Visit {
    pub cell: Cell,
    /// The caller's real fetches up to this one. It wraps.
    number: u32,
    pub served: u32,
    /// How many of those were first returns of the trial's records, by whether they were clustered.
    pub returns: [u16; 2],
}

/// What has served a read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    Fetch,
    /// One that is still in the window.
    EarlierFetch,
    /// A page that the cache has kept for longer than that, or has from another caller.
    CachedPage,
}

#[derive(Default)]
pub(super) struct Window {
    visits: VecDeque<Visit>,
    /// The record that each real fetch among them was made for.
    firsts: VecDeque<Carried>,
    carried_bytes: usize,
    /// How many visits have been retired. It wraps.
    retired: u32,
    /// The latest visit to each cell, counted likewise.
    latest: HashMap<Cell, u32>,
    /// Where in `visits` those of the query in hand begin.
    query_start: usize,
    fetches: u32,
}

impl Window {
    /// No visit may be retired until the query's misses have all been noted.
    pub fn begin_query(&mut self) {
        self.query_start = self.visits.len();
    }

    /// Where in `visits` the latest one to a cell is.
    fn find(&self, cell: Cell) -> Option<usize> {
        self.latest.get(&cell).map(|visit| visit.wrapping_sub(self.retired) as usize)
    }

    /// Notes a read from a real cell. `returned` is as for `join`.
    pub fn visit(
        &mut self,
        cell: Cell,
        was_fetched: bool,
        returned: Option<bool>,
        carried: impl FnOnce() -> Carried,
    ) -> Source {
        let mut visit = self.find(cell);
        let is_fetch = was_fetched && visit.is_none_or(|at| at < self.query_start);
        if is_fetch {
            let carried = carried();
            self.fetches = self.fetches.wrapping_add(1);
            self.carried_bytes += carried.record.len();
            self.firsts.push_back(carried);
            visit = Some(self.open(cell));
        }
        let Some(visit) = visit else { return Source::CachedPage };
        self.join(visit, returned);
        if is_fetch { Source::Fetch } else { Source::EarlierFetch }
    }

    /// Like `visit`, for a cell of the trial. If a fetch in the window has served the read, it returns
    /// whether that was made for an earlier query.
    pub fn imagine(&mut self, cell: Cell, returned: Option<bool>) -> Option<bool> {
        let found = self.find(cell);
        let visit = found.unwrap_or_else(|| self.open(cell));
        self.join(visit, returned);
        found.map(|at| at < self.query_start)
    }

    fn open(&mut self, cell: Cell) -> usize {
        let at = self.visits.len();
        self.latest.insert(cell, self.retired.wrapping_add(at as u32));
        self.visits.push_back(Visit { cell, number: self.fetches, served: 0, returns: [0; 2] });
        at
    }

    /// If the read is the first return of a record of the trial, `returned` says whether it was clustered.
    fn join(&mut self, at: usize, returned: Option<bool>) {
        let visit = &mut self.visits[at];
        visit.served += 1;
        returned.inspect(|&is_clustered| visit.returns[usize::from(is_clustered)] += 1);
    }

    /// Takes out the oldest visit, if this many fetches have followed it. A real one comes with the
    /// record that it was made for.
    pub fn retire(&mut self, fetches: usize) -> Option<(Visit, Option<Carried>)> {
        let is_old =
            |visit: &mut Visit| self.fetches.wrapping_sub(visit.number) as usize >= fetches;
        let visit = self.visits.pop_front_if(is_old)?;
        if self.latest.get(&visit.cell) == Some(&self.retired) {
            self.latest.remove(&visit.cell);
        }
        self.retired = self.retired.wrapping_add(1);
        let first = self.firsts.pop_front_if(|_| visit.cell.is_real());
        self.carried_bytes -= first.as_ref().map_or(0, |first| first.record.len());
        Some((visit, first))
    }

    /// Gives back the room that a large query has made it take.
    pub fn shrink(&mut self) {
        self.visits.shrink_to(2 * self.visits.len());
        self.firsts.shrink_to(2 * self.firsts.len());
        self.latest.shrink_to(2 * self.visits.len());
    }

    pub fn memory_bytes(&self) -> usize {
        self.visits.capacity() * size_of::<Visit>()
            + self.firsts.capacity() * size_of::<Carried>()
            + self.latest.capacity() * size_of::<(Cell, u32)>()
            + self.carried_bytes
    }
}
