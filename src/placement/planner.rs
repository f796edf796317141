//! The last stage: it keeps the counters and turns what it has seen into plans.

use std::sync::Arc;

use foldhash::HashSet;

use super::adaptive::{Adaptive, Occasion};
use super::fast::{Paper, WarmRows};
use super::sampling::SamplingRate;
use super::{Config, GroupedQuery, Layout, Placement, WarmQuery, Work};

/// Decides which records to move, and where.
pub struct Planner {
    config: Config,
    layout: Arc<dyn Layout>,
    /// That of the warm set whose slots `records` goes by.
    generation: u32,
    records: WarmRows,
    strategy: Strategy,
    rate: SamplingRate,
    /// The number of the latest query.
    now: u32,
    saved_pages: i64,
    /// Scratch: the pages that a query would have read had nothing moved, and those that it did
    /// read.
    pages: [HashSet<u32>; 2],
}

enum Strategy {
    Paper(Paper),
    Adaptive(Box<Adaptive>),
}

impl Planner {
    pub fn new(config: &Config, layout: Arc<dyn Layout>) -> Self {
        let strategy = match config.placement {
            Placement::Adaptive => {
                Strategy::Adaptive(Box::new(Adaptive::new(config, layout.clone())))
            }
            // Under `Static` no query is admitted, so none arrives here.
            Placement::Static | Placement::TunableLsh => {
                Strategy::Paper(Paper::new(config.geometry(), config.k))
            }
        };
        Self {
            config: config.clone(),
            layout,
            generation: 0,
            records: WarmRows::new(config.shape()),
            strategy,
            rate: SamplingRate::default(),
            now: 0,
            saved_pages: 0,
            pages: Default::default(),
        }
    }

    /// In a store that `is_live`, fewer pages are worth having only if they save time.
    pub fn observe(&mut self, grouped: GroupedQuery, is_live: bool) {
        // Times are 32 bits wide to keep rows small.
        if self.now == u32::MAX || self.generation != grouped.query.generation {
            (self.now, self.generation) = (0, grouped.query.generation);
            self.records = WarmRows::new(self.config.shape());
            match &mut self.strategy {
                Strategy::Paper(paper) => {
                    *paper = Paper::new(self.config.geometry(), self.config.k)
                }
                Strategy::Adaptive(adaptive) => adaptive.forget_slots(),
            }
        }
        let mut saved_pages = 0;
        if !grouped.query.lesson.is_from_device {
            self.now += 1;
            self.records.enter(&grouped, self.now);
            saved_pages = self.count_saving(&grouped.query);
            self.rate.observe(&grouped.query.lesson);
        }
        match &mut self.strategy {
            Strategy::Paper(paper) => paper.observe(&grouped.query, &mut self.records),
            Strategy::Adaptive(adaptive) => {
                let occasion = Occasion { now: self.now, saved_pages, is_live };
                adaptive.observe(&grouped, occasion, &mut self.records, &mut self.rate)
            }
        }
    }

    /// Does one slice of work, bounded by a count of operations.
    pub fn work(&mut self) -> Work {
        let layout = &*self.layout;
        match &mut self.strategy {
            Strategy::Paper(paper) => paper.work(&mut self.records, layout),
            Strategy::Adaptive(adaptive) => {
                adaptive.work(&mut self.records, &mut self.rate, layout)
            }
        }
    }

    /// Whether the first tier should move nothing for now.
    pub fn needs_still_layout(&self) -> bool {
        matches!(&self.strategy, Strategy::Adaptive(adaptive) if adaptive.slow.needs_still_layout())
    }

    /// Writes out what the query log has only in memory.
    pub fn flush(&mut self) {
        if let Strategy::Adaptive(adaptive) = &mut self.strategy {
            adaptive.slow.flush();
        }
    }

    /// The part of its memory that holds a row for each warm record.
    pub fn warm_bytes(&self) -> usize {
        self.records.memory_bytes()
    }

    pub fn memory_bytes(&self) -> usize {
        self.warm_bytes()
            + match &self.strategy {
                Strategy::Paper(paper) => paper.memory_bytes(),
                Strategy::Adaptive(adaptive) => adaptive.memory_bytes(),
            }
    }

    /// An estimate of the page reads saved so far, against where each record was when it turned
    /// warm.
    pub fn saved_pages(&self) -> u64 {
        self.saved_pages.max(0) as u64
    }

    /// Live readers need only sample one query in this many.
    pub fn wants_one_in(&self) -> u32 {
        self.rate.one_in()
    }

    /// Returns the pages that this query was saved.
    fn count_saving(&mut self, query: &WarmQuery) -> u32 {
        for pages in &mut self.pages {
            pages.clear();
            pages.shrink_to(query.touches.len().max(1024) * 2);
        }
        let [before, after] = &mut self.pages;
        before.extend(query.touches.iter().map(|touch| self.records[touch.slot].first_page));
        after.extend(query.touches.iter().map(|touch| touch.page as u32));
        let saved = (before.len() as i64 - after.len() as i64) * i64::from(query.lesson.weight);
        self.saved_pages = self.saved_pages.saturating_add(saved);
        before.len().saturating_sub(after.len()) as u32
    }
}
