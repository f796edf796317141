//! The paper's hashtable experiments: 3,000 queries from a cold start, one parameter at a time.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use colocate::workload::Access;
use colocate::{Placement, Store};

use super::Data;
use crate::contenders::maps::Boxed;
use crate::contenders::{Contender, ours};
use crate::measure::{Shape, Timing, seconds};
use crate::table::Table;
use crate::{Settings, plot};

const QUERIES: usize = 3000;
/// The maps learn nothing, so fewer queries give their mean.
const MAP_QUERIES: usize = 300;

/// The peers for one set of records.
struct Loaded {
    size: (u64, usize),
    data: Data,
    peers: [(String, Box<dyn Contender>); 3],
}

impl Loaded {
    fn new(size: (u64, usize)) -> Result<Self> {
        let data = Data::new(size.0, size.1);
        let peers: [(String, Box<dyn Contender>); 3] = [
            (ours::name(Placement::Static), Box::new(data.store(Placement::Static)?)),
            ("std HashMap".into(), Box::new(data.fill(HashMap::<u64, Boxed>::new())?)),
            ("BTreeMap".into(), Box::new(data.fill(BTreeMap::<u64, Boxed>::new())?)),
        ];
        Ok(Self { size, data, peers })
    }
}

fn mean(contender: &dyn Contender, shape: Shape, queries: usize) -> Result<f64> {
    let mut queries = shape.queries()?.take(queries);
    Ok(Timing::during(f64::INFINITY, contender, &mut queries, shape.value_bytes, || Ok(()))?
        .nanos_a_record())
}

/// The page-table lookup by itself: a batch of keys that are not there reads no page.
fn lookup(store: &Store, shape: Shape) -> Result<f64> {
    let absent =
        |keys: Vec<[u8; 8]>| keys.into_iter().map(|key| key.map(|byte| !byte)).collect::<Vec<_>>();
    let queries: Vec<_> = shape.queries()?.take(MAP_QUERIES).map(absent).collect();
    let time =
        seconds(|| queries.iter().try_for_each(|keys| Ok(store.get_many(keys).map(drop)?)))?;
    Ok(time * 1e9 / (MAP_QUERIES * shape.per_query) as f64)
}

pub fn run(settings: &Settings) -> Result<()> {
    let base = Shape::with_clusters(10);
    let sized =
        |bytes: usize| Shape { records: 640_000_000 / bytes as u64, value_bytes: bytes, ..base };
    let sweeps: [(&str, Vec<(String, Shape)>); 5] = [
        (
            "records a query",
            [20, 200, 2000, 8000].map(|n| (n.to_string(), Shape { per_query: n, ..base })).into(),
        ),
        (
            "records a sequential query",
            [20, 2000]
                .map(|n| {
                    (n.to_string(), Shape { per_query: n, access: Access::Sequential, ..base })
                })
                .into(),
        ),
        (
            "100-uniqueness",
            [1, 10, 100, 0].map(|n| (uniqueness(n), Shape::with_clusters(n))).into(),
        ),
        (
            "records",
            [5_000_000, 1_000_000, 100_000]
                .map(|n| (n.to_string(), Shape { records: n, ..base }))
                .into(),
        ),
        ("record bytes at 640 MB", [2048, 512, 128].map(|n| (n.to_string(), sized(n))).into()),
    ];
    let mut last: Option<Loaded> = None;
    for (name, points) in sweeps {
        let mut table =
            Table::new(&format!("ns a record, by {name}"), points.iter().map(|point| &point.0));
        for (_, shape) in points {
            let size = (shape.records, shape.value_bytes);
            let loaded = last
                .take()
                .filter(|loaded| loaded.size == size)
                .map_or_else(|| Loaded::new(size), Ok)?;
            let store = loaded.data.store(Placement::Adaptive)?;
            table.add("colocate, Adaptive: fetch", mean(&store, shape, QUERIES)?);
            table.add(
                "colocate, Adaptive: tune",
                store.stats().tune_seconds * 1e9 / (QUERIES * shape.per_query) as f64,
            );
            store.pause_tuning();
            store.settle()?;
            table.add("colocate: a table lookup", lookup(&store, shape)?);
            drop(store);
            for (peer, contender) in &loaded.peers {
                table.add(peer, mean(&**contender, shape, MAP_QUERIES)?);
            }
            last = Some(loaded);
        }
        let file = format!("sweep-{}", name.replace(' ', "-"));
        table.save(settings, &file)?;
        plot::lines(&table, settings, &file)?;
    }
    Ok(())
}

/// The expected number of distinct clusters among 100 queries.
fn uniqueness(clusters: usize) -> String {
    let count = clusters as f64;
    format!(
        "{:.0}",
        if clusters == 0 { 100.0 } else { count * (1.0 - (1.0 - 1.0 / count).powi(100)) }
    )
}
