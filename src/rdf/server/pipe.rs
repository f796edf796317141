//! Carries a response from a query thread to a network thread, in bounded memory.
//!
//! A short response crosses once, whole, so its status is always true. A long one is streamed; if
//! it then fails, the connection is cut so that no client can take the part for the whole.

use std::future::poll_fn;
use std::io::{self, Write};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use actix_web::HttpResponse;
use actix_web::body::{BodySize, MessageBody};
use actix_web::http::StatusCode;
use bytes::Bytes;
use flate2::write::GzEncoder;

use super::coding::{LEAST_COMPRESSED_BYTES, gzip_encoder};
use super::refusal::Refusal;
use crate::locks::{Condvar, Mutex, MutexGuard};
use crate::rdf::Cancel;

/// A response shorter than this is sent whole.
const CHUNK_BYTES: usize = 64 << 10;
/// The query waits while this much is unsent.
const BACKLOG_BYTES: usize = 256 << 10;

#[derive(Default)]
struct State {
    status: StatusCode,
    headers: Vec<(&'static str, String)>,
    unsent: Vec<u8>,
    end: Option<Result<(), Refusal>>,
    reader: Option<Waker>,
    abandoned: bool,
    is_notice_flushed: bool,
}

impl State {
    fn is_ready(&self) -> bool {
        self.end.is_some() || self.unsent.len() >= CHUNK_BYTES
    }
}

#[derive(Default)]
struct PipeMiddle {
    state: Mutex<State>,
    drained: Condvar,
}

pub(super) fn pipe(deadline: Instant, may_compress: bool) -> (Reply, Outlet) {
    let (shared, cancel) = (Arc::new(PipeMiddle::default()), Cancel::new());
    let packing = if may_compress { Packing::Undecided(Vec::new()) } else { Packing::Plain };
    let reply =
        Reply { shared: shared.clone(), deadline, cancel: cancel.clone(), packing, ended: false };
    (reply, Outlet { shared, cancel })
}

/// The query thread's end. The status and headers count only if set before streaming starts.
pub(super) struct Reply {
    shared: Arc<PipeMiddle>,
    deadline: Instant,
    cancel: Cancel,
    packing: Packing,
    ended: bool,
}

/// Compression happens on the query thread, so that it holds up no other connection.
enum Packing {
    Plain,
    /// The response so far, which is too short to be worth compressing.
    Undecided(Vec<u8>),
    Gzip(Box<GzEncoder<Vec<u8>>>),
}

impl Reply {
    pub fn status(&mut self, status: StatusCode) {
        self.shared.state.lock().status = status;
    }

    pub fn header(&mut self, name: &'static str, value: impl ToString) {
        self.shared.state.lock().headers.push((name, value.to_string()));
    }

    /// Fires when the client goes or the deadline passes.
    pub fn cancel(&self) -> Cancel {
        self.cancel.clone()
    }

    pub fn end(&mut self, outcome: Result<(), Refusal>) {
        self.ended = true;
        // The client sees this line only if streaming has begun. Otherwise it gets the refusal alone.
        let notice = outcome
            .as_ref()
            .err()
            .map(|refusal| format!("\nerror: these results are incomplete: {}\n", refusal.reason));
        let notice = notice.unwrap_or_default().into_bytes();
        let last = match std::mem::replace(&mut self.packing, Packing::Plain) {
            Packing::Plain => Ok(notice),
            Packing::Undecided(start) => Ok(start),
            // With no end to the gzip stream, a client that knows no chunks also sees the failure.
            Packing::Gzip(mut encoder) if outcome.is_err() => encoder
                .write_all(&notice)
                .and_then(|()| encoder.flush())
                .map(|()| std::mem::take(encoder.get_mut())),
            Packing::Gzip(encoder) => encoder.finish(),
        };
        let mut state = self.shared.state.lock();
        let appended = last.map(|last| state.unsent.extend(last));
        state.end = Some(outcome.and(appended.map_err(Refusal::from)));
        wake(state);
    }

    /// Waits until the client has taken enough of what was sent before.
    fn send(&self, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.shared.state.lock();
        loop {
            if state.abandoned {
                return Err(io::ErrorKind::BrokenPipe.into());
            }
            if Instant::now() >= self.deadline {
                return Err(io::ErrorKind::TimedOut.into());
            }
            if state.unsent.len() < BACKLOG_BYTES {
                break;
            }
            self.shared.drained.wait_until(&mut state, self.deadline);
        }
        state.unsent.extend_from_slice(bytes);
        if state.is_ready() {
            wake(state);
        }
        Ok(())
    }
}

/// Unlocks first, so that the woken thread does not block on the lock at once.
fn wake(mut state: MutexGuard<'_, State>) {
    let reader = state.reader.take();
    drop(state);
    if let Some(reader) = reader {
        reader.wake();
    }
}

impl Write for Reply {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(BACKLOG_BYTES)];
        match &mut self.packing {
            Packing::Plain => self.send(bytes)?,
            Packing::Undecided(start) if start.len() + bytes.len() < LEAST_COMPRESSED_BYTES => {
                start.extend_from_slice(bytes);
            }
            Packing::Undecided(start) => {
                let start = std::mem::take(start);
                self.header("content-encoding", "gzip");
                self.packing = Packing::Gzip(Box::new(gzip_encoder()));
                self.write_all(&start)?;
                self.write_all(bytes)?;
            }
            Packing::Gzip(encoder) => {
                encoder.write_all(bytes)?;
                let packed = std::mem::take(encoder.get_mut());
                if let Err(error) = self.send(&packed) {
                    // The notice of the failure could not be unpacked after a gap.
                    self.shared.state.lock().unsent.extend(packed);
                    return Err(error);
                }
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Reply {
    fn drop(&mut self) {
        if !self.ended {
            self.end(Err(Refusal::internal("the request ended without an answer")));
        }
    }
}

/// The network thread's end. Dropping it stops the query.
pub(super) struct Outlet {
    shared: Arc<PipeMiddle>,
    cancel: Cancel,
}

impl Outlet {
    /// Waits for the end of the response, or for enough of it to start streaming.
    pub async fn ready(&self) {
        poll_fn(|context| self.poll_ready(context).map(drop)).await;
    }

    pub fn cancel(&self) {
        self.cancel.cancel();
    }

    pub fn into_response(self) -> Result<HttpResponse, Refusal> {
        let mut state = self.shared.state.lock();
        let mut response = HttpResponse::build(state.status);
        for header in state.headers.drain(..) {
            response.insert_header(header);
        }
        if let Some(outcome) = state.end.take() {
            return outcome.map(|()| response.body(std::mem::take(&mut state.unsent)));
        }
        drop(state);
        Ok(response.body(self))
    }

    fn poll_ready(&self, context: &Context<'_>) -> Poll<MutexGuard<'_, State>> {
        let mut state = self.shared.state.lock();
        if state.is_ready() {
            return Poll::Ready(state);
        }
        state.reader = Some(context.waker().clone());
        Poll::Pending
    }
}

impl MessageBody for Outlet {
    type Error = io::Error;

    fn size(&self) -> BodySize {
        BodySize::Stream
    }

    fn poll_next(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Bytes>>> {
        let Poll::Ready(mut state) = self.poll_ready(context) else { return Poll::Pending };
        if !state.unsent.is_empty() {
            let chunk = std::mem::take(&mut state.unsent);
            self.shared.drained.notify_one();
            return Poll::Ready(Some(Ok(chunk.into())));
        }
        if !matches!(state.end, Some(Err(_))) {
            return Poll::Ready(None);
        }
        // actix drops what it has buffered when a body fails, so let it send the notice first.
        if !std::mem::replace(&mut state.is_notice_flushed, true) {
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(Some(Err(io::Error::other("cut short"))))
    }
}

impl Drop for Outlet {
    fn drop(&mut self) {
        self.cancel.cancel();
        self.shared.state.lock().abandoned = true;
        self.shared.drained.notify_one();
    }
}
