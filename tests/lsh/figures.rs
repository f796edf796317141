//! The worked examples of the paper.

use colocate::lsh::{Counters, Shape};

/// Figure 2a: a row for each record, with q0 as the highest bit.
const MATRIX: [u8; 8] = [
    0b0111_1111,
    0b1010_0000,
    0b0001_0101,
    0b1010_1010,
    0b1010_1010,
    0b0101_0101,
    0b1111_1111,
    0b0000_0000,
];
const IN_ORDER: [usize; 8] = [0, 0, 0, 0, 1, 1, 1, 1];
const BY_LIKENESS: [usize; 8] = [0, 1, 0, 1, 0, 1, 0, 1];

/// The paper's h1: counts the vectors' queries (query 0 is bit `k - 1`) under the grouping `f`,
/// and adds up the two entries of each group.
pub fn h1(vectors: &[u8], f: &[usize], b: usize) -> Vec<Vec<u16>> {
    let mut counters = Counters::new(Shape::new(f.len(), b).unwrap());
    for (query, &group) in f.iter().enumerate() {
        let bit = 1 << (f.len() - 1 - query);
        counters.count(group, (0..vectors.len()).filter(|&row| vectors[row] & bit != 0));
    }
    let fold = |entries: Vec<u16>| (0..b).map(|at| entries[at] + entries[at + b]).collect();
    (0..vectors.len()).map(|row| fold(counters.entries(row))).collect()
}

pub fn manhattan(a: &[u16], b: &[u16]) -> u32 {
    a.iter().zip(b).map(|(a, b)| u32::from(a.abs_diff(*b))).sum()
}

#[test]
fn a_counter_for_each_query_gives_the_six_hamming_distances() {
    let counters = h1(&MATRIX, &[0, 1, 2, 3, 4, 5, 6, 7], 8);
    for (a, b, distance) in [(0, 6, 1), (2, 5, 1), (0, 5, 3), (0, 2, 4), (5, 6, 4), (2, 6, 5)] {
        assert_eq!(manhattan(&counters[a], &counters[b]), distance, "r{a} and r{b}");
    }
}

#[test]
fn both_counter_tables() {
    assert_eq!(
        h1(&MATRIX, &IN_ORDER, 2),
        [[3, 4], [2, 0], [1, 2], [2, 2], [2, 2], [2, 2], [4, 4], [0, 0]]
    );
    assert_eq!(
        h1(&MATRIX, &BY_LIKENESS, 2),
        [[3, 4], [2, 0], [0, 3], [4, 0], [4, 0], [0, 4], [4, 4], [0, 0]]
    );
}

#[test]
fn grouping_like_queries_tells_r3_from_r5() {
    let bound = |f| {
        let counters = h1(&MATRIX, f, 2);
        manhattan(&counters[3], &counters[5])
    };
    assert_eq!((bound(&IN_ORDER), bound(&BY_LIKENESS)), (0, 8));
}

#[test]
fn the_window_shifts_as_in_the_figure_for_three_groups() {
    let windows = [[0, 1, 2], [1, 2, 3], [2, 3, 4], [3, 4, 5], [0, 4, 5], [0, 1, 5], [0, 1, 2]];
    let mut counters = Counters::new(Shape::new(9, 3).unwrap());
    for (row, window) in windows.into_iter().enumerate() {
        (0..3).for_each(|group| counters.count(group, [row]));
        let entries = counters.entries(row);
        assert_eq!((0..6).filter(|&entry| entries[entry] == 1).collect::<Vec<_>>(), window);
    }
}
