//! The holder: the one process at a time that runs the store's writer, and serves the others over a socket.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::turns::Held;
use super::wire::{self, Envelope, Greeting, PROTOCOL, Reply, SOCKET};
use super::writer::Writer;
use crate::Optimization;
use crate::error::{Error, Result};
use crate::locks::Mutex;
use crate::storage::platform::{Directory, Listener, Socket};

/// A connection that has not proved its right to write by then is closed.
const PROOF_TIME: Duration = Duration::from_secs(10);
/// After a failure to accept, such as a lack of descriptors.
const REST: Duration = Duration::from_millis(10);
const PROGRESS_EVERY: Duration = Duration::from_millis(50);
const RECEIVE_BYTES: usize = 16 << 10;

/// Each connection has a thread, and carries one request at a time.
type Connections = Mutex<Vec<(Arc<Socket>, JoinHandle<()>)>>;

pub(super) struct Holder {
    pub writer: Arc<Writer>,
    directory: Arc<Directory>,
    listener: Arc<Listener>,
    accepting: JoinHandle<()>,
    connections: Arc<Connections>,
    _turn: Held,
}

impl Holder {
    pub fn start(writer: Writer, directory: Arc<Directory>, turn: Held) -> io::Result<Self> {
        // A holder that died has left its socket.
        let _ = directory.remove(SOCKET);
        let (writer, listener) = (Arc::new(writer), Arc::new(Listener::bind(&directory, SOCKET)?));
        let connections = Arc::<Connections>::default();
        let server = Server { writer: writer.clone(), directory: directory.clone() };
        let accepting = thread::Builder::new().name("colocate-accept".into()).spawn({
            let (listener, connections) = (listener.clone(), connections.clone());
            move || server.accept_all(&listener, &connections)
        })?;
        Ok(Self { writer, directory, listener, accepting, connections, _turn: turn })
    }

    /// Lets the commits under way finish, closes the writer, and makes way for the next holder. Whoever gets no
    /// answer learns from its receipt whether to send again.
    pub fn resign(self, thorough: bool) -> Result<()> {
        self.listener.stop();
        let _ = self.directory.remove(SOCKET);
        let _ = self.accepting.join();
        drop(self.listener);
        let connections = std::mem::take(&mut *self.connections.lock());
        // Others' writes wait for this close, so the upkeep is left to the next holder.
        let is_last = connections.iter().all(|(_, thread)| thread.is_finished());
        connections.iter().for_each(|(socket, _)| socket.shut_down());
        connections.into_iter().for_each(|(_, thread)| drop(thread.join()));
        self.writer.report_tallies();
        self.writer.store.inner.close(thorough && is_last)
    }
}

#[derive(Clone)]
struct Server {
    writer: Arc<Writer>,
    directory: Arc<Directory>,
}

impl Server {
    fn accept_all(&self, listener: &Listener, connections: &Connections) {
        while let Some(accepted) = listener.accept().transpose() {
            let started = accepted.map(Arc::new).and_then(|socket| {
                let (server, served) = (self.clone(), socket.clone());
                let thread =
                    thread::Builder::new().name("colocate-serve".into()).spawn(move || {
                        // It ends with an error whenever the other process leaves.
                        let _ = server.serve(&served);
                        served.shut_down();
                    });
                Ok((socket, thread?))
            });
            let mut connections = connections.lock();
            connections.retain(|(_, thread)| !thread.is_finished());
            match started {
                Ok(connection) => connections.push(connection),
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(error) => {
                    tracing::warn!(%error, "could not serve another process");
                    thread::sleep(REST);
                }
            }
        }
    }

    fn serve(&self, socket: &Socket) -> io::Result<()> {
        let mut incoming = BufReader::with_capacity(RECEIVE_BYTES, Stream(socket));
        self.admit(socket)?;
        loop {
            let (request, parcel_bytes): Envelope = wire::receive(&mut incoming)?;
            let mut parcel = Whole(incoming.by_ref().take(parcel_bytes));
            let mut told_at = Instant::now();
            // The other process reads nothing until it has sent all of its queries.
            let mut progress = |report: &Optimization| {
                if report.placed.is_some() && told_at.elapsed() >= PROGRESS_EVERY {
                    told_at = Instant::now();
                    if wire::send(&mut Stream(socket), &Reply::Progress(*report)).is_err() {
                        return ControlFlow::Break(());
                    }
                }
                ControlFlow::Continue(())
            };
            let execute = || self.writer.execute(&request, &mut parcel, &mut progress);
            let outcome = catch_unwind(AssertUnwindSafe(execute))
                .unwrap_or_else(|_| Err(Error::Failed("a request caused a panic".into())));
            io::copy(&mut parcel, &mut io::sink())?;
            let reply = outcome.map_or_else(|error| Reply::Failed(error.into()), Reply::Done);
            wire::send(&mut Stream(socket), &reply)?;
        }
    }

    /// The socket's own permissions would not do: they may be wider than the folder's, and a read-only mount
    /// does not heed them. So the other process has to create a file in the folder.
    fn admit(&self, socket: &Socket) -> io::Result<()> {
        let challenge = RandomState::new().hash_one(Instant::now());
        socket.set_timeout(Some(PROOF_TIME))?;
        wire::send(&mut Stream(socket), &Greeting { protocol: PROTOCOL, challenge })?;
        let answered = Stream(socket).read_exact(&mut [0]);
        self.directory.remove(&wire::proof_name(challenge)).and(answered)?;
        socket.set_timeout(None)?;
        Stream(socket).write_all(&[0])
    }
}

struct Stream<'a>(&'a Socket);

impl Read for Stream<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.receive(into) {
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                outcome => return outcome,
            }
        }
    }
}

impl Write for Stream<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A parcel that fails if it ends early, so that half of a dead process's batch never passes for all of it.
struct Whole<R>(io::Take<R>);

impl<R: BufRead> BufRead for Whole<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        let is_over = self.0.limit() == 0;
        match self.0.fill_buf()? {
            [] if !is_over => Err(ErrorKind::UnexpectedEof.into()),
            bytes => Ok(bytes),
        }
    }

    fn consume(&mut self, bytes: usize) {
        self.0.consume(bytes);
    }
}

impl<R: BufRead> Read for Whole<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(into)?;
        self.consume(len);
        Ok(len)
    }
}
