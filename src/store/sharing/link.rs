//! One connection to the holder, from another process's side.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use super::parcel::Parcel;
use super::turns::{BEAT, Vigil};
use super::wire::{self, Greeting, Outcome, PROTOCOL, Reply, Request, SOCKET};
use super::writer::Progress;
use crate::error::Result;
use crate::storage::platform::{Directory, OpenFor, Socket};

/// Enough for any usual reply to arrive in one read.
const REPLY_BYTES: usize = 256;

/// Why a request has no answer.
pub(super) enum Break {
    /// The holder has died or left.
    Gone,
    /// The holder is there but does not run.
    Stalled,
    /// Something in this process has failed.
    Failed(io::Error),
}

impl Break {
    fn of_socket(cause: io::Error) -> Self {
        use ErrorKind::*;
        match cause.kind() {
            TimedOut => Self::Stalled,
            UnexpectedEof | BrokenPipe | ConnectionReset | ConnectionAborted | NotConnected => {
                Self::Gone
            }
            _ => Self::Failed(cause),
        }
    }
}

pub(super) struct Link(Socket);

impl Link {
    /// The holder has `patience` to let this process in.
    pub fn connect(directory: &Directory, patience: Duration) -> Result<Self, Break> {
        let socket =
            Socket::connect(directory, SOCKET).map_err(Break::Failed)?.ok_or(Break::Gone)?;
        socket.set_timeout(Some(BEAT)).map_err(Break::Failed)?;
        let started = Instant::now();
        let mut stream =
            Watched { socket: &socket, has_run_out: &mut || started.elapsed() >= patience };
        let Greeting { protocol, challenge } =
            wire::receive(&mut stream).map_err(Break::of_socket)?;
        if protocol != PROTOCOL {
            let cause = "the store is shared by processes of another release; stop those first";
            return Err(Break::Failed(io::Error::new(ErrorKind::Unsupported, cause)));
        }
        let proof = wire::proof_name(challenge);
        drop(directory.file(&proof, OpenFor::Create).map_err(Break::Failed)?);
        let admitted = stream.write_all(&[0]).and_then(|()| stream.read_exact(&mut [0]));
        let _ = directory.remove(&proof);
        admitted.map(|()| Self(socket)).map_err(Break::of_socket)
    }

    /// If `progress` ends the request, the outcome has the last report, and the link is of no further use.
    pub fn exchange(
        &self,
        request: &Request,
        parcel: &Parcel,
        vigil: &mut Vigil<'_>,
        progress: Progress<'_>,
    ) -> Result<Result<Outcome>, Break> {
        let mut stream = Watched { socket: &self.0, has_run_out: &mut || vigil.has_run_out() };
        Self::send(&mut stream, request, parcel)?;
        let mut replies = BufReader::with_capacity(REPLY_BYTES, stream);
        loop {
            match wire::receive(&mut replies).map_err(Break::of_socket)? {
                Reply::Done(outcome) => return Ok(Ok(outcome)),
                Reply::Failed(failure) => return Ok(Err(failure.into())),
                Reply::Progress(report) if progress(&report).is_break() => {
                    self.0.shut_down();
                    return Ok(Ok(Outcome { count: 0, optimization: Some(report) }));
                }
                Reply::Progress(_) => {}
            }
        }
    }

    fn send(stream: &mut Watched<'_>, request: &Request, parcel: &Parcel) -> Result<(), Break> {
        /// A parcel up to this size goes in one system call with its request.
        const SMALL_PARCEL_BYTES: usize = 16 << 10;
        let mut envelope = wire::encode(&(request, parcel.bytes())).map_err(Break::Failed)?;
        if let Some(small) = parcel.in_memory().filter(|it| it.len() <= SMALL_PARCEL_BYTES) {
            envelope.extend_from_slice(small);
            return stream.write_all(&envelope).map_err(Break::of_socket);
        }
        stream.write_all(&envelope).map_err(Break::of_socket)?;
        let mut rest = parcel.read_from(0).map_err(Break::Failed)?;
        while let piece @ [_, ..] = rest.fill_buf().map_err(Break::Failed)? {
            let len = piece.len();
            stream.write_all(piece).map_err(Break::of_socket)?;
            rest.consume(len);
        }
        Ok(())
    }
}

/// A socket whose reads and writes wait until `has_run_out`, and then fail with `TimedOut`.
struct Watched<'a> {
    socket: &'a Socket,
    has_run_out: &'a mut dyn FnMut() -> bool,
}

impl Watched<'_> {
    fn waiting(&mut self, mut call: impl FnMut(&Socket) -> io::Result<usize>) -> io::Result<usize> {
        loop {
            match call(self.socket) {
                Err(cause)
                    if matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
                {
                    if (self.has_run_out)() {
                        return Err(ErrorKind::TimedOut.into());
                    }
                }
                outcome => return outcome,
            }
        }
    }
}

impl Read for Watched<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.waiting(|socket| socket.receive(into))
    }
}

impl Write for Watched<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.waiting(|socket| socket.send(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
