//! Running requests to an object store on threads of the store's own.

use std::io::{self, ErrorKind};
use std::sync::{Arc, mpsc};

use futures_util::{StreamExt, stream};
use object_store::ObjectStore;
use tokio::runtime::Runtime;

use super::retry::Patience;
use super::session::Session;
use crate::storage::platform::Process;

/// How many of one call's requests are under way at once.
const IN_FLIGHT: usize = 64;

/// The blocking side. It waits on a channel, which works inside a caller's runtime too.
pub(crate) struct Link {
    pub(super) session: Arc<Session>,
    runtime: Option<Runtime>,
    /// A forked child has none of the runtime's threads, and shares the parent's connections.
    pub(super) process: Process,
}

impl Link {
    pub fn new(
        store: Arc<dyn ObjectStore>,
        secrets: Vec<String>,
        patience: Patience,
    ) -> io::Result<Self> {
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.worker_threads(2).thread_name("colocate-s3").enable_all().build()?;
        let session = Arc::new(Session::new(store, secrets, patience));
        Ok(Self { session, runtime: Some(runtime), process: Process::current() })
    }

    pub(super) fn run<T: Send + 'static, F: Future<Output = io::Result<T>> + Send + 'static>(
        &self,
        work: impl FnOnce(Arc<Session>) -> F,
    ) -> io::Result<T> {
        self.process.check()?;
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
        if !self.process.is_current() {
            return std::mem::forget((self.runtime.take(), self.session.clone()));
        }
        // Dropping a runtime blocks, which panics inside another one.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
