//! A writer and two reader processes, with the readers' requests counted on the wire.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use colocate::{Options, Placement};

use crate::process::{self, Process};
use crate::{options, proxy, seaweed};

const RECORDS: u32 = 8000;
const VALUE_BYTES: usize = 500;
const CLUSTERS: u64 = 10;
const CLUSTER_RECORDS: usize = 180;
/// The data is 22 times this, and the warm set 4.5 times.
const CACHE_BYTES: usize = 180_000;
const LEARNING_ROUNDS: usize = 3;

fn value(key: [u8; 4]) -> Vec<u8> {
    key.repeat(VALUE_BYTES / 4)
}

/// Each reader has half of the clusters to itself, and reads each of them twice for an order.
fn be_a_reader(url: &str, number: u64) {
    let store = Options::new().read_only(true).cache_bytes(CACHE_BYTES);
    let store = store.lockstep(true).open(url).unwrap();
    process::answer("open");
    for order in std::io::stdin().lines() {
        if order.unwrap() == "settle" {
            store.settle().unwrap();
        } else {
            for cluster in (0..2 * CLUSTERS).filter(|cluster| cluster % 2 == number) {
                let mut rng = fastrand::Rng::with_seed(cluster % CLUSTERS);
                let keys = rng.choose_multiple((0..RECORDS).map(u32::to_be_bytes), CLUSTER_RECORDS);
                let rows = store.get_many(&keys).unwrap();
                assert!(keys.iter().zip(rows.iter()).all(|(key, row)| row == Some(&value(*key))));
            }
        }
        process::answer("done");
    }
}

/// The GET requests and the bytes that a query costs, once the writer has had its chance to learn.
fn cost(placement: Placement, learning_rounds: usize) -> [f64; 2] {
    let url = seaweed::fresh_url();
    let writer = options(seaweed::address()).placement(placement).seed(1).cache_bytes(CACHE_BYTES);
    // In lockstep the counts do not depend on when each batch of samples happens to arrive.
    let writer = writer.lockstep(true).open(&url).unwrap();
    (0..RECORDS).map(u32::to_be_bytes).for_each(|key| writer.put(key, value(key)).unwrap());
    writer.sync().unwrap();

    let totals = Arc::new([AtomicU64::new(0), AtomicU64::new(0)]);
    let counted = totals.clone();
    let meter = proxy::serve(move |request| {
        let response = request.forward();
        counted[0].fetch_add(request.head.starts_with("GET").into(), Ordering::SeqCst);
        counted[1].fetch_add(response.len() as u64, Ordering::SeqCst);
        response
    });
    let mut readers = [0, 1].map(|number| Process::start(&format!("{url} {number}"), meter));
    readers.iter_mut().for_each(|reader| assert!(reader.next_answer().is_some()));
    let mut order = |order: &str| {
        readers.iter_mut().for_each(|reader| reader.tell(order));
        readers.iter_mut().for_each(|reader| assert!(reader.next_answer().is_some()));
    };
    for _ in 0..learning_rounds {
        order("query");
        order("settle");
        writer.settle().unwrap();
        order("settle");
    }
    totals.iter().for_each(|total| total.store(0, Ordering::SeqCst));
    order("query");
    assert_eq!(writer.stats().queries, 0);
    totals.each_ref().map(|total| total.load(Ordering::SeqCst) as f64 / (2 * CLUSTERS) as f64)
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn readers_teach_the_writer_to_save_them_nine_requests_in_ten() {
    if let Some(role) = process::role() {
        return be_a_reader(&role[0], role[1].parse().unwrap());
    }
    let (fixed, learnt) = (cost(Placement::Static, 0), cost(Placement::Adaptive, LEARNING_ROUNDS));
    println!("GET requests and bytes a query: static {fixed:.1?}, adaptive {learnt:.1?}");
    assert!(learnt[0] > 0.0, "the cache must not hold the warm set");
    assert!(fixed[0] >= 10.0 * learnt[0] && fixed[1] >= 10.0 * learnt[1]);
}
