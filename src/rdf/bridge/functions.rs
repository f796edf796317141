//! The functions that rewritten expressions call.
//!
//! `spareval` turns a typed literal into its value before any function sees it, so `"01"^^xsd:int`
//! would come back as `"1"^^xsd:integer`. Where the spelling matters, a literal travels *verbatim*:
//! its datatype gets a leading space, which makes it one that `spareval` does not know.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use oxrdf::vocab::xsd;
use oxrdf::{BlankNode, Literal, NamedNode, Term};
use spareval::{AggregateFunctionAccumulator, QueryEvaluator};
use xxhash_rust::xxh3::xxh3_128;

use super::order::sort_key;

/// `(START(), COALESCE(?v, UNBOUND))`: the variable's term, verbatim.
pub const VERBATIM: &str = " verbatim";
pub const START: &str = " start";
pub const UNBOUND: &str = " unbound";
pub const DATATYPE: &str = " datatype";
pub const STRDT: &str = " strdt";
/// `(label, solution)`: the blank node that a label stands for in one solution.
pub const BNODE: &str = " bnode";
pub const SORT_KEY: &str = " sort-key";
pub const MIN: &str = " min";
pub const MAX: &str = " max";
/// `(text)`: the text, which is charged to the query for good.
pub const KEEP: &str = " keep";
/// `(text, n)`: the text, if `n` copies of the longest text so far fit in memory. For `n` = 0, if a
/// copy of this text for each character of the longest does.
pub const FITS: &str = " fits";

/// What the functions share with the evaluation. They must be `Sync`, though one thread runs both.
pub struct Shared {
    /// Whether a variable that is read now is wanted verbatim.
    pub verbatim: AtomicBool,
    /// Bytes not yet charged to the budget.
    pub charged: AtomicUsize,
    pub longest: AtomicUsize,
    limit: usize,
}

impl Shared {
    pub fn new(limit: usize) -> Shared {
        Shared { verbatim: false.into(), charged: 0.into(), longest: 0.into(), limit }
    }

    fn charge(&self, bytes: usize) {
        self.charged.store(self.charged.load(Relaxed).saturating_add(bytes), Relaxed);
    }

    fn fits(&self, text: &Term, copies: usize) -> bool {
        let need = match copies {
            0 => (self.longest.load(Relaxed) + 1).saturating_mul(len(text)),
            _ => self.longest.fetch_max(len(text), Relaxed).max(len(text)).saturating_mul(copies),
        };
        if need > self.limit {
            self.charge(need);
        }
        need <= self.limit
    }
}

pub fn iri(name: &str) -> NamedNode {
    NamedNode::new_unchecked(name)
}

fn len(term: &Term) -> usize {
    if let Term::Literal(literal) = term { literal.value().len() } else { 0 }
}

pub fn verbatim(term: Term) -> Term {
    match term {
        Term::Literal(literal)
            if literal.language().is_none() && literal.datatype() != xsd::STRING =>
        {
            let datatype = iri(&format!(" {}", literal.datatype().as_str()));
            Literal::new_typed_literal(literal.destruct().0, datatype).into()
        }
        term => term,
    }
}

pub fn unwrap_verbatim(term: Term) -> Term {
    match &term {
        Term::Literal(literal) => match literal.datatype().as_str().strip_prefix(' ') {
            Some(datatype) => Literal::new_typed_literal(literal.value(), iri(datatype)).into(),
            None => term,
        },
        _ => term,
    }
}

type Function = fn(&Shared, &[Term]) -> Option<Term>;

const FUNCTIONS: [(&str, Function); 8] = [
    (START, |shared, _| {
        shared.verbatim.store(true, Relaxed);
        Some(Literal::new_simple_literal("").into())
    }),
    (VERBATIM, |shared, arguments| {
        shared.verbatim.store(false, Relaxed);
        arguments
            .get(1)
            .filter(|term| !matches!(term, Term::NamedNode(iri) if iri.as_str() == UNBOUND))
            .cloned()
    }),
    (DATATYPE, |_, arguments| match arguments {
        [Term::Literal(literal)] => Some(iri(literal.datatype().as_str().trim_start()).into()),
        _ => None,
    }),
    (STRDT, |_, arguments| match arguments {
        [Term::Literal(value), Term::NamedNode(datatype)] if value.datatype() == xsd::STRING => {
            Some(verbatim(Literal::new_typed_literal(value.value(), datatype.clone()).into()))
        }
        _ => None,
    }),
    (BNODE, |_, arguments| match arguments {
        [Term::Literal(label), solution] if label.datatype() == xsd::STRING => {
            let hash = xxh3_128(format!("{solution} {}", label.value()).as_bytes());
            Some(BlankNode::new_unchecked(format!("b{hash:032x}")).into())
        }
        _ => None,
    }),
    (SORT_KEY, |_, arguments| Some(Literal::from(sort_key(arguments.first()?.clone())).into())),
    (KEEP, |shared, arguments| {
        arguments.first().inspect(|text| shared.charge(2 * len(text) + 8)).cloned()
    }),
    (FITS, |shared, arguments| match arguments {
        [text, Term::Literal(copies)] => {
            shared.fits(text, copies.value().parse().ok()?).then(|| text.clone())
        }
        _ => None,
    }),
];

pub fn evaluator(shared: Arc<Shared>) -> QueryEvaluator {
    let mut evaluator = QueryEvaluator::new();
    for (name, function) in FUNCTIONS {
        let shared = Arc::clone(&shared);
        evaluator = evaluator
            .with_custom_function(iri(name), move |arguments| function(&shared, arguments));
    }
    for (name, greatest) in [(MIN, false), (MAX, true)] {
        evaluator = evaluator.with_custom_aggregate_function(iri(name), move || {
            Box::new(Extreme { greatest, best: None })
        });
    }
    evaluator
}

/// `MIN` or `MAX`, which returns one of its inputs unchanged.
struct Extreme {
    greatest: bool,
    best: Option<(String, Term)>,
}

impl AggregateFunctionAccumulator for Extreme {
    fn accumulate(&mut self, term: Term) {
        let key = sort_key(unwrap_verbatim(term.clone()));
        if self
            .best
            .as_ref()
            .is_none_or(|(best, _)| if self.greatest { key > *best } else { key < *best })
        {
            self.best = Some((key, term));
        }
    }

    fn finish(&mut self) -> Option<Term> {
        self.best.take().map(|best| best.1)
    }
}
