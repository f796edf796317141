//! MinHash, the MDS, f, the Z-order curve, and all of them together.

use colocate::lsh::{Grouping, Mds, MinHash, Shape, TunableLsh, ZValue};

/// Nine tenths of the 100 records of a cluster.
fn query_of(cluster: u64, rng: &mut fastrand::Rng) -> Vec<u64> {
    (cluster * 100..(cluster + 1) * 100).filter(|_| rng.f32() < 0.9).collect()
}

#[test]
fn minhash_estimates_the_jaccard_distance() {
    let minhash = MinHash::new(1024, 3);
    let base = minhash.signature(0..600);
    for (other, distance) in [(0..600, 0.0), (200..800, 0.5), (400..1000, 0.8), (600..900, 1.0)] {
        assert!((base.distance(&minhash.signature(other)) - distance).abs() < 0.05, "{distance}");
    }
    assert_eq!(base, minhash.signature((0..600).rev().chain(0..10)));
}

#[test]
fn the_mds_draws_like_queries_together() {
    let (minhash, mut mds) = (MinHash::new(16, 4), Mds::new(Shape::default(), 4));
    let mut rng = fastrand::Rng::with_seed(4);
    for query in 0..1000 {
        assert_eq!(mds.push(minhash.signature(query_of(query % 2, &mut rng))), query);
    }
    let line = mds.line();
    assert_eq!(line.len(), 128);
    let changes = line.windows(2).filter(|pair| pair[0].0 % 2 != pair[1].0 % 2).count();
    assert!(changes <= 9, "{changes} changes of cluster along the line; chance gives 64");
}

#[test]
fn stable_groups_give_each_cluster_a_counter_of_its_own() {
    let (mut f, mut rng) = (Grouping::stable(Shape::default(), 5), fastrand::Rng::with_seed(5));
    let mut counts = [[0; 16]; 10];
    for _ in 0..2000 {
        let cluster = rng.usize(..10);
        counts[cluster][f.assign(query_of(cluster as u64, &mut rng))] += 1;
    }
    let purest = |group: usize| counts.iter().map(|cluster| cluster[group]).max().unwrap();
    let usual = |cluster: &[i32; 16]| *cluster.iter().max().unwrap();
    assert!((0..16).map(purest).sum::<i32>() >= 1900, "{counts:?}");
    assert!(counts.iter().map(usual).sum::<i32>() >= 1600, "{counts:?}");
}

#[test]
fn the_papers_f_tends_to_repeat_a_clusters_group() {
    let (mut f, mut rng) = (Grouping::new(Shape::default(), 6), fastrand::Rng::with_seed(6));
    let (mut last, mut repeats) = ([0; 4], 0);
    for _ in 0..4000 {
        let cluster = rng.usize(..4);
        let group = f.assign(query_of(cluster as u64, &mut rng));
        repeats += usize::from(std::mem::replace(&mut last[cluster], group) == group);
    }
    assert!(repeats > 330, "{repeats}; chance gives 250");
}

#[test]
fn the_curve_is_a_z() {
    let position = |x, y| ZValue::new(&[y, x], 3).unwrap().scale(16);
    let grid: Vec<Vec<u64>> = (0..4).map(|y| (0..4).map(|x| position(x, y)).collect()).collect();
    assert_eq!(grid, [[0, 1, 4, 5], [2, 3, 6, 7], [8, 9, 12, 13], [10, 11, 14, 15]]);
    assert_eq!(ZValue::new(&[2, 1], 3).unwrap().fraction(), 9.0 / 16.0);
    assert_eq!(ZValue::new(&[4, 0], 3), None);
}

#[test]
fn a_z_value_keeps_bits_past_the_128th() {
    let mut point = [128; 32];
    let before = ZValue::new(&point, 255).unwrap();
    point[31] += 1;
    assert!(ZValue::new(&point, 255).unwrap() > before);
    assert_eq!(ZValue::new(&[255; 32], 255).unwrap().scale(u64::MAX), u64::MAX - 1);
}

fn tuned(seed: u64) -> TunableLsh {
    let (mut lsh, mut rng) = (TunableLsh::new(Shape::default(), seed), fastrand::Rng::with_seed(7));
    for _ in 0..500 {
        let cluster = rng.u64(..8);
        lsh.tune(&(0..800).filter(|record| record % 8 == cluster).collect::<Vec<_>>());
    }
    lsh
}

#[test]
fn z_order_gathers_each_cluster_and_repeats_with_its_seed() {
    let order = |lsh: TunableLsh| {
        let mut records: Vec<u64> = (0..800).collect();
        records.sort_by_cached_key(|&record| lsh.z_value(record));
        records
    };
    assert_eq!(order(tuned(1)).chunk_by(|a, b| a % 8 == b % 8).count(), 8);
    assert_eq!(order(tuned(1)), order(tuned(1)));
    assert_ne!(order(tuned(1)), order(tuned(2)));
}

#[test]
fn the_scaled_hash_names_a_page_and_forgetting_frees_a_record() {
    let mut lsh = tuned(1);
    for pages in [1, 1000, u64::MAX] {
        assert!((0..792).all(|record| lsh.hash(record, pages) < pages));
        assert!((0..792).all(|record| lsh.hash(record, pages) == lsh.hash(record + 8, pages)));
    }
    assert_ne!(lsh.hash(0, u64::MAX), lsh.hash(1, u64::MAX));
    lsh.forget(0);
    assert_eq!(lsh.z_value(0), lsh.z_value(9999));
    lsh.tune(&[1000, 1001, 1001]);
    assert_eq!(lsh.z_value(1000), lsh.z_value(1001), "a reused row starts empty");
}
