//! `colocate rdf serve`.

use std::net::TcpListener;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use colocate::rdf::Database;
use colocate::rdf::server::ServerOptions;
use colocate::{Error, Placement, Stats, Store};

use super::{Budgets, duration};
use crate::args::{self, StoreArg};
use crate::failure::Failure;
use crate::terminal::say;

const TRIM_EVERY: Duration = Duration::from_millis(250);

/// Answer SPARQL over HTTP, learning the store's layout from the queries
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  colocate rdf serve my-store
  colocate rdf serve my-store --bind 127.0.0.1:8080 --writable --memory-budget 4GiB")]
pub struct Serve {
    #[command(flatten)]
    store: StoreArg,
    /// The address to listen on. Port 0 takes any that is free
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7878")]
    bind: String,
    /// Accept writes from whoever can connect, and create the store if there is none
    #[arg(long, alias = "allow-writes")]
    writable: bool,
    /// Also answer to this host name, such as a reverse proxy's. May be repeated
    #[arg(long, value_name = "NAME")]
    allow_host: Vec<String>,
    /// Let web pages of this origin, or * for all, read results (CORS). May be repeated
    #[arg(long, value_name = "ORIGIN")]
    allow_origin: Vec<String>,
    /// The time a request may run: seconds, or a time such as 200ms [default: 60]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    timeout: Option<Duration>,
    /// The working memory of one request [default: 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = args::size)]
    memory_bytes: Option<usize>,
    /// The largest request body [default: 64MiB]
    #[arg(long, value_name = "SIZE", value_parser = args::size)]
    body_bytes: Option<usize>,
    /// How many queries run at once [default: twice the cores, at least 4]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    concurrent_queries: Option<u16>,
    /// How many more may wait for their turn [default: 256]
    #[arg(long, value_name = "N")]
    waiting_queries: Option<usize>,
    /// How records are placed on pages
    #[arg(long, default_value = "adaptive", value_parser = args::placement())]
    placement: Placement,
    #[command(flatten)]
    budgets: Budgets,
}

impl Serve {
    pub fn run(self) -> Result<(), Failure> {
        // First, so that a wrong address neither waits for a large store nor creates an empty one.
        let listener = TcpListener::bind(&self.bind).map_err(|error| {
            let message = format!("cannot listen on {}: {error}", self.bind);
            match error.kind() {
                std::io::ErrorKind::InvalidInput => Failure::Usage(message),
                _ => Failure::Failed(message),
            }
        })?;
        let store = self.open()?;
        let (interrupt, interrupted) = mpsc::sync_channel(1);
        crate::interrupt::set_handler(move || {
            // The receiver goes after the first signal, so a second one does not wait for the close.
            if interrupt.try_send(()).is_err() {
                std::process::exit(130);
            }
        })
        .map_err(Failure::failed)?;

        let server = self.options().start_on(Database::new(store.clone())?, listener)?;
        let (address, mode) =
            (server.address(), if self.writable { "writable" } else { "read-only" });
        if self.writable && !address.ip().is_loopback() {
            say("warning: whoever can reach this address can change or delete the data");
        }
        say(&format!(
            "listening on http://{address}/ ({mode}); SPARQL is at /sparql; Ctrl-C stops"
        ));
        let mut work_done = (0, 0.0);
        while interrupted.recv_timeout(TRIM_EVERY) == Err(RecvTimeoutError::Timeout) {
            let Stats { queries, tune_seconds, .. } = store.stats();
            if std::mem::replace(&mut work_done, (queries, tune_seconds)) != work_done {
                release_freed_memory();
            }
        }
        drop(interrupted);
        server.stop()?;
        Ok(store.close()?)
    }

    /// Moving records is writing, so even a read-only server takes a folder's lock if it is free.
    /// A bucket has no lock, and its newest writer ousts the one before, so there it only follows.
    fn open(&self) -> Result<Store, Failure> {
        let options = self.budgets.options()?.placement(self.placement).create(self.writable);
        if !self.writable && crate::interrupt::is_url(&self.store.path) {
            return Ok(options.read_only(true).open(&self.store.path)?);
        }
        // No query then sees an update whose upload may yet fail.
        let options = options.sync_writes(crate::interrupt::is_url(&self.store.path));
        match options.open(&self.store.path) {
            Err(error @ (Error::Locked(..) | Error::Io { .. })) if !self.writable => {
                let store = options.read_only(true).open(&self.store.path)?;
                say(&format!("warning: {error}; following its writer, without moving records"));
                Ok(store)
            }
            opened => Ok(opened?),
        }
    }

    fn options(&self) -> ServerOptions {
        let mut options = ServerOptions::new().writable(self.writable);
        options = self.allow_host.iter().fold(options, ServerOptions::allow_host);
        options = self.allow_origin.iter().fold(options, ServerOptions::allow_origin);
        options = self.timeout.into_iter().fold(options, ServerOptions::timeout);
        options = self.memory_bytes.into_iter().fold(options, ServerOptions::memory_bytes);
        options = self.body_bytes.into_iter().fold(options, ServerOptions::body_bytes);
        options = self.waiting_queries.into_iter().fold(options, ServerOptions::waiting_queries);
        let concurrent = self.concurrent_queries.map(usize::from);
        concurrent.into_iter().fold(options, ServerOptions::concurrent_queries)
    }
}

/// Left alone, glibc keeps for each thread as much as that thread's largest query took.
#[allow(unsafe_code)]
fn release_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it touches only memory that is already free.
    unsafe {
        libc::malloc_trim(0);
    }
}
