//! Tunable-LSH against average-linkage clustering, in time and in pages read.
//!
//! The paper does not describe its own hierarchical algorithm, so this one stands in for it.

use std::collections::BTreeSet;
use std::error::Error;
use std::fmt::Write;
use std::time::Instant;

use colocate::lsh::Shape;

use crate::hashes::{Hash, z_values};
use crate::nearness::order;
use crate::workload::Workload;

const PAGE_RECORDS: usize = 32;

pub fn compare() -> Result<String, Box<dyn Error>> {
    let mut text = String::from(
        "## Against average linkage\n\n\
         | clusters | warm records | linkage ms | tuning ms | sorting ms | pages: unsorted | linkage | Tunable-LSH | stable f |\n\
         |---|---|---|---|---|---|---|---|---|\n",
    );
    for (clusters, records) in [(10, 2000), (10, 8000), (10, 32_000), (50, 8000)] {
        let workload = Workload::new(records, clusters, 1);
        let (linked, linkage_ms) = timed(|| leaf_order(&workload));
        let (counters, tuning_ms) = timed(|| Hash::Tuned.counters(&workload, Shape::default(), 1));
        let (sorted, sorting_ms) = timed(|| order(&z_values(&counters, &workload), 1));
        let stable = order(&Hash::Stable.values(&workload, Shape::default(), 1), 1);
        let warm = workload.warm.len();
        write!(
            text,
            "| {clusters} | {warm} | {linkage_ms:.1} | {tuning_ms:.1} | {sorting_ms:.1} |"
        )?;
        for order in [(0..warm).collect(), linked, sorted, stable] {
            write!(text, " {:.1} |", pages_per_query(&workload, &order))?;
        }
        text.push('\n');
    }
    Ok(text)
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64() * 1e3)
}

/// The warm records in the order of the dendrogram's leaves.
fn leaf_order(workload: &Workload) -> Vec<usize> {
    let warm = &workload.warm;
    let mut distances = Vec::with_capacity(warm.len() * (warm.len() - 1) / 2);
    for (at, a) in warm.iter().enumerate() {
        distances.extend(warm[at + 1..].iter().map(|b| (a.1 ^ b.1).count_ones() as f32));
    }
    let dendrogram = kodama::linkage(&mut distances, warm.len(), kodama::Method::Average);
    let (mut leaves, mut stack) = (Vec::new(), vec![2 * warm.len() - 2]);
    while let Some(node) = stack.pop() {
        match node.checked_sub(warm.len()).map(|step| &dendrogram.steps()[step]) {
            Some(step) => stack.extend([step.cluster1, step.cluster2]),
            None => leaves.push(node),
        }
    }
    leaves
}

/// Over the future queries. Records that are not warm stay on their first pages.
fn pages_per_query(workload: &Workload, order: &[usize]) -> f64 {
    let mut pages: Vec<usize> =
        (0..workload.records).map(|record| workload.records + record / PAGE_RECORDS).collect();
    order
        .iter()
        .enumerate()
        .for_each(|(rank, &at)| pages[workload.warm[at].0] = rank / PAGE_RECORDS);
    let read = |query: &Vec<usize>| {
        query.iter().map(|&record| pages[record]).collect::<BTreeSet<_>>().len()
    };
    workload.future.iter().map(read).sum::<usize>() as f64 / workload.future.len() as f64
}
