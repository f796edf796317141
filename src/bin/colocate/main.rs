//! The `colocate` command.

mod args;
mod failure;
mod interrupt;
mod logging;
mod optimize;
mod progress;
#[cfg(feature = "rdf")]
mod rdf;
mod records;
mod stress;
mod terminal;
mod upkeep;
mod workloads;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use failure::Failure;

const EXAMPLES: &str = "\
Examples:
  colocate run --quick-start
  colocate replay queries.txt --settle-every 64 --html report.html
  colocate put my-store ada 1815
  colocate get my-store ada

Exit status: 0 on success, 1 on a failure (a wrong value, damage, a missing key), 2 on a bad
command line, script or trace, and 130 after Ctrl-C.";

/// A store that learns which records are read together and moves them onto the same pages.
#[derive(Parser)]
#[command(name = "colocate", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Say more of what the store does; twice for debugging. RUST_LOG chooses by module
    #[arg(short, long, global = true, action = clap::ArgAction::Count, display_order = 100)]
    verbose: u8,
}

#[derive(clap::Subcommand)]
enum Command {
    Run(workloads::Run),
    Replay(workloads::Replay),
    Stress(stress::Stress),
    Put(records::Put),
    Get(records::Get),
    Delete(records::Delete),
    Import(records::Import),
    Export(records::Export),
    Tables(records::Tables),
    Scan(records::Scan),
    Stats(upkeep::Stats),
    Check(upkeep::Check),
    Compact(upkeep::Compact),
    Optimize(optimize::Optimize),
    Backup(upkeep::Backup),
    Restore(upkeep::Restore),
    #[cfg(feature = "rdf")]
    #[command(subcommand)]
    Rdf(rdf::Command),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(colocate completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let Cli { command, verbose } = Cli::parse();
    logging::install(verbose);
    let result = match command {
        Command::Run(command) => command.run(),
        Command::Replay(command) => command.run(),
        Command::Stress(command) => command.run(),
        Command::Put(command) => command.run(),
        Command::Get(command) => command.run(),
        Command::Delete(command) => command.run(),
        Command::Import(command) => command.run(),
        Command::Export(command) => command.run(),
        Command::Tables(command) => command.run(),
        Command::Scan(command) => command.run(),
        Command::Stats(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Compact(command) => command.run(),
        Command::Optimize(command) => command.run(),
        Command::Backup(command) => command.run(),
        Command::Restore(command) => command.run(),
        #[cfg(feature = "rdf")]
        Command::Rdf(command) => command.run(),
        Command::Completions { shell } => print_completions(shell),
    };
    interrupt::yield_to_handler();
    result.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

fn print_completions(shell: clap_complete::Shell) -> Result<(), Failure> {
    // The generator panics if a write fails, so it never sees a pipe that may close.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "colocate", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
