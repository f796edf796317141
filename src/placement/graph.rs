//! The hypergraph that refinement partitions: records are its vertices and queries its edges.

use super::survey::{ABSENT, Survey};

/// The room that bisection leaves beside a record whose queries are all smaller than a page. A
/// small group gains more from a page with room for all of it than from a full one, and polishing
/// uses the room.
const PADDING: f32 = 0.15;

pub(super) struct Vertex {
    pub slot: u32,
    pub size: u32,
    /// Its share of the weighted page reads under the present layout.
    pub cost: f32,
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
    /// By query.
    pub weights: Vec<f32>,
    /// Of a page.
    pub capacity: u32,
}

impl Graph {
    pub fn queries(&self, vertex: u32) -> &[u32] {
        let Vertex { start, end, .. } = self.vertices[vertex as usize];
        &self.pins[start as usize..end as usize]
    }

    /// The queries that bisection can still do something for.
    pub fn live_queries(&self, vertex: u32) -> &[u32] {
        let Vertex { start, live_end, .. } = self.vertices[vertex as usize];
        &self.pins[start as usize..live_end as usize]
    }

    /// At most a page.
    pub fn padded_size(&self, vertex: u32) -> u32 {
        let vertex = &self.vertices[vertex as usize];
        vertex.size + vertex.padding
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.vertices[..])
            + size_of_val(&self.pins[..])
            + size_of_val(&self.weights[..])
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

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.queries[..])
            + size_of_val(&self.sides[..])
            + size_of_val(&self.scratch[..])
    }
}

/// Transposes the surveyed queries in two passes: the first counts each vertex's pins, the second
/// fills them in.
pub(super) struct Builder {
    survey: Survey,
    pub graph: Graph,
    next_lesson: usize,
    filling: bool,
}

impl Builder {
    pub fn new(mut survey: Survey, capacity: u32) -> Self {
        let slots = survey.take_unsettled(capacity);
        survey.sites.iter_mut().for_each(|site| site.place = ABSENT);
        let vertices = slots.iter().zip(0..).map(|(&slot, vertex)| {
            let site = &mut survey.sites[slot as usize];
            site.place = vertex;
            Vertex {
                slot,
                size: site.size,
                cost: site.cost,
                padding: 0,
                start: 0,
                live_end: 0,
                end: 0,
            }
        });
        let vertices = vertices.collect();
        let weights = survey.lessons.iter().map(|lesson| lesson.weight).collect();
        Self {
            survey,
            graph: Graph { vertices, pins: Vec::new(), weights, capacity },
            next_lesson: 0,
            filling: false,
        }
    }

    /// Returns whether the graph is complete.
    pub fn step(&mut self, operations: usize) -> bool {
        let mut done = 0;
        while let Some(lesson) = self.survey.lessons.get(self.next_lesson) {
            if done > operations {
                return false;
            }
            let records = lesson.entry.slots.len();
            for slot in lesson.slots(&self.survey.sites) {
                let vertex = &mut self.graph.vertices[self.survey.sites[slot].place as usize];
                if self.filling {
                    self.graph.pins[vertex.live_end as usize] = self.next_lesson as u32;
                    vertex.live_end += 1;
                } else {
                    vertex.end += 1;
                    vertex.padding += u32::from(
                        records as u64 * u64::from(vertex.size) <= self.graph.capacity.into(),
                    );
                }
            }
            done += 4 * records + 8;
            self.next_lesson += 1;
        }
        if !self.filling {
            self.allot_pins();
            return false;
        }
        true
    }

    /// Between the passes, `end` holds a vertex's number of queries and `padding` the number of
    /// small ones.
    fn allot_pins(&mut self) {
        let mut pins = 0;
        for vertex in &mut self.graph.vertices {
            let padding =
                PADDING * vertex.size as f32 * vertex.padding as f32 / vertex.end.max(1) as f32;
            vertex.padding =
                (padding as u32).min(vertex.size.min(self.graph.capacity - vertex.size));
            (vertex.start, vertex.live_end) = (pins, pins);
            pins += vertex.end;
            vertex.end = pins;
        }
        self.graph.pins = vec![0; pins as usize];
        (self.filling, self.next_lesson) = (true, 0);
    }

    pub fn memory_bytes(&self) -> usize {
        self.survey.memory_bytes() + self.graph.memory_bytes()
    }
}
