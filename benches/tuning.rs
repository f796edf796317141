//! The cost of one tuning step of Tunable-LSH, whole and in parts.

use std::hint::black_box;

use colocate::lsh::{Counters, Grouping, Shape, TunableLsh};
use criterion::{BenchmarkId, Criterion};

const CLUSTERS: usize = 10;

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group("tuning step");
    let shape = Shape::default();
    for size in [20, 2000] {
        let clusters: Vec<Vec<u64>> = (0..CLUSTERS)
            .map(|first| (first as u64..).step_by(CLUSTERS).take(size).collect())
            .collect();
        let mut measure = |name: &str, step: &mut dyn FnMut(usize)| {
            let mut rng = fastrand::Rng::with_seed(1);
            (0..2 * shape.k()).for_each(|_| step(rng.usize(..CLUSTERS)));
            group.bench_function(BenchmarkId::new(name, size), |bencher| {
                bencher.iter(|| step(rng.usize(..CLUSTERS)));
            });
        };
        let mut lsh = TunableLsh::new(shape, 1);
        measure("whole", &mut |cluster| lsh.tune(&clusters[cluster]));
        for (name, mut f) in
            [("f", Grouping::new(shape, 1)), ("stable f", Grouping::stable(shape, 1))]
        {
            measure(name, &mut |cluster| {
                black_box(f.assign(clusters[cluster].iter().copied()));
            });
        }
        let mut counters = Counters::new(shape);
        measure("counters", &mut |cluster| {
            counters.count(cluster, clusters[cluster].iter().map(|&record| record as usize));
        });
    }
    group.finish();
    criterion.final_summary();
}
