//! Binding a variable to the terms that a filter could let through, before any pattern has it.

use std::ops::Range;

use super::{Batcher, Context, ENOUGH, Evaluator, Flow, Out, Step};
use crate::rdf::Result;
use crate::rdf::bgp::IdTable;
use crate::rdf::budget::Reservation;
use crate::rdf::layout::Id;
use crate::rdf::layout::values::ValueIndex;
use crate::rdf::output::Solutions;
use crate::rdf::value::index::KeyRange;
use crate::rdf::value::{Domain, TermValue, Test};

/// How many terms a row gets before the next row has its turn, at first. Under `EXISTS`, each row
/// is then likely to be answered before any has had all of its own.
const FIRST_TURN: usize = 2;

/// Some indexes of values, with the memory of the nodes that they have read.
pub struct Indexes<'a> {
    pub all: Vec<ValueIndex<'a>>,
    cx: &'a Context<'a>,
    held: Reservation<'a>,
}

/// Entries of one of some [`Indexes`], by rank.
#[derive(Clone)]
pub struct Stretch {
    pub index: usize,
    pub ranks: Range<u64>,
}

impl Stretch {
    pub fn len(&self) -> u64 {
        self.ranks.end - self.ranks.start
    }
}

impl<'a> Indexes<'a> {
    /// Those of some graphs' predicates.
    pub fn open(cx: &'a Context<'a>, owners: &[(Id, Id)]) -> Result<Indexes<'a>> {
        let all = if owners.is_empty() {
            Vec::new()
        } else {
            ValueIndex::open(cx.session.reader, owners)?
        };
        Ok(Indexes { all, cx, held: cx.session.budget.hold() })
    }

    /// Where some keys lie. No stretch is empty.
    pub fn stretches(&mut self, ranges: &[KeyRange]) -> Result<Vec<Stretch>> {
        let mut stretches = Vec::new();
        for (index, tree) in self.all.iter_mut().enumerate() {
            for keys in ranges {
                let ranks = tree.ranks(keys)?;
                stretches.extend((!ranks.is_empty()).then_some(Stretch { index, ranks }));
            }
        }
        self.trim().map(|()| stretches)
    }

    /// Charges the budget, after forgetting the nodes if they have outgrown a cache.
    pub(super) fn trim(&mut self) -> Result<()> {
        let bytes = |all: &[ValueIndex<'_>]| all.iter().map(ValueIndex::bytes).sum();
        if bytes(&self.all) > self.cx.session.budget.cache_bytes() {
            self.all.iter_mut().for_each(ValueIndex::forget_nodes);
        }
        self.held.set(bytes(&self.all))
    }
}

/// The terms of a [`Domain`].
#[derive(Clone)]
pub struct Candidates {
    ids: Vec<Id>,
    stretches: Vec<Stretch>,
    /// Whether a term may be in two stretches, or in one and among the ids.
    may_repeat: bool,
}

impl Candidates {
    /// `ids` are those of the domain's single terms.
    pub fn new(mut ids: Vec<Id>, domain: &Domain, indexes: &mut Indexes<'_>) -> Result<Candidates> {
        ids.sort_unstable();
        ids.dedup();
        let stretches = indexes.stretches(&domain.ranges)?;
        let has_literal = domain.terms.iter().any(|term| !matches!(term, TermValue::Iri(_)));
        let may_repeat = has_literal && !ids.is_empty() && !stretches.is_empty()
            || stretches
                .windows(2)
                .any(|pair| pair[0].index != pair[1].index || domain.has_languages());
        Ok(Candidates { ids, stretches, may_repeat })
    }

    /// How many there are, at most.
    pub fn len(&self) -> u64 {
        self.ids.len() as u64 + self.stretches.iter().map(Stretch::len).sum::<u64>()
    }

    /// The memory that listing them takes at once.
    pub fn bytes(&self) -> usize {
        size_of::<Id>() * if self.may_repeat { self.len() as usize } else { self.ids.len() }
    }

    /// The term, if there is just one and it needs no index.
    pub fn only(&self) -> Option<Id> {
        if let ([id], []) = (&self.ids[..], &self.stretches[..]) { Some(*id) } else { None }
    }

    /// Moves up to `most` of them to `out`, or all if that is the only way to drop repeats.
    fn take(&mut self, most: usize, indexes: &mut Indexes<'_>, out: &mut Vec<Id>) -> Result<()> {
        let most = if self.may_repeat { usize::MAX } else { most };
        out.clear();
        out.extend(self.ids.drain(self.ids.len().saturating_sub(most)..));
        while out.len() < most
            && let Some(stretch) = self.stretches.last_mut()
        {
            let count = stretch.len().min((most - out.len()).min(indexes.cx.batch_rows(1)) as u64);
            let ranks = stretch.ranks.start..stretch.ranks.start + count;
            stretch.ranks.start = ranks.end;
            indexes.all[stretch.index].read(ranks, &mut |entry| out.push(entry.literal))?;
            self.stretches.pop_if(|stretch| stretch.ranks.is_empty());
            indexes.trim()?;
        }
        if self.may_repeat {
            out.sort_unstable();
            out.dedup();
        }
        Ok(())
    }
}

/// An operand of a [`Test`].
pub enum Argument {
    /// `None` is an error.
    Value(Option<TermValue>),
    /// The value of the expression with this number.
    Expression(usize),
}

pub enum Terms<'a> {
    Fixed(Candidates),
    OfRow {
        test: Test<Argument>,
        expressions: Vec<Evaluator<'a>>,
        /// Whether a term that the store lacks is of no use.
        stored_only: bool,
    },
}

/// Appends each of a row's terms, once.
pub fn seed<'a>(mut terms: Terms<'a>, mut indexes: Indexes<'a>, wanted: usize) -> Step<'a> {
    let cx = indexes.cx;
    Box::new(move |rows, out| match &mut terms {
        Terms::Fixed(candidates) => {
            let all = vec![(0..rows.len(), candidates.clone())];
            pair_up(&rows, all, wanted.div_ceil(rows.len()), &mut indexes, wanted, out)
        }
        Terms::OfRow { test, expressions, stored_only } => {
            let mut held = cx.session.budget.hold();
            let values = expressions.iter_mut().map(|it| it.values(&rows, &mut held));
            let values = values.collect::<Result<Vec<_>>>()?;
            let domain = |row: usize| {
                test.domain(&|argument| match argument {
                    Argument::Value(value) => value.as_ref(),
                    Argument::Expression(number) => values[*number][row].as_ref(),
                })
            };
            let domains = (0..rows.len()).map(domain).collect::<Result<Vec<_>>>()?;
            let singles: Vec<_> = domains.iter().flat_map(|it| &it.terms).map(Some).collect();
            let ids = cx.intern(&singles, true)?;
            let (mut each, mut rest) = (Vec::with_capacity(rows.len()), ids.iter().copied());
            for (row, domain) in domains.iter().enumerate() {
                let own = rest.by_ref().take(domain.terms.len());
                let own = own.filter(|&id| !*stored_only || Solutions::is_stored(id)).collect();
                each.push((row..row + 1, Candidates::new(own, domain, &mut indexes)?));
            }
            let flow = pair_up(&rows, each, FIRST_TURN, &mut indexes, wanted, out);
            cx.release(&ids);
            flow
        }
    })
}

/// Gives each range of rows with each of its candidates. They take turns, which grow from `turn`.
fn pair_up(
    rows: &IdTable,
    mut open: Vec<(Range<usize>, Candidates)>,
    mut turn: usize,
    indexes: &mut Indexes<'_>,
    wanted: usize,
    out: Out<'_>,
) -> Result<Flow> {
    let cx = indexes.cx;
    let mut batcher = Batcher::new(cx, rows.width() + 1, wanted);
    let (mut ids, mut held) = (Vec::new(), cx.session.budget.hold());
    while !open.is_empty() {
        turn = turn.min(cx.batch_rows(1));
        for (places, candidates) in &mut open {
            held.set(candidates.bytes())?;
            candidates.take(turn, indexes, &mut ids)?;
            for (row, &id) in places.clone().flat_map(|row| ids.iter().map(move |id| (row, id))) {
                if batcher.push(rows.row(row).iter().copied().chain([id]), out)?.is_break() {
                    return ENOUGH;
                }
            }
        }
        open.retain(|(_, candidates)| candidates.len() > 0);
        turn *= 4;
    }
    batcher.flush(out)
}
