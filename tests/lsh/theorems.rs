//! The paper's theorems, over every pair of utilisation vectors of 8 queries.

use crate::figures::{h1, manhattan};

const K: u32 = 8;

struct Pair {
    hamming: u32,
    manhattan: u32,
    loads: [u32; 2],
}

fn all_pairs(f: &[usize], b: usize) -> Vec<Pair> {
    let vectors: Vec<u8> = (0..=u8::MAX).collect();
    let counters = h1(&vectors, f, b);
    let pair = |x: u8, y: u8| Pair {
        hamming: (x ^ y).count_ones(),
        manhattan: manhattan(&counters[usize::from(x)], &counters[usize::from(y)]),
        loads: [x.count_ones(), y.count_ones()],
    };
    vectors.iter().flat_map(|&x| vectors.iter().map(move |&y| pair(x, y))).collect()
}

fn choose(n: u32, k: u32) -> usize {
    (0..k as usize).fold(1, |ways, taken| ways * (n as usize - taken) / (taken + 1))
}

/// Of the pairs for which `given` holds: how many satisfy `event`, and how many there are.
fn odds(
    pairs: &[Pair],
    given: impl Fn(&Pair) -> bool,
    event: impl Fn(&Pair) -> bool,
) -> (usize, usize) {
    let cases = || pairs.iter().filter(|pair| given(pair));
    (cases().filter(|pair| event(pair)).count(), cases().count())
}

#[test]
fn counters_never_overstate_the_hamming_distance() {
    let mut rng = fastrand::Rng::with_seed(1);
    for b in [1, 2, 4, 8] {
        let mut f: Vec<usize> = (0..K as usize).map(|query| query % b).collect();
        rng.shuffle(&mut f);
        let pairs = all_pairs(&f, b);
        assert!(pairs.iter().all(|pair| pair.manhattan <= pair.hamming), "f = {f:?}");
        assert_eq!(pairs.iter().all(|pair| pair.manhattan == pair.hamming), b == 8);
    }
}

#[test]
fn the_chance_of_nearby_counters_is_binomial_and_falls_with_distance() {
    let pairs = all_pairs(&[0; K as usize], 1);
    let near = |x, theta| odds(&pairs, |pair| pair.hamming == x, |pair| pair.manhattan <= theta);
    for x in 1..=K {
        for theta in 0..x {
            let (hits, cases) = near(x, theta);
            let ways: usize =
                ((x - theta).div_ceil(2)..=(x + theta) / 2).map(|i| choose(x, i)).sum();
            assert_eq!(hits << x, ways * cases, "x = {x}, theta = {theta}");
            if x + 2 <= K {
                let (farther_hits, farther_cases) = near(x + 2, theta);
                // The paper claims a strict fall, but an odd distance never gives equal counters.
                if theta == 0 && x % 2 == 1 {
                    assert_eq!((hits, farther_hits), (0, 0));
                } else {
                    assert!(
                        hits * farther_cases > farther_hits * cases,
                        "x = {x}, theta = {theta}"
                    );
                }
            }
        }
    }
}

#[test]
fn the_chance_of_an_exact_distance_follows_the_load_factors() {
    let pairs = all_pairs(&[0; K as usize], 1);
    for high in 0..=K {
        for low in 0..=high {
            let (hits, cases) = odds(
                &pairs,
                |pair| pair.loads == [low, high],
                |pair| pair.manhattan == pair.hamming,
            );
            assert_eq!(hits * choose(K, low), choose(high, low) * cases, "loads {low} and {high}");
        }
    }
}
