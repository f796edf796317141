//! The paper's sensitivity study, and its comparison with hierarchical clustering.
//!
//! `cargo bench --bench sensitivity` prints the tables, and writes them and the plots to
//! `target/tmp/sensitivity`.

mod hashes;
mod hierarchy;
mod nearness;
mod report;
mod workload;

use std::error::Error;
use std::path::Path;

use colocate::lsh::Shape;

use hashes::Hash;
use report::{Point, plot, table};
use workload::{K, Workload};

/// Each figure is the mean over this many workloads, as in the paper.
const REPEATS: u64 = 20;
const RECORDS: usize = 4000;

fn main() -> Result<(), Box<dyn Error>> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("sensitivity");
    std::fs::create_dir_all(&folder)?;

    let by_uniqueness =
        [2, 5, 10, 20, 50, 100, 300, 100_000].map(|clusters| measure(clusters, Shape::default()));
    let mut by_entries = Vec::new();
    for b in [1, 2, 4, 8, 16, 32, 64] {
        by_entries.push(Point { x: 2.0 * b as f64, ..measure(10, Shape::new(K, b)?) });
    }

    let mut text = String::new();
    for (file, axis, points) in
        [("uniqueness", "100-Uniqueness", &by_uniqueness[..]), ("entries", "2b", &by_entries[..])]
    {
        plot(&folder.join(file).with_extension("svg"), axis, points)?;
        text += &format!("## By {axis}\n\nSimilar records that are near in hash order:\n\n");
        text += &table(axis, points, |nearness| format!("{:.2}", nearness.by_rank));
        text += "Similar records (and any two) that are near in hash value:\n\n";
        text += &table(axis, points, |nearness| {
            format!("{:.2} ({:.2})", nearness.by_value, nearness.any_by_value)
        });
    }
    text += &hierarchy::compare()?;
    std::fs::write(folder.join("tables.md"), &text)?;
    println!("{text}\nTables and plots are in {}", folder.display());
    Ok(())
}

/// The point's `x` is the measured 100-Uniqueness.
fn measure(clusters: u64, shape: Shape) -> Point {
    let mut point = Point::default();
    let share = 1.0 / REPEATS as f64;
    for seed in 0..REPEATS {
        let workload = Workload::new(RECORDS, clusters, seed);
        let similar = nearness::similar_pairs(&workload);
        point.x += share * workload.uniqueness;
        for (hash, mean) in Hash::ALL.into_iter().zip(&mut point.nearness) {
            mean.add(
                share,
                nearness::measure(&hash.values(&workload, shape, seed), &similar, seed),
            );
        }
    }
    point
}
