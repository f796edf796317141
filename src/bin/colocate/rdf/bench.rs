//! `colocate rdf bench`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use colocate::Placement;
use colocate::rdf::bench::{self, BenchReport, Run};
use colocate::rdf::{Prefixes, QueryOptions};
use colocate::workload::Observer;

use super::output::Table;
use super::{Budgets, Evaluation, duration};
use crate::args::{self, StoreArg};
use crate::failure::Failure;
use crate::interrupt::Scratch;
use crate::progress::Progress;
use crate::terminal::{counted, print_json};

/// Time query templates under each placement, on copies of a store
#[derive(clap::Args)]
#[command(after_help = "\
For each template it runs the queries once, lets the store settle, then times five more passes.
Each placement starts from STORE's layout and keeps what it learns. STORE is left unchanged.

Examples:
  colocate rdf bench my-store queries.tsv
  colocate rdf bench my-store queries.tsv.zst --placement static,adaptive --cold --json")]
pub struct Bench {
    #[command(flatten)]
    store: StoreArg,
    /// A query on each line: template, tab, the number of rows it returns, tab, SPARQL. Or the file of
    /// `rdf serve --query-log`
    queries: PathBuf,
    /// The placements to compare
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = args::placement())]
    #[arg(default_value = "static,tunable-lsh,adaptive")]
    placement: Vec<Placement>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Empty the cache before each timed query. Implies --direct-io
    #[arg(long)]
    cold: bool,
    /// Learn from half of each template's distinct queries, and time the other half
    #[arg(long)]
    held_out: bool,
    /// Let the store settle after every pass, so that page counts do not depend on timing
    #[arg(long)]
    settle_passes: bool,
    /// Timed passes over each template
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    passes: u32,
    /// Start no further pass of a template once its timed passes have taken this long
    #[arg(long, value_name = "TIME", value_parser = duration)]
    template_time: Option<Duration>,
    /// Stop a query after this long, and count it as a timeout
    #[arg(long, value_name = "TIME", value_parser = duration)]
    timeout: Option<Duration>,
    /// Where the copies go [default: the temporary folder]
    #[arg(long)]
    dir: Option<PathBuf>,
    #[command(flatten)]
    evaluation: Evaluation,
    #[command(flatten)]
    budgets: Budgets,
}

impl Bench {
    pub fn run(mut self) -> Result<(), Failure> {
        self.budgets.direct_io |= self.cold;
        let templates = bench::read_templates(&self.queries).map_err(Failure::usage)?;
        let source = self.store.open_to_read()?;
        let scratch = Scratch::inside(&self.dir.unwrap_or_else(std::env::temp_dir))?;
        let bench = bench::Bench {
            placements: self.placement,
            store: self.budgets.options()?,
            folder: scratch.path().to_owned(),
            passes: self.passes,
            template_time: self.template_time,
            query: self
                .timeout
                .into_iter()
                .fold(self.evaluation.query_options(), QueryOptions::timeout),
            cold: self.cold,
            held_out: self.held_out,
            settle_passes: self.settle_passes,
        };
        let progress = Progress::new();
        let report = bench.run(&source, &templates, |placement, done, total| {
            if done == 0 {
                progress.start(&format!("{placement}: templates"), Some(total));
            }
            progress.advance(done);
        })?;
        drop(progress);

        let printed = if self.json { print_json(&report) } else { print(&report) };
        let total = |count: fn(&Run) -> u64| report.runs.iter().map(count).sum::<u64>();
        match (total(|run| run.wrong_counts), total(|run| run.timeouts)) {
            (0, 0) => Ok(printed?),
            (wrong, late) => {
                let (wrong, late) = (counted(wrong, "wrong row count"), counted(late, "timeout"));
                Err(Failure::failed(format!("{wrong} and {late}")))
            }
        }
    }
}

fn print(report: &BenchReport) -> io::Result<()> {
    let Some(first) = report.runs.first() else { return Ok(()) };
    let (mut table, _) = Table::new(io::stdout(), false, Prefixes::new());
    let mut row = |label: String, cells: &dyn Fn(&Run) -> String| {
        let cells: Vec<String> = report.runs.iter().map(cells).collect();
        writeln!(table, "{label}\t{}", cells.join("\t"))
    };
    let figures = |ms: f64, pages: f64| format!("{ms:9.3}\t{pages:9.1}");

    row("template\t      rows".into(), &|run| {
        format!("{:>9}\t    pages", format!("{} ms", run.placement))
    })?;
    for (at, template) in first.templates.iter().enumerate() {
        row(format!("{}\t{:10.1}", template.name, template.mean_rows), &|run| {
            let template = &run.templates[at];
            let is_right = template.wrong_counts + template.timeouts == 0;
            figures(template.mean_ms, template.mean_pages) + if is_right { "" } else { " FAILED" }
        })?;
    }
    row(format!("geomean of all {}\t", first.templates.len()), &|run| {
        figures(run.geomean_ms, run.geomean_pages)
    })?;
    if let Some(answered) = &first.with_answers {
        row(format!("of {} with answers\t", answered.templates), &|run| {
            run.with_answers.iter().map(|of| figures(of.geomean_ms, of.geomean_pages)).collect()
        })?;
    }
    table.finish().map(drop)
}
