//! What `spareval` sees as its dataset.

use std::convert::Infallible;
use std::iter::{empty, once};
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use oxrdf::{BlankNode, Term};
use spareval::{ExpressionTerm, InternalQuad, QueryableDataset};

use super::context::Context;
use super::value::{Kind, Matches, Value};
use super::{Op, Unfailing, functions, op_of};
use crate::rdf::bgp::{Node, UNBOUND};
use crate::rdf::layout::{Id, term};
use crate::rdf::{Error, Result};

type Quads<'a> = Box<dyn Iterator<Item = Unfailing<InternalQuad<Value<'a>>>> + 'a>;

fn quad<'a>(
    subject: Value<'a>,
    predicate: Value<'a>,
    object: Value<'a>,
) -> Unfailing<InternalQuad<Value<'a>>> {
    Ok(InternalQuad { subject, predicate, object, graph_name: None })
}

fn cell(matches: &Matches, row: usize, variable: usize) -> Id {
    matches.plan.column(variable).map_or(UNBOUND, |column| matches.table.row(row)[column])
}

fn miscalled() -> Error {
    Error::Evaluation("the query was planned wrongly, which is a bug in colocate".into())
}

impl<'a> Context<'a> {
    fn stored(&'a self, id: Id) -> Value<'a> {
        self.meter.value(Kind::Stored(id))
    }

    /// Carries out an operation that is named in the predicate.
    fn operate(
        &'a self,
        op: usize,
        subject: &Value<'a>,
        object: Option<&Value<'a>>,
    ) -> Result<Quads<'a>> {
        let yields = move |subject, object| quad(subject, self.meter.value(Kind::Op(op)), object);
        Ok(match (&self.ops[op], &subject.kind, object) {
            (&Op::Column(variable), Kind::Row(matches, row), _) => {
                Box::new(once(yields(subject.clone(), self.stored(cell(matches, *row, variable)))))
            }
            (&Op::GraphName(enter), ..) => Box::new(once(yields(
                subject.clone(),
                self.stored(self.active_graphs[enter].get()),
            ))),
            (Op::Enter(enter), _, Some(input)) => {
                let (subject, input) = (subject.clone(), input.clone());
                Box::new(self.graphs(enter, input.id())?.into_iter().map(move |graph| {
                    self.active_graphs[op].set(graph);
                    yields(subject.clone(), input.clone())
                }))
            }
            (Op::Tick, ..) => Box::new(once(yields(subject.clone(), subject.clone()))),
            _ => return Err(miscalled()),
        })
    }

    /// Gives a `Match` one more input, and runs it once it has them all.
    fn call(
        &'a self,
        op: usize,
        given: &[Id],
        subject: &Value<'a>,
        input: &Value<'a>,
    ) -> Result<Quads<'a>> {
        let Op::Match(call) = &self.ops[op] else { return Err(miscalled()) };
        if !call.inputs.is_empty() && input.id().is_none() {
            return Ok(Box::new(empty()));
        }
        let inputs: Vec<Id> = given.iter().copied().chain(input.id()).collect();
        let (subject, input) = (subject.clone(), input.clone());
        if inputs.len() < call.inputs.len() {
            return Ok(Box::new(once(quad(
                subject,
                self.meter.value(Kind::Call(op, Rc::new(inputs))),
                input,
            ))));
        }
        Ok(Box::new(self.matches(op, call, &inputs)?.map(move |(matches, row)| {
            quad(subject.clone(), self.meter.value(Kind::Row(matches, row)), input.clone())
        })))
    }

    /// A real triple pattern, which only property paths ask for.
    fn step(
        &'a self,
        pattern: [Option<&Value<'a>>; 3],
        graph: Option<&Value<'a>>,
    ) -> Result<Quads<'a>> {
        let node = |position: usize| match pattern[position] {
            Some(value) => value.id().map(Node::Term),
            None => Some(Node::Variable(position)),
        };
        let (Some(subject), Some(predicate), Some(object)) = (node(0), node(1), node(2)) else {
            return Ok(Box::new(empty()));
        };
        let scope = match graph.map(|graph| &graph.kind) {
            Some(&Kind::Op(enter)) => Some(enter),
            Some(_) => return Err(miscalled()),
            None => None,
        };
        Ok(Box::new(self.triples([subject, predicate, object], scope)?.map(
            move |(matches, row)| {
                self.meter.tick();
                let value = |node| match node {
                    Node::Term(id) => self.stored(id),
                    Node::Variable(variable) => self.stored(cell(&matches, row, variable)),
                };
                quad(value(subject), value(predicate), value(object))
            },
        )))
    }

    fn term(&self, value: &Value<'a>) -> Result<Term> {
        match &value.kind {
            Kind::Stored(id) => self.terms.get(*id),
            Kind::Computed(text) => term::parse(text),
            _ => Err(miscalled()),
        }
    }
}

impl<'a> QueryableDataset<'a> for &'a Context<'a> {
    type InternalTerm = Value<'a>;
    type Error = Infallible;

    #[allow(refining_impl_trait, reason = "a named type spares the bounds of the trait's own")]
    fn internal_quads_for_pattern(
        &self,
        subject: Option<&Value<'a>>,
        predicate: Option<&Value<'a>>,
        object: Option<&Value<'a>>,
        graph: Option<Option<&Value<'a>>>,
    ) -> Quads<'a> {
        let kinds = (subject.map(|value| &value.kind), predicate.map(|value| &value.kind));
        let quads = match (kinds, subject, object) {
            ((_, Some(&Kind::Op(op))), Some(subject), _) => self.operate(op, subject, object),
            ((Some(&Kind::Op(op)), None), Some(subject), Some(input)) => {
                self.call(op, &[], subject, input)
            }
            ((Some(Kind::Call(op, given)), None), Some(subject), Some(input)) => {
                self.call(*op, given, subject, input)
            }
            ((Some(Kind::Op(_) | Kind::Call(..)), _) | (_, Some(Kind::Op(_))), ..) => {
                Err(miscalled())
            }
            _ => self.step([subject, predicate, object], graph.flatten()),
        };
        self.meter.or_stop(quads).unwrap_or_else(|| Box::new(empty()))
    }

    fn internalize_term(&self, term: Term) -> Unfailing<Value<'a>> {
        if let Term::NamedNode(iri) = &term
            && let Some(op) = op_of(iri)
        {
            return Ok(self.meter.value(Kind::Op(op)));
        }
        self.meter.tick();
        let text = term::text(&functions::unwrap_verbatim(term));
        Ok(match self.meter.or_stop(self.session.reader.id(&text)).flatten() {
            Some(id) => self.stored(id),
            None => self.meter.computed(&text),
        })
    }

    /// Only results come this way. They are set aside as they are, to be read in batches.
    fn externalize_term(&self, value: Value<'a>) -> Unfailing<Term> {
        // A text of its own, so that the last `Value` still refunds the shared one.
        self.output.borrow_mut().push(match &value.kind {
            Kind::Computed(text) => Kind::Computed(text[..].into()),
            kind => kind.clone(),
        });
        Ok(BlankNode::new_from_unique_id(0).into())
    }

    fn externalize_expression_term(&self, value: Value<'a>) -> Unfailing<ExpressionTerm> {
        Ok(match self.meter.or_stop(self.term(&value)) {
            Some(term) if self.meter.shared.verbatim.load(Relaxed) => {
                functions::verbatim(term).into()
            }
            Some(term) => term.into(),
            None => false.into(),
        })
    }
}
