//! Join order from statistics.
//!
//! From each of a few promising starts, the planner keeps taking the step that leaves the fewest
//! rows, and it keeps the cheapest of those orders. Sets that a constant names are measured
//! exactly. The rest is estimated from each predicate's counts, on the assumption that a variable
//! ranges over the largest set of nodes that any of its patterns allows.

use super::plan::{Action, Index, Operand, Plan, SetAccess, Step};
use super::{Node, Start};
use crate::rdf::Result;
use crate::rdf::layout::{Id, POOL, PredicateStats, Set, Side};
use crate::rdf::session::Session;

const STARTS: usize = 5;
/// An order cheaper than this many lookups costs less to run than to improve on.
pub const CHEAP: f64 = 24.0;
/// Costs, in lookups.
const ROW_COST: f64 = 0.15;
const MEMBER_COST: f64 = 0.02;
/// Reading the text of a term, and testing it.
const FILTER_COST: f64 = 1.5;
/// What is assumed of a predicate that is a variable, and of how many there are.
const TYPICAL: PredicateStats =
    PredicateStats { triples: 100_000, nodes: [50_000, 20_000], loops: 10 };
const PREDICATES_OF_NODE: f64 = 8.0;
const PREDICATES_OF_GRAPH: f64 = 100.0;
const UNUSED: Node = Node::Term(0);

struct Pattern {
    predicate: Node,
    /// The subject and the object.
    ends: [Node; 2],
    stats: Option<PredicateStats>,
    /// The side that a constant is on, and the size of its set.
    anchor: Option<(Side, u64)>,
}

/// Which moves go first, whatever they are expected to yield.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Rank {
    Joins,
    /// Binds a variable that nothing else needs, and drops few rows: it would only multiply the
    /// work of later steps.
    Leaf,
    /// Shares nothing with the rows so far.
    Product,
}

#[derive(Clone, Copy)]
struct Move {
    pattern: usize,
    index: Index,
    predicate: Node,
    node: Node,
    /// What the set's members are bound to, or are checked against.
    value: Node,
    completes: bool,
    rank: Rank,
    factor: f64,
    /// The share of its rows that the filters which it completes will keep.
    kept: f64,
    presence: f64,
}

struct Planner<'a> {
    start: Start<'a>,
    patterns: Vec<Pattern>,
    /// For each variable, the nodes that it ranges over and the number of its uses.
    universe: Vec<f64>,
    uses: Vec<usize>,
    /// Stands in for the statistics of a predicate that is a variable.
    typical: PredicateStats,
    predicates_of_graph: f64,
}

struct Order {
    /// For each bound variable, its column and its estimated distinct values.
    bound: Vec<Option<(usize, f64)>>,
    done: Vec<bool>,
    /// For each pattern, the side whose variable was bound to the pattern's own nodes.
    entered: Vec<Option<Side>>,
    columns: Vec<usize>,
    steps: Vec<Step>,
    rows: f64,
    cost: f64,
}

impl Plan {
    /// Plans `patterns`, whose `inputs` are bound beforehand. `None` means that nothing can match.
    pub fn new(
        session: Session<'_>,
        graphs: &[Id],
        patterns: &[[Node; 3]],
        inputs: &[usize],
    ) -> Result<Option<Plan>> {
        Plan::from(
            session,
            graphs,
            patterns,
            Start { inputs, graph: None, rows: 1.0, filters: &[], needs_size: false },
        )
    }

    /// As [`new`](Plan::new), for many rows and with filters.
    pub fn from(
        session: Session<'_>,
        graphs: &[Id],
        patterns: &[[Node; 3]],
        start: Start<'_>,
    ) -> Result<Option<Plan>> {
        let Some(planner) = Planner::new(session, graphs, patterns, start)? else {
            return Ok(None);
        };
        let mut best = planner.order(None, f64::INFINITY);
        if patterns.len() + start.filters.len() > 1 && best.cost > CHEAP {
            for start in planner.starts() {
                session.budget.check()?;
                let order = planner.order(Some(start), best.cost);
                if order.cost < best.cost {
                    best = order;
                }
            }
        }
        Ok(Some(Plan {
            graphs: graphs.to_vec(),
            steps: best.steps,
            columns: best.columns,
            cost: best.cost,
        }))
    }
}

/// Turns the pool's statistics into those of an average graph in it, and returns that graph's quads.
fn scale_to_one_graph(session: Session<'_>, patterns: &mut [Pattern]) -> Result<u64> {
    let graphs_of = |pattern: &Pattern| match pattern.predicate {
        Node::Term(predicate) => Set::GraphsWithPredicate { predicate },
        _ => Set::Graphs,
    };
    let sets: Vec<Set> = patterns.iter().map(graphs_of).collect();
    let mut quads = 1;
    for (pattern, graphs) in patterns.iter_mut().zip(session.reader.lengths(&[POOL], &sets)?) {
        let share = |count: u64| count.div_ceil(graphs.max(1));
        let Some(stats) = &mut pattern.stats else {
            quads = share(session.meta()?.quads).max(1);
            continue;
        };
        *stats = PredicateStats {
            triples: share(stats.triples),
            nodes: stats.nodes.map(share),
            loops: share(stats.loops),
        };
        pattern.anchor = pattern.anchor.map(|(side, len)| (side, len.min(stats.on(side.other()))));
    }
    Ok(quads)
}

impl<'a> Planner<'a> {
    fn new(
        session: Session<'_>,
        graphs: &[Id],
        nodes: &[[Node; 3]],
        start: Start<'a>,
    ) -> Result<Option<Planner<'a>>> {
        // A lone pattern needs its exact size only to be weighed against other things.
        let is_alone = nodes.len() == 1 && !start.needs_size;
        let id = |node| if let Node::Term(id) = node { Some(id) } else { None };
        let named: Vec<Id> = nodes.iter().filter_map(|pattern| id(pattern[1])).collect();
        let mut stats = session.catalog.stats(&session.reader, graphs, &named)?.into_iter();
        let mut patterns = Vec::with_capacity(nodes.len());
        let (mut anchored, mut sets) = (Vec::new(), Vec::new());
        for &[subject, predicate, object] in nodes {
            let stats = id(predicate).and_then(|_| stats.next());
            // Statistics only say where to look for a proof that nothing matches.
            let proof = id(predicate).zip(stats).and_then(|(predicate, stats)| match stats {
                PredicateStats { triples: 0, .. } => {
                    Some(Set::Nodes { side: Side::Subject, predicate })
                }
                PredicateStats { loops: 0, .. } if subject == object && subject != Node::Any => {
                    Some(Set::Loops { predicate })
                }
                _ => None,
            });
            if proof.is_some() && session.reader.lengths(graphs, proof.as_slice())? == [0] {
                return Ok(None);
            }
            let ends = [subject, object];
            let anchor =
                Side::BOTH.into_iter().find_map(|side| Some((side, id(ends[side as usize])?)));
            if let (Some(predicate), Some((side, node)), false) = (id(predicate), anchor, is_alone)
            {
                anchored.push((patterns.len(), side));
                sets.push(Set::Edges { side, predicate, node });
            }
            patterns.push(Pattern { predicate, ends, stats, anchor: None });
        }
        if graphs.is_empty() && !nodes.is_empty() {
            return Ok(None);
        }
        for ((pattern, side), len) in
            anchored.into_iter().zip(session.reader.lengths(graphs, &sets)?)
        {
            if len == 0 {
                return Ok(None);
            }
            patterns[pattern].anchor = Some((side, len));
        }
        let (mut typical, mut predicates_of_graph) = (TYPICAL, PREDICATES_OF_GRAPH);
        if start.graph.is_some() {
            let quads = scale_to_one_graph(session, &mut patterns)?;
            predicates_of_graph = (quads as f64).sqrt().min(PREDICATES_OF_GRAPH);
            let triples = (quads as f64 / predicates_of_graph).ceil() as u64;
            typical = PredicateStats { triples, nodes: [triples.div_ceil(2); 2], loops: 1 };
        }

        let variable =
            |node| if let Node::Variable(variable) = node { Some(variable) } else { None };
        let count =
            nodes.iter().flatten().filter_map(|&node| variable(node)).max().map_or(0, |v| v + 1);
        let (mut universe, mut uses) = (vec![1.0_f64; count], vec![0; count]);
        nodes.iter().flatten().filter_map(|&node| variable(node)).for_each(|v| uses[v] += 1);
        start.filters.iter().flat_map(|filter| &filter.0).for_each(|&v| uses[v] += 1);
        for pattern in &patterns {
            for side in Side::BOTH {
                if let (Node::Variable(v), Some(stats)) =
                    (pattern.ends[side as usize], pattern.stats)
                {
                    universe[v] = universe[v].max(stats.on(side) as f64);
                }
            }
        }
        Ok(Some(Planner { start, patterns, universe, uses, typical, predicates_of_graph }))
    }

    fn empty_order(&self) -> Order {
        let (inputs, rows) = (self.start.inputs, self.start.rows.max(1.0));
        let mut bound = vec![None; self.uses.len()];
        for (column, &variable) in inputs.iter().enumerate() {
            if let Some(bound) = bound.get_mut(variable) {
                *bound = Some((column, rows));
            }
        }
        let (done, steps) =
            (vec![false; self.patterns.len()], Vec::with_capacity(self.patterns.len() + 1));
        let entered = vec![None; self.patterns.len()];
        Order { bound, done, entered, columns: inputs.to_vec(), steps, rows, cost: 0.0 }
    }

    /// The first moves worth trying: those into the smallest sets and predicates.
    fn starts(&self) -> Vec<Move> {
        let order = self.empty_order();
        let mut moves = Vec::new();
        for pattern in 0..self.patterns.len() {
            self.moves(&order, pattern, &mut |next| moves.push(next));
        }
        moves.sort_by(|a, b| self.size(a).total_cmp(&self.size(b)));
        moves.truncate(STARTS);
        moves
    }

    /// What a move will have yielded once it has told anything: a variable that nothing else
    /// uses is only a way into its pattern's triples.
    fn size(&self, next: &Move) -> f64 {
        match (next.index, self.patterns[next.pattern].stats) {
            (Index::Nodes(_), Some(stats)) if self.is_leaf(next.value) => {
                stats.triples as f64 + next.factor
            }
            // Every triple of the graph: the last resort.
            (Index::Predicates, _) => f64::MAX,
            _ => next.factor * next.kept,
        }
    }

    fn is_leaf(&self, node: Node) -> bool {
        matches!(node, Node::Variable(variable) if self.uses[variable] == 1)
    }

    /// The greedy order after `start`. It is left unfinished once it costs more than `limit`.
    fn order(&self, mut start: Option<Move>, limit: f64) -> Order {
        let mut order = self.empty_order();
        while order.cost <= limit {
            let mut best = start.take();
            if best.is_none() {
                let mut least = (Rank::Product, f64::INFINITY);
                for pattern in (0..self.patterns.len()).filter(|&pattern| !order.done[pattern]) {
                    self.moves(&order, pattern, &mut |next| {
                        if (next.rank, self.size(&next)) < least {
                            (least, best) = ((next.rank, self.size(&next)), Some(next));
                        }
                    });
                }
            }
            let Some(next) = best else { break };
            self.take(&mut order, next);
        }
        order
    }

    /// Offers each way of making progress on one pattern.
    fn moves(&self, order: &Order, number: usize, offer: &mut impl FnMut(Move)) {
        let pattern = &self.patterns[number];
        let Pattern { predicate, ends, anchor, .. } = *pattern;
        let stats = pattern.stats.unwrap_or(self.typical);
        let known = |node| order.operand(node).is_some();
        let end = |side: Side| ends[side as usize];
        let range = |side: Side| match end(side) {
            Node::Variable(variable) if order.entered[number] != Some(side) => {
                self.universe[variable].max(stats.on(side) as f64)
            }
            _ => stats.on(side) as f64,
        };
        let fan_out = |side: Side| match anchor {
            Some((anchored, len)) if anchored == side => len as f64,
            _ => stats.triples as f64 / stats.on(side).max(1) as f64,
        };
        let joined = [predicate, ends[0], ends[1]]
            .iter()
            .any(|&n| matches!(n, Node::Variable(_)) && known(n));
        let rank = if joined { Rank::Joins } else { Rank::Product };
        let make = |index, node, value, factor| {
            let completes = match index {
                Index::Edges(_) | Index::Loops => true,
                Index::Nodes(side) | Index::Roles(side) => end(side.other()) == Node::Any,
                _ => ends == [Node::Any; 2],
            };
            let predicate = if known(predicate) { predicate } else { UNUSED };
            Move {
                pattern: number,
                index,
                predicate,
                node,
                value,
                completes,
                rank,
                factor,
                kept: self.kept(order, value),
                presence: 1.0,
            }
        };

        let from = Side::BOTH.into_iter().find(|&side| known(end(side)));
        if !known(predicate) {
            return offer(match from {
                Some(side) => make(Index::Roles(side), end(side), predicate, PREDICATES_OF_NODE),
                None => make(Index::Predicates, UNUSED, predicate, self.predicates_of_graph),
            });
        }
        if let Some(any) = Side::BOTH.into_iter().find(|&side| end(side) == Node::Any) {
            let (side, nodes) = (any.other(), stats.on(any.other()) as f64);
            return offer(match end(side) {
                Node::Any => make(Index::Predicates, UNUSED, predicate, 1.0),
                node if known(node) => {
                    let check = make(Index::Nodes(side), UNUSED, node, nodes / range(side));
                    Move { rank: Rank::Joins, ..check }
                }
                node => make(Index::Nodes(side), UNUSED, node, nodes),
            });
        }
        if ends[0] == ends[1] && matches!(ends[0], Node::Variable(_)) {
            let among = if from.is_some() { range(Side::Subject) } else { 1.0 };
            return offer(make(Index::Loops, UNUSED, ends[0], stats.loops as f64 / among));
        }
        match from {
            None => Side::BOTH.into_iter().for_each(|side| {
                offer(make(Index::Nodes(side), UNUSED, end(side), stats.on(side) as f64));
            }),
            Some(_) if known(ends[0]) && known(ends[1]) => {
                let shorter =
                    Side::BOTH[usize::from(fan_out(Side::Object) < fan_out(Side::Subject))];
                let side = anchor.map_or(shorter, |anchor| anchor.0);
                let factor =
                    stats.on(side) as f64 / range(side) * fan_out(side) / range(side.other());
                let check = make(Index::Edges(side), end(side), end(side.other()), factor.min(1.0));
                offer(Move { rank: Rank::Joins, ..check });
            }
            Some(side) => {
                let presence = stats.on(side) as f64 / range(side);
                let factor = presence * fan_out(side);
                let value = end(side.other());
                let rank = match joined {
                    // A constant with one neighbour multiplies nothing.
                    false if factor <= 1.0 => Rank::Joins,
                    true if factor > 0.9 && self.is_leaf(value) => Rank::Leaf,
                    _ => rank,
                };
                offer(Move {
                    rank,
                    presence,
                    ..make(Index::Edges(side), end(side), value, factor)
                });
            }
        }
    }

    /// The share of rows that pass the filters which wait only for `node`.
    fn kept(&self, order: &Order, node: Node) -> f64 {
        let Node::Variable(variable) = node else { return 1.0 };
        let completed = |vars: &[usize]| {
            vars.contains(&variable)
                && vars.iter().all(|&v| order.bound[v].is_none() == (v == variable))
        };
        self.start
            .filters
            .iter()
            .filter(|filter| completed(&filter.0))
            .map(|filter| filter.1)
            .product()
    }

    fn take(&self, order: &mut Order, next: Move) {
        let pattern = &self.patterns[next.pattern];
        let operand = |node| order.operand(node).unwrap_or(Operand::Term(0));
        let access = SetAccess {
            index: next.index,
            predicate: operand(next.predicate),
            node: operand(next.node),
            graph: self.start.graph,
        };
        let listed = match (next.index, pattern.anchor) {
            (Index::Edges(side), Some((anchored, len))) if side == anchored => Some(len),
            _ => None,
        };
        let graphs = self.start.graph.map_or(1.0, |_| self.start.rows.max(1.0));
        let lookups =
            order.rows.min(graphs * order.distinct(next.predicate) * order.distinct(next.node));
        let rows = (order.rows * next.factor).clamp(1e-9, 1e30);
        let action = order.operand(next.value).map_or(Action::Expand, Action::Check);
        order.cost += lookups + (order.rows + rows) * ROW_COST;
        match (action, next.value, next.index) {
            (Action::Expand, Node::Variable(variable), index) => {
                let most = match (index, pattern.stats) {
                    (Index::Edges(side), Some(stats)) => stats.on(side.other()) as f64,
                    _ => f64::INFINITY,
                };
                let distinct = most.min(lookups * next.factor);
                if next.kept < 1.0 {
                    order.cost += distinct * FILTER_COST;
                }
                order.bound[variable] = Some((order.columns.len(), distinct * next.kept));
                order.columns.push(variable);
            }
            (_, _, Index::Edges(side)) => {
                let typical =
                    pattern.stats.map_or(1, |stats| stats.triples / stats.on(side).max(1));
                order.cost += (lookups * listed.unwrap_or(typical) as f64 * MEMBER_COST)
                    .min(order.rows * 8.0);
            }
            _ => {}
        }
        let rows = rows * next.kept;
        order.steps.push(Step {
            access,
            action,
            stats: pattern.stats,
            listed,
            presence: next.presence,
            rows,
        });
        order.rows = rows;
        order.done[next.pattern] = next.completes;
        if let Index::Nodes(side) = next.index {
            order.entered[next.pattern] = Some(side);
        }
    }
}

impl Order {
    fn operand(&self, node: Node) -> Option<Operand> {
        match node {
            Node::Term(id) => Some(Operand::Term(id)),
            Node::Variable(variable) => self.bound[variable].map(|bound| Operand::Column(bound.0)),
            Node::Any => None,
        }
    }

    fn distinct(&self, node: Node) -> f64 {
        match node {
            Node::Term(_) | Node::Any => 1.0,
            Node::Variable(variable) => self.bound[variable].map_or(1.0, |bound| bound.1),
        }
    }
}
