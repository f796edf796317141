//! What the counters remember and forget.

use colocate::lsh::{Counters, Shape};

#[test]
fn a_query_is_remembered_for_k_queries_and_forgotten_by_2k() {
    for (k, b) in [(1, 1), (6, 1), (6, 3), (8, 8), (12, 4)] {
        for group in 0..b {
            // Row `t` is read by query `t` alone.
            let mut counters = Counters::new(Shape::new(k, b).unwrap());
            for now in 0..7 * k {
                counters.count(group, [now]);
                for then in 0..=now {
                    let count: u16 = counters.entries(then).iter().sum();
                    let age = now - then;
                    assert!(age >= k || count == 1, "k {k}, b {b}: lost at age {age}");
                    assert!(age < 2 * k || count == 0, "k {k}, b {b}: kept at age {age}");
                }
            }
        }
    }
}

#[test]
fn lazy_ageing_matches_resetting_every_row_at_each_shift() {
    let mut rng = fastrand::Rng::with_seed(2);
    for (k, b) in [(4, 4), (12, 3), (128, 16), (300, 2)] {
        let mut counters = Counters::new(Shape::new(k, b).unwrap());
        let mut model = vec![vec![0u16; 2 * b]; 12];
        let mut window: Vec<usize> = (0..b).collect();
        for now in 0..12 * k {
            if now > 0 && now % (k / b) == 0 {
                let landed = (window.remove(0) + b) % (2 * b);
                window.push(landed);
                model.iter_mut().for_each(|row| row[landed] = 0);
            }
            let group = rng.usize(..b);
            let entry = *window.iter().find(|&&entry| entry % b == group).unwrap();
            // Each row is read half as often as the one before, so some sleep through many shifts.
            let rows: Vec<usize> = (0..12).filter(|row| rng.u32(..1 << row) == 0).collect();
            rows.iter().for_each(|&row| model[row][entry] += 1);
            counters.count(group, rows);
            for (row, expected) in model.iter().enumerate() {
                assert_eq!(
                    &counters.entries(row),
                    expected,
                    "k {k}, b {b}, query {now}, row {row}"
                );
            }
        }
    }
}

#[test]
fn a_dominant_group_counts_up_to_k() {
    for k in [128, 256, 1024] {
        let mut counters = Counters::new(Shape::new(k, 16).unwrap());
        (0..k).for_each(|query| counters.count(15, 0..if query == 0 { 1 } else { 2 }));
        assert_eq!(usize::from(counters.entries(0)[15]), k);
        assert!(counters.z_value(0) > counters.z_value(1));
    }
}

#[test]
fn impossible_shapes_are_refused_and_k_is_rounded_up() {
    for (k, b) in [(0, 0), (0, 1), (8, 0), (8, 9), (Shape::MAX_K + 1, 1), (usize::MAX, 7)] {
        assert!(
            Shape::new(k, b).unwrap_err().to_string().contains(&format!("k = {k} and b = {b}"))
        );
    }
    assert_eq!(Shape::new(100, 16).unwrap().k(), 112);
}
