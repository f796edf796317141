//! Where there is a pattern, the placements find it. Each bound is a little above what is measured.

use colocate::{Options, Placement};

use crate::rig::{Keys, Rig, options};

#[test]
fn both_tuned_placements_bring_clusters_near_their_floor_of_10_pages() {
    let steady = |placement| {
        let mut rig = Rig::new(placement, 100_000);
        let clusters = rig.clusters(5, 320);
        let queries = rig.queries(&clusters, 600, 1.0);
        rig.steady(&queries)
    };
    let pages = [Placement::Static, Placement::TunableLsh, Placement::Adaptive].map(steady);
    assert!(pages[0] > 290.0 && pages[1] < 14.0 && pages[2] < 12.5, "{pages:?}");
}

#[test]
fn a_cluster_becomes_one_run_of_pages_at_its_second_sighting() {
    let mut rig = Rig::new(Placement::Adaptive, 50_000);
    let cluster = rig.clusters(1, 640);
    rig.run(&cluster);
    assert_eq!(rig.moved(), 0);
    let before = rig.run(&cluster);
    assert_eq!((rig.run(&cluster), rig.runs(&cluster[0])), (20.0, 1));
    assert_eq!(rig.store.stats().pages_saved, before as u64 - 20);
}

#[test]
fn once_queries_have_come_back_a_new_one_is_packed_at_first_sight() {
    let rig = Rig::new(Placement::Adaptive, 100_000);
    let clusters: Vec<Keys> = (0..12).map(|at| (at..100_000).step_by(157).collect()).collect();
    rig.run(&[clusters[0].clone(), clusters[0].clone()]);
    // More clusters than the first one alone would pay for: each that returns pays for the next.
    for cluster in clusters.chunks(1).skip(1) {
        assert!(rig.run(cluster) > 600.0);
        assert_eq!(rig.run(cluster), 20.0);
    }
}

#[test]
fn overlapping_clusters_are_refined_and_then_stay_put() {
    let mut rig = Rig::new(Placement::Adaptive, 40_000);
    let clusters = rig.clusters(40, 320);
    let queries = rig.queries(&clusters, 3000, 0.9);
    rig.run(&queries[..2000]);
    let moved = rig.moved();
    let pages = rig.run(&queries[2000..]);
    assert!(pages < 22.0, "{pages}");
    assert!(rig.moved() - moved < 8000, "{}", rig.moved() - moved);
}

#[test]
fn taking_out_the_records_that_clusters_share_leaves_the_rest_of_each_in_one_run() {
    let mut rig = Rig::new(Placement::Adaptive, 400_000);
    let clusters = rig.clusters(30, 640);
    let queries = rig.queries(&clusters, 1200, 1.0);
    let pages = rig.steady(&queries);
    assert!(pages < 30.0, "{pages}");
    let mut readers = std::collections::HashMap::<u32, usize>::new();
    clusters.iter().flatten().for_each(|&key| *readers.entry(key).or_default() += 1);
    let runs_of_own = |cluster: &Keys| {
        rig.runs(&cluster.iter().copied().filter(|key| readers[key] == 1).collect::<Keys>())
    };
    let runs = clusters.iter().map(runs_of_own).sum::<usize>() as f64 / clusters.len() as f64;
    assert!(runs < 3.0, "{runs}");
}

#[test]
fn small_queries_that_never_repeat_reveal_a_grid() {
    const SIDE: u32 = 64;
    let mut rig = Rig::new(Placement::Adaptive, SIDE * SIDE);
    let mut keys: Keys = (0..SIDE * SIDE).collect();
    rig.rng.shuffle(&mut keys);
    let patch = |_| {
        let corner = rig.rng.u32(..SIDE - 2) * SIDE + rig.rng.u32(..SIDE - 2);
        let cells = (0..9).map(|cell| keys[(corner + cell / 3 * SIDE + cell % 3) as usize]);
        cells.filter(|_| rig.rng.f32() < 0.7).collect()
    };
    let queries: Vec<Keys> = (0..8000).map(patch).collect();
    let pages = rig.steady(&queries);
    assert!(pages < 2.2, "{pages}; unmoved records give 6.2");
}

#[test]
fn records_that_were_placed_for_one_workload_are_placed_again_for_the_next() {
    let mut rig = Rig::new(Placement::Adaptive, 6400);
    let mut keys: Keys = (0..6400).collect();
    for _ in 0..3 {
        rig.rng.shuffle(&mut keys);
        let clusters: Vec<Keys> = keys.chunks(128).map(<[u32]>::to_vec).collect();
        let queries = rig.queries(&clusters, 1600, 1.0);
        let pages = rig.steady(&queries);
        assert!(pages < 5.0, "{pages}");
    }
}

#[test]
fn mixed_sizes_pack_by_bytes() {
    let value_bytes = |key| [20, 20, 60, 200, 900, 30, 2000, 100][key as usize % 8];
    let store = Options::new().lockstep(true).seed(1).in_memory().unwrap();
    let mut rig = Rig::load(store, 20_000, value_bytes);
    // A small cluster is about a page, so it often spills. Unmoved, it takes 4.5 times its floor.
    for (size, keep, slack) in [(200, 1.0, 1.5), (8, 0.7, 2.0)] {
        let clusters = rig.clusters(2000 / size, size);
        let queries = rig.queries(&clusters, 2400, keep);
        rig.run(&queries[..2000]);
        let floor = rig.store.stats().floor_pages;
        let pages = rig.run(&queries[2000..]);
        let floor = (rig.store.stats().floor_pages - floor) as f64 / 400.0;
        assert!(pages < slack * floor, "{pages} against {floor}");
    }
}

#[test]
fn overwritten_records_return_to_their_cluster() {
    let mut rig = Rig::new(Placement::Adaptive, 50_000);
    let clusters = rig.clusters(4, 320);
    let queries = rig.queries(&clusters, 200, 1.0);
    let placed = rig.steady(&queries);
    for &key in clusters.iter().flat_map(|cluster| &cluster[..100]) {
        // Other writes come between, so that each lands on a page of its own.
        rig.store.put(key.to_le_bytes(), [key as u8; 16]).unwrap();
        rig.store.put(format!("filler {key}"), [0; 4040]).unwrap();
    }
    assert!(rig.run(&queries[..4]) > 100.0);
    rig.run(&queries);
    let pages = rig.steady(&queries);
    assert!(pages <= placed + 1.5, "{pages} against {placed}");
}

#[test]
fn a_warm_set_far_past_the_memory_budget_is_placed_within_it() {
    const BUDGET: usize = 1 << 20;
    let store = options(Placement::Adaptive).tuning_bytes(BUDGET).in_memory().unwrap();
    let mut rig = Rig::load(store, 100_000, |_| 16);
    let mut keys: Keys = (0..100_000).collect();
    rig.rng.shuffle(&mut keys);
    // A loop, which is the worst case for an LRU, over about ten times as many records as fit.
    let pass: Vec<Keys> = keys.chunks(320).take(128).map(<[u32]>::to_vec).collect();
    for queries in pass.chunks(8).cycle().take(5 * 16) {
        rig.run(queries);
        assert!(rig.store.stats().tuning_bytes <= BUDGET as u64);
    }
    let pages = rig.run(&pass);
    assert!(pages < 12.0, "{pages}; unmoved records give 300");
}

#[test]
fn one_seed_gives_one_layout() {
    for placement in [Placement::TunableLsh, Placement::Adaptive] {
        let outcome = || {
            let mut rig = Rig::new(placement, 5000);
            let clusters = rig.clusters(200, 20);
            let queries = rig.queries(&clusters, 1500, 0.6);
            (rig.run(&queries), rig.moved())
        };
        let first = outcome();
        assert!(first.1 > 0);
        assert_eq!(first, outcome());
    }
}
