//! Local search between any two pages, which mends what bisection had to cut before it could know
//! better.

use super::ABSENT;
use super::graph::Graph;

const MAX_SWEEPS: usize = 4;
/// The operations that all sweeps together may take, for each pin of the graph.
const EFFORT: usize = 128;
/// A smaller gain may be a rounding error.
const LEAST_GAIN: f32 = 1e-4;
/// The share of its last known loss that a record is expected to suffer if it is pushed out.
const HOPE: f32 = 0.5;

/// A query's records on one page.
#[derive(Clone, Copy, Default)]
struct Share {
    page: u16,
    records: u16,
}

/// Where a query's shares are. It has room for one for each of its records.
#[derive(Clone, Copy, Default)]
struct Span {
    start: u32,
    len: u32,
}

#[derive(Clone, Copy)]
struct Offer {
    page: u32,
    gain: f32,
}

pub(super) struct LocalSearch {
    pub graph: Graph,
    /// The vertices of each page. A page may end up empty.
    pub pages: Vec<Vec<u32>>,
    room: Vec<i64>,
    page_of: Vec<u32>,
    /// By vertex: what it would gain, as last worked out, on the best other page with room.
    exit_gains: Vec<f32>,
    shares: Vec<Share>,
    /// For each query, where its shares are.
    spans: Vec<Span>,
    /// Scratch: by page, what the vertex in hand would save there, and the pages for which that is
    /// not zero.
    scores: Vec<f32>,
    scored: Vec<u32>,
    /// The pages that have been entered in `shares`, and then the vertices that have been visited.
    entered: usize,
    visited: usize,
    operations: usize,
}

/// The part of a page read that a record saves by joining `others` of the same query. It stays
/// below 1, since the next query of that kind may read the record without them.
fn saving(others: u16) -> f32 {
    f32::from(others) / (f32::from(others) + 2.0)
}

impl LocalSearch {
    pub fn new((graph, pages): (Graph, Vec<Vec<u32>>)) -> Self {
        let mut spans = vec![Span::default(); graph.weights.len()];
        graph.pins.iter().for_each(|&query| spans[query as usize].len += 1);
        let mut start = 0;
        for span in &mut spans {
            (*span, start) = (Span { start, len: 0 }, start + span.len);
        }
        Self {
            room: vec![i64::from(graph.capacity); pages.len()],
            page_of: vec![0; graph.vertices.len()],
            exit_gains: vec![f32::MIN; graph.vertices.len()],
            shares: vec![Share::default(); graph.pins.len()],
            spans,
            scores: vec![0.0; pages.len()],
            scored: Vec::new(),
            entered: 0,
            visited: 0,
            operations: 0,
            graph,
            pages,
        }
    }

    /// Returns whether the search is over.
    pub fn step(&mut self, operations: usize) -> bool {
        let (stop, vertices) = (self.operations + operations, self.page_of.len());
        while self.operations < stop {
            if self.pages.len() > usize::from(u16::MAX)
                || self.operations > EFFORT * self.graph.pins.len()
                || self.visited >= MAX_SWEEPS * vertices
            {
                return true;
            }
            if self.entered < self.pages.len() {
                for vertex in std::mem::take(&mut self.pages[self.entered]) {
                    self.enter(vertex, self.entered as u32);
                }
                self.entered += 1;
            } else {
                self.improve((self.visited % vertices) as u32);
                self.visited += 1;
            }
        }
        false
    }

    fn improve(&mut self, vertex: u32) {
        let [best, with_room] = self.offers(vertex, ABSENT);
        self.exit_gains[vertex as usize] = with_room.gain;
        let to_beat = with_room.gain.max(0.0) + LEAST_GAIN;
        if best.gain > to_beat && self.push_in(vertex, best, to_beat) {
            self.exit_gains[vertex as usize] = -best.gain;
        } else if with_room.gain > LEAST_GAIN {
            self.shift(vertex, with_room.page);
            self.exit_gains[vertex as usize] = -with_room.gain;
        }
    }

    /// Moves a vertex to a full page and that page's least attached vertex out, if both gain more
    /// than `to_beat`.
    fn push_in(&mut self, vertex: u32, offer: Offer, to_beat: f32) -> bool {
        let lacking = self.size(vertex) - self.room[offer.page as usize];
        let members = &self.pages[offer.page as usize];
        self.operations += members.len();
        let large_enough = members.iter().copied().filter(|&member| self.size(member) >= lacking);
        let exit_gain = |member: u32| self.exit_gains[member as usize];
        let weakest = large_enough.max_by(|&a, &b| exit_gain(a).total_cmp(&exit_gain(b)));
        let Some(weakest) =
            weakest.filter(|&weakest| offer.gain + HOPE * exit_gain(weakest) > to_beat)
        else {
            return false;
        };
        let home = self.page_of[vertex as usize];
        self.shift(vertex, offer.page);
        let [_, exit] = self.offers(weakest, home);
        let pays = exit.page != ABSENT && offer.gain + exit.gain > to_beat;
        if pays {
            self.shift(weakest, exit.page);
            self.exit_gains[weakest as usize] = f32::MIN;
        } else {
            self.shift(vertex, home);
            // Marked down, so that the next newcomer tries another.
            let known = &mut self.exit_gains[weakest as usize];
            *known = 1.1 * known.min(exit.gain);
        }
        pays
    }

    /// The best other page for a vertex, and the best with room for it, among its queries' pages
    /// and `fallback`.
    fn offers(&mut self, vertex: u32, fallback: u32) -> [Offer; 2] {
        let home = self.page_of[vertex as usize];
        let mut at_home = 0.0;
        for &query in self.graph.queries(vertex) {
            let (span, weight) = (self.spans[query as usize], self.graph.weights[query as usize]);
            let shares = &self.shares[span.start as usize..][..span.len as usize];
            self.operations += shares.len() + 4;
            for &Share { page, records } in shares {
                let page = u32::from(page);
                if page == home {
                    at_home += weight * saving(records - 1);
                    continue;
                }
                let score = &mut self.scores[page as usize];
                if *score == 0.0 {
                    self.scored.push(page);
                }
                *score += weight * saving(records);
            }
        }
        self.scored.extend(Some(fallback).filter(|&page| page != ABSENT));
        let size = self.size(vertex);
        let [mut best, mut with_room] = [Offer { page: ABSENT, gain: -at_home }; 2];
        for page in self.scored.drain(..) {
            let offer =
                Offer { page, gain: std::mem::take(&mut self.scores[page as usize]) - at_home };
            if offer.gain > best.gain {
                best = offer;
            }
            if offer.gain >= with_room.gain && self.room[page as usize] >= size {
                with_room = offer;
            }
        }
        [best, with_room]
    }

    fn size(&self, vertex: u32) -> i64 {
        i64::from(self.graph.vertices[vertex as usize].size)
    }

    fn shift(&mut self, vertex: u32, page: u32) {
        let home = self.page_of[vertex as usize];
        self.pages[home as usize].retain(|&member| member != vertex);
        self.room[home as usize] += self.size(vertex);
        for &query in self.graph.queries(vertex) {
            let span = &mut self.spans[query as usize];
            let shares = &mut self.shares[span.start as usize..][..span.len as usize];
            self.operations += shares.len() + 4;
            if let Some(at) = shares.iter().position(|share| u32::from(share.page) == home) {
                shares[at].records -= 1;
                if shares[at].records == 0 {
                    span.len -= 1;
                    shares[at] = shares[span.len as usize];
                }
            }
        }
        self.enter(vertex, page);
    }

    fn enter(&mut self, vertex: u32, page: u32) {
        self.page_of[vertex as usize] = page;
        self.pages[page as usize].push(vertex);
        self.room[page as usize] -= self.size(vertex);
        // Pages are first entered in order, so only a query's last share can be for this one.
        let searched = if self.entered < self.pages.len() { 1 } else { usize::MAX };
        for &query in self.graph.queries(vertex) {
            let span = &mut self.spans[query as usize];
            let shares = &mut self.shares[span.start as usize..][..span.len as usize];
            self.operations += shares.len().min(searched) + 4;
            match shares.iter_mut().rev().take(searched).find(|it| u32::from(it.page) == page) {
                Some(share) => share.records += 1,
                None => {
                    self.shares[(span.start + span.len) as usize] =
                        Share { page: page as u16, records: 1 };
                    span.len += 1;
                }
            }
        }
    }
}
