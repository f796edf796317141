//! A starting order for a split, found by letting positions diffuse along queries.
//!
//! Swaps see only one query ahead, so on their own they leave a sparse graph cut into many patches.
//! Moving each record to the mean position of its queries, again and again, tends towards the
//! spectral order, whose middle is a cut with few crossings.

use super::graph::{Graph, Stretch};

/// The share of the last step that is repeated. It speeds diffusion up about threefold.
const MOMENTUM: f32 = 0.7;
/// Fewer steps reach no further than swaps do. Three times as many gain under 1%.
const MIN_STEPS: usize = 4;
const MAX_STEPS: usize = 5;

pub(super) struct Diffusion {
    /// For each vertex of the stretch: its position, and where the last step put it before
    /// momentum.
    positions: Vec<(f32, f32)>,
    pub steps_left: usize,
}

impl Diffusion {
    /// Starts from the present order, so that each refinement builds on the last.
    pub fn new(vertices: usize, pins: usize) -> Self {
        let positions = (0..vertices)
            .map(|at| (at as f32 + 0.5) / vertices as f32 - 0.5)
            .map(|x| (x, x))
            .collect();
        // A graph that is small, or has many queries for each record, is crossed in few steps.
        // Where that is very few, swaps reach as far, and the present order is the better start.
        let steps = (128 * vertices / pins.max(1)).min(vertices.isqrt() / 2);
        Self { positions, steps_left: if steps < MIN_STEPS { 0 } else { steps.min(MAX_STEPS) } }
    }

    pub fn step(&mut self, graph: &Graph, vertices: &[u32], stretch: &mut Stretch) {
        stretch.queries.iter().for_each(|&query| stretch.scratch[query as usize] = [0.0; 2]);
        for (&vertex, position) in vertices.iter().zip(&self.positions) {
            graph
                .live_queries(vertex)
                .iter()
                .for_each(|&query| stretch.scratch[query as usize][0] += position.0);
        }
        for &query in &stretch.queries {
            let records = stretch.sides[query as usize][0] as f32;
            // A large query says less about any two of its records.
            let weight = graph.weights[query as usize] / records;
            let scratch = &mut stretch.scratch[query as usize];
            *scratch = [weight * scratch[0] / records, weight];
        }
        let mut total = 0.0;
        for (&vertex, position) in vertices.iter().zip(&mut self.positions) {
            let pulls =
                graph.live_queries(vertex).iter().map(|&query| stretch.scratch[query as usize]);
            let [sum, weight] =
                pulls.fold([0.0; 2], |sums, pull| [sums[0] + pull[0], sums[1] + pull[1]]);
            let mean = if weight > 0.0 { sum / weight } else { position.1 };
            *position = (mean + MOMENTUM * (mean - position.1), mean);
            total += mean;
        }
        // Centring keeps the differences, which shrink at every step, within the precision of an
        // `f32`.
        let centre = total / vertices.len() as f32;
        self.positions
            .iter_mut()
            .for_each(|position| *position = (position.0 - centre, position.1 - centre));
        self.steps_left -= 1;
    }

    pub fn sort(self, vertices: &mut [u32]) {
        let mut placed: Vec<_> =
            self.positions.into_iter().zip(&*vertices).map(|(x, &vertex)| (x.1, vertex)).collect();
        placed.sort_by(|a, b| a.0.total_cmp(&b.0));
        vertices.iter_mut().zip(placed).for_each(|(vertex, placed)| *vertex = placed.1);
    }
}
