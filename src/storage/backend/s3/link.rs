//! Running requests to an object store on threads of the store's own.

use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::retry::Patience;
use super::session::{Client, Session};
use crate::storage::platform::Process;

/// How many of one call's requests are under way at once.
const IN_FLIGHT: usize = 64;
/// Signing and decrypting take processor time, so one thread would hold busy callers back.
const THREADS: usize = 2;

/// The blocking side. It waits on a channel, which works inside a caller's runtime too.
pub(crate) struct Link {
    pub(super) session: Arc<Session>,
    /// They take calls in turn. Dropping a sender ends its runtime's thread.
    runtimes: Vec<(Handle, oneshot::Sender<()>)>,
    calls: AtomicUsize,
    /// A forked child has none of the runtime's threads, and shares the parent's connections.
    pub(super) process: Process,
}

impl Link {
    pub fn new(client: Client, patience: Patience) -> io::Result<Self> {
        let runtimes = (0..THREADS).map(|_| start_runtime()).collect::<io::Result<_>>()?;
        let session = Arc::new(Session::new(client, patience));
        Ok(Self { session, runtimes, calls: 0.into(), process: Process::current() })
    }

    pub(super) fn run<T: Send + 'static, F: Future<Output = io::Result<T>> + Send + 'static>(
        &self,
        work: impl FnOnce(Arc<Session>) -> F,
    ) -> io::Result<T> {
        self.process.check()?;
        let (reply, outcome) = mpsc::sync_channel(1);
        let work = work(self.session.clone());
        let (runtime, _) = &self.runtimes[self.calls.fetch_add(1, Ordering::Relaxed) % THREADS];
        runtime.spawn(async move { reply.send(work.await).is_ok() });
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
            std::mem::forget((std::mem::take(&mut self.runtimes), self.session.clone()));
        }
    }
}

/// A runtime of one thread, which therefore always sleeps in the kernel's poll of its sockets. Any
/// other thread of a runtime sleeps in `parking_lot`, which is not safe to fork beside.
fn start_runtime() -> io::Result<(Handle, oneshot::Sender<()>)> {
    let (reply, started) = mpsc::sync_channel(1);
    let (stop, stopped) = oneshot::channel();
    std::thread::Builder::new().name("colocate-s3".into()).spawn(move || {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        // A thread that has looked up a host name ends at once, and so does not sleep either.
        match builder.enable_all().thread_keep_alive(Duration::ZERO).build() {
            Ok(runtime) => {
                let _ = reply.send(Ok(runtime.handle().clone()));
                let _ = runtime.block_on(stopped);
                runtime.shutdown_background();
            }
            Err(error) => drop(reply.send(Err(error))),
        }
    })?;
    Ok((started.recv().map_err(io::Error::other)??, stop))
}
