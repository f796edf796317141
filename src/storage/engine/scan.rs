//! Iteration: every record of one commit, in stored order.

use std::sync::Arc;

use super::Engine;
use crate::error::{Error, Result};
use crate::storage::buffer::Value;
use crate::storage::location::Location;
use crate::storage::page_table::Directory;
use crate::storage::pager::{Held, Pager};
use crate::storage::segment::Segment;

const WAVE_BYTES: u64 = 1 << 20;

/// It holds eight bytes a record and pins the segments, so it never expires.
pub(crate) struct Scan {
    pager: Arc<Pager>,
    directory: Arc<Directory<Segment>>,
    locations: std::vec::IntoIter<Location>,
    ready: std::vec::IntoIter<Result<Held>>,
}

impl Engine {
    pub fn scan(&self) -> Scan {
        let (copies, log) = (self.copies.lock(), self.log.lock());
        let directory = Arc::clone(&self.table.directory());
        let (mut locations, mut ready) = (Vec::new(), Vec::new());
        if self.versions.changed_since(self.versions.visible()) {
            ready.push(Err(Error::Failed("a commit failed halfway".into())));
        } else {
            (0..self.table.map.shards())
                .for_each(|shard| self.table.visit(shard, |_, location| locations.push(location)));
        }
        drop((log, copies));
        locations.sort_unstable();
        Scan {
            pager: self.pager.clone(),
            directory,
            locations: locations.into_iter(),
            ready: ready.into_iter(),
        }
    }
}

impl Iterator for Scan {
    type Item = Result<(Value, Value)>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ready.len() == 0 {
            let (mut wanted, mut bytes, mut last_page) = (Vec::new(), 0, None);
            while bytes < WAVE_BYTES
                && let Some(location) = self.locations.next()
            {
                let page = location.page(self.pager.geometry.shift());
                if last_page.replace(page) != Some(page) {
                    bytes += location.bytes().max(self.pager.geometry.page_bytes as u64);
                }
                wanted.extend(self.directory.get(location).map(|segment| (&**segment, location)));
            }
            self.ready = self.pager.records(&wanted).into_iter();
        }
        Some(
            self.ready.next()?.map(|held| {
                (Value::new(held.buffer.clone(), held.record.key()), held.into_value())
            }),
        )
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.locations.len() + self.ready.len();
        (left, Some(left))
    }
}
