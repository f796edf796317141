//! The variables and constants of one query or update operation, by number.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::{Constant, Node, Var};

/// Byte strings, each kept once and numbered from 0.
#[derive(Debug, Default)]
struct Numbered {
    text: Vec<u8>,
    ends: Vec<usize>,
    table: HashTable<usize>,
    hasher: RandomState,
}

fn entry<'a>(text: &'a [u8], ends: &[usize], number: usize) -> &'a [u8] {
    &text[number.checked_sub(1).map_or(0, |before| ends[before])..ends[number]]
}

impl Numbered {
    fn with_room(bytes: usize) -> Numbered {
        let (text, ends) = (Vec::with_capacity(bytes), Vec::with_capacity(14));
        Numbered { text, ends, table: HashTable::with_capacity(14), ..Numbered::default() }
    }

    fn number(&mut self, wanted: &[u8]) -> usize {
        let Numbered { text, ends, table, hasher } = self;
        let hash = hasher.hash_one(wanted);
        if let Some(&number) = table.find(hash, |&number| entry(text, ends, number) == wanted) {
            return number;
        }
        text.extend_from_slice(wanted);
        ends.push(text.len());
        table.insert_unique(hash, ends.len() - 1, |&n| hasher.hash_one(entry(text, ends, n)));
        ends.len() - 1
    }
}

#[derive(Debug, Default)]
pub struct Symbols {
    names: Numbered,
    constants: Numbered,
    unnamed: usize,
    /// What `IRI()` resolves against.
    pub base_iri: Option<String>,
    /// A line for each `PREFIX`: its name, a space and its namespace.
    pub prefixes: String,
    /// The first few functions that are called and not known.
    pub unknown_functions: Vec<Constant>,
}

impl Symbols {
    /// With room for a typical query.
    pub fn with_room() -> Symbols {
        let (names, constants) = (Numbered::with_room(64), Numbered::with_room(768));
        Symbols { names, constants, ..Symbols::default() }
    }

    pub fn variable(&mut self, name: &str) -> Var {
        self.names.number(name.as_bytes())
    }

    /// A variable that the text cannot name: a blank node, or a value on its way to another.
    pub fn unnamed(&mut self) -> Var {
        // No name starts with NUL.
        let mut name = [0; 1 + size_of::<usize>()];
        name[1..].copy_from_slice(&self.unnamed.to_be_bytes());
        self.unnamed += 1;
        self.names.number(&name)
    }

    pub fn variables(&self) -> usize {
        self.names.ends.len()
    }

    pub fn named_variables(&self) -> usize {
        self.variables() - self.unnamed
    }

    pub fn name(&self, var: Var) -> Option<&str> {
        let name = (var < self.variables()).then(|| entry(&self.names.text, &self.names.ends, var));
        str::from_utf8(name.filter(|name| name[0] != 0)?).ok()
    }

    /// A variable as messages and plans show it.
    pub fn label(&self, var: Var) -> String {
        self.name(var).map_or_else(|| format!("_:{var}"), |name| format!("?{name}"))
    }

    /// A variable or a term as messages and plans show it.
    pub fn describe(&self, node: Node) -> String {
        match node {
            Node::Var(var) => self.label(var),
            Node::Constant(constant) => String::from_utf8_lossy(self.text(constant)).into(),
        }
    }

    /// The number of the term with this stored text.
    pub fn constant(&mut self, text: &[u8]) -> Constant {
        self.constants.number(text)
    }

    /// The number of a term, if the request has it.
    pub fn find(&self, text: &[u8]) -> Option<Constant> {
        let Numbered { text: texts, ends, table, hasher } = &self.constants;
        table.find(hasher.hash_one(text), |&number| entry(texts, ends, number) == text).copied()
    }

    pub fn constants(&self) -> usize {
        self.constants.ends.len()
    }

    pub fn text(&self, constant: Constant) -> &[u8] {
        entry(&self.constants.text, &self.constants.ends, constant)
    }
}
