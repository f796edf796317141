//! Telling a client that has gone from one that has only finished sending.
//!
//! Both look the same to a reader: the input ends. They differ once something is sent, since a
//! closed socket answers with a reset. So one byte is sent as TCP's urgent data, which is no part of
//! the stream that a client reads.

use std::any::Any;
use std::io::ErrorKind;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::dev::Extensions;
use actix_web::rt::net::TcpStream;
use actix_web::rt::time::sleep;
use actix_web::{HttpRequest, HttpResponse};
use bytes::Bytes;
use socket2::SockRef;

/// A request that is answered sooner than this is never looked at.
const LOOK_EVERY: Duration = Duration::from_millis(50);

/// A connection's socket. The connection owns it, and with it the future and the body of its request.
struct Socket {
    #[cfg(unix)]
    raw: std::os::fd::RawFd,
    #[cfg(windows)]
    raw: std::os::windows::io::RawSocket,
    /// A second urgent byte would turn the first into ordinary data.
    is_probed: std::cell::Cell<bool>,
}

/// Keeps a new connection's socket where its requests find it.
pub(super) fn remember_socket(connection: &dyn Any, data: &mut Extensions) {
    if let Some(stream) = connection.downcast_ref::<TcpStream>() {
        #[cfg(unix)]
        let raw = std::os::fd::AsRawFd::as_raw_fd(stream);
        #[cfg(windows)]
        let raw = std::os::windows::io::AsRawSocket::as_raw_socket(stream);
        data.insert(Socket { raw, is_probed: false.into() });
    }
}

impl Socket {
    #[allow(unsafe_code)]
    fn is_gone(&self) -> bool {
        // SAFETY: only `Departure` calls this, when the connection polls it, so the socket is open.
        // A duplicate would need no such promise, but would halve the connections that can be open.
        let borrowed = unsafe {
            #[cfg(unix)]
            let borrowed = std::os::fd::BorrowedFd::borrow_raw(self.raw);
            #[cfg(windows)]
            let borrowed = std::os::windows::io::BorrowedSocket::borrow_raw(self.raw);
            borrowed
        };
        let socket = SockRef::from(&borrowed);
        let has_failed = |kind| !matches!(kind, ErrorKind::WouldBlock | ErrorKind::Interrupted);
        match socket.peek(&mut [MaybeUninit::uninit()]) {
            Ok(0) if self.is_probed.get() => !matches!(socket.take_error(), Ok(None)),
            Ok(0) => socket
                .send_out_of_band(b"\n")
                .map(|_| self.is_probed.set(true))
                .is_err_and(|error| has_failed(error.kind())),
            Ok(_) => false,
            Err(error) => has_failed(error.kind()),
        }
    }
}

/// Ends once the client of a request has gone. It must not be spawned as a task of its own.
pub(super) struct Departure(Pin<Box<dyn Future<Output = ()>>>);

impl Departure {
    pub fn of(request: &HttpRequest) -> Departure {
        let request = request.clone();
        Departure(Box::pin(async move {
            loop {
                sleep(LOOK_EVERY).await;
                if request.conn_data::<Socket>().is_some_and(Socket::is_gone) {
                    return;
                }
            }
        }))
    }

    /// The response that `answer` gives, unless the client goes first. A body that is streamed
    /// ends when the client goes.
    pub async fn before(
        mut self,
        answer: impl Future<Output = HttpResponse>,
    ) -> Option<HttpResponse> {
        let mut answer = std::pin::pin!(answer);
        let response = std::future::poll_fn(|context| match answer.as_mut().poll(context) {
            Poll::Ready(response) => Poll::Ready(Some(response)),
            Poll::Pending => self.0.as_mut().poll(context).map(|()| None),
        });
        let response = response.await?;
        if response.body().size() != BodySize::Stream {
            return Some(response);
        }
        Some(response.map_body(|_, body| Watched { body, departure: self }).map_into_boxed_body())
    }
}

struct Watched {
    body: BoxBody,
    departure: Departure,
}

impl MessageBody for Watched {
    type Error = Box<dyn std::error::Error>;

    fn size(&self) -> BodySize {
        BodySize::Stream
    }

    fn poll_next(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Bytes, Self::Error>>> {
        match Pin::new(&mut self.body).poll_next(context) {
            Poll::Pending => self
                .departure
                .0
                .as_mut()
                .poll(context)
                .map(|()| Some(Err("the client has gone".into()))),
            ready => ready,
        }
    }
}
