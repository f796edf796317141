//! Recursive bisection of a hypergraph into pages.
//!
//! It follows Dhulipala et al., "Compressing Graphs and Indexes with Recursive Graph Bisection" (KDD 2016):
//! split the records in two, swap those that would rather be on the other side, and recurse. A query with
//! `d` records on one side costs about `ln d` there, which rewards gathering it before it fits on a page.

use super::graph::Graph;

/// A query's records on each side of the split in hand.
#[derive(Clone, Copy)]
struct Edge {
    sides: [u32; 2],
    weight: f32,
}

struct Split {
    end: usize,
    rounds_left: u32,
    /// By how much the left side's size is above its target.
    surplus: i64,
    softness: f32,
}

pub(super) struct Bisection {
    pub graph: Graph,
    /// The vertices, page by page.
    pub order: Vec<u32>,
    /// Where each finished page ends in `order`.
    pub cuts: Vec<u32>,
    capacity: u32,
    /// Where the unfinished stretches end, nearest last. The nearest starts at the last cut.
    ends: Vec<usize>,
    split: Option<Split>,
    side: Vec<u8>,
    edges: Vec<Edge>,
    /// The queries with a record in the split, and what each gains if one leaves either side.
    touched: Vec<u32>,
    pulls: Vec<[f32; 2]>,
    /// Scratch: each side's vertices with their gains.
    ranked: [Vec<(f32, u32)>; 2],
    rng: fastrand::Rng,
}

impl Edge {
    fn pull(self, from: usize, softness: f32) -> f32 {
        let (here, there) =
            (self.sides[from] as f32 + softness, self.sides[1 - from] as f32 + 1.0 + softness);
        self.weight * (there - here) / (here * there)
    }
}

impl Bisection {
    pub fn new(graph: Graph, capacity: u32, seed: u64) -> Self {
        let vertices = graph.vertices.len();
        Self {
            order: (0..vertices as u32).collect(),
            cuts: Vec::new(),
            capacity,
            ends: vec![vertices],
            split: None,
            side: vec![0; vertices],
            edges: graph.weights.iter().map(|&weight| Edge { sides: [0; 2], weight }).collect(),
            touched: Vec::new(),
            pulls: vec![[0.0; 2]; graph.weights.len()],
            ranked: Default::default(),
            rng: fastrand::Rng::with_seed(seed),
            graph,
        }
    }

    /// Returns whether every vertex has its page.
    pub fn step(&mut self, operations: usize) -> bool {
        let mut done = 0;
        while done < operations {
            done += match (self.split.take(), self.ends.last()) {
                (Some(split), _) if split.rounds_left == 0 => self.close(split.end),
                (Some(split), _) => self.round(split),
                (None, Some(&end)) => self.open(end),
                (None, None) => return true,
            };
        }
        false
    }

    fn start(&self) -> usize {
        self.cuts.last().map_or(0, |&cut| cut as usize)
    }

    fn size(&self, vertex: u32) -> u32 {
        self.graph.vertices[vertex as usize].size
    }

    /// Makes a page of the stretch up to `end`, or splits it at the page boundary nearest to its middle.
    fn open(&mut self, end: usize) -> usize {
        let start = self.start();
        let mut boundaries = Vec::new();
        let mut room = self.capacity;
        for at in start..end {
            let size = self.size(self.order[at]);
            if size > room {
                boundaries.push(at);
                room = self.capacity;
            }
            room -= size;
        }
        let Some(&middle) = boundaries.get(boundaries.len() / 2) else {
            self.ends.pop();
            // With mixed sizes a stretch can end in a sliver of a page, which then joins the next stretch.
            if end > start
                && (room <= self.capacity / 4
                    || self.ends.is_empty()
                    || self.size(self.order[end]) > room)
            {
                self.cuts.push(end as u32);
            }
            return end - start + 1;
        };
        let mut pins = 0;
        for at in start..end {
            let (vertex, side) = (self.order[at], usize::from(at >= middle));
            self.side[vertex as usize] = side as u8;
            for &query in self.graph.queries_of(vertex) {
                let sides = &mut self.edges[query as usize].sides;
                if *sides == [0; 2] {
                    self.touched.push(query);
                }
                sides[side] += 1;
                pins += 1;
            }
        }
        let softness = 0.0 + 0.0 * (boundaries.len() as f32).log2();
        self.split = Some(Split { end, rounds_left: 12, surplus: 0, softness });
        2 * pins + end - start
    }

    /// Ranks both sides by gain, then tries swaps from the top. Each is kept only if it still gains after
    /// those before it, so the cost never rises and the sides cannot oscillate.
    fn round(&mut self, mut split: Split) -> usize {
        let mut done = self.rank(&split);
        let ranked = std::mem::take(&mut self.ranked);
        let mut next = [0, 0];
        let mut moved = Vec::new();
        let mut swaps = 0;
        while let (Some(left), Some(right)) = (ranked[0].get(next[0]), ranked[1].get(next[1])) {
            if left.0 + right.0 <= 0.0 {
                break;
            }
            // One vertex leaves the left side, and others come or go until the sizes are about even again.
            let (mut gain, mut surplus, mut from) = (0.0, split.surplus, 0);
            let mut balanced = false;
            while !balanced && let Some(&(_, vertex)) = ranked[from].get(next[from]) {
                next[from] += 1;
                gain += self.flip(vertex, split.softness);
                done += 2 * self.graph.queries_of(vertex).len() + 4;
                moved.push(vertex);
                surplus += if from == 0 { -1 } else { 1 } * i64::from(self.size(vertex));
                balanced = moved.len() > 1 && surplus.abs() <= i64::from(self.capacity / 8);
                from = usize::from(surplus < 0);
            }
            if balanced && gain > 1e-6 {
                split.surplus = surplus;
                swaps += 1;
                moved.clear();
            }
            for vertex in moved.drain(..) {
                self.flip(vertex, split.softness);
            }
        }
        self.ranked = ranked;
        split.rounds_left = if swaps == 0 { 0 } else { split.rounds_left - 1 };
        self.split = Some(split);
        done
    }

    fn rank(&mut self, split: &Split) -> usize {
        for &query in &self.touched {
            let edge = self.edges[query as usize];
            self.pulls[query as usize] =
                [edge.pull(0, split.softness), edge.pull(1, split.softness)];
        }
        self.ranked.iter_mut().for_each(Vec::clear);
        let mut done = 2 * self.touched.len();
        for &vertex in &self.order[self.start()..split.end] {
            let (side, queries) =
                (usize::from(self.side[vertex as usize]), self.graph.queries_of(vertex));
            let gain: f32 = queries.iter().map(|&query| self.pulls[query as usize][side]).sum();
            // Without noise, a pair whose swap fails would be tried again in every round.
            let noise = 1.0 + 0.2 * (self.rng.f32() - 0.5);
            self.ranked[side].push((noise * gain / self.size(vertex) as f32, vertex));
            done += queries.len() + 16;
        }
        for ranked in &mut self.ranked {
            ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        }
        done
    }

    /// Moves a vertex to the other side, and returns the gain.
    fn flip(&mut self, vertex: u32, softness: f32) -> f32 {
        let from = usize::from(self.side[vertex as usize]);
        self.side[vertex as usize] ^= 1;
        let mut gain = 0.0;
        for &query in self.graph.queries_of(vertex) {
            let edge = &mut self.edges[query as usize];
            gain += edge.pull(from, softness);
            edge.sides[from] -= 1;
            edge.sides[1 - from] += 1;
        }
        gain
    }

    fn close(&mut self, end: usize) -> usize {
        let start = self.start();
        let stretch = &mut self.order[start..end];
        stretch.sort_by_key(|&vertex| self.side[vertex as usize]);
        let left = stretch.partition_point(|&vertex| self.side[vertex as usize] == 0);
        self.ends.push(start + left.clamp(1, stretch.len() - 1));
        let done = self.touched.len() + 4 * stretch.len();
        self.touched.drain(..).for_each(|query| self.edges[query as usize].sides = [0; 2]);
        done
    }

    pub fn memory_bytes(&self) -> usize {
        self.graph.memory_bytes() + self.order.len() * 13 + self.edges.len() * 24
    }
}
