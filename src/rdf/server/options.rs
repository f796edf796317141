//! What a server allows, and its limits.

use std::io;
use std::net::{TcpListener, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use super::token::Token;
use super::{Server, cores};
use crate::rdf::{Database, QueryOptions};

/// Longer timeouts are cut to this, so that a deadline never overflows the clock.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);
const MOST_CONCURRENT: usize = 1024;

/// How to serve a [`Database`]. By default it is read-only.
#[derive(Clone, Debug)]
#[must_use]
pub struct ServerOptions {
    pub(super) writable: bool,
    pub(super) token: Option<Token>,
    pub(super) private: bool,
    pub(super) query_log: Option<PathBuf>,
    pub(super) timeout: Duration,
    pub(super) memory_bytes: usize,
    pub(super) temp_dir: Option<PathBuf>,
    pub(super) temp_bytes: Option<u64>,
    pub(super) union_default_graph: bool,
    pub(super) body_bytes: usize,
    pub(super) concurrent: usize,
    pub(super) waiting: usize,
    pub(super) hosts: Vec<String>,
    pub(super) origins: Vec<String>,
}

impl Default for ServerOptions {
    fn default() -> Self {
        Self {
            writable: false,
            token: None,
            private: false,
            query_log: None,
            timeout: Duration::from_secs(60),
            memory_bytes: 1 << 30,
            temp_dir: None,
            temp_bytes: None,
            union_default_graph: false,
            body_bytes: 64 << 20,
            concurrent: (2 * cores()).clamp(4, MOST_CONCURRENT),
            waiting: 256,
            hosts: Vec::new(),
            origins: Vec::new(),
        }
    }
}

impl ServerOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Accepts updates and Graph Store writes: from whoever can connect, unless there is a
    /// [`token`](Self::token). Off by default.
    pub fn writable(mut self, writable: bool) -> Self {
        self.writable = writable;
        self
    }

    /// Makes writes show this secret, as `Authorization: Bearer TOKEN` or as the password of Basic
    /// authentication. It must be printable ASCII.
    pub fn token(mut self, token: impl AsRef<str>) -> Self {
        self.token = Some(Token::new(token.as_ref()));
        self
    }

    /// Makes reads show the token too. Off by default.
    pub fn private(mut self, private: bool) -> Self {
        self.private = private;
        self
    }

    /// Appends a line of JSON to this file for each query. `colocate rdf bench` can replay it.
    pub fn query_log(mut self, file: impl Into<PathBuf>) -> Self {
        self.query_log = Some(file.into());
        self
    }

    /// The time a request may run, sending its results included. Uploading its body and waiting for
    /// its turn may each take as long again. 60 seconds by default.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout.min(LONGEST_TIMEOUT);
        self
    }

    /// The working memory of one query, update or upload. 1 GiB by default.
    pub fn memory_bytes(mut self, bytes: usize) -> Self {
        self.memory_bytes = bytes;
        self
    }

    /// Where the temporary files of requests go, in place of the system's folder for them.
    pub fn temp_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.temp_dir = Some(folder.into());
        self
    }

    /// The temporary files of one query or update, as with [`QueryOptions::temp_bytes`].
    pub fn temp_bytes(mut self, bytes: u64) -> Self {
        self.temp_bytes = Some(bytes);
        self
    }

    /// Makes the default graph the union of all graphs, for requests that do not say
    /// `union-default-graph=false`. Off by default.
    pub fn union_default_graph(mut self, union: bool) -> Self {
        self.union_default_graph = union;
        self
    }

    /// The limits of a query, or of an update's patterns.
    pub(super) fn for_query(&self) -> QueryOptions {
        let options = QueryOptions::new().timeout(self.timeout).memory_bytes(self.memory_bytes);
        let options = self.temp_dir.iter().fold(options, QueryOptions::temp_dir);
        self.temp_bytes.into_iter().fold(options, QueryOptions::temp_bytes)
    }

    /// The largest request body, as sent and once unpacked. All the bodies held at one time may take four times this.
    /// 64 MiB by default.
    pub fn body_bytes(mut self, bytes: usize) -> Self {
        self.body_bytes = bytes;
        self
    }

    /// How many reads run at once, from 1 to 1,024; writes run one at a time beside them.
    /// By default twice the cores, and at least 4.
    pub fn concurrent_queries(mut self, queries: usize) -> Self {
        self.concurrent = queries;
        self
    }

    /// How many more reads (and as many writes) may wait for their turn. 256 by default.
    pub fn waiting_queries(mut self, queries: usize) -> Self {
        self.waiting = queries;
        self
    }

    /// Trusts a host name besides `localhost` and IP addresses, such as a reverse proxy's.
    pub fn allow_host(mut self, name: impl Into<String>) -> Self {
        self.hosts.push(name.into());
        self
    }

    /// Lets web pages of an origin (`https://example.org`, or `*` for all) read results through
    /// CORS. They still cannot write.
    pub fn allow_origin(mut self, origin: impl Into<String>) -> Self {
        self.origins.push(origin.into());
        self
    }

    /// Listens on `address` and serves `database` on threads of its own.
    pub fn start(&self, database: Database, address: impl ToSocketAddrs) -> io::Result<Server> {
        self.start_on(database, TcpListener::bind(address)?)
    }

    /// As [`start`](Self::start), on a socket that is already listening.
    pub fn start_on(&self, database: Database, listener: TcpListener) -> io::Result<Server> {
        let invalid = |message: String| Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        if !(1..=MOST_CONCURRENT).contains(&self.concurrent) {
            return invalid(format!("concurrent queries must number 1 to {MOST_CONCURRENT}"));
        }
        if self.timeout.is_zero() {
            return invalid("the timeout must be above zero".into());
        }
        if self.token.as_ref().is_some_and(|token| !token.is_sendable) {
            return invalid("the token must be one line of printable ASCII, and not empty".into());
        }
        if let Some(folder) = self.temp_dir.as_ref().filter(|folder| !folder.is_dir()) {
            return invalid(format!("{} is no folder for temporary files", folder.display()));
        }
        if self.private && self.token.is_none() {
            return invalid("a private server needs a token".into());
        }
        Server::start(database, listener, self.clone())
    }
}
