//! Whole queries and the operations of updates.

use oxrdf::{GraphName, NamedNode};

use super::{Node, Select, Symbols};

/// `FROM` and `FROM NAMED`, or `USING` and `USING NAMED`.
#[derive(Clone, Debug, Default)]
pub struct DatasetClause {
    pub default: Vec<NamedNode>,
    /// `None` is every named graph.
    pub named: Option<Vec<NamedNode>>,
}

/// A quad of a template. An unnamed variable in it is a blank node, new for each solution.
#[derive(Clone, Copy, Debug)]
pub struct QuadPattern {
    pub triple: [Node; 3],
    pub graph: Option<Node>,
}

/// A pattern to be solved, with all that it refers to.
#[derive(Debug)]
pub struct Request {
    pub symbols: Symbols,
    pub dataset: Option<DatasetClause>,
    pub select: Select,
    /// Whether solving it recurses too deeply for an ordinary stack.
    pub is_deep: bool,
}

#[derive(Debug)]
pub enum Form {
    Select,
    Ask,
    Construct(Vec<QuadPattern>),
    /// The projection's values are described, and these constants too.
    Describe(Vec<super::Constant>),
}

#[derive(Debug)]
pub struct Modify {
    pub request: Request,
    pub delete: Vec<QuadPattern>,
    pub insert: Vec<QuadPattern>,
}

#[derive(Debug)]
pub enum Target {
    Graph(GraphName),
    Named,
    All,
}

#[derive(Debug)]
pub enum Operation {
    Data {
        insert: bool,
        symbols: Box<Symbols>,
        quads: Vec<QuadPattern>,
    },
    Modify(Box<Modify>),
    Load {
        url: NamedNode,
        graph: GraphName,
        silent: bool,
    },
    Create {
        graph: NamedNode,
        silent: bool,
    },
    Clear {
        target: Target,
        drop: bool,
        silent: bool,
    },
    /// `ADD`; `COPY`, which replaces the target; and `MOVE`, which also drops the source.
    Transfer {
        from: GraphName,
        to: GraphName,
        replace: bool,
        drop: bool,
        silent: bool,
    },
}
