//! A store's counters in Prometheus's text format.

use std::fmt::{self, Write};

use super::Stats;
use crate::ActorState;

impl Stats {
    /// These figures in Prometheus's text format, to be served as `text/plain; version=0.0.4`.
    /// Each name starts with `colocate_` and has a `HELP` line.
    pub fn to_prometheus(&self) -> String {
        let mut out = String::new();
        // Writing to a string cannot fail.
        let _ = write_store(&mut out, self);
        out
    }
}

fn describe(out: &mut String, name: &str, kind: &str, help: &str) -> fmt::Result {
    writeln!(out, "# HELP {name} {help}\n# TYPE {name} {kind}")
}

fn write_store(out: &mut String, stats: &Stats) -> fmt::Result {
    let figures = [
        (
            "healthy",
            u64::from(stats.failure.is_none()),
            "1 unless the store has failed, or is too far behind its writer.",
        ),
        ("records", stats.records, "Records in the store."),
        ("live_bytes", stats.live_bytes, "The size of the records."),
        ("stored_bytes", stats.stored_bytes, "The size of the segments, with dead space."),
        ("segments", stats.segments, "Segments in the store."),
        ("damaged_segments", stats.damaged_segments, "Segments in which cleaning has met damage."),
        ("tuning_paused", stats.tuning_paused.into(), "1 if tuning is paused."),
        ("queries_total", stats.queries, "Queries finished."),
        ("records_read_total", stats.records_read, "Records that queries found."),
        ("pages_read_total", stats.pages_read, "The sum of each query's distinct pages."),
        (
            "floor_pages_total",
            stats.floor_pages,
            "The sum of the fewest pages that could hold them.",
        ),
        ("cache_hits_total", stats.cache_hits, "Pages that queries found in memory."),
        ("cache_misses_total", stats.cache_misses, "Pages that queries had to fetch."),
        ("read_bytes_total", stats.bytes_read, "Bytes read from the back end."),
        ("written_bytes_total", stats.bytes_written, "Bytes written to the back end."),
        ("s3_gets_total", stats.get_requests, "GET requests for objects on S3."),
        ("records_moved_total", stats.records_moved, "Records that tuning has moved."),
        ("moved_bytes_total", stats.bytes_moved, "Bytes that tuning has moved."),
        ("cleaned_bytes_total", stats.bytes_cleaned, "Bytes that cleaning has copied."),
        ("samples_taken_total", stats.samples_taken, "Queries handed to tuning."),
        ("samples_dropped_total", stats.samples_dropped, "Queries that tuning had no room for."),
    ];
    for (name, value, help) in figures {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        describe(out, &format!("colocate_{name}"), kind, help)?;
        writeln!(out, "colocate_{name} {value}")?;
    }
    if let Some(seconds) = stats.lag_seconds {
        let help = "The time since this read-only store last caught up with its writer.";
        describe(out, "colocate_lag_seconds", "gauge", help)?;
        writeln!(out, "colocate_lag_seconds {seconds}")?;
    }
    describe(out, "colocate_memory_bytes", "gauge", "The store's memory, by use.")?;
    for (part, bytes) in [
        ("table", stats.table_bytes),
        ("cache", stats.cache_bytes),
        ("tuning", stats.tuning_bytes),
        ("mailbox", stats.mailbox_bytes),
        ("snapshots", stats.snapshot_bytes),
        ("borrowed", stats.borrowed_bytes),
    ] {
        writeln!(out, "colocate_memory_bytes{{part=\"{part}\"}} {bytes}")?;
    }
    let name = "colocate_actor_busy_seconds_total";
    describe(out, name, "counter", "The time that each actor has worked.")?;
    for actor in &stats.actors {
        writeln!(out, "{name}{{actor=\"{}\"}} {}", actor.name, actor.busy_seconds)?;
    }
    describe(out, "colocate_actor_dead", "gauge", "1 for an actor that has died.")?;
    stats.actors.iter().try_for_each(|actor| {
        let is_dead = u8::from(actor.state == ActorState::Dead);
        writeln!(out, "colocate_actor_dead{{actor=\"{}\"}} {is_dead}", actor.name)
    })
}
