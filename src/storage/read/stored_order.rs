//! The locations that the page table's runs have, in stored order, a window at a time.
//!
//! The runs are in hash order. So each pass over them picks out the locations that come next, as many as a
//! window holds. That needs no room on any disk. Where it would take too many passes, they are sorted once.

use crate::error::{Error, Result};
use crate::sort::{Merge, Scratch, Sorter};
use crate::storage::format::location::Location;
use crate::storage::index::Runs;
use crate::storage::portions::Portions;

const MAX_PASSES: usize = 16;
/// A window may take one part in this many of the page table's memory, if that is more than a job's.
const TABLE_SHARE: usize = 8;
/// What a location takes in a window, which is cut back only now and then.
const BYTES_A_LOCATION: usize = 2 * size_of::<Location>();

enum Source {
    /// Every location before this one has been handed out.
    Passes(Location),
    Unsorted,
    Sorted(Merge<[u64; 1]>),
    Exhausted,
}

pub(super) struct StoredOrder {
    runs: Runs,
    /// The hashes that had changed since the runs were written.
    hidden: Vec<u64>,
    window: usize,
    work_bytes: usize,
    source: Source,
}

fn sorting_failure(cause: std::io::Error) -> Error {
    Error::io("the locations that a scan has to sort", cause)
}

impl StoredOrder {
    pub fn new(runs: Runs, hidden: Vec<u64>, records: usize, portions: &Portions) -> Self {
        let (least, needed) = (portions.work_bytes / BYTES_A_LOCATION, records / MAX_PASSES);
        let fits = needed <= least.max(portions.table_bytes / TABLE_SHARE / BYTES_A_LOCATION);
        let (window, source) = if fits {
            (least.max(needed), Source::Passes(Location::NONE))
        } else {
            (least, Source::Unsorted)
        };
        Self { runs, hidden, window, work_bytes: portions.work_bytes, source }
    }

    /// A window, and the slice of the runs that a pass has in hand.
    pub fn memory_bytes(&self) -> usize {
        (self.window * BYTES_A_LOCATION + self.work_bytes)
            .min(4 * self.runs.entries() as usize * BYTES_A_LOCATION)
    }

    /// `each` gets the locations of one slice of hashes at a time.
    fn pass(
        &mut self,
        mut each: impl FnMut(&mut dyn Iterator<Item = Location>) -> Result<()>,
    ) -> Result<()> {
        self.hidden.sort_unstable();
        let mut hidden = self.hidden.iter().peekable();
        for slice in self.runs.slices() {
            let records = self.runs.records(&[slice])?.into_iter().flatten();
            each(&mut records.filter_map(|(hash, location)| {
                while hidden.next_if(|&&changed| changed < hash).is_some() {}
                (hidden.peek() != Some(&&hash)).then_some(location)
            }))?;
        }
        Ok(())
    }

    /// It is empty once all have been handed out.
    pub fn next_window(&mut self) -> Result<Vec<Location>> {
        let (mut found, window) = (Vec::new(), self.window);
        match std::mem::replace(&mut self.source, Source::Exhausted) {
            Source::Passes(first) => {
                let mut end = None;
                self.pass(|locations| {
                    found.extend(
                        locations.filter(|&at| at >= first && end.is_none_or(|end| at < end)),
                    );
                    if found.len() > window + window / 4 {
                        end = Some(*found.select_nth_unstable(window).1).filter(|&end| end > first);
                        found.truncate(window);
                    }
                    Ok(())
                })?;
                self.source = end.map_or(Source::Exhausted, Source::Passes);
                found.sort_unstable();
            }
            Source::Unsorted => {
                let mut sorter = Sorter::new(&Scratch::in_folder(None, self.work_bytes));
                self.pass(|locations| {
                    { locations }
                        .map(|at| [at.0])
                        .try_for_each(|row| sorter.push(&row))
                        .map_err(sorting_failure)
                })?;
                self.source = Source::Sorted(sorter.finish().map_err(sorting_failure)?);
                return self.next_window();
            }
            Source::Sorted(mut rows) => {
                while found.len() < window
                    && let Some([at]) = rows.next_distinct().map_err(sorting_failure)?
                {
                    found.push(Location(at));
                }
                self.source = Source::Sorted(rows);
            }
            Source::Exhausted => {}
        }
        Ok(found)
    }
}
