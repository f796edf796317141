//! `colocate stress`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use colocate::{Placement, workload};

use crate::args;
use crate::failure::Failure;
use crate::interrupt::{self, Scratch};
use crate::progress::Progress;
use crate::terminal::print_json;

/// Read, write and delete on many threads while records move, checking every answer
#[derive(clap::Args)]
#[command(after_help = "Example:\n  colocate stress --threads 8 --seconds 60 --dir /tmp")]
pub struct Stress {
    /// Put the store on disk, in a new folder inside DIR that is removed afterwards. DIR may be an s3:// URL
    #[arg(long)]
    dir: Option<PathBuf>,
    /// Threads that read and write
    #[arg(long, value_name = "N", default_value_t = 8)]
    threads: usize,
    /// How long to run
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
    /// Seeds the threads' choices
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// How records are placed
    #[arg(long, default_value = "tunable-lsh", value_parser = args::placement())]
    placement: Placement,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

impl Stress {
    pub fn run(self) -> Result<(), Failure> {
        interrupt::install();
        let scratch = self.dir.as_deref().map(Scratch::inside_folder_or_url).transpose()?;
        let mut stress = workload::Stress::default();
        stress.threads = self.threads;
        stress.duration = Duration::from_secs(self.seconds.into());
        stress.seed = self.seed;
        stress.placement = self.placement;
        stress.dir = scratch.as_ref().map(|scratch| scratch.path().to_owned());
        let report = stress.run(&Progress::new())?;
        let printed =
            if self.json { print_json(&report) } else { write!(io::stdout(), "{report}") };
        match report.first_fault {
            Some(fault) => Err(Failure::failed(format!("the store gave a wrong answer: {fault}"))),
            None => Ok(printed?),
        }
    }
}
