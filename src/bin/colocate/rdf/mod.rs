//! `colocate rdf`: the commands of the RDF database.

mod bench;
mod formats;
mod load;
mod output;
mod read;
#[cfg(feature = "server")]
mod serve;
mod write;

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use colocate::input::parse_duration as duration;
use colocate::rdf::oxrdf::NamedNode;
use colocate::rdf::{Error, MAX_QUERY_BYTES, QueryOptions};
use colocate::{Options, input};

use crate::args;
use crate::failure::Failure;

/// Load, query and serve RDF
#[derive(clap::Subcommand)]
pub enum Command {
    Load(load::Load),
    Query(read::Query),
    Update(write::Update),
    Dump(read::Dump),
    #[cfg(feature = "server")]
    Serve(serve::Serve),
    Bench(bench::Bench),
    Compact(write::Compact),
    Upgrade(write::Upgrade),
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        match self {
            Self::Load(command) => command.run(),
            Self::Query(command) => command.run(),
            Self::Update(command) => command.run(),
            Self::Dump(command) => command.run(),
            #[cfg(feature = "server")]
            Self::Serve(command) => command.run(),
            Self::Bench(command) => command.run(),
            Self::Compact(command) => command.run(),
            Self::Upgrade(command) => command.run(),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Io(error) => error.into(),
            Error::Invalid(message) => Self::Usage(message),
            other => Self::failed(other),
        }
    }
}

/// SPARQL that does not parse is a bad command line or script, while RDF that does not is a failure.
fn sparql_failure(file: Option<&PathBuf>) -> impl Fn(Error) -> Failure {
    move |error| match (error, file) {
        (Error::Syntax(cause), Some(file)) => {
            Failure::Usage(format!("{}: {cause}", file.display()))
        }
        (Error::Syntax(cause), None) => Failure::Usage(cause),
        (other, _) => other.into(),
    }
}

/// The SPARQL of an argument or of `--file`.
fn sparql_text(argument: Option<String>, file: Option<&PathBuf>) -> Result<String, Failure> {
    let Some(path) = file else { return Ok(argument.unwrap_or_default()) };
    read_sparql(path).map_err(|error| Failure::usage(format!("{}: {error}", path.display())))
}

fn read_sparql(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    let text = input::decode_text(input::open_bytes(path)?)?;
    text.take(MAX_QUERY_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_QUERY_BYTES {
        return Err(io::Error::other(format!("it is over the limit of {MAX_QUERY_BYTES} bytes")));
    }
    String::from_utf8(bytes).map_err(|error| {
        let good = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = 1 + good.iter().filter(|&&byte| byte == b'\n').count();
        io::Error::other(format!("line {line} is not UTF-8; save the file as UTF-8"))
    })
}

/// What a query and an update both run under.
#[derive(clap::Args)]
struct Context {
    /// Stop after this long, changing nothing: seconds, or a time such as 200ms
    #[arg(long, value_name = "TIME", value_parser = duration)]
    timeout: Option<Duration>,
    /// Its working memory. Sorts, groups and joins that need more use temporary files [default: 2GiB]
    #[arg(long, value_name = "SIZE", value_parser = args::size)]
    memory_bytes: Option<usize>,
    /// What relative IRIs resolve against
    #[arg(long, value_name = "IRI", value_parser = iri)]
    base: Option<NamedNode>,
    #[command(flatten)]
    evaluation: Evaluation,
}

/// What every command that evaluates patterns takes.
#[derive(clap::Args)]
struct Evaluation {
    /// Make the default graph the union of all graphs
    #[arg(long)]
    union_default_graph: bool,
    /// Where temporary files go [default: the system's folder for them]
    #[arg(long, value_name = "DIR", value_parser = folder)]
    temp_dir: Option<PathBuf>,
    /// Stop a query whose temporary files take this much [default: 256 times its memory, up to 64GiB]
    #[arg(long, value_name = "SIZE", value_parser = args::size)]
    temp_bytes: Option<usize>,
}

impl Evaluation {
    fn temp_bytes(&self) -> Option<u64> {
        self.temp_bytes.map(|bytes| bytes as u64)
    }

    fn query_options(&self) -> QueryOptions {
        let options = QueryOptions::new().union_default_graph(self.union_default_graph);
        let options = self.temp_dir.iter().fold(options, QueryOptions::temp_dir);
        self.temp_bytes().into_iter().fold(options, QueryOptions::temp_bytes)
    }
}

fn folder(text: &str) -> Result<PathBuf, String> {
    Some(PathBuf::from(text))
        .filter(|path| path.is_dir())
        .ok_or_else(|| "there is no such folder".into())
}

impl Context {
    fn base(&self) -> Option<&str> {
        self.base.as_ref().map(NamedNode::as_str)
    }
}

/// The store's budgets, for the commands that run many queries.
#[derive(clap::Args)]
struct Budgets {
    /// All of the store's memory, such as 2GiB. Each query's working memory comes on top
    #[arg(long, value_name = "SIZE", value_parser = args::size)]
    memory_budget: Option<usize>,
    /// The size of the cache alone
    #[arg(long, value_name = "SIZE", value_parser = args::size)]
    cache_bytes: Option<usize>,
    /// The memory for learning which records are read together
    #[arg(long, value_name = "SIZE", value_parser = args::size)]
    tuning_bytes: Option<usize>,
    /// The disk that second copies may take, as a share of the live data [default: 0.5]
    #[arg(long, value_name = "SHARE")]
    copy_share: Option<f64>,
    /// Read past the operating system's cache, so that the store's own is the only one
    #[arg(long)]
    direct_io: bool,
}

impl Budgets {
    fn options(&self) -> Result<Options, Failure> {
        let mut options = Options::new().direct_io(self.direct_io);
        options = self.memory_budget.into_iter().fold(options, Options::memory_budget);
        options = self.cache_bytes.into_iter().fold(options, Options::cache_bytes);
        options = self.tuning_bytes.into_iter().fold(options, Options::tuning_bytes);
        options = self.copy_share.into_iter().fold(options, Options::copy_share);
        options.validate().map_err(Failure::usage)?;
        Ok(options)
    }
}

/// With or without its angle brackets.
fn iri(text: &str) -> Result<NamedNode, String> {
    let bare = text.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')).unwrap_or(text);
    NamedNode::new(bare).map_err(|cause| format!("not an absolute IRI: {cause}"))
}
