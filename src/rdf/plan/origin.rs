//! Where in the store a pattern finds the values of a variable, and so which indexes list them.

use super::Planner;
use super::schema::Schema;
use crate::rdf::Result;
use crate::rdf::algebra::{Closure, Element, Group, Node, Var};
use crate::rdf::exec::Indexes;
use crate::rdf::layout::{Id, Set, Side};
use crate::rdf::value::index;

/// What opening one index and finding a range in it costs, in lookups.
pub const INDEX_COST: f64 = 4.0;

/// Every value that a variable can have in the solutions of a pattern is one of these.
#[derive(Default)]
pub struct Origin {
    /// IRIs and blank nodes.
    resources: bool,
    /// The objects of predicates, each after its graph. `None` is every predicate.
    objects: Vec<(Id, Option<Id>)>,
}

impl Origin {
    fn resources() -> Origin {
        Origin { resources: true, objects: Vec::new() }
    }

    pub fn has_literals(&self) -> bool {
        !self.objects.is_empty()
    }

    /// Of several that all hold, the one that is cheapest to look through.
    fn best(origins: impl Iterator<Item = Origin>) -> Option<Origin> {
        origins.min_by_key(|it| (it.objects.iter().any(|of| of.1.is_none()), it.objects.len()))
    }
}

impl<'a> Planner<'a> {
    fn objects_of(&self, predicates: &[Option<Id>]) -> Vec<(Id, Option<Id>)> {
        self.graphs.iter().flat_map(|&graph| predicates.iter().map(move |&p| (graph, p))).collect()
    }

    pub(super) fn origin_in_triples(
        &self,
        triples: &[[Node; 3]],
        var: Var,
        schema: &Schema,
    ) -> Option<Origin> {
        Origin::best(triples.iter().filter_map(|&[subject, predicate, object]| {
            if [subject, predicate].contains(&Node::Var(var)) {
                return Some(Origin::resources());
            }
            let objects = || self.objects_of(&[self.term(predicate, schema)]);
            (object == Node::Var(var)).then(|| Origin { resources: false, objects: objects() })
        }))
    }

    /// `None` if the variable may be unbound, or have a value from elsewhere.
    pub(super) fn origin_in(&self, element: &Element, var: Var) -> Result<Option<Origin>> {
        Ok(match element {
            Element::Triples(triples) => self.origin_in_triples(triples, var, &Schema::unit()),
            Element::Closure(path) => self.origin_in_path(path, var),
            Element::Union(branches) => {
                let mut all = Origin::default();
                for branch in branches {
                    let Some(one) = self.origin_in_group(branch, var)? else { return Ok(None) };
                    all.resources |= one.resources;
                    all.objects.extend(one.objects);
                }
                Some(all)
            }
            Element::Graph(name, _) if *name == Node::Var(var) => Some(Origin::resources()),
            Element::Graph(name, group) => match self.over_graphs(*name)? {
                Some(inner) => inner.origin_in_group(group, var)?,
                None => None,
            },
            Element::Select(select)
                if select.projection.contains(&var) && select.passes_through(var) =>
            {
                self.origin_in_group(&select.pattern, var)?
            }
            _ => None,
        })
    }

    pub(super) fn origin_in_group(&self, group: &Group, var: Var) -> Result<Option<Origin>> {
        if !group.scope().certain.contains(&var) {
            return Ok(None);
        }
        let origins = group.elements.iter().map(|element| self.origin_in(element, var));
        Ok(Origin::best(origins.collect::<Result<Vec<_>>>()?.into_iter().flatten()))
    }

    fn origin_in_path(&self, path: &Closure, var: Var) -> Option<Origin> {
        // A path of no steps leads from a term to itself, whether or not the graph has that term.
        let is_free = |end: &Node| end.var().is_some_and(|var| !self.is_fixed(var));
        let predicates = match &path.predicates {
            Some(named) => named.iter().map(|&it| Some(self.inventory.id(it))).collect(),
            None => path.ends.iter().all(is_free).then(|| vec![None])?,
        };
        let objects = || self.objects_of(&predicates);
        path.ends.contains(&Node::Var(var)).then(|| Origin { resources: true, objects: objects() })
    }

    /// The indexes that list all the literals of an origin, if there are such and they cost less to
    /// consult than `worth` lookups. With `alone`, the origin must have nothing but literals.
    pub(super) fn indexes(
        &self,
        origin: &Origin,
        alone: bool,
        worth: f64,
    ) -> Result<Option<Indexes<'a>>> {
        let (session, mut owners) = (self.cx.session, Vec::new());
        if alone && (origin.resources || origin.objects.iter().any(|of| of.1.is_none())) {
            return Ok(None);
        }
        let mut sources = Vec::with_capacity(origin.objects.len());
        for &(graph, predicate) in &origin.objects {
            let Some(graph) = session.meta()?.indexed_in(graph) else { return Ok(None) };
            sources.push((graph, predicate));
        }
        sources.sort_unstable();
        sources.dedup();
        for (graph, predicate) in sources {
            let predicates = match predicate {
                Some(predicate) => vec![predicate],
                None => session.reader.union(&[graph], Set::Predicates)?,
            };
            owners.extend(predicates.into_iter().map(|predicate| (graph, predicate)));
            if owners.len() as f64 * INDEX_COST > worth {
                return Ok(None);
            }
        }
        let mut indexes = Indexes::open(self.cx, &owners)?;
        if alone {
            let literals: u64 =
                indexes.stretches(&[index::literals()])?.iter().map(|it| it.len()).sum();
            let mut objects = 0;
            for (graph, predicate) in owners {
                objects += session.catalog.stats(&session.reader, &[graph], &[predicate])?[0]
                    .on(Side::Object);
            }
            return Ok((literals == objects).then_some(indexes));
        }
        Ok(Some(indexes))
    }
}
