//! Where moving would not pay, `Adaptive` leaves records alone.

use colocate::Placement;

use crate::rig::{Keys, Rig, options};

#[test]
fn no_pattern_moves_next_to_nothing_whatever_the_budget() {
    for (tuning_bytes, size, count) in
        [(64 << 20, 400, 500), (1 << 20, 400, 1500), (64 << 20, 10, 8000)]
    {
        let store = options(Placement::Adaptive).tuning_bytes(tuning_bytes).in_memory().unwrap();
        let mut rig = Rig::load(store, 20_000, |_| 16);
        let queries = rig.clusters(count, size);
        rig.run(&queries);
        assert!(
            rig.moved() * 100 <= (size * count) as u64,
            "{} with queries of {size}",
            rig.moved()
        );
    }
}

#[test]
fn trust_runs_out_when_queries_stop_coming_back() {
    let mut rig = Rig::new(Placement::Adaptive, 200_000);
    let clusters = rig.clusters(20, 640);
    let queries = rig.queries(&clusters, 200, 1.0);
    rig.run(&queries);
    let (learnt, once_each) = (rig.moved(), rig.clusters(300, 640));
    rig.run(&once_each);
    let wasted = rig.moved() - learnt;
    assert!((1..=36_000).contains(&wasted), "{wasted} of 192,000 records read");
}

#[test]
fn sequential_reads_move_nothing() {
    let mut rig = Rig::new(Placement::Adaptive, 50_000);
    let ranges: Vec<Keys> = (0..10).map(|at| (at * 4999..at * 4999 + 640).collect()).collect();
    let queries = rig.queries(&ranges, 400, 0.9);
    assert!(rig.steady(&queries) <= 21.0);
    assert!(rig.moved() < 640, "{}", rig.moved());
}

#[test]
fn a_reopened_store_keeps_its_layout() {
    let folder = tempfile::tempdir().unwrap();
    let open = || options(Placement::Adaptive).open(folder.path()).unwrap();
    let mut rig = Rig::load(open(), 50_000, |_| 16);
    let clusters = rig.clusters(6, 320);
    let queries = rig.queries(&clusters, 400, 0.9);
    let placed = rig.steady(&queries);
    rig.store.close().unwrap();
    rig.store = open();
    let pages = rig.run(&queries);
    assert!(pages <= placed * 1.02 && placed < 14.0, "{pages} against {placed}");
    assert!(rig.moved() < 640, "{}", rig.moved());
}

#[test]
fn moves_stay_below_reads_when_every_pattern_is_gone_once_learnt() {
    let mut rig = Rig::new(Placement::Adaptive, 50_000);
    let twice = |cluster: Keys| [cluster.clone(), cluster];
    let queries: Vec<Keys> = rig.clusters(200, 100).into_iter().flat_map(twice).collect();
    rig.run(&queries);
    assert!(rig.moved() < rig.store.stats().records_read);
}

#[test]
fn a_paused_store_moves_nothing_until_it_is_resumed() {
    let mut rig = Rig::new(Placement::Adaptive, 20_000);
    let cluster = rig.clusters(1, 320);
    let queries = rig.queries(&cluster, 32, 1.0);
    rig.store.pause_tuning();
    assert!(rig.steady(&queries) > 200.0);
    assert_eq!(rig.moved(), 0);
    rig.store.resume_tuning();
    assert_eq!(rig.steady(&queries), 10.0);
}

#[test]
fn odd_settings_and_sizes_never_stop_an_actor() {
    let mut rng = fastrand::Rng::with_seed(8);
    for round in 0..24 {
        let placement =
            [Placement::Adaptive, Placement::Adaptive, Placement::TunableLsh][round % 3];
        let (page_bytes, b) = (128 << rng.u32(..10), rng.usize(1..9));
        let store = options(placement)
            .page_bytes(page_bytes)
            .page_records([1, 2, 3, 1000][rng.usize(..4)])
            .lsh(b + rng.usize(..300), b)
            .tuning_bytes([1 << 16, 1 << 20][rng.usize(..2)])
            .in_memory()
            .unwrap();
        let largest = [2, page_bytes / 8, page_bytes * 3 / 2][rng.usize(..3)].min(6000);
        let mut rig = Rig::load(store, 1000, |key| 1 + key as usize * 7919 % largest);
        let clusters = rig.clusters(20, rng.usize(2..100));
        let queries = rig.queries(&clusters, 300, 0.7);
        // `run` fails if a settle finds an actor dead, or a value is wrong.
        assert!(rig.run(&queries) >= 0.5);
    }
}

#[test]
fn placements_parse_as_they_print() {
    for placement in [Placement::Static, Placement::TunableLsh, Placement::Adaptive] {
        assert_eq!(placement.to_string().parse(), Ok(placement));
        assert_eq!(format!("{placement:?}").parse(), Ok(placement));
    }
    assert!("fast".parse::<Placement>().unwrap_err().contains("tunable-lsh"));
}

#[test]
fn in_memory_a_live_store_moves_records_only_for_a_gain_that_saves_time() {
    // Each query has `common` keys of a warm set, and others at random to make 400.
    let moved = |(warm, common): (usize, usize), is_lockstep: bool| {
        let store = options(Placement::Adaptive).lockstep(is_lockstep).in_memory().unwrap();
        let mut rig = Rig::load(store, 200_000, |_| 16);
        let warm = rig.clusters(1, warm).concat();
        let mut queries = rig.clusters(200, 400 - common);
        queries.iter_mut().for_each(|keys| keys.extend(rig.rng.choose_multiple(&warm, common)));
        rig.run(&queries);
        rig.moved()
    };
    // Too few of the records come back; or all do, but in ever different company.
    for weak in [(150, 150), (6000, 400)] {
        assert!(moved(weak, true) >= 140, "there are pages to save");
        assert_eq!(moved(weak, false), 0);
    }
    assert!(moved((380, 380), false) >= 370);
}
