//! Improves one split by swapping records between its sides.
//!
//! A query with `d` records on a side costs about `ln(d + 2)` there, which rewards gathering it
//! long before it fits on a page.

use super::graph::{Graph, Stretch};

/// Added to every count, which keeps a chance meeting of two records from counting for too much.
pub(super) const SOFTNESS: f32 = 2.0;
const MAX_ROUNDS: u32 = 5;
/// Swapping stops at a round that gains less than this share of what all the rounds have gained.
const DIMINISHED: f32 = 0.002;
/// Gains are ranked with this much noise, or a pair whose swap fails would be tried again in every
/// round.
const NOISE: f32 = 0.2;

pub(super) struct Swaps {
    /// For each vertex of the stretch, 0 on the left and 1 on the right.
    sides: Vec<u8>,
    /// By how much the left side's size is above its target, and how much of that is allowed.
    surplus: i64,
    tolerance: i64,
    gained: f32,
    pub rounds_left: u32,
}

/// What a query gains if one of its records leaves the side `from`.
fn pull(sides: [u32; 2], from: usize, weight: f32) -> f32 {
    let (here, there) = (sides[from] as f32 + SOFTNESS, sides[1 - from] as f32 + 1.0 + SOFTNESS);
    weight * (there - here) / (here * there)
}

impl Swaps {
    /// Starts with `vertices[..middle]` on the left.
    pub fn new(graph: &Graph, vertices: &[u32], middle: usize, stretch: &mut Stretch) -> Self {
        for &query in vertices[middle..].iter().flat_map(|&vertex| graph.live_queries(vertex)) {
            let [left, right] = &mut stretch.sides[query as usize];
            (*left, *right) = (*left - 1, *right + 1);
        }
        let sides = (0..vertices.len()).map(|at| u8::from(at >= middle)).collect();
        Self {
            sides,
            surplus: 0,
            tolerance: i64::from(graph.capacity / 16),
            gained: 0.0,
            rounds_left: MAX_ROUNDS,
        }
    }

    /// Ranks both sides by gain, then tries swaps from the top. Each is kept only if it still gains
    /// after those before it, so the cost never rises and the sides cannot oscillate. Returns the
    /// pins visited in trying.
    pub fn round(
        &mut self,
        graph: &Graph,
        vertices: &[u32],
        stretch: &mut Stretch,
        rng: &mut fastrand::Rng,
    ) -> usize {
        let ranked = self.rank(graph, vertices, stretch, rng);
        let (mut next, mut moved) = ([0, 0], Vec::new());
        let (mut gained, mut pins) = (0.0, 0);
        while let (Some(left), Some(right)) = (ranked[0].get(next[0]), ranked[1].get(next[1]))
            && left.0 + right.0 > 0.0
        {
            // One vertex leaves the left side, and others come or go until the sizes are about even
            // again.
            let (mut gain, mut surplus, mut from, mut balanced) = (0.0, self.surplus, 0, false);
            while !balanced && let Some(&(_, at)) = ranked[from].get(next[from]) {
                next[from] += 1;
                moved.push(at as usize);
                let vertex = vertices[at as usize];
                gain += self.flip(graph, at as usize, vertex, stretch);
                pins += graph.live_queries(vertex).len();
                surplus += if from == 0 { -1 } else { 1 } * i64::from(graph.padded_size(vertex));
                balanced = moved.len() > 1 && surplus.abs() <= self.tolerance;
                from = usize::from(surplus < 0);
            }
            if balanced && gain > 1e-6 {
                self.surplus = surplus;
                gained += gain;
                moved.clear();
            }
            for at in moved.drain(..) {
                self.flip(graph, at, vertices[at], stretch);
            }
        }
        self.gained += gained;
        self.rounds_left =
            if gained <= DIMINISHED * self.gained { 0 } else { self.rounds_left - 1 };
        pins
    }

    /// Puts the left side first, keeping the order within each side, and returns its length.
    pub fn sort(self, vertices: &mut [u32]) -> usize {
        let on = |side| {
            vertices
                .iter()
                .zip(&self.sides)
                .filter(move |vertex| *vertex.1 == side)
                .map(|vertex| *vertex.0)
        };
        let sorted: Vec<u32> = on(0).chain(on(1)).collect();
        vertices.copy_from_slice(&sorted);
        self.sides.iter().filter(|&&side| side == 0).count()
    }

    /// Each side's positions in the stretch, by falling gain for their size.
    fn rank(
        &self,
        graph: &Graph,
        vertices: &[u32],
        stretch: &mut Stretch,
        rng: &mut fastrand::Rng,
    ) -> [Vec<(f32, u32)>; 2] {
        for &query in &stretch.queries {
            let (sides, weight) = (stretch.sides[query as usize], graph.weights[query as usize]);
            stretch.scratch[query as usize] = [pull(sides, 0, weight), pull(sides, 1, weight)];
        }
        let mut ranked = [(); 2].map(|()| Vec::with_capacity(vertices.len() / 2 + 1));
        for ((&vertex, &side), at) in vertices.iter().zip(&self.sides).zip(0..) {
            let side = usize::from(side & 1);
            let gain: f32 = graph
                .live_queries(vertex)
                .iter()
                .map(|&query| stretch.scratch[query as usize][side])
                .sum();
            let noise = 1.0 + NOISE * (rng.f32() - 0.5);
            ranked[side].push((noise * gain / graph.padded_size(vertex) as f32, at));
        }
        // Only a vertex that gains more than the other side's best loses can be part of a swap.
        let best = [0, 1]
            .map(|side| ranked[side].iter().fold(f32::MIN, |best, vertex| best.max(vertex.0)));
        for (side, ranked) in ranked.iter_mut().enumerate() {
            ranked.retain(|vertex| vertex.0 + best[1 - side] > 0.0);
            ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        }
        ranked
    }

    /// Moves a vertex to the other side, and returns the gain.
    fn flip(&mut self, graph: &Graph, at: usize, vertex: u32, stretch: &mut Stretch) -> f32 {
        let from = usize::from(self.sides[at] & 1);
        self.sides[at] ^= 1;
        let mut gain = 0.0;
        for &query in graph.live_queries(vertex) {
            let sides = &mut stretch.sides[query as usize];
            gain += pull(*sides, from, graph.weights[query as usize]);
            sides[from] -= 1;
            sides[1 - from] += 1;
        }
        gain
    }
}
