//! A plan in words.

use super::plan::{Action, Index, Operand, Plan};
use super::{Bgp, Node};
use crate::rdf::Result;
use crate::rdf::layout::{Id, Side};
use crate::rdf::session::Session;

impl Bgp {
    /// One line for each step of the plan in `graphs`.
    pub fn explain(
        &self,
        session: Session<'_>,
        graphs: &[Id],
        inputs: &[usize],
    ) -> Result<Vec<String>> {
        let Some(nodes) = self.resolve(session)? else {
            return Ok(vec!["nothing: the database lacks one of the terms".into()]);
        };
        let Some(plan) = Plan::new(session, graphs, &nodes, inputs)? else {
            return Ok(vec!["nothing: one of the patterns matches no triple".into()]);
        };
        let constants = nodes.iter().flatten().filter(|node| matches!(node, Node::Term(_)));
        let texts: Vec<_> = constants.zip(self.terms()).collect();
        let name = |operand| match operand {
            Operand::Column(column) => format!("?{}", self.variables()[plan.columns[column]]),
            Operand::Term(id) => (texts.iter().find(|text| *text.0 == Node::Term(id)))
                .map_or_else(String::new, |(_, (text, _))| String::from_utf8_lossy(text).into()),
        };
        let mut width = inputs.len();
        let lines = plan.steps.iter().map(|step| {
            let (verb, value) = match step.action {
                Action::Check(value) => ("check", name(value)),
                Action::Expand => {
                    width += 1;
                    ("bind", name(Operand::Column(width - 1)))
                }
            };
            let (node, predicate) = (name(step.access.node), name(step.access.predicate));
            let set = match step.access.index {
                Index::Edges(Side::Subject) => format!("objects of {node} {predicate}"),
                Index::Edges(Side::Object) => format!("subjects of {predicate} {node}"),
                Index::Nodes(Side::Subject) => format!("all subjects of {predicate}"),
                Index::Nodes(Side::Object) => format!("all objects of {predicate}"),
                Index::Loops => format!("self-links of {predicate}"),
                Index::Roles(Side::Subject) => format!("predicates from {node}"),
                Index::Roles(Side::Object) => format!("predicates to {node}"),
                Index::Predicates => "all predicates".into(),
            };
            format!("{verb} {value} in {set} (about {:.0} rows)", step.rows.ceil())
        });
        Ok(lines.collect())
    }
}
