//! Rough sizes of patterns on their own, to choose which part of a group to start from.

use super::Planner;
use super::conditions::Condition;
use super::path::REACHED;
use super::schema::Schema;
use crate::rdf::Result;
use crate::rdf::algebra::{Element, Group, Node, Var};
use crate::rdf::layout::Id;

/// Larger than any stored pattern, so that it is joined last.
const UNANCHORED: f64 = 1e15;

impl<'a> Planner<'a> {
    pub(super) fn size_of_triples(
        &self,
        triples: &[[Node; 3]],
        known: &[(Var, Id)],
        pending: &[Condition<'a>],
    ) -> Result<f64> {
        let plan =
            self.plan_patterns(&self.patterns(triples, known, false), pending, &Schema::unit())?;
        // The work follows the widest step, however few rows are left in the end.
        Ok(plan.map_or(0.0, |plan| plan.steps().iter().map(|step| step.rows).fold(1.0, f64::max)))
    }

    pub(super) fn size_of(&self, element: &'a Element) -> Result<f64> {
        Ok(match element {
            Element::Triples(triples) => self.size_of_triples(triples, &[], &[])?,
            Element::Closure(path) if path.ends.iter().all(|end| end.var().is_some()) => UNANCHORED,
            Element::Closure(_) => REACHED,
            Element::Values(values) => values.rows as f64,
            Element::Union(branches) => {
                branches.iter().map(|branch| self.size_of_group(branch)).sum::<Result<f64>>()?
            }
            Element::Graph(Node::Constant(name), group) => {
                Planner { graphs: [self.inventory.id(*name)].into(), ..self.clone() }
                    .size_of_group(group)?
            }
            Element::Graph(_, group) => {
                let has_node =
                    |triple: &[Node; 3]| triple[0].var().is_none() || triple[2].var().is_none();
                let is_anchored = |inner: &Element| matches!(inner, Element::Triples(t) if t.iter().any(has_node));
                if group.elements.iter().any(is_anchored) { REACHED } else { UNANCHORED }
            }
            Element::Select(select) => match &select.grouping {
                Some(grouping) if grouping.keys.is_empty() => 1.0,
                _ => self
                    .size_of_group(&select.pattern)?
                    .min(select.limit.unwrap_or(usize::MAX) as f64),
            },
            _ => 1.0,
        })
    }

    /// The size of its smallest joined part, from which its evaluation would start.
    pub(super) fn size_of_group(&self, group: &'a Group) -> Result<f64> {
        self.cx.session.budget.check()?;
        let conditions: Vec<_> = group.filters.iter().map(Condition::new).collect();
        let mut least = None::<f64>;
        for element in group.elements.iter().filter(|element| element.is_join()) {
            let size = match element {
                Element::Triples(triples) => self.size_of_triples(triples, &[], &conditions)?,
                _ => self.size_of(element)?,
            };
            least = Some(least.map_or(size, |least| least.min(size)));
        }
        Ok(least.unwrap_or(1.0))
    }
}
