//! Requests to an object store: timed, retried, and run on threads of the store's own.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{
    Attribute, Attributes, GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode,
    PutOptions, PutPayload,
};
use tokio::runtime::Runtime;

use super::failure::Failure;

/// How many of one call's requests are under way at once.
const IN_FLIGHT: usize = 64;
/// A transfer slower than this many bytes a second is taken to have stalled.
const SLOWEST: u64 = 256 << 10;
/// What a read of unknown size is given time for.
const WHOLE_OBJECT_BYTES: u64 = 4 << 20;
const FEW_TRIES: u32 = 3;
/// The metadata that says which put made an object.
const MARK: &str = "colocate-put";

#[derive(Clone, Copy)]
pub(crate) struct Patience {
    pub tries: u32,
    /// It doubles with each try, up to 64 times itself.
    pub first_pause: Duration,
    /// For one try, besides the time that its bytes take.
    pub timeout: Duration,
}

impl Patience {
    pub const DEFAULT: Self = Self {
        tries: 10,
        first_pause: Duration::from_millis(100),
        timeout: Duration::from_secs(10),
    };
}

/// The blocking side. It waits on a channel, which works inside a caller's runtime too.
pub(crate) struct Link {
    session: Arc<Session>,
    runtime: Option<Runtime>,
}

impl Link {
    pub fn new(
        store: Arc<dyn ObjectStore>,
        secrets: Vec<String>,
        patience: Patience,
    ) -> io::Result<Self> {
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.worker_threads(2).thread_name("colocate-s3").enable_all().build()?;
        let session = Session { store, secrets, patience, has_answered: false.into() };
        Ok(Self { session: Arc::new(session), runtime: Some(runtime) })
    }

    pub(super) fn run<T: Send + 'static, F: Future<Output = io::Result<T>> + Send + 'static>(
        &self,
        work: impl FnOnce(Arc<Session>) -> F,
    ) -> io::Result<T> {
        let (reply, outcome) = mpsc::sync_channel(1);
        let work = work(self.session.clone());
        if let Some(runtime) = &self.runtime {
            runtime.spawn(async move { reply.send(work.await).is_ok() });
        }
        outcome.recv().unwrap_or_else(|_| Err(io::Error::other("the S3 client failed")))
    }

    /// Does `work` for each item, many at a time. The outcomes are in the items' order.
    pub(super) fn each<I, T: Send + 'static, F: Future<Output = io::Result<T>> + Send + 'static>(
        &self,
        items: impl IntoIterator<Item = I>,
        work: impl Fn(Arc<Session>, I) -> F,
    ) -> io::Result<Vec<io::Result<T>>> {
        let numbered = |(at, item)| {
            let job = work(self.session.clone(), item);
            async move { (at, job.await) }
        };
        let jobs: Vec<_> = items.into_iter().enumerate().map(numbered).collect();
        self.run(|_| async {
            let mut running = stream::iter(jobs).buffer_unordered(IN_FLIGHT);
            let mut done: Vec<(usize, io::Result<T>)> = Vec::new();
            while let Some((at, outcome)) = running.next().await {
                match outcome {
                    // The rest would each wait out their own tries, only to fail alike.
                    Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                    outcome => done.push((at, outcome)),
                }
            }
            done.sort_unstable_by_key(|job| job.0);
            Ok(done.into_iter().map(|job| job.1).collect())
        })
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        // Dropping a runtime blocks, which panics inside another one.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

pub(super) struct Session {
    pub store: Arc<dyn ObjectStore>,
    secrets: Vec<String>,
    patience: Patience,
    has_answered: AtomicBool,
}

impl Session {
    async fn attempt<T>(
        &self,
        bytes: u64,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> Result<T, Failure> {
        let limit = self.patience.timeout + Duration::from_secs(bytes / SLOWEST);
        let outcome = tokio::time::timeout(limit, request).await.map_err(|_| Failure::timeout())?;
        outcome.map_err(|error| Failure::of(&error, &self.secrets))
    }

    async fn insist<T, F: Future<Output = Result<T, Failure>>>(
        &self,
        most_tries: u32,
        mut attempt: impl FnMut() -> F,
    ) -> io::Result<T> {
        let mut tries = 0;
        loop {
            tries += 1;
            let failure = match attempt().await {
                Ok(done) => return Ok(done),
                Err(failure) => failure,
            };
            // A server that has never answered is more likely misspelt than restarting.
            let is_absent = matches!(failure.kind, ErrorKind::NotConnected | ErrorKind::TimedOut)
                && !self.has_answered.load(Ordering::Relaxed);
            if !failure.passes || tries >= most_tries || is_absent && tries >= FEW_TRIES {
                return Err(failure.into_io(tries));
            }
            tracing::debug!(cause = failure.words, tries, "trying a request again");
            let pause = self.patience.first_pause * (1 << (tries - 1).min(6));
            tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        }
    }

    /// Repeats a request that moves about `bytes` until it works or patience runs out.
    pub async fn retrying<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        bytes: u64,
        request: impl Fn() -> F,
    ) -> io::Result<T> {
        self.insist(self.patience.tries, || self.attempt(bytes, request())).await
    }

    /// For a request that nobody should wait long for.
    pub async fn briefly<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        request: impl Fn() -> F,
    ) -> io::Result<T> {
        self.insist(FEW_TRIES, || self.attempt(0, request())).await
    }

    /// A range that passes the object's end is cut there.
    pub async fn get(&self, path: &Path, range: Option<Range<u64>>) -> io::Result<Bytes> {
        match self.get_tagged(path, range).await {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(Bytes::new()),
            outcome => outcome.map(|(body, _)| body),
        }
    }

    /// With the object's ETag.
    pub async fn get_tagged(
        &self,
        path: &Path,
        range: Option<Range<u64>>,
    ) -> io::Result<(Bytes, Option<String>)> {
        let bytes = range.as_ref().map_or(WHOLE_OBJECT_BYTES, |range| range.end - range.start);
        let request = || async {
            let answer =
                self.store.get_opts(path, GetOptions::new().with_range(range.clone())).await?;
            let (promised, tag) =
                (answer.range.end - answer.range.start, answer.meta.e_tag.clone());
            let body = answer.bytes().await?;
            match body.len() as u64 == promised {
                true => Ok((body, tag)),
                false => Err(object_store::Error::Generic {
                    store: "S3",
                    source: format!("the server sent {} of {promised} bytes", body.len()).into(),
                }),
            }
        };
        self.retrying(bytes, request).await
    }

    pub async fn exists(&self, path: &Path) -> io::Result<bool> {
        match self.retrying(0, || self.store.head(path)).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }

    /// Puts an object unless its name is taken, which is `AlreadyExists`.
    ///
    /// A try that timed out may have landed, and then the next finds the name taken. Equal bytes
    /// would not prove whose object it is, as two writers that start together write the same
    /// manifest. So each put marks its object with a random number.
    pub async fn create(&self, path: &Path, payload: PutPayload) -> io::Result<()> {
        let (key, mark) = (Attribute::Metadata(MARK.into()), nonce());
        let attributes = Attributes::from_iter([(key.clone(), mark.clone())]);
        let options = PutOptions { mode: PutMode::Create, attributes, ..PutOptions::default() };
        let attempt = || async {
            let put = self.store.put_opts(path, payload.clone(), options.clone());
            let taken = match self.attempt(payload.content_length() as u64, put).await {
                Err(failure) if failure.kind == ErrorKind::AlreadyExists => failure,
                outcome => return outcome.map(drop),
            };
            let head = self.store.get_opts(path, GetOptions::new().with_head(true));
            match self.attempt(0, head).await {
                Ok(found) if found.attributes.get(&key).is_some_and(|it| **it == *mark) => Ok(()),
                Ok(_) => Err(taken),
                // The put ran into another that was under way, and neither has landed.
                Err(failure) if failure.kind == ErrorKind::NotFound => Err(Failure {
                    kind: ErrorKind::Other,
                    passes: true,
                    words: "the put conflicts with another".into(),
                }),
                Err(failure) => Err(failure),
            }
        };
        self.insist(self.patience.tries, attempt).await
    }

    pub async fn delete(&self, path: &Path) -> io::Result<()> {
        match self.briefly(|| self.store.delete(path)).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        }
    }

    /// Up to `limit` of the objects under `folder` that sort after `after`. A listing that breaks
    /// off starts again, so none is ever returned in part.
    pub async fn list(
        &self,
        folder: &Path,
        after: Option<&Path>,
        limit: usize,
    ) -> io::Result<Vec<ObjectMeta>> {
        let attempt = || async {
            let mut listing = match after {
                Some(after) => self.store.list_with_offset(Some(folder), after),
                None => self.store.list(Some(folder)),
            };
            let mut objects = Vec::new();
            while objects.len() < limit
                && let Some(object) = self.attempt(0, listing.try_next()).await?
            {
                objects.push(object);
            }
            Ok(objects)
        };
        let objects = self.insist(self.patience.tries, attempt).await?;
        self.has_answered.store(true, Ordering::Relaxed);
        Ok(objects)
    }
}

/// Unlike any other process's. It comes from the system, since a thread's generator can be seeded.
pub(super) fn nonce() -> String {
    use std::hash::{BuildHasher, RandomState};
    let half = || RandomState::new().hash_one(std::process::id());
    format!("{:016x}{:016x}", half(), half())
}
