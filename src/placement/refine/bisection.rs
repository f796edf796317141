//! Recursive bisection of a hypergraph into pages.
//!
//! It follows Dhulipala et al., "Compressing Graphs and Indexes with Recursive Graph Bisection"
//! (KDD 2016): split the records in two, swap those that would rather be on the other side, and
//! recurse. Splits fall on page boundaries, and the resulting order puts related pages next to each
//! other.

use super::diffusion::Diffusion;
use super::graph::{Graph, Stretch};
use super::swaps::Swaps;

/// What a visit to a vertex costs, in visits to pins. Most of it is sorting.
const VERTEX: usize = 12;

enum Phase {
    Diffuse(Diffusion),
    Swap(Swaps),
}

pub(super) struct Bisection {
    graph: Graph,
    /// The vertices of each finished page.
    pages: Vec<Vec<u32>>,
    order: Vec<u32>,
    /// The stretch in hand runs from `start` to the last of `ends`. The other ends are those of
    /// later stretches.
    start: usize,
    ends: Vec<usize>,
    /// Where the last sliver ended. The next must end later, or a split could cut it off for ever.
    sliver_end: usize,
    stretch: Stretch,
    phase: Option<Phase>,
    rng: fastrand::Rng,
}

impl Bisection {
    pub fn new(graph: Graph, seed: u64) -> Self {
        Self {
            pages: Vec::new(),
            order: (0..graph.vertices.len() as u32).collect(),
            start: 0,
            ends: vec![graph.vertices.len()],
            sliver_end: 0,
            stretch: Stretch::new(&graph),
            phase: None,
            rng: fastrand::Rng::with_seed(seed),
            graph,
        }
    }

    /// Returns whether every vertex has its page.
    pub fn step(&mut self, operations: usize) -> bool {
        let mut done = 0;
        while done < operations {
            let Some(&end) = self.ends.last() else { return true };
            done += VERTEX * (end - self.start) + 2 * self.stretch.pins + 1;
            let vertices = &mut self.order[self.start..end];
            self.phase = match self.phase.take() {
                None => self.open(end),
                Some(Phase::Diffuse(mut diffusion)) if diffusion.steps_left > 0 => {
                    diffusion.step(&self.graph, vertices, &mut self.stretch);
                    Some(Phase::Diffuse(diffusion))
                }
                Some(Phase::Diffuse(diffusion)) => {
                    diffusion.sort(vertices);
                    let starts = page_starts(&self.graph, vertices).0;
                    let middle =
                        starts.get(starts.len() / 2).copied().unwrap_or(vertices.len() / 2);
                    Some(Phase::Swap(Swaps::new(&self.graph, vertices, middle, &mut self.stretch)))
                }
                Some(Phase::Swap(mut swaps)) if swaps.rounds_left > 0 => {
                    done +=
                        2 * swaps.round(&self.graph, vertices, &mut self.stretch, &mut self.rng);
                    Some(Phase::Swap(swaps))
                }
                Some(Phase::Swap(swaps)) => {
                    let left = swaps.sort(vertices);
                    self.ends.push(self.start + left.clamp(1, vertices.len() - 1));
                    None
                }
            };
        }
        false
    }

    /// Makes a page of the stretch up to `end`, or begins to split it.
    fn open(&mut self, end: usize) -> Option<Phase> {
        let vertices = &self.order[self.start..end];
        let (starts, room) = page_starts(&self.graph, vertices);
        let size: u64 = vertices
            .iter()
            .map(|&vertex| u64::from(self.graph.vertices[vertex as usize].size))
            .sum();
        if !starts.is_empty() && size > u64::from(self.graph.capacity) {
            self.stretch.focus(&mut self.graph, vertices);
            return Some(Phase::Diffuse(Diffusion::new(vertices.len(), self.stretch.pins)));
        }
        self.ends.pop();
        // With mixed sizes a stretch can end in a sliver of a page, which then joins the next
        // stretch.
        let next_fits =
            self.order.get(end).is_some_and(|&next| self.graph.padded_size(next) <= room);
        if next_fits && size < u64::from(self.graph.capacity / 2) && end > self.sliver_end {
            self.sliver_end = end;
        } else {
            self.pages.push(vertices.to_vec());
            self.start = end;
        }
        None
    }

    /// The graph, and the vertices of each page.
    pub fn finish(self) -> (Graph, Vec<Vec<u32>>) {
        (self.graph, self.pages)
    }
}

/// Where the second and later pages would start if `vertices` were packed in order, and the room on
/// the last.
fn page_starts(graph: &Graph, vertices: &[u32]) -> (Vec<usize>, u32) {
    let (mut starts, mut room) = (Vec::new(), graph.capacity);
    for (at, &vertex) in vertices.iter().enumerate() {
        let size = graph.padded_size(vertex);
        if size > room {
            starts.push(at);
            room = graph.capacity;
        }
        room -= size;
    }
    (starts, room)
}
