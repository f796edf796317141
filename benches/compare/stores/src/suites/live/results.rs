//! The tables of a live run: each mode's figures, and the first store's speed over each other's.

use anyhow::Result;

use super::choices::Mode;
use super::runner::Tally;
use crate::Settings;
use crate::contenders::Disk;
use crate::table::{Table, figure};

const COLUMNS: [&str; 7] = [
    "queries a second",
    "99th percentile, µs",
    "CPU a query, µs",
    "reads a query",
    "KiB read a query",
    "reads a query, untimed ones too",
    "written over data",
];

/// What a store did, timed or not.
pub struct Overall {
    /// Since its warm-up. A tuner reads in bursts, which short windows may miss.
    pub reads_a_query: f64,
    /// Since it was loaded.
    pub written_over_data: f64,
}

/// One store on one trace in one mode.
struct Outcome {
    trace: String,
    mode: Mode,
    disk: Disk,
    /// In the order of [`COLUMNS`].
    figures: [f64; COLUMNS.len()],
}

#[derive(Default)]
pub struct Results(Vec<Outcome>);

impl Results {
    /// Also prints the figures, so that a long run shows its progress.
    pub fn add(&mut self, trace: &str, mode: Mode, disk: Disk, mut tally: Tally, overall: Overall) {
        tally.micros.sort_by(f64::total_cmp);
        let queries = tally.micros.len() as f64;
        // The windows may have missed a tuner's bursts of reads, which a capped disk would not.
        let most = mode.reads_a_second().map(|most| f64::from(most) / overall.reads_a_query);
        let figures = [
            (queries / tally.seconds).min(most.unwrap_or(f64::INFINITY)),
            tally.micros[tally.micros.len() * 99 / 100],
            tally.usage.cpu_seconds * 1e6 / queries,
            tally.usage.reads as f64 / queries,
            tally.usage.bytes_read as f64 / 1024.0 / queries,
            overall.reads_a_query,
            overall.written_over_data,
        ];
        let units = ["queries/s", "µs p99", "µs CPU", "reads", "KiB", "reads overall", "× written"];
        let cells =
            figures.iter().zip(units).map(|(&it, unit)| format!("{:>8} {unit}", figure(it)));
        println!("    {:19}{}", disk.name(), cells.collect::<String>());
        self.0.push(Outcome { trace: trace.into(), mode, disk, figures });
    }

    pub fn save(&self, settings: &Settings, name: &str) -> Result<()> {
        let mut all = Table::new("trace; mode; store", COLUMNS);
        for Outcome { trace, mode, disk, figures } in &self.0 {
            let row = format!("{trace}; {}; {}", mode.heading(), disk.name());
            all.rows.push((row, figures.to_vec()));
        }
        println!();
        all.write(settings, name)?;
        let mut contenders = settings.live.contenders();
        let Some(first) = contenders.next() else { return Ok(()) };
        for rival in contenders {
            let table = self.ratios(first, rival, &settings.live.modes());
            let short: String = rival.name().chars().filter(char::is_ascii_alphabetic).collect();
            table.save(settings, &format!("{name}-over-{}", short.to_lowercase()))?;
        }
        let mode = settings.live.modes()[0];
        crate::plot::bars(&self.times(mode), settings, name)
    }

    fn of(&self, disk: Disk, mode: Mode) -> impl Iterator<Item = &Outcome> {
        self.0.iter().filter(move |outcome| outcome.disk == disk && outcome.mode == mode)
    }

    fn ratios(&self, disk: Disk, rival: Disk, modes: &[Mode]) -> Table {
        let title = format!("Queries a second: {} over {}", disk.name(), rival.name());
        let mut table = Table::new(&title, modes.iter().map(|mode| mode.heading()));
        for &mode in modes {
            let mut logarithms = Vec::new();
            for (ours, theirs) in self.of(disk, mode).zip(self.of(rival, mode)) {
                let ratio = ours.figures[0] / theirs.figures[0];
                table.add(&ours.trace, ratio);
                logarithms.push(ratio.ln());
            }
            let mean = logarithms.iter().sum::<f64>() / logarithms.len() as f64;
            table.add("geometric mean", mean.exp());
        }
        table
    }

    fn times(&self, mode: Mode) -> Table {
        let traces = self.of(self.0[0].disk, mode).map(|outcome| &outcome.trace);
        let mut table = Table::new(&format!("Milliseconds a query, {}", mode.heading()), traces);
        for outcome in self.0.iter().filter(|outcome| outcome.mode == mode) {
            table.add(&outcome.disk.name(), 1e3 / outcome.figures[0]);
        }
        table
    }
}
