//! The library's warnings on standard error, and more of what it does on request.

use std::fmt;
use std::io::{self, IsTerminal};

use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use crate::terminal::{printable, say};

/// `verbosity` counts the `-v` flags. `RUST_LOG` overrides it for the targets that it names.
pub fn install(verbosity: u8) {
    let ours = [LevelFilter::WARN, LevelFilter::INFO, LevelFilter::DEBUG, LevelFilter::TRACE];
    let ours = ours[usize::from(verbosity).min(ours.len() - 1)];
    let variable = std::env::var("RUST_LOG").ok().filter(|text| !text.trim().is_empty());
    let asked = variable.and_then(|text| {
        let parsed = text.parse::<Targets>();
        parsed.inspect_err(|error| say(&format!("warning: RUST_LOG is ignored: {error}"))).ok()
    });
    let line = Line { is_detailed: verbosity > 0 || asked.is_some() };
    let mut filter = Targets::new();
    if verbosity > 0 || asked.as_ref().is_none_or(|asked| asked.default_level().is_none()) {
        filter = filter.with_target("colocate", ours);
    }
    if let Some(asked) = asked {
        filter = asked
            .default_level()
            .into_iter()
            .fold(filter, Targets::with_default)
            .with_targets(asked);
    }
    let layer = tracing_subscriber::fmt::layer().event_format(line).with_writer(io::stderr);
    // It fails only if there is a subscriber already, and nothing else sets one.
    let subscriber =
        tracing_subscriber::registry().with(layer.log_internal_errors(false)).with(filter);
    tracing::subscriber::set_global_default(subscriber).ok();
}

/// An event as one of the command's own messages, and with its time and source if `is_detailed`.
struct Line {
    is_detailed: bool,
}

impl<S, N> FormatEvent<S, N> for Line
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<S, N>,
        mut out: Writer,
        event: &Event,
    ) -> fmt::Result {
        let mut fields = String::new();
        context.format_fields(Writer::new(&mut fields), event)?;
        if io::stderr().is_terminal() {
            // Over the progress bar, which then draws itself again below.
            out.write_str("\r\x1b[2K")?;
        }
        if self.is_detailed {
            SystemTime.format_time(&mut out)?;
            write!(out, " {} ", event.metadata().target())?;
        }
        let level = match *event.metadata().level() {
            Level::WARN => "warning".to_owned(),
            level => level.as_str().to_lowercase(),
        };
        writeln!(out, "{level}: {}", printable(&fields).replace('\n', "\\n"))
    }
}
