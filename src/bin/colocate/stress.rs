//! `colocate stress`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use colocate::{Placement, workload};

use crate::args;
use crate::failure::Failure;
use crate::interrupt::{self, Scratch};
use crate::progress::Progress;
use crate::terminal::print_json;

/// Read, write and delete on many threads while records move, checking every answer
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  colocate stress --threads 8 --seconds 60 --dir /tmp\n  colocate stress --processes 4"
)]
pub struct Stress {
    /// Put the store on disk, in a new folder inside DIR that is removed afterwards. DIR may be an s3:// URL
    #[arg(long)]
    dir: Option<PathBuf>,
    /// Threads that read and write
    #[arg(long, value_name = "N", default_value_t = 8)]
    threads: usize,
    /// Share the store among N processes, each with --threads threads, and kill them at random
    #[arg(long, value_name = "N")]
    processes: Option<usize>,
    /// Be one of those processes, on the store in this folder
    #[arg(long, hide = true)]
    member_of: Option<PathBuf>,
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
        let mut stress = workload::Stress::default();
        stress.threads = self.threads;
        stress.duration = Duration::from_secs(self.seconds.into());
        stress.seed = self.seed;
        stress.placement = self.placement;
        if let Some(folder) = &self.member_of {
            return Ok(stress.run_as_member(folder)?);
        }
        interrupt::install();
        let dir = self.dir.clone().or_else(|| self.processes.map(|_| std::env::temp_dir()));
        let scratch = dir.as_deref().map(Scratch::inside_folder_or_url).transpose()?;
        stress.dir = scratch.as_ref().map(|scratch| scratch.path().to_owned());
        let report = match self.processes {
            Some(processes) => {
                let program = std::env::current_exe()?;
                let member = |folder: &Path, seed| self.member(&program, folder, seed);
                stress.run_in_processes(processes, member, &Progress::new())?
            }
            None => stress.run(&Progress::new())?,
        };
        let printed =
            if self.json { print_json(&report) } else { write!(io::stdout(), "{report}") };
        match report.first_fault {
            Some(fault) => Err(Failure::failed(format!("the store gave a wrong answer: {fault}"))),
            None => Ok(printed?),
        }
    }

    fn member(&self, program: &Path, folder: &Path, seed: u64) -> Command {
        let mut command = Command::new(program);
        command.arg("stress").arg("--member-of").arg(folder).arg(format!("--seed={seed}"));
        command.args([
            format!("--threads={}", self.threads),
            format!("--placement={}", self.placement),
        ]);
        command
    }
}
