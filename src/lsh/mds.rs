//! Incremental multidimensional scaling of the latest queries onto a line (the paper's algorithm
//! 4).

use std::collections::BinaryHeap;

use super::{Shape, Signature};

const SAMPLES: usize = 4;
const NEIGHBOURS: usize = 4;
/// The share of its velocity that a point keeps, so that forces from replaced points fade.
const DECAY: f32 = 0.5;
const STIFFNESS: f32 = 0.5;

/// Places the last *k* queries on a line, so that similar ones lie close together.
///
/// Springs join each point to its nearest known neighbours and to a fresh random sample. Every new
/// query replaces the oldest and moves all points one step, at a cost in proportion to *k*.
#[derive(Clone, Debug)]
pub struct Mds {
    k: usize,
    /// Query `t` is point `t % k`.
    points: Vec<Point>,
    pushed: u64,
    rng: fastrand::Rng,
}

#[derive(Clone, Debug)]
struct Point {
    query: u64,
    signature: Signature,
    coordinate: f32,
    velocity: f32,
    /// The farthest is on top.
    neighbours: BinaryHeap<Spring>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Spring {
    /// The bits of a non-negative `f32`, which sort as the number does.
    length: u32,
    to: u32,
}

impl Mds {
    /// An empty line.
    pub fn new(shape: Shape, seed: u64) -> Self {
        Self { k: shape.k(), points: Vec::new(), pushed: 0, rng: fastrand::Rng::with_seed(seed) }
    }

    /// Adds a query at a random coordinate, and returns its number. Queries count from 0.
    pub fn push(&mut self, signature: Signature) -> u64 {
        let coordinate = self.rng.f32() - 0.5;
        self.push_at(signature, coordinate)
    }

    /// The numbers and coordinates of the remembered queries, from left to right.
    pub fn line(&self) -> Vec<(u64, f32)> {
        let mut line: Vec<_> =
            self.points.iter().map(|point| (point.query, point.coordinate)).collect();
        line.sort_unstable_by(|a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0)));
        line
    }

    /// Adds a query where the most similar one is, since one step is too few to get there from
    /// afar.
    pub(super) fn push_beside_nearest(&mut self, signature: Signature) -> u64 {
        let distances = self
            .points
            .iter()
            .map(|point| (signature.distance(&point.signature), point.coordinate));
        match distances.min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((distance, coordinate)) if distance < 1.0 => self.push_at(signature, coordinate),
            _ => self.push(signature),
        }
    }

    /// The distance between the signatures of two remembered queries.
    pub(super) fn distance(&self, a: u64, b: u64) -> f32 {
        let signature = |query| &self.points[(query % self.k as u64) as usize].signature;
        signature(a).distance(signature(b))
    }

    fn push_at(&mut self, signature: Signature, coordinate: f32) -> u64 {
        let query = self.pushed;
        self.pushed += 1;
        let at = (query % self.k as u64) as usize;
        let neighbours = BinaryHeap::with_capacity(NEIGHBOURS + 1);
        let point = Point { query, signature, coordinate, velocity: 0.0, neighbours };
        if at == self.points.len() {
            self.points.push(point);
        } else {
            self.points[at] = point;
            for point in &mut self.points {
                point.neighbours.retain(|spring| spring.to as usize != at);
            }
        }
        for at in 0..self.points.len() {
            self.update_velocity(at);
        }
        for point in &mut self.points {
            point.coordinate += point.velocity;
        }
        query
    }

    fn update_velocity(&mut self, at: usize) {
        let (mut force, mut springs) = (0.0, 0);
        for _ in 0..SAMPLES {
            let to = self.rng.u32(..self.points.len() as u32);
            let point = &self.points[at];
            if to as usize == at || point.neighbours.iter().any(|spring| spring.to == to) {
                continue;
            }
            let length = point.signature.distance(&self.points[to as usize].signature).to_bits();
            if let Some(sample) = self.points[at].keep_if_near(Spring { length, to }) {
                force += self.force(at, sample);
                springs += 1;
            }
        }
        let neighbours = &self.points[at].neighbours;
        force += neighbours.iter().map(|&spring| self.force(at, spring)).sum::<f32>();
        springs += neighbours.len();
        let point = &mut self.points[at];
        point.velocity = DECAY * point.velocity + STIFFNESS * force / springs.max(1) as f32;
    }

    fn force(&self, at: usize, spring: Spring) -> f32 {
        let offset = self.points[spring.to as usize].coordinate - self.points[at].coordinate;
        offset - f32::from_bits(spring.length).copysign(offset)
    }
}

impl Point {
    /// Offers a spring to the neighbour heap, and returns the one that is left out.
    fn keep_if_near(&mut self, spring: Spring) -> Option<Spring> {
        if self.neighbours.len() < NEIGHBOURS {
            self.neighbours.push(spring);
            return None;
        }
        let mut farthest = self.neighbours.peek_mut()?;
        Some(if spring.length < farthest.length {
            std::mem::replace(&mut *farthest, spring)
        } else {
            spring
        })
    }
}
