//! In memory, beside the maps.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, anyhow};
use colocate::Placement;
use colocate::workload::sum_value;
use dashmap::DashMap;

use super::Data;
use crate::contenders::maps::{Boxed, Foldhash, Inline};
use crate::contenders::{Contender, ours};
use crate::measure::{
    PER_QUERY, RECORDS, Shape, Timing, VALUE_BYTES, learn, median, seconds, single_gets, warm_up,
};
use crate::table::Table;
use crate::{Settings, plot};

const ROUNDS: usize = 15;

pub fn contenders(data: &Data) -> Result<Vec<(String, Box<dyn Contender>)>> {
    Ok(vec![
        (ours::name(Placement::Adaptive), Box::new(data.store(Placement::Adaptive)?)),
        (ours::name(Placement::Static), Box::new(data.store(Placement::Static)?)),
        (
            "HashMap, foldhash, inline".into(),
            Box::new(data.fill(HashMap::<u64, Inline, Foldhash>::default())?),
        ),
        (
            "DashMap, foldhash, inline".into(),
            Box::new(data.fill(DashMap::<u64, Inline, Foldhash>::default())?),
        ),
        (
            "DashMap, foldhash".into(),
            Box::new(data.fill(DashMap::<u64, Boxed, Foldhash>::default())?),
        ),
        ("std HashMap".into(), Box::new(data.fill(HashMap::<u64, Boxed>::new())?)),
        ("BTreeMap".into(), Box::new(data.fill(BTreeMap::<u64, Boxed>::new())?)),
    ])
}

pub fn run(settings: &Settings) -> Result<()> {
    let data = Data::new(RECORDS, VALUE_BYTES);
    let contenders = contenders(&data)?;
    let mut table = Table::new(
        "In memory, ns a record",
        ["10 clusters", "100 clusters", "no pattern", "single get"],
    );
    for clusters in [10, 100, 0] {
        let mut streams = contenders
            .iter()
            .map(|_| Shape::with_clusters(clusters).queries())
            .collect::<Result<Vec<_>>>()?;
        learn(&*contenders[0].1, &mut streams[0])?;
        // The contenders take turns, so that a slow moment of the machine falls on them alike.
        let mut rounds = vec![Vec::new(); contenders.len()];
        for _ in 0..ROUNDS {
            for (at, ((_, contender), queries)) in contenders.iter().zip(&mut streams).enumerate() {
                warm_up(0.05, &**contender, queries)?;
                rounds[at].push(
                    Timing::during(0.1, &**contender, queries, VALUE_BYTES, || Ok(()))?
                        .nanos_a_record(),
                );
            }
        }
        contenders.iter().zip(rounds).for_each(|((name, _), times)| table.add(name, median(times)));
        table.add("one contiguous read", contiguous(&data, clusters)?);
    }
    let mut rounds = vec![Vec::new(); contenders.len()];
    for _ in 0..ROUNDS {
        for ((_, contender), times) in contenders.iter().zip(&mut rounds) {
            times.push(single_gets(&**contender, RECORDS, 200_000)?);
        }
    }
    contenders.iter().zip(rounds).for_each(|((name, _), times)| table.add(name, median(times)));
    table.add("one contiguous read", f64::NAN);
    table.save(settings, "memory")?;
    table.rows.retain(|row| row.0 != "BTreeMap" && !row.0.starts_with("one"));
    table.columns.pop();
    plot::bars(&table, settings, "memory")
}

/// The limit: each query's values as one run of bytes.
fn contiguous(data: &Data, clusters: usize) -> Result<f64> {
    const QUERIES: usize = 4000;
    let runs: Vec<&[u8]> = data.values.chunks_exact(PER_QUERY * VALUE_BYTES).collect();
    let choices = if clusters == 0 { runs.len() } else { clusters };
    let read = || {
        Ok((0..QUERIES)
            .map(|_| std::hint::black_box(sum_value(runs[fastrand::usize(..choices)])))
            .max())
    };
    Ok(seconds(read)? * 1e9 / (QUERIES * PER_QUERY) as f64)
}

pub fn threads(settings: &Settings) -> Result<()> {
    let store = Data::new(RECORDS, VALUE_BYTES).store(Placement::Static)?;
    let mut table = Table::new("Static, million records a second", ["1 thread", "2 threads"]);
    for (row, clusters) in [("100 clusters", 100), ("no pattern", 0)] {
        // One workload, shared out: the threads ask different queries of the same clusters.
        let all: Vec<_> = Shape::with_clusters(clusters).queries()?.take(2000).collect();
        let rate = |thread: usize| -> Result<f64> {
            let queries = all[1000 * thread..][..1000].iter().cycle().take(4000);
            let read = || queries.into_iter().try_for_each(|keys| store.read(keys).map(drop));
            Ok((4000 * PER_QUERY) as f64 / seconds(read)? / 1e6)
        };
        let together = |threads: usize| -> Result<f64> {
            std::thread::scope(|scope| {
                let readers: Vec<_> =
                    (0..threads).map(|at| scope.spawn(move || rate(at))).collect();
                let joined = readers.into_iter().map(|reader| reader.join());
                joined.map(|rate| rate.map_err(|_| anyhow!("a reader panicked"))?).sum()
            })
        };
        let turns = (0..ROUNDS).map(|_| Ok((together(1)?, together(2)?)));
        let (one, two) = turns.collect::<Result<(Vec<_>, Vec<_>)>>()?;
        [one, two].into_iter().for_each(|rates| table.add(row, median(rates)));
    }
    table.save(settings, "threads")
}
