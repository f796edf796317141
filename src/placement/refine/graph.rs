//! The hypergraph that refinement partitions: records are its vertices and queries its edges.

use foldhash::HashMap;

use crate::hashing::mix;

/// The room that bisection leaves beside a record whose queries are all smaller than a page. A
/// small group gains more from a page with room for all of it than from a full one, and the local
/// search uses the room.
const PADDING: f32 = 0.15;

pub(super) struct Vertex {
    pub record: u32,
    pub size: u32,
    padding: u32,
    /// Its queries are `pins[start..end]`. Those from `live_end` on have no other record in its
    /// stretch.
    start: u32,
    live_end: u32,
    end: u32,
}

pub(super) struct Graph {
    /// In the order in which they are stored.
    pub vertices: Vec<Vertex>,
    pub pins: Vec<u32>,
    /// How much each query counts.
    pub weights: Vec<f32>,
    /// The room on one page, in the unit of the records' sizes.
    pub capacity: u32,
}

impl Graph {
    /// Takes each vertex's record and size.
    pub fn new(vertices: impl Iterator<Item = (u32, u32)>, edges: Edges, capacity: u32) -> Self {
        let Edges { members, shapes, weights, known, .. } = edges;
        drop(known);
        let vertex =
            |(record, size)| Vertex { record, size, padding: 0, start: 0, live_end: 0, end: 0 };
        let mut vertices: Vec<Vertex> = vertices.map(vertex).collect();
        let each_pin = || {
            let edges = shapes.iter().zip(0..);
            let edges = edges.flat_map(|(shape, edge)| (0..shape.pins).map(move |_| (edge, shape)));
            members.iter().zip(edges)
        };
        // For now, `end` counts a vertex's queries and `padding` the small ones.
        for (&vertex, (_, shape)) in each_pin() {
            let vertex = &mut vertices[vertex as usize];
            vertex.end += 1;
            vertex.padding += u32::from(shape.whole.saturating_mul(vertex.size) <= capacity);
        }
        let mut start = 0;
        for vertex in &mut vertices {
            let padding =
                PADDING * vertex.size as f32 * vertex.padding as f32 / vertex.end.max(1) as f32;
            vertex.padding = (padding as u32).min(vertex.size.min(capacity - vertex.size));
            (vertex.start, vertex.live_end) = (start, start);
            start += vertex.end;
            vertex.end = start;
        }
        let mut pins = vec![0; members.len()];
        for (&vertex, (edge, _)) in each_pin() {
            let vertex = &mut vertices[vertex as usize];
            pins[vertex.live_end as usize] = edge;
            vertex.live_end += 1;
        }
        Self { vertices, pins, weights, capacity }
    }

    pub fn queries(&self, vertex: u32) -> &[u32] {
        let Vertex { start, end, .. } = self.vertices[vertex as usize];
        &self.pins[start as usize..end as usize]
    }

    /// The queries that bisection can still do something for.
    pub fn live_queries(&self, vertex: u32) -> &[u32] {
        let Vertex { start, live_end, .. } = self.vertices[vertex as usize];
        &self.pins[start as usize..live_end as usize]
    }

    /// A record's size with its padding. It is at most a page.
    pub fn padded_size(&self, vertex: u32) -> u32 {
        let vertex = &self.vertices[vertex as usize];
        vertex.size + vertex.padding
    }
}

/// The queries of the vertices that are being split.
pub(super) struct Stretch {
    pub queries: Vec<u32>,
    pub pins: usize,
    /// By query: its records on the left and on the right. All are on the left until swapping
    /// begins.
    pub sides: Vec<[u32; 2]>,
    /// By query: whatever the phase in hand needs.
    pub scratch: Vec<[f32; 2]>,
}

impl Stretch {
    pub fn new(graph: &Graph) -> Self {
        let queries = graph.weights.len();
        Self {
            queries: Vec::new(),
            pins: 0,
            sides: vec![[0; 2]; queries],
            scratch: vec![[0.0; 2]; queries],
        }
    }

    /// Turns to `vertices`, and retires the queries that have only one record among them.
    pub fn focus(&mut self, graph: &mut Graph, vertices: &[u32]) {
        self.queries.drain(..).for_each(|query| self.sides[query as usize] = [0; 2]);
        for &query in vertices.iter().flat_map(|&vertex| graph.live_queries(vertex)) {
            let records = &mut self.sides[query as usize][0];
            *records += 1;
            if *records == 2 {
                self.queries.push(query);
            }
        }
        self.pins = 0;
        for &vertex in vertices {
            let vertex = &mut graph.vertices[vertex as usize];
            let pins = &mut graph.pins[vertex.start as usize..vertex.live_end as usize];
            let mut live = 0;
            for at in 0..pins.len() {
                let records = &mut self.sides[pins[at] as usize][0];
                if *records == 1 {
                    *records = 0;
                } else {
                    pins.swap(live, at);
                    live += 1;
                }
            }
            vertex.live_end = vertex.start + live as u32;
            self.pins += live;
        }
    }
}

/// How large a graph is.
#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    pub vertices: usize,
    pub edges: usize,
    pub pins: usize,
}

impl Extent {
    /// The most that any stage of partitioning holds for each, with the graph itself.
    const VERTEX_BYTES: usize = 56;
    const EDGE_BYTES: usize = 24;
    const PIN_BYTES: usize = 8;

    pub fn bytes(&self) -> usize {
        self.vertices * Self::VERTEX_BYTES
            + self.edges * Self::EDGE_BYTES
            + self.pins * Self::PIN_BYTES
    }

    /// The same vertices, with as many of the edges as fit.
    pub fn within(self, bytes: usize) -> Self {
        let fixed = self.vertices * Self::VERTEX_BYTES;
        let share =
            bytes.saturating_sub(fixed).max(bytes / 2) as f64 / (self.bytes() - fixed + 1) as f64;
        let part = |count: usize| (count as f64 * share.min(1.0)) as usize;
        Self { edges: part(self.edges), pins: part(self.pins), ..self }
    }
}

struct Shape {
    pins: u32,
    /// The records of the group, with those that are not in this graph.
    whole: u32,
}

/// A graph's distinct edges, as they come from the log.
pub(super) struct Edges {
    room: Extent,
    /// The vertices of each edge, end to end.
    members: Vec<u32>,
    shapes: Vec<Shape>,
    weights: Vec<f32>,
    /// The edge with each fingerprint.
    known: HashMap<u64, u32>,
}

impl Edges {
    pub fn new(room: Extent) -> Self {
        let (shapes, weights) = (Vec::with_capacity(room.edges), Vec::with_capacity(room.edges));
        Self {
            room,
            members: Vec::with_capacity(room.pins),
            shapes,
            weights,
            known: HashMap::default(),
        }
    }

    /// A repeat only adds its weight. A new edge for which there is no room is left out.
    pub fn add(&mut self, vertices: &[u32], weight: f32, whole: usize) {
        let fingerprint =
            vertices.iter().fold(0, |sum: u64, &it| sum.wrapping_add(mix(it.into(), 1)));
        if let Some(&edge) = self.known.get(&fingerprint) {
            self.weights[edge as usize] += weight;
        } else if self.shapes.len() < self.room.edges
            && self.members.len() + vertices.len() <= self.room.pins
        {
            self.known.insert(fingerprint, self.shapes.len() as u32);
            self.members.extend(vertices);
            self.shapes.push(Shape { pins: vertices.len() as u32, whole: whole as u32 });
            self.weights.push(weight);
        }
    }
}
