//! One query that may have run before: it reads through its bundle, and may leave a new one.

use super::bytes::{Bundle, BundleDraft, NO_SOURCE, SealedBundle};
use super::shelf::Acquaintance;
use crate::error::Result;
use crate::storage::backend::Medium;
use crate::storage::buffer::Value;
use crate::storage::engine::Engine;
use crate::storage::format::location::Location;
use crate::storage::format::record::{HEADER_BYTES, Key};
use crate::storage::read::{Fetched, Footprint, Misses};
use crate::storage::shared::{CopyFile, Shared};

/// A query is costly if it makes this many requests besides that for its bundle,
const COSTLY_REQUESTS: u64 = 3;
/// and they cost this many times as much as reading a bundle of its records would.
const LEAST_GAIN: u64 = 2;
/// A query that reads more than this has batches so large that its waits matter little.
const MAX_BUNDLE_BYTES: usize = 1 << 20;
/// A query holds its bundle whole, so that may take at most one part in this many of the cache.
const CACHE_SHARE: usize = 4;
/// In a query's count of pages, those of its bundle are numbered from here, above any segment's.
const FIRST_PAGE: u64 = 1 << 62;

/// It reads the unnamed table.
pub(crate) struct Recurring {
    signature: u64,
    /// The commit that the query reads.
    seq: u64,
    bundle: Option<Bundle>,
    is_suspect: bool,
    /// The records for a new bundle. Only a suspect collects them, and gives up if they are too many.
    draft: Option<BundleDraft>,
    /// The requests that the query had made once it had its bundle.
    requests_at_start: u64,
}

impl Recurring {
    /// Reads the signature's bundle, if it has one. Only a writer of a folder keeps bundles.
    pub fn begin(
        engine: &Engine,
        signature: u64,
        seq: u64,
        footprint: &mut Footprint,
    ) -> Option<Self> {
        let Shared { pager, bundles, health, .. } = &*engine.shared;
        if pager.medium != Medium::Files || health.writable().is_err() {
            return None;
        }
        let Acquaintance { bundle, is_suspect } =
            bundles.look_up(pager, signature, &mut footprint.counts.io);
        if bundle.is_some() {
            // Its pages would say nothing of where its records are.
            footprint.take_sample();
        }
        let (draft, requests_at_start) =
            (is_suspect.then(BundleDraft::default), footprint.counts.io.requests);
        Some(Self { signature, seq, bundle, is_suspect, draft, requests_at_start })
    }

    /// As [`Engine::read`]. The footprint counts this call alone.
    pub fn read(
        &mut self,
        engine: &Engine,
        keys: &[&[u8]],
        footprint: &mut Footprint,
    ) -> Result<Fetched> {
        let shared = &*engine.shared;
        let fetched = match &self.bundle {
            Some(bundle) => read_through(bundle, engine, keys, self.seq, footprint)?,
            None => engine.read(0, keys, self.seq, footprint)?,
        };
        // Until its first miss a query copies nothing, so one that is all cached pays nothing.
        let has_missed = self.bundle.is_some() || footprint.counts.io.requests > 0;
        if let Some(draft) = self.draft.as_mut().filter(|draft| has_missed || !draft.is_empty()) {
            let most_bytes = MAX_BUNDLE_BYTES.min(shared.pager.cache.budget() / CACHE_SHARE);
            let fits = keys.iter().enumerate().all(|(index, &key)| {
                let value = fetched.value(index);
                // What expires changes without a commit, so it is left out.
                if !fetched.is_expired(index) && value.as_ref().and_then(Value::expiry).is_none() {
                    draft.add(shared.hash(key.into()), key, value.as_deref());
                }
                draft.bytes() <= most_bytes
            });
            self.draft.take_if(|_| !fits);
        }
        Ok(fetched)
    }

    /// Judges the query by what it has cost, and returns a bundle if it should have a new one.
    pub fn end(self, engine: &Engine, footprint: &mut Footprint) -> Option<SealedBundle> {
        let (shared, signature) = (&*engine.shared, self.signature);
        shared.health.writable().ok()?;
        let (bundles, requests) =
            (&shared.bundles, footprint.counts.io.requests - self.requests_at_start);
        if requests < COSTLY_REQUESTS {
            if let Some(bundle) = &self.bundle {
                bundles.repay(bundle.label.len.into());
                if self.is_suspect {
                    bundles.acquit(signature);
                }
            }
            return None;
        }
        if !self.is_suspect {
            bundles.suspect(signature);
        }
        let draft = self.draft?;
        let bytes = draft.bytes() as u64;
        if LEAST_GAIN * bytes > requests * shared.pager.request_bytes() as u64
            || !bundles.can_afford(bytes, shared.most_copy_bytes())
        {
            return None;
        }
        let sources = sources(shared, &draft.hashes()).ok()?;
        // After a later commit, the page table may have named other records than the query read.
        if shared.versions.changed_since(self.seq) {
            return None;
        }
        // Moving the records as well would gain this query nothing.
        footprint.misses = Misses::default();
        Some(draft.seal(signature, self.seq, &sources))
    }
}

/// For each hash, the tag of the place that the page table has for it now. No other record is ever there.
fn sources(shared: &Shared, hashes: &[u64]) -> Result<Vec<u64>> {
    let view = shared.table.view();
    let found = view.get_all(hashes)?;
    // A hash that several keys share has no one location, and so no segment.
    let tag = |location: Location| {
        let segment = view.directory.get(location);
        segment.map_or(NO_SOURCE, |segment| CopyFile::tag(segment.id, location.offset()))
    };
    Ok(found.into_iter().map(tag).collect())
}

/// Answers from the bundle the keys for which it is still right, and the others as usual.
fn read_through(
    bundle: &Bundle,
    engine: &Engine,
    keys: &[&[u8]],
    seq: u64,
    footprint: &mut Footprint,
) -> Result<Fetched> {
    engine.readable()?;
    let (shared, geometry) = (&*engine.shared, &engine.shared.geometry);
    let hashes: Vec<u64> = keys.iter().map(|&key| shared.hash(Key::from(key))).collect();
    // If the page table cannot be read, the usual path mends it or reports that.
    let sources = (bundle.label.seq < seq).then(|| sources(shared, &hashes).unwrap_or_default());
    let is_right = |index: usize, source: u64| match &sources {
        Some(sources) => source != NO_SOURCE && sources.get(index) == Some(&source),
        None => bundle.label.seq == seq,
    };

    let (mut fetched, mut others) = (Fetched::absent(keys.len()), Vec::new());
    for (index, (&key, &hash)) in keys.iter().zip(&hashes).enumerate() {
        match bundle.find(hash, key).filter(|entry| is_right(index, entry.source)) {
            Some(entry) => {
                let Some(value) = entry.value else { continue };
                let page = FIRST_PAGE + (entry.key.start >> geometry.shift()) as u64;
                footprint.add_hit(geometry, hash, page, HEADER_BYTES + key.len() + value.len());
                fetched.set(index, Some(bundle.value(value)));
            }
            None => others.push(index),
        }
    }
    if !others.is_empty() {
        let keys: Vec<&[u8]> = others.iter().map(|&index| keys[index]).collect();
        let rest = engine.read(0, &keys, seq, footprint)?;
        others.iter().enumerate().for_each(|(at, &index)| fetched.set(index, rest.value(at)));
    }
    Ok(fetched)
}
