//! Single requests to an object store, timed and retried.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use object_store::list::{PaginatedListOptions, PaginatedListResult, PaginatedListStore};
use object_store::path::Path;
use object_store::{
    Attribute, Attributes, GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode,
    PutOptions, PutPayload,
};
use xxhash_rust::xxh3::Xxh3;

use super::download::Download;
use super::failure::Failure;
use super::retry::{FEW_TRIES, Patience, Tries};

/// The client does not report an upload's progress, so a put is given the time that its bytes take
/// at this many a second.
const UPLOAD_RATE: u64 = 256 << 10;
/// The rate is halved each time that a put runs out of time on a live server, down to this.
const SLOWEST_UPLOAD_RATE: u64 = 8 << 10;
/// The metadata that says who put an object.
const MARK: &str = "colocate-put";

/// What the store asks of a server.
pub(crate) trait Remote: ObjectStore + PaginatedListStore {}

impl<T: ObjectStore + PaginatedListStore> Remote for T {}

pub(crate) struct Client {
    pub store: Arc<dyn Remote>,
    /// What no message may show.
    pub secrets: Vec<String>,
    /// Whether a listing can start after a given name. In S3 Express it cannot.
    pub can_skip: bool,
}

pub(super) struct Session {
    pub store: Arc<dyn Remote>,
    /// Requests for an object's bytes. Each try counts.
    pub gets: AtomicU64,
    secrets: Vec<String>,
    can_skip: bool,
    patience: Patience,
    has_answered: AtomicBool,
    /// Tells this session's objects from any other's.
    id: String,
}

impl Session {
    pub fn new(client: Client, patience: Patience) -> Self {
        let Client { store, secrets, can_skip } = client;
        let (gets, has_answered) = Default::default();
        Self { store, gets, secrets, can_skip, patience, has_answered, id: nonce() }
    }

    fn tries(&self, most: u32) -> Tries {
        let patience = Patience { tries: most, ..self.patience };
        Tries::new(patience, !self.has_answered.load(Ordering::Relaxed))
    }

    /// Waits for one step of a request: its answer, or the next piece of that.
    pub async fn step<T>(
        &self,
        step: impl Future<Output = object_store::Result<T>>,
    ) -> Result<T, Failure> {
        self.step_within(self.patience.timeout, step).await
    }

    async fn step_within<T>(
        &self,
        limit: Duration,
        step: impl Future<Output = object_store::Result<T>>,
    ) -> Result<T, Failure> {
        let outcome = tokio::time::timeout(limit, step).await.map_err(|_| Failure::timeout())?;
        outcome.map_err(|error| Failure::of(&error, &self.secrets))
    }

    pub async fn insist<T, F: Future<Output = Result<T, Failure>>>(
        &self,
        most_tries: u32,
        mut attempt: impl FnMut() -> F,
    ) -> io::Result<T> {
        let mut tries = self.tries(most_tries);
        loop {
            match attempt().await {
                Ok(done) => return Ok(done),
                Err(failure) => tries.after(failure).await?,
            }
        }
    }

    /// Repeats a small request until it works or patience runs out.
    pub async fn retrying<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        request: impl Fn() -> F,
    ) -> io::Result<T> {
        self.insist(self.patience.tries, || self.step(request())).await
    }

    /// For a request that nobody should wait long for.
    pub async fn briefly<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        request: impl Fn() -> F,
    ) -> io::Result<T> {
        self.insist(FEW_TRIES, || self.step(request())).await
    }

    /// A range that passes the object's end is cut there.
    pub async fn get(&self, path: &Path, range: Option<Range<u64>>) -> io::Result<Bytes> {
        match self.get_tagged(path, range).await {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(Bytes::new()),
            outcome => outcome.map(|(body, _)| body),
        }
    }

    /// With the object's ETag. It takes as long as it must while bytes keep arriving.
    pub async fn get_tagged(
        &self,
        path: &Path,
        range: Option<Range<u64>>,
    ) -> io::Result<(Bytes, Option<String>)> {
        let mut download = Download::new(path, range);
        let (mut tries, mut furthest) = (self.tries(self.patience.tries), 0);
        while let Err(failure) = download.resume(self).await {
            if download.len() > furthest {
                furthest = download.len();
                tries.note_progress();
            }
            tries.after(failure).await?;
        }
        Ok(download.finish())
    }

    pub async fn exists(&self, path: &Path) -> io::Result<bool> {
        match self.retrying(|| self.store.head(path)).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }

    /// Puts an object unless its name is taken, which is `AlreadyExists`.
    ///
    /// A try that timed out may have landed, and then the next finds the name taken, in this call or
    /// in a later one. Equal bytes would not prove whose object it is, as two writers that start
    /// together write the same manifest. So an object is marked with its session and its bytes' hash.
    pub async fn create(&self, path: &Path, payload: PutPayload) -> io::Result<()> {
        let mut hash = Xxh3::new();
        payload.iter().for_each(|piece| hash.update(piece));
        let key = Attribute::Metadata(MARK.into());
        let mark = format!("{}-{:016x}", self.id, hash.digest());
        let attributes = Attributes::from_iter([(key.clone(), mark.clone())]);
        let options = PutOptions { mode: PutMode::Create, attributes, ..PutOptions::default() };
        let (mut tries, mut rate) = (self.tries(self.patience.tries), UPLOAD_RATE);
        loop {
            let upload = Duration::from_secs(payload.content_length() as u64 / rate);
            let put = self.store.put_opts(path, payload.clone(), options.clone());
            let Err(failure) = self.step_within(self.patience.timeout + upload, put).await else {
                return Ok(());
            };
            let is_taken = failure.kind == ErrorKind::AlreadyExists;
            if !is_taken && failure.kind != ErrorKind::TimedOut {
                tries.after(failure).await?;
                continue;
            }
            let head = self.store.get_opts(path, GetOptions::new().with_head(true));
            let failure = match self.step(head).await {
                Ok(found) if found.attributes.get(&key).is_some_and(|it| **it == *mark) => {
                    return Ok(());
                }
                Ok(_) => failure,
                Err(other) if other.kind != ErrorKind::NotFound => other,
                // The put ran into another that was under way, and neither has landed.
                Err(_) if is_taken => Failure::passing("the put conflicts with another"),
                Err(_) => {
                    rate = SLOWEST_UPLOAD_RATE.max(rate / 2);
                    failure
                }
            };
            tries.after(failure).await?;
        }
    }

    pub async fn delete(&self, path: &Path) -> io::Result<()> {
        match self.briefly(|| self.store.delete(path)).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        }
    }

    /// The objects under `folder` that sort after `after`, or at least `limit` of them. Each page is
    /// a request with tries and time of its own, since a bucket that keeps old versions may send
    /// many pages with nothing on them.
    pub async fn list(
        &self,
        folder: &Path,
        after: Option<&Path>,
        limit: usize,
    ) -> io::Result<Vec<ObjectMeta>> {
        let prefix = (!folder.is_root()).then(|| format!("{folder}/"));
        let offset = after.filter(|_| self.can_skip).map(Path::to_string);
        let mut options = PaginatedListOptions { offset, ..PaginatedListOptions::default() };
        let mut objects = Vec::new();
        loop {
            let request = || self.store.list_paginated(prefix.as_deref(), options.clone());
            let PaginatedListResult { result, page_token } = self.retrying(request).await?;
            self.has_answered.store(true, Ordering::Relaxed);
            let is_wanted = |object: &ObjectMeta| after.is_none_or(|it| object.location > *it);
            objects.extend(result.objects.into_iter().filter(is_wanted));
            if objects.len() >= limit || page_token.as_ref().is_none_or(String::is_empty) {
                return Ok(objects);
            }
            if page_token == options.page_token {
                return Err(io::Error::other("the server's listing goes round in a circle"));
            }
            options.page_token = page_token;
        }
    }
}

/// Unlike any other process's. It comes from the system, since a thread's generator can be seeded.
pub(super) fn nonce() -> String {
    use std::hash::{BuildHasher, RandomState};
    let half = || RandomState::new().hash_one(std::process::id());
    format!("{:016x}{:016x}", half(), half())
}
