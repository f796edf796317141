//! `colocate rdf serve`.

use std::io::Read;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use colocate::rdf::Database;
use colocate::rdf::server::ServerOptions;
use colocate::{Error, Placement, Stats, Store, input};

use super::{Budgets, Evaluation, duration};
use crate::args::{self, WriterArg};
use crate::failure::Failure;
use crate::terminal::say;

const TRIM_EVERY: Duration = Duration::from_millis(250);
/// Proxies refuse much longer headers.
const MAX_TOKEN_BYTES: u64 = 4096;

/// Answer SPARQL over HTTP, learning the store's layout from the queries
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  colocate rdf serve my-store
  colocate rdf serve my-store --bind 127.0.0.1:8080 --writable --memory-budget 4GiB
  colocate rdf serve my-store --writable --token-file token.txt --query-log queries.jsonl")]
pub struct Serve {
    #[command(flatten)]
    store: WriterArg,
    /// The address to listen on. Port 0 takes any that is free
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7878")]
    bind: String,
    /// Accept writes, and create the store if there is none
    #[arg(long, alias = "allow-writes")]
    writable: bool,
    /// Make writes show the token in this file, as a bearer token or as the password of Basic
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Make reads show the token too
    #[arg(long, requires = "token_file")]
    private: bool,
    /// Append each query to this file as a line of JSON, which `rdf bench` can replay
    #[arg(long, value_name = "FILE")]
    query_log: Option<PathBuf>,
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
    evaluation: Evaluation,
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
        let options = self.options()?;
        let store = self.open()?;
        let (interrupt, interrupted) = mpsc::sync_channel(1);
        crate::interrupt::set_handler(move || {
            // The receiver goes after the first signal, so a second one does not wait for the close.
            if interrupt.try_send(()).is_err() {
                std::process::exit(130);
            }
        })
        .map_err(Failure::failed)?;

        let server = options.start_on(Database::new(store.clone())?, listener)?;
        let (address, mode) =
            (server.address(), if self.writable { "writable" } else { "read-only" });
        self.warning(address).into_iter().for_each(say);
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
        let is_url = crate::interrupt::is_url(&self.store.path);
        let options = self.store.beside_others(options).sync_writes(is_url);
        // Loads and updates from the command line can then run beside the server.
        let options = options.shared(self.writable && !is_url && cfg!(target_os = "linux"));
        match options.open(&self.store.path) {
            Err(error @ (Error::Locked(..) | Error::Io { .. })) if !self.writable => {
                let store = options.read_only(true).open(&self.store.path)?;
                say(&format!("warning: {error}; following its writer, without moving records"));
                Ok(store)
            }
            opened => Ok(opened?),
        }
    }

    fn warning(&self, address: SocketAddr) -> Option<&'static str> {
        let is_exposed = !address.ip().to_canonical().is_loopback();
        (is_exposed && self.writable && self.token_file.is_none()).then_some(
            "warning: whoever can reach this address can change or delete the data; \
             use --token-file to make writes need a token",
        )
    }

    fn options(&self) -> Result<ServerOptions, Failure> {
        let mut options = ServerOptions::new().writable(self.writable).private(self.private);
        if let Some(path) = &self.token_file {
            let named =
                |error| Failure::usage(format!("the token file {}: {error}", path.display()));
            options = options.token(read_token(path).map_err(named)?);
        }
        options = self.query_log.iter().fold(options, ServerOptions::query_log);
        options = self.allow_host.iter().fold(options, ServerOptions::allow_host);
        options = self.allow_origin.iter().fold(options, ServerOptions::allow_origin);
        options = self.timeout.into_iter().fold(options, ServerOptions::timeout);
        options = self.memory_bytes.into_iter().fold(options, ServerOptions::memory_bytes);
        options = options.union_default_graph(self.evaluation.union_default_graph);
        options = self.evaluation.temp_dir.iter().fold(options, ServerOptions::temp_dir);
        options = self.evaluation.temp_bytes().into_iter().fold(options, ServerOptions::temp_bytes);
        options = self.body_bytes.into_iter().fold(options, ServerOptions::body_bytes);
        options = self.waiting_queries.into_iter().fold(options, ServerOptions::waiting_queries);
        let concurrent = self.concurrent_queries.map(usize::from);
        Ok(concurrent.into_iter().fold(options, ServerOptions::concurrent_queries))
    }
}

/// The file's one line, without the space around it. No error quotes it.
fn read_token(path: &Path) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    input::decode_text(input::open_bytes(path)?)?
        .take(MAX_TOKEN_BYTES + 1)
        .read_to_end(&mut bytes)?;
    let token = bytes.trim_ascii();
    let is_plain = token.iter().all(|byte| *byte == b' ' || byte.is_ascii_graphic());
    if token.is_empty() || !is_plain || bytes.len() as u64 > MAX_TOKEN_BYTES {
        let cause =
            format!("it must hold one line of printable ASCII, of at most {MAX_TOKEN_BYTES} bytes");
        return Err(std::io::Error::other(cause));
    }
    Ok(String::from_utf8_lossy(token).into_owned())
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

#[test]
fn only_writes_with_no_token_beyond_loopback_get_a_warning()
-> Result<(), Box<dyn std::error::Error>> {
    use clap::{Args, FromArgMatches};
    for (flags, address, is_warned) in [
        ("--writable", "0.0.0.0:1", true),
        ("--writable", "[::]:1", true),
        ("--writable", "127.0.0.1:1", false),
        ("--writable --token-file t", "0.0.0.0:1", false),
        ("--timeout 1", "0.0.0.0:1", false),
    ] {
        let line = ["serve", "db"].into_iter().chain(flags.split(' '));
        let matches =
            Serve::augment_args(clap::Command::new("serve")).try_get_matches_from(line)?;
        let warning = Serve::from_arg_matches(&matches)?.warning(address.parse()?);
        assert_eq!(warning.is_some(), is_warned, "{flags} on {address}");
    }
    Ok(())
}
