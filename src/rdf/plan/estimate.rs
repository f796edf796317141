//! Rough sizes of patterns on their own, to choose which part of a group to start from.

use super::Planner;
use super::conditions::Condition;
use super::path::REACHED;
use super::schema::Schema;
use super::seeds::Target;
use crate::rdf::Result;
use crate::rdf::algebra::{Element, Group, Node};

/// Larger than any stored pattern, so that it is joined last.
pub const UNANCHORED: f64 = 1e15;

impl<'a> Planner<'a> {
    /// The most rows at any step, which the work follows however few are left in the end, and the
    /// cost in lookups. `schema` has one row.
    pub(super) fn effort_of_triples(
        &self,
        triples: &[[Node; 3]],
        pending: &[Condition<'a>],
        schema: &Schema,
    ) -> Result<(f64, f64)> {
        let plan = self.plan_patterns(&self.patterns(triples, schema, false), pending, schema)?;
        let entry = Planner { eager: false, ..self.clone() }.entry(
            triples,
            plan.as_ref(),
            pending,
            schema,
        )?;
        Ok((entry.widest, entry.cost))
    }

    pub(super) fn size_of(&self, element: &'a Element) -> Result<f64> {
        Ok(match element {
            Element::Triples(triples) => self.effort_of_triples(triples, &[], &Schema::unit())?.0,
            Element::Closure(path) if path.ends.iter().all(|end| end.var().is_some()) => {
                let mut least = UNANCHORED;
                for var in path.ends.into_iter().filter_map(Node::var) {
                    let origin = self.origin_in(element, var)?;
                    let target = Target {
                        var,
                        origin: origin.as_ref(),
                        stored_only: false,
                        worth: UNANCHORED,
                    };
                    let seeds = self.seeds(target, &Schema::unit())?;
                    least = seeds.iter().map(|seed| seed.terms * REACHED).fold(least, f64::min);
                }
                least
            }
            Element::Closure(_) => REACHED,
            Element::Values(values) => values.rows as f64,
            Element::Union(branches) => {
                branches.iter().map(|branch| self.size_of_group(branch)).sum::<Result<f64>>()?
            }
            Element::Graph(name, group) => match self.over_graphs(*name)? {
                Some(inner) => inner.size_of_group(group)?,
                None => {
                    let has_node =
                        |triple: &[Node; 3]| triple[0].var().is_none() || triple[2].var().is_none();
                    let is_anchored = |inner: &Element| matches!(inner, Element::Triples(t) if t.iter().any(has_node));
                    if group.elements.iter().any(is_anchored) { REACHED } else { UNANCHORED }
                }
            },
            Element::Select(select) => match &select.grouping {
                Some(grouping) if grouping.keys.is_empty() => 1.0,
                _ => self
                    .restricted_in(select)
                    .size_of_group(&select.pattern)?
                    .min(select.limit.unwrap_or(usize::MAX) as f64),
            },
            _ => 1.0,
        })
    }

    /// For the elements of a group that is solved alone.
    pub(super) fn restricted_by(&self, group: &'a Group) -> Planner<'a> {
        let conditions: Vec<_> = group.filters.iter().map(Condition::new).collect();
        self.restricted(&group.elements, &conditions, &Schema::unit())
    }

    /// The size of its smallest joined part, from which its evaluation would start.
    pub(super) fn size_of_group(&self, group: &'a Group) -> Result<f64> {
        self.size_of_elements(
            &group.elements,
            &Vec::from_iter(group.filters.iter().map(Condition::new)),
        )
    }

    pub(super) fn size_of_elements(
        &self,
        elements: &'a [Element],
        conditions: &[Condition<'a>],
    ) -> Result<f64> {
        self.cx.session.budget.check()?;
        let (planner, mut least) =
            (self.restricted(elements, conditions, &Schema::unit()), None::<f64>);
        for element in elements {
            let size = match element {
                Element::Optional(inner) if planner.requires_any(&inner.scope().possible) => {
                    planner.size_of_group(inner)?
                }
                _ if !element.is_join() => continue,
                Element::Triples(triples) => {
                    planner.effort_of_triples(triples, conditions, &Schema::unit())?.0
                }
                _ => planner.size_of(element)?,
            };
            least = Some(least.map_or(size, |least| least.min(size)));
        }
        Ok(least.unwrap_or(1.0))
    }
}
