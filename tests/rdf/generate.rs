//! Seeded random data, queries and updates.

use fastrand::Rng;

pub struct Generator {
    pub rng: Rng,
    pub nodes: u32,
}

const VARIABLES: [&str; 4] = ["?a", "?b", "?c", "?d"];

impl Generator {
    fn pick<'a>(&mut self, items: &[&'a str]) -> &'a str {
        items[self.rng.usize(..items.len())]
    }

    fn several(&mut self, most: usize, mut make: impl FnMut(&mut Self) -> String) -> String {
        (0..self.rng.usize(1..=most)).map(|_| make(self)).collect::<Vec<_>>().join(" ")
    }

    /// A few nodes are hubs, so that their sets grow long enough to be chunked.
    fn node(&mut self) -> String {
        format!(
            ":n{}",
            if self.rng.u8(..3) == 0 { self.rng.u32(..2) } else { self.rng.u32(..self.nodes) }
        )
    }

    fn predicate(&mut self) -> String {
        // The last is rare, and is a node too.
        self.pick(&[":p", ":p", ":p", ":q", ":q", ":q", ":r", ":r", ":n1"]).into()
    }

    fn object(&mut self) -> String {
        match self.rng.u8(..12) {
            0 => self.rng.u8(..4).to_string(),
            1 => self.pick(&["'x'", "'y\\n'", "'x'@en", "1.5", "true"]).into(),
            _ => self.node(),
        }
    }

    fn graph(&mut self) -> &'static str {
        self.pick(&[":g", ":h", ":n0"])
    }

    pub fn quads(&mut self, count: usize) -> String {
        let quad = |_| {
            let triple = format!("{} {} {}", self.node(), self.predicate(), self.object());
            if self.rng.u8(..4) == 0 {
                format!("GRAPH {} {{ {triple} }} ", self.graph())
            } else {
                triple + " . "
            }
        };
        (0..count).map(quad).collect()
    }

    fn variable(&mut self) -> String {
        self.pick(&VARIABLES).into()
    }

    fn triple(&mut self) -> String {
        let subject = if self.rng.u8(..5) == 0 { self.node() } else { self.variable() };
        let predicate = if self.rng.u8(..7) == 0 { self.variable() } else { self.predicate() };
        let object = if self.rng.u8(..4) == 0 { self.object() } else { self.variable() };
        format!("{subject} {predicate} {object} .")
    }

    pub fn bgp(&mut self, most: usize) -> String {
        self.several(most, Self::triple)
    }

    fn expression(&mut self, depth: u8) -> String {
        let (a, b) = (self.variable(), self.variable());
        match self.rng.u8(..if depth == 0 { 6 } else { 9 }) {
            0 => format!("{a} != {b}"),
            1 if self.rng.bool() => format!("{a} = {}", self.object()),
            1 => format!("{a} IN ({}, {}) && {b} != :n2", self.node(), self.node()),
            2 => format!("BOUND({a})"),
            3 => format!("{a} + 1 > 2"),
            4 => format!("CONTAINS(STR({a}), '1')"),
            5 => format!("DATATYPE(COALESCE({a}, 2)) = xsd:integer"),
            6 => format!("!({})", self.expression(depth - 1)),
            7 => format!("({}) || ({})", self.expression(depth - 1), self.expression(depth - 1)),
            _ => format!("EXISTS {{ {} }}", self.bgp(2)),
        }
    }

    /// `spareval` misses the empty path from a constant that the graph lacks, so only paths
    /// between variables may be empty here.
    fn path(&mut self) -> String {
        let (p, q, end) = (self.predicate(), self.predicate(), self.variable());
        match self.rng.u8(..5) {
            0 => format!("{} {p}+ {end} .", self.node()),
            // It also drops the repeated matches of `|`.
            1 => format!("{{ SELECT DISTINCT * {{ {} ({p}|^{q}) {end} }} }}", self.variable()),
            2 => format!("{} {p}/{q}* {end} .", self.variable()),
            // How often `spareval` repeats a match of `!` depends on its own plan.
            3 => format!("{{ SELECT DISTINCT * {{ {end} !{p} {} }} }}", self.node()),
            _ => format!("{} {p}? {end} .", self.variable()),
        }
    }

    fn values(&mut self) -> String {
        let first = self.rng.usize(..3);
        let value =
            |this: &mut Self| if this.rng.u8(..4) == 0 { "UNDEF".into() } else { this.object() };
        let rows = self.several(4, |this| format!("({} {})", value(this), value(this)));
        format!("VALUES ({} {}) {{ {rows} }}", VARIABLES[first], VARIABLES[first + 1])
    }

    fn element(&mut self, depth: u8) -> String {
        let Some(depth) = depth.checked_sub(1) else { return self.triple() };
        match self.rng.u8(..13) {
            0 | 1 => format!("OPTIONAL {}", self.group(depth)),
            2 => format!("{} UNION {}", self.group(depth), self.group(depth)),
            3 => format!("MINUS {}", self.group(depth)),
            4 => format!("FILTER({})", self.expression(2)),
            5 => self.values(),
            6 => self.path(),
            7 => format!("GRAPH {} {{ {} }}", self.graph(), self.bgp(2)),
            8 => format!("GRAPH {} {{ {} }}", self.variable(), self.bgp(2)),
            9 => format!("{{ SELECT DISTINCT {} {} }}", self.variable(), self.group(depth)),
            10 => format!("{{ {} BIND(STR({}) AS ?e) }}", self.triple(), self.variable()),
            11 => self.group(depth),
            _ => self.triple(),
        }
    }

    fn group(&mut self, depth: u8) -> String {
        format!("{{ {} {} }}", self.triple(), self.several(2, |this| this.element(depth)))
    }

    pub fn query(&mut self) -> String {
        let (group, a) = (self.group(2), self.variable());
        match self.rng.u8(..10) {
            0 => format!("ASK {group}"),
            1 => format!("CONSTRUCT {{ {} }} {group}", self.bgp(2)),
            2 => format!("SELECT DISTINCT {a} {group}"),
            3 => format!(
                "SELECT {a} (COUNT(*) AS ?n) (COUNT(DISTINCT ?b) AS ?m) {group} GROUP BY {a}"
            ),
            4 => format!(
                "SELECT {a} {{ {group} FILTER isIRI({a}) }} ORDER BY DESC({a}) OFFSET 1 LIMIT 5"
            ),
            5 => format!("SELECT * FROM :g FROM NAMED :h {group}"),
            6 => format!("SELECT (COUNT(*) AS ?n) {{ {} }}", self.bgp(3)),
            7 => format!("DESCRIBE {a} {{ {} }}", self.bgp(2)),
            _ => format!("SELECT * {group}"),
        }
    }

    pub fn update(&mut self, size: usize) -> String {
        match self.rng.u8(..8) {
            0..3 => format!("INSERT DATA {{ {} }}", self.quads(size)),
            3 => format!("DELETE DATA {{ {} }}", self.quads(size)),
            4 => format!("DELETE WHERE {{ ?a {} {} }}", self.predicate(), self.node()),
            5 => format!(
                "DELETE {{ ?a :p ?b }} INSERT {{ GRAPH {} {{ ?b :q ?a }} }} WHERE {{ ?a :r ?b }}",
                self.graph()
            ),
            6 => format!("DELETE WHERE {{ GRAPH ?g {{ {} ?a ?b }} }}", self.node()),
            _ => format!(
                "INSERT {{ {} }} WHERE {{ {} :q ?a . ?a :n1 ?b }}",
                self.triple(),
                self.node()
            ),
        }
    }
}
