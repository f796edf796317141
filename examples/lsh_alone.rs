//! Tunable-LSH by itself, ordering the rows of somebody else's storage: here a plain `Vec`.
//!
//! `cargo run --example lsh_alone`

use std::collections::HashSet;

use colocate::lsh::{Shape, TunableLsh};

const ROWS: u64 = 20_000;
const ROWS_A_PAGE: usize = 50;

/// The mean number of pages that a query touches when the rows are stored in this order.
fn pages_a_query(order: &[u64], queries: &[Vec<u64>]) -> f64 {
    let mut page_of = vec![0; order.len()];
    order
        .iter()
        .enumerate()
        .for_each(|(position, &row)| page_of[row as usize] = position / ROWS_A_PAGE);
    let pages = |query: &Vec<u64>| {
        query.iter().map(|&row| page_of[row as usize]).collect::<HashSet<_>>().len()
    };
    queries.iter().map(pages).sum::<usize>() as f64 / queries.len() as f64
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut rng = fastrand::Rng::with_seed(1);
    let queries: Vec<Vec<u64>> = (0..6).map(|_| rng.choose_multiple(0..ROWS, 300)).collect();

    // Tell it of each query as it runs. It remembers about the last 128.
    let mut lsh = TunableLsh::new(Shape::new(128, 16)?, 1);
    (0..500).for_each(|_| lsh.tune(&queries[rng.usize(..queries.len())]));

    // Whenever the storage rewrites its rows, it sorts them by Z-value.
    let mut order: Vec<u64> = (0..ROWS).collect();
    let before = pages_a_query(&order, &queries);
    order.sort_by_cached_key(|&row| lsh.z_value(row));
    let after = pages_a_query(&order, &queries);

    println!("A query touched {before:.0} pages, and now touches {after:.0}.");
    assert!(after * 5.0 < before);
    Ok(())
}
