//! Running an update once, although it arrives twice.
//!
//! A browser whose connection breaks before the answer sends the request again, unasked. So the
//! query page gives each update an id.

use std::collections::VecDeque;

use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use crate::locks::Mutex;
use crate::rdf::Result;

/// A repeat comes at once, so only the writes that were waiting can come between.
const REMEMBERED: usize = 1024;

/// The hashes of the id and the text of the latest updates that succeeded.
#[derive(Default)]
pub(super) struct RecentUpdates(Mutex<VecDeque<u128>>);

impl RecentUpdates {
    pub fn once(
        &self,
        id: Option<&str>,
        text: &str,
        run: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let Some(id) = id else { return run() };
        let hash = xxh3_128_with_seed(text.as_bytes(), xxh3_64(id.as_bytes()));
        let mut recent = self.0.lock();
        if !recent.contains(&hash) {
            run()?;
            recent.truncate(REMEMBERED - 1);
            recent.push_front(hash);
        }
        Ok(())
    }
}
