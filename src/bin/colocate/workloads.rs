//! `colocate run` and `colocate replay`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use colocate::Placement;
use colocate::workload::{self, Load, Order, Records, Report, Runner, Step, Workload};

use crate::args;
use crate::failure::Failure;
use crate::interrupt::{self, NewFile, Scratch};
use crate::progress::Progress;
use crate::terminal::{counted, print_json};

const QUICK_START: &str = include_str!("../../../workloads/quick-start.ron");

/// Run a workload script on each placement and compare them
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  colocate run --quick-start --html report.html
  colocate run --quick-start --print-script > mine.ron
  colocate run mine.ron --placement static,adaptive --dir /tmp --json")]
pub struct Run {
    /// A RON script, or - for standard input
    #[arg(required_unless_present = "quick_start")]
    script: Option<PathBuf>,
    /// Run the built-in script, which takes a few seconds
    #[arg(long, conflicts_with = "script")]
    quick_start: bool,
    /// Print the built-in script instead, as a start for your own
    #[arg(long, conflicts_with = "script")]
    print_script: bool,
    #[command(flatten)]
    common: Common,
}

/// Replay a trace of your own queries, to see whether moving records would help
#[derive(clap::Args)]
#[command(after_help = "\
A trace has one query a line, perhaps after a timestamp: keys split by spaces, tabs or commas, or a
JSON or Python list. Or it is a Redis MONITOR log. A log with columns (CSV, TSV or JSON objects)
needs --key-column. Any of them may be compressed.

Examples:
  colocate replay queries.txt --settle-every 64 --html report.html
  colocate replay access.csv --query-column request --key-column key --size-column bytes
  colocate replay access.csv --key-column key --time-column time --window 5ms
  colocate replay requests.jsonl --key-column keys
  colocate replay queries.txt.zst --dir /tmp --direct-io --memory-budget 64MiB")]
pub struct Replay {
    /// The trace, or - for standard input
    trace: PathBuf,
    /// Wait for tuning after every N queries, so that page counts repeat [default: run live]
    #[arg(long, value_name = "N")]
    settle_every: Option<u64>,
    /// Read each key with a get of its own, as most programs do, and not each query in one call
    #[arg(long)]
    singly: bool,
    /// Run through the trace N times
    #[arg(long, value_name = "N", default_value_t = 1)]
    passes: u64,
    /// The size of each value
    #[arg(long, value_name = "SIZE", default_value = "64", value_parser = args::size)]
    value_bytes: usize,
    /// The order in which the records are first written [default: first-seen, then shuffled too]
    #[arg(long, value_parser = order())]
    order: Option<Order>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the trace")]
pub struct Format {
    /// In a log, the column that names each row's query (a header name, or a number from 1)
    #[arg(long, value_name = "COLUMN", requires = "key_column")]
    query_column: Option<String>,
    /// In a log, the column or JSON field of keys. Alone, it lists all the keys of a query. hits.id is the id of each hit
    #[arg(long, value_name = "COLUMN")]
    key_column: Option<String>,
    /// In a log with no request id, the column of times
    #[arg(long, value_name = "COLUMN", requires_all = ["key_column", "window"])]
    time_column: Option<String>,
    /// The unit of times that are plain numbers: ns, us, ms, s, or a spreadsheet's days
    #[arg(long, value_name = "UNIT", requires = "time_column")]
    time_unit: Option<String>,
    /// Accesses within this time of a query's first belong to it, such as 5ms
    #[arg(long, value_name = "TIME", value_parser = colocate::input::parse_duration)]
    window: Option<Duration>,
    /// In a log, the column of value sizes
    #[arg(long, value_name = "COLUMN", requires = "key_column")]
    size_column: Option<String>,
    /// Read one query a line, split at this alone: space, tab, comma, semicolon or a character
    #[arg(long, conflicts_with = "key_column", value_parser = separator)]
    separator: Option<char>,
    /// The encoding of a file that is not UTF-8 or UTF-16, such as windows-1251
    #[arg(long)]
    encoding: Option<String>,
}

#[derive(clap::Args)]
struct Common {
    /// The placements to compare, split by commas [default: all, or the script's]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = args::placement())]
    placement: Vec<Placement>,
    /// Seeds every random choice
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Also write the report as a page of charts
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Put the stores on disk, in a new folder inside DIR that is removed afterwards. DIR may be an s3:// URL
    #[arg(long, help_heading = "The store")]
    dir: Option<PathBuf>,
    /// Read past the operating system's cache
    #[arg(long, requires = "dir", help_heading = "The store")]
    direct_io: bool,
    /// Compress the values. Made-up values are noise, so with those it shows what trying costs
    #[arg(long, help_heading = "The store")]
    compress: bool,
    /// All of each store's memory, such as 256MiB. It is shared out among the cache, tuning and the rest
    #[arg(long, value_name = "SIZE", value_parser = args::size, help_heading = "The store")]
    memory_budget: Option<usize>,
    /// The size of the cache alone
    #[arg(long, value_name = "SIZE", value_parser = args::size, help_heading = "The store")]
    cache_bytes: Option<usize>,
    /// The memory that tuning may use
    #[arg(long, value_name = "SIZE", value_parser = args::size, help_heading = "The store")]
    tuning_bytes: Option<usize>,
    /// The disk that second copies may take, as a share of the live data [default: 0.5]
    #[arg(long, value_name = "SHARE", help_heading = "The store")]
    copy_share: Option<f64>,
    /// The size of a page
    #[arg(long, value_name = "SIZE", value_parser = args::size, help_heading = "The store")]
    page_bytes: Option<usize>,
    /// The most records that a page holds
    #[arg(long, value_name = "N", help_heading = "The store")]
    page_records: Option<usize>,
}

impl Run {
    pub fn run(self) -> Result<(), Failure> {
        if self.print_script {
            return Ok(io::stdout().write_all(QUICK_START.as_bytes())?);
        }
        self.script.iter().try_for_each(|script| self.common.spare(script))?;
        let workload = match self.script {
            Some(script) => Workload::read(script, &Progress::new())?,
            None => QUICK_START.parse()?,
        };
        self.common.run(workload, Runner::new())
    }
}

impl From<Format> for workload::TraceFormat {
    fn from(flags: Format) -> Self {
        let mut format = Self::default();
        format.query_column = flags.query_column;
        format.key_column = flags.key_column;
        format.size_column = flags.size_column;
        format.time_column = flags.time_column;
        format.time_unit = flags.time_unit;
        format.window = flags.window;
        format.separator = flags.separator;
        format.encoding = flags.encoding;
        format
    }
}

impl Replay {
    pub fn run(self) -> Result<(), Failure> {
        let name = match self.trace.file_name().filter(|&name| name != "-") {
            Some(name) => name.to_string_lossy().into_owned(),
            None => "standard input".to_owned(),
        };
        let mut load = Load::default();
        load.records = Records::Trace(self.trace);
        load.value_bytes = self.value_bytes;
        load.order = self.order.unwrap_or(Order::FirstSeen);
        load.format = self.format.into();
        let mut replay = workload::Replay::default();
        replay.passes = self.passes;
        replay.singly = self.singly;
        replay.settle_every = self.settle_every;
        let workload = Workload::new(name, vec![Step::Load(load), Step::Replay(replay)]);
        self.common.run(workload, Runner::new().shuffled_start(self.order.is_none()))
    }
}

impl Common {
    fn run(self, mut workload: Workload, runner: Runner<'static>) -> Result<(), Failure> {
        interrupt::install();
        workload.steps.iter().flat_map(inputs).try_for_each(|input| self.spare(input))?;
        self.override_settings(&mut workload);
        // A page that cannot be written is found out before the run, not after it.
        let page = self.html.as_deref().map(NewFile::create).transpose()?;
        let report = self.measure(&workload, runner)?;
        let printed =
            if self.json { print_json(&report) } else { write!(io::stdout(), "{report}") };
        if let Some(mut page) = page {
            page.file.write_all(report.to_html().as_bytes())?;
            page.finish()?;
        }
        for run in report.runs.iter().chain(&report.shuffled_runs) {
            let mut steps = (1..).zip(&run.steps);
            if let Some((step, wrong)) = steps.find_map(|(n, s)| Some((n, s.first_wrong.as_ref()?)))
            {
                let (total, placement) =
                    (counted(report.wrong_values(), "wrong value"), run.placement);
                return Err(Failure::failed(format!(
                    "{total}; in step {step} on {placement}, {wrong}"
                )));
            }
        }
        Ok(printed?)
    }

    /// Refuses to write the page over `input`, by whatever path either is named.
    fn spare(&self, input: &Path) -> Result<(), Failure> {
        let file = |path: &Path| path.canonicalize().ok().filter(|path| path.is_file());
        let input = file(if input == Path::new("-") { Path::new("/dev/stdin") } else { input });
        match self.html.as_deref().filter(|page| input.is_some() && file(page) == input) {
            Some(page) => Err(Failure::usage(format!(
                "--html would overwrite {}, which this run reads; name another file",
                page.display()
            ))),
            None => Ok(()),
        }
    }

    fn override_settings(&self, workload: &mut Workload) {
        if !self.placement.is_empty() {
            workload.placements.clone_from(&self.placement);
        }
        workload.seed = self.seed.unwrap_or(workload.seed);
        let store = &mut workload.store;
        store.direct_io |= self.direct_io;
        store.compress |= self.compress;
        store.memory_budget = self.memory_budget.or(store.memory_budget);
        store.cache_bytes = self.cache_bytes.or(store.cache_bytes);
        store.tuning_bytes = self.tuning_bytes.or(store.tuning_bytes);
        store.copy_share = self.copy_share.or(store.copy_share);
        store.page_bytes = self.page_bytes.or(store.page_bytes);
        store.page_records = self.page_records.or(store.page_records);
    }

    fn measure(&self, workload: &Workload, runner: Runner<'static>) -> Result<Report, Failure> {
        let dir = self.dir.clone().or_else(|| workload.needs_disk().then(std::env::temp_dir));
        let scratch = dir.as_deref().map(Scratch::inside_folder_or_url).transpose()?;
        let progress = Progress::new();
        let arguments = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned());
        let mut runner = runner
            .access_matrices(self.html.is_some())
            .command_line(["colocate".to_owned()].into_iter().chain(arguments))
            .observer(&progress);
        if let Some(scratch) = &scratch {
            runner = runner.dir(scratch.path());
        }
        let local = dir.filter(|dir| !interrupt::is_url(dir)).unwrap_or_else(std::env::temp_dir);
        let curve_scratch = self.html.as_ref().map(|_| Scratch::inside(&local)).transpose()?;
        if let Some(scratch) = &curve_scratch {
            runner = runner.memory_curve(scratch.path());
        }
        Ok(runner.run(workload)?)
    }
}

/// The files that a step reads.
fn inputs(step: &Step) -> &[PathBuf] {
    match step {
        Step::Load(Load { records: Records::Trace(path), .. }) => std::slice::from_ref(path),
        Step::Replay(replay) => replay.trace.as_slice(),
        #[cfg(feature = "rdf")]
        Step::LoadRdf(load) => &load.files,
        #[cfg(feature = "rdf")]
        Step::Sparql(sparql) => sparql.file.as_slice(),
        _ => &[],
    }
}

fn order() -> impl TypedValueParser<Value = Order> {
    PossibleValuesParser::new(["first-seen", "sorted", "shuffled"]).map(|name| {
        match name.as_str() {
            "sorted" => Order::Sorted,
            "shuffled" => Order::Shuffled,
            _ => Order::FirstSeen,
        }
    })
}

fn separator(name: &str) -> Result<char, &'static str> {
    match name {
        "space" => Ok(' '),
        "tab" | "\\t" => Ok('\t'),
        "comma" => Ok(','),
        "semicolon" => Ok(';'),
        _ => name.parse().map_err(|_| "give space, tab, comma, semicolon or one character"),
    }
}
