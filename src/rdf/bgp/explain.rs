//! A plan in words.

use super::plan::{Action, Index, Operand, Step};
use crate::rdf::layout::Side;

impl Step {
    /// `width` is the number of columns after the step.
    pub fn describe(&self, width: usize, name: impl Fn(Operand) -> String) -> String {
        let (verb, value) = match self.action {
            Action::Check(value) => ("check", name(value)),
            Action::Expand => ("bind", name(Operand::Column(width - 1))),
        };
        let (node, predicate) = (name(self.access.node), name(self.access.predicate));
        let set = match self.access.index {
            Index::Edges(Side::Subject) => format!("objects of {node} {predicate}"),
            Index::Edges(Side::Object) => format!("subjects of {predicate} {node}"),
            Index::Nodes(Side::Subject) => format!("all subjects of {predicate}"),
            Index::Nodes(Side::Object) => format!("all objects of {predicate}"),
            Index::Loops => format!("self-links of {predicate}"),
            Index::Roles(Side::Subject) => format!("predicates from {node}"),
            Index::Roles(Side::Object) => format!("predicates to {node}"),
            Index::Graphs => "all graphs".into(),
            Index::GraphsWithNode => format!("graphs that have {node}"),
            Index::GraphsWithSubject => format!("graphs that have the subject {node}"),
            Index::GraphsWithPredicate => format!("graphs that have {predicate}"),
            Index::Predicates => "all predicates".into(),
        };
        format!("{verb} {value} in {set} (about {:.0} rows)", self.rows.ceil())
    }
}
