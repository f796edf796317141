//! Fetching ahead of reads, on a thread that is there only while callers ask for it.

use std::sync::Arc;

use super::Engine;
use crate::storage::format::record::Key;
use crate::storage::read::Resolver;

impl Engine {
    /// Starts fetching as many of the keys' records as there is room for.
    pub fn prefetch<K: AsRef<[u8]>>(&self, table: u32, keys: impl IntoIterator<Item = K>) {
        if self.is_resident() || self.is_inherited() {
            return;
        }
        let pager = &self.shared.pager;
        let hash = |key: K| self.hash(Key { table, bytes: key.as_ref() });
        let hashes = keys.into_iter().take(pager.room_for_wishes()).map(hash).collect();
        pager.cache.ahead.wish(hashes, || {
            let shared = Arc::clone(&self.shared);
            let serve = move || shared.pager.serve_wishes(|it| Resolver(&shared).locate_ahead(it));
            let thread = std::thread::Builder::new().name("colocate-ahead".into()).spawn(serve);
            let warn = |error: &_| tracing::warn!(%error, "no thread for prefetching");
            thread.map(|thread| *self.prefetcher.lock() = Some(thread)).inspect_err(warn).is_ok()
        });
    }

    /// Returns once every prefetch so far has arrived, or has to wait for room.
    pub fn settle_prefetches(&self) {
        if !self.is_inherited() {
            self.shared.pager.cache.ahead.wait_until_idle();
        }
    }

    /// The thread keeps the store's files open, so closing waits for it to end.
    pub(super) fn stop_prefetching(&self) {
        self.shared.pager.cache.ahead.close();
        let thread = self.prefetcher.lock().take();
        thread.into_iter().for_each(|thread| drop(thread.join()));
    }
}
