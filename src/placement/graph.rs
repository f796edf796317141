//! The hypergraph that refinement partitions: records are its vertices and queries its edges.

use super::survey::{ABSENT, Survey};

pub(super) struct Vertex {
    pub slot: u32,
    pub born: u32,
    pub size: u32,
    /// Its share of the weighted page reads under the present layout.
    pub cost: f32,
    /// Its queries are `pins[start..end]`.
    pub start: u32,
    pub end: u32,
}

#[derive(Default)]
pub(super) struct Graph {
    /// In the order in which they are stored.
    pub vertices: Vec<Vertex>,
    pub pins: Vec<u32>,
    /// By query.
    pub weights: Vec<f32>,
}

impl Graph {
    pub fn queries_of(&self, vertex: u32) -> &[u32] {
        let Vertex { start, end, .. } = self.vertices[vertex as usize];
        &self.pins[start as usize..end as usize]
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.vertices[..])
            + size_of_val(&self.pins[..])
            + size_of_val(&self.weights[..])
    }
}

/// Transposes the surveyed queries in two passes: the first counts each vertex's pins, the second fills them in.
pub(super) struct Builder {
    survey: Survey,
    pub graph: Graph,
    vertex_of_slot: Vec<u32>,
    next_lesson: usize,
    filling: bool,
}

impl Builder {
    pub fn new(mut survey: Survey, capacity: u32) -> Self {
        let mut vertex_of_slot = vec![ABSENT; survey.sites.len()];
        let slots = survey.take_unsettled(capacity);
        let vertices = slots.iter().zip(0..).map(|(&slot, vertex)| {
            vertex_of_slot[slot as usize] = vertex;
            let site = survey.sites[slot as usize];
            Vertex { slot, born: site.born, size: site.size, cost: site.cost, start: 0, end: 0 }
        });
        let weights = survey.lessons.iter().map(|lesson| lesson.weight).collect();
        let graph = Graph { vertices: vertices.collect(), pins: Vec::new(), weights };
        Self { survey, graph, vertex_of_slot, next_lesson: 0, filling: false }
    }

    /// Returns whether the graph is complete.
    pub fn step(&mut self, operations: usize) -> bool {
        let mut done = 0;
        while let Some(lesson) = self.survey.lessons.get(self.next_lesson) {
            if done > operations {
                return false;
            }
            for slot in lesson.slots(&self.survey.sites) {
                if let Some(vertex) =
                    self.graph.vertices.get_mut(self.vertex_of_slot[slot] as usize)
                {
                    if self.filling {
                        self.graph.pins[vertex.end as usize] = self.next_lesson as u32;
                    }
                    vertex.end += 1;
                }
            }
            done += 4 * lesson.entry.slots.len() + 8;
            self.next_lesson += 1;
        }
        if self.filling {
            return true;
        }
        let mut pins = 0;
        for vertex in &mut self.graph.vertices {
            let degree = vertex.end;
            (vertex.start, vertex.end) = (pins, pins);
            pins += degree;
        }
        self.graph.pins = vec![0; pins as usize];
        (self.filling, self.next_lesson) = (true, 0);
        false
    }

    pub fn memory_bytes(&self) -> usize {
        self.survey.memory_bytes()
            + self.graph.memory_bytes()
            + size_of_val(&self.vertex_of_slot[..])
    }
}
