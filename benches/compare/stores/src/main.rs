//! Measures colocate beside other maps and stores. `docs/performance.md` gives the method.

mod contenders;
mod measure;
mod plot;
mod suites;
mod table;

use std::path::PathBuf;

use anyhow::{Context, Result, bail};

/// Where a run reads and writes.
pub struct Places {
    pub results: PathBuf,
    /// Loaded stores stay here from one suite to the next.
    pub scratch: PathBuf,
    pub traces: Option<PathBuf>,
    pub large_traces: Option<PathBuf>,
}

fn main() -> Result<()> {
    let mut places = Places {
        results: "results".into(),
        scratch: "scratch".into(),
        traces: None,
        large_traces: None,
    };
    let (mut arguments, mut chosen) = (std::env::args().skip(1), Vec::new());
    while let Some(argument) = arguments.next() {
        let mut path = || {
            arguments
                .next()
                .map(PathBuf::from)
                .with_context(|| format!("{argument} needs a folder"))
        };
        match argument.as_str() {
            "--results" => places.results = path()?,
            "--scratch" => places.scratch = path()?,
            "--traces" => places.traces = Some(path()?),
            "--large-traces" => places.large_traces = Some(path()?),
            name => match suites::ALL.iter().find(|suite| suite.0 == name) {
                Some(suite) => chosen.push(*suite),
                None => {
                    bail!("no suite {name:?}; there are {:?}", suites::ALL.map(|suite| suite.0))
                }
            },
        }
    }
    std::fs::create_dir_all(&places.results)?;
    std::fs::create_dir_all(&places.scratch)?;
    for (name, suite) in if chosen.is_empty() { suites::ALL.to_vec() } else { chosen } {
        suite(&places).with_context(|| format!("in the suite {name}"))?;
    }
    Ok(())
}
