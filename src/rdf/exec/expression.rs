//! Expressions over a batch of rows.
//!
//! Each largest part that reads one variable is a [`Leaf`], and is evaluated once for each distinct
//! id. Only what combines several is evaluated for each row.

use std::borrow::Cow;

use foldhash::{HashMap, HashSet};

use super::memo::{Memo, VALUES_PER_CHECK};
use super::{Context, Existence};
use crate::rdf::Result;
use crate::rdf::algebra::{Comparison, Function, Operator};
use crate::rdf::bgp::{IdTable, UNBOUND};
use crate::rdf::budget::Reservation;
use crate::rdf::layout::Id;
use crate::rdf::value::{Datatype, Eval, Fail, Functions, TermValue, absorb, calculate};

/// An expression whose variables have been given columns.
pub enum Op {
    Constant(TermValue),
    Error,
    /// The value of the leaf with this number.
    Leaf(usize),
    /// Inside a leaf, the value of its variable.
    Argument,
    /// The answer of the pattern with this number.
    Exists(usize),
    Bound(usize),
    /// Whether two columns have the same id.
    Same(usize, usize),
    Among(usize, HashSet<Id>),
    /// `||` if the flag is set, and `&&` if not. One operand with that value decides it.
    Logical(bool, Vec<Op>),
    Not(Box<Op>),
    Compare(Comparison, Box<[Op; 2]>),
    In(Box<Op>, Vec<Op>, Option<Lookup>),
    Arithmetic(Box<Op>, Vec<(Operator, Op)>),
    If(Box<[Op; 3]>),
    Coalesce(Vec<Op>),
    Cast(Datatype, Box<Op>),
    Call(Function, Vec<Op>),
}

/// The members of a list of constants, by their equality hashes. A key is how many hashes the member
/// has, the place of one among them, and that hash.
pub struct Lookup(HashMap<(usize, usize, u64), Vec<TermValue>>);

impl Lookup {
    /// `None` unless every member is a constant whose equality is certain.
    pub fn new(list: &[Op]) -> Option<Lookup> {
        let mut members: HashMap<_, Vec<_>> = HashMap::default();
        for member in list {
            let Op::Constant(value) = member else { return None };
            let hashes = value.equality_hashes().ok().filter(|_| value.has_certain_equality())?;
            let count = hashes.iter().flatten().count();
            // Only a number can equal something that has fewer hashes.
            let first = if value.number().is_ok() { 0 } else { count - 1 };
            for (place, hash) in hashes.into_iter().flatten().enumerate().skip(first) {
                members.entry((count, place, hash)).or_default().push(value.clone());
            }
        }
        Some(Lookup(members))
    }

    /// The members that may equal `value`: those that agree on the finest hash that both have.
    fn alike(&self, value: &TermValue) -> Eval<impl Iterator<Item = &TermValue>> {
        let hashes = value.equality_hashes()?;
        let finest =
            move |count: usize| hashes.into_iter().take(count).flatten().enumerate().last();
        let keys =
            (1..=hashes.len()).filter_map(move |n| finest(n).map(|(place, hash)| (n, place, hash)));
        Ok(keys.filter_map(|key| self.0.get(&key)).flatten())
    }
}

pub struct Leaf {
    pub column: usize,
    pub op: Op,
}

pub struct Evaluator<'a> {
    cx: &'a Context<'a>,
    root: Op,
    leaves: Vec<(Leaf, Memo<'a, Option<TermValue>>)>,
    patterns: Vec<Existence<'a>>,
    /// The column that tells solutions apart, if several expressions must agree on that.
    solution: Option<usize>,
}

/// What an expression can see of one row.
#[derive(Clone, Copy)]
struct Row<'r> {
    functions: &'r Functions<'r>,
    cells: &'r [Id],
    index: usize,
    solution: u64,
    /// For each leaf, its values and the place of each row's.
    leaves: &'r [(&'r [Option<TermValue>], Vec<u32>)],
    answers: &'r [Vec<bool>],
    argument: Option<&'r TermValue>,
}

impl<'r> Row<'r> {
    fn of(functions: &'r Functions<'r>, argument: Option<&'r TermValue>) -> Row<'r> {
        Row { functions, cells: &[], index: 0, solution: 0, leaves: &[], answers: &[], argument }
    }

    fn id(&self, column: usize) -> Eval<Id> {
        Some(self.cells[column]).filter(|&id| id != UNBOUND).ok_or(Fail::Type)
    }
}

impl Op {
    #[inline]
    fn value<'r>(&'r self, row: &Row<'r>) -> Eval<Cow<'r, TermValue>> {
        let borrowed = match self {
            Op::Constant(value) => Some(value),
            Op::Argument => row.argument,
            Op::Leaf(leaf) => {
                let (values, places) = &row.leaves[*leaf];
                values[places[row.index] as usize].as_ref()
            }
            _ => return self.compute(row),
        };
        borrowed.map(Cow::Borrowed).ok_or(Fail::Type)
    }

    fn compute<'r>(&'r self, row: &Row<'r>) -> Eval<Cow<'r, TermValue>> {
        Ok(Cow::Owned(match self {
            Op::Constant(_) | Op::Argument | Op::Leaf(_) => return self.value(row),
            Op::Error => return Err(Fail::Type),
            Op::If(parts) => return parts[if parts[0].truth(row)? { 1 } else { 2 }].value(row),
            Op::Coalesce(list) => {
                let mut values = list.iter().map(|op| op.value(row));
                return values.find(|value| !matches!(value, Err(Fail::Type))).ok_or(Fail::Type)?;
            }
            Op::Arithmetic(first, rest) => {
                let mut result = first.value(row)?;
                for (operator, op) in rest {
                    result = Cow::Owned(calculate(&result, *operator, &*op.value(row)?)?);
                }
                return Ok(result);
            }
            Op::Cast(datatype, op) => op.value(row)?.cast(*datatype)?,
            Op::Call(function, arguments) => {
                let value = |op: &'r Op| op.value(row).map(Cow::into_owned);
                let call =
                    |values: &[TermValue]| row.functions.call(*function, values, row.solution);
                match &arguments[..] {
                    [only] => call(std::slice::from_ref(&*only.value(row)?))?,
                    [first, second] => call(&[value(first)?, value(second)?])?,
                    all => call(&all.iter().map(value).collect::<Eval<Vec<_>>>()?)?,
                }
            }
            Op::Exists(_)
            | Op::Bound(_)
            | Op::Same(..)
            | Op::Among(..)
            | Op::Logical(..)
            | Op::Not(_)
            | Op::Compare(..)
            | Op::In(..) => TermValue::Boolean(self.truth(row)?),
        }))
    }

    fn truth<'r>(&'r self, row: &Row<'r>) -> Eval<bool> {
        match self {
            Op::Exists(pattern) => Ok(row.answers[*pattern][row.index]),
            Op::Bound(column) => Ok(row.cells[*column] != UNBOUND),
            Op::Same(a, b) => Ok(row.id(*a)? == row.id(*b)?),
            Op::Among(column, ids) => Ok(ids.contains(&row.id(*column)?)),
            Op::Logical(decisive, list) => decide(*decisive, list.iter().map(|op| op.truth(row))),
            Op::Not(op) => op.truth(row).map(|truth| !truth),
            Op::Compare(comparison, pair) => {
                pair[0].value(row)?.compare(*comparison, &*pair[1].value(row)?)
            }
            Op::In(_, list, _) if list.is_empty() => Ok(false),
            Op::In(wanted, list, lookup) => {
                let wanted = wanted.value(row)?;
                match lookup.as_ref().filter(|_| wanted.has_certain_equality()) {
                    Some(members) => {
                        decide(true, members.alike(&wanted)?.map(|member| wanted.equals(member)))
                    }
                    None => decide(true, list.iter().map(|op| wanted.equals(&*op.value(row)?))),
                }
            }
            _ => self.value(row)?.truth(),
        }
    }
}

/// Three-valued logic: an error counts only if no operand is `decisive`.
fn decide(decisive: bool, operands: impl Iterator<Item = Eval<bool>>) -> Eval<bool> {
    let mut result = Ok(!decisive);
    for operand in operands {
        match operand {
            Ok(truth) if truth != decisive => {}
            Err(Fail::Type) => result = Err(Fail::Type),
            settled => return settled,
        }
    }
    result
}

impl<'a> Evaluator<'a> {
    pub fn new(
        cx: &'a Context<'a>,
        root: Op,
        leaves: Vec<Leaf>,
        patterns: Vec<Existence<'a>>,
        solution: Option<usize>,
    ) -> Evaluator<'a> {
        let leaves = leaves.into_iter().map(|leaf| (leaf, Memo::new(cx))).collect();
        Evaluator { cx, root, leaves, patterns, solution }
    }

    /// Brings each leaf's memo up to date, and returns the places of the rows in it.
    fn load(&mut self, rows: &IdTable) -> Result<Vec<Vec<u32>>> {
        let functions = self.cx.functions;
        let load = |(Leaf { column, op }, memo): &mut (Leaf, Memo<'a, Option<TermValue>>)| {
            memo.load(rows.column(*column), |argument| match &*op {
                Op::Argument => Memo::item(argument),
                op => {
                    let row = Row::of(functions, argument.as_ref());
                    Memo::item(absorb(op.value(&row))?.map(Cow::into_owned))
                }
            })
        };
        self.leaves.iter_mut().map(load).collect()
    }

    fn for_each_row(
        &mut self,
        rows: &IdTable,
        mut each: impl for<'r> FnMut(&'r Op, &Row<'r>) -> Result<()>,
    ) -> Result<()> {
        let places = self.load(rows)?;
        let answers = self.patterns.iter_mut().map(|pattern| pattern.answers(rows));
        let answers = answers.collect::<Result<Vec<_>>>()?;
        let leaves: Vec<_> = self.leaves.iter().map(|leaf| leaf.1.items()).zip(places).collect();
        let mut row =
            Row { leaves: &leaves, answers: &answers, ..Row::of(self.cx.functions, None) };
        let first = self.cx.serials(rows.len());
        for (index, cells) in rows.rows().enumerate() {
            row.solution = self.solution.map_or(first + index as u64, |column| cells[column]);
            (row.index, row.cells) = (index, cells);
            each(&self.root, &row)?;
            if (index + 1).is_multiple_of(VALUES_PER_CHECK) {
                self.cx.session.budget.check()?;
            }
        }
        Ok(())
    }

    /// For each row, whether the expression is true.
    pub(super) fn truths(&mut self, rows: &IdTable) -> Result<Vec<bool>> {
        let mut truths = Vec::with_capacity(rows.len());
        self.for_each_row(rows, |op, row| {
            absorb(op.truth(row)).map(|truth| truths.push(truth == Some(true)))
        })?;
        Ok(truths)
    }

    /// The value for each row, which is charged to `held`. `None` is an error.
    pub fn values(
        &mut self,
        rows: &IdTable,
        held: &mut Reservation<'_>,
    ) -> Result<Vec<Option<TermValue>>> {
        let mut values = Vec::with_capacity(rows.len());
        self.for_each_row(rows, |op, row| {
            let (value, bytes) = Memo::item(absorb(op.value(row))?.map(Cow::into_owned))?;
            values.push(value);
            held.add(bytes + size_of::<TermValue>())
        })?;
        Ok(values)
    }

    /// Passes the rows' values through `convert`, which sees a leaf's value only once. Returns what
    /// it made, and the place of each row's item in that.
    pub(super) fn convert<T>(
        &mut self,
        rows: &IdTable,
        convert: impl FnOnce(&[Option<&TermValue>]) -> Result<Vec<T>>,
    ) -> Result<(Vec<T>, Vec<u32>)> {
        if let Op::Leaf(leaf) = self.root {
            let mut places = self.load(rows)?.swap_remove(leaf);
            let items = self.leaves[leaf].1.items();
            let (mut values, mut renumbered) = (Vec::new(), vec![0_u32; items.len()]);
            for place in &mut places {
                let number = &mut renumbered[*place as usize];
                if *number == 0 {
                    values.push(items[*place as usize].as_ref());
                    *number = values.len() as u32;
                }
                *place = *number - 1;
            }
            return Ok((convert(&values)?, places));
        }
        let mut held = self.cx.session.budget.hold();
        let values = self.values(rows, &mut held)?;
        let ids = convert(&Vec::from_iter(values.iter().map(Option::as_ref)))?;
        Ok((ids, (0..rows.len() as u32).collect()))
    }
}
