//! Measures colocate beside other maps and stores. `docs/performance.md` gives the method.

mod contenders;
mod device;
mod measure;
mod plot;
mod suites;
mod table;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Parser;
use clap::builder::PossibleValuesParser;

/// Measures colocate beside other maps and stores.
#[derive(Parser)]
pub struct Settings {
    /// The suites to run [default: all]
    #[arg(value_parser = PossibleValuesParser::new(suites::ALL.map(|suite| suite.0)))]
    suites: Vec<String>,
    /// The folder for tables and plots
    #[arg(long, default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/results"))]
    pub results: PathBuf,
    /// A folder on the disk to measure. Loaded stores stay here from one suite to the next
    #[arg(long, default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/target/scratch"))]
    pub scratch: PathBuf,
    /// A folder of small traces, for the suite `traces`
    #[arg(long)]
    pub traces: Option<PathBuf>,
    /// The size of the suite `huge`. 300 million keys need 40 GB of disk and half an hour or more
    #[arg(long, default_value_t = 300, value_parser = clap::value_parser!(u64).range(2..))]
    pub million_keys: u64,
    #[command(flatten, next_help_heading = "The suites `live` and `generated`")]
    pub live: suites::live::Choices,
    #[command(flatten, next_help_heading = "The suite `text`")]
    pub text: suites::text::Choices,
}

fn main() -> Result<()> {
    let settings = Settings::parse();
    std::fs::create_dir_all(&settings.results)?;
    std::fs::create_dir_all(&settings.scratch)?;
    for (name, suite) in suites::ALL {
        if settings.suites.is_empty() || settings.suites.iter().any(|chosen| chosen == name) {
            suite(&settings).with_context(|| format!("in the suite {name}"))?;
        }
    }
    Ok(())
}
