//! From what a filter demands of one variable to the terms that could pass it.
//!
//! The terms found are always a superset of those that do pass. The filter still decides.

use std::rc::Rc;

use super::index::{self, KeyRange};
use super::moment::{Moment, MomentKind};
use super::{Eval, Fail, TermValue, absorb};
use crate::rdf::Result;
use crate::rdf::algebra::Comparison;
use crate::rdf::layout::term;

/// The part of a variable's value that is tested.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum View {
    Term,
    Str,
    Lang,
    Year,
}

/// How that part must relate to an operand.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    /// Never `!=`.
    Compare(Comparison),
    SameTerm,
    StartsWith,
    /// `REGEX` without flags.
    Matches,
    LangMatches,
}

/// What a filter demands of one variable, with operands of any form.
#[derive(Clone)]
pub enum Test<T> {
    One(View, Relation, T),
    Any(Vec<Test<T>>),
    All(Vec<Test<T>>),
}

/// Some terms.
#[derive(Default)]
pub struct Domain {
    pub terms: Vec<TermValue>,
    /// The literals that the index of values has in these ranges, which ascend and lie apart.
    pub ranges: Vec<KeyRange>,
    /// Whether it also has all IRIs and blank nodes.
    pub resources: bool,
}

/// What the [`Domain`] of a test may have beside single terms, whatever the operands turn out to be.
#[derive(Clone, Copy, Default)]
pub struct Extent {
    pub ranges: bool,
    pub resources: bool,
}

impl<T> Test<T> {
    /// A test that is no stricter, without the parts that `convert` has no use for.
    pub fn filter_map<'t, U>(
        &'t self,
        convert: &mut impl FnMut(View, Relation, &'t T) -> Option<Test<U>>,
    ) -> Option<Test<U>> {
        match self {
            Test::One(view, relation, operand) => convert(*view, *relation, operand),
            Test::Any(tests) => tests
                .iter()
                .map(|test| test.filter_map(convert))
                .collect::<Option<_>>()
                .map(Test::Any),
            Test::All(tests) => {
                Test::all(tests.iter().filter_map(|test| test.filter_map(convert)).collect())
            }
        }
    }

    /// `None` if there are no tests, so that anything passes.
    pub fn all(mut tests: Vec<Test<T>>) -> Option<Test<T>> {
        if tests.len() > 1 { Some(Test::All(tests)) } else { tests.pop() }
    }

    pub fn has_operand(&self, such: &impl Fn(&T) -> bool) -> bool {
        match self {
            Test::One(_, _, operand) => such(operand),
            Test::Any(tests) | Test::All(tests) => tests.iter().any(|test| test.has_operand(such)),
        }
    }

    /// `is_typed` says whether an operand may be a literal with a datatype.
    pub fn extent(&self, is_typed: &impl Fn(&T) -> bool) -> Extent {
        let (tests, is_any) = match self {
            Test::One(view, relation, operand) => {
                let is_equal = *relation == Relation::Compare(Comparison::Equal);
                let by_term = *relation == Relation::SameTerm;
                let ranges = *view != View::Term || !(by_term || is_equal && !is_typed(operand));
                return Extent { ranges, resources: *view == View::Str && !is_equal && !by_term };
            }
            Test::Any(tests) => (tests, true),
            Test::All(tests) => (tests, false),
        };
        let join = |a: bool, b: bool| if is_any { a || b } else { a && b };
        let extents = tests.iter().map(|test| test.extent(is_typed));
        let both = |a: Extent, b: Extent| Extent {
            ranges: join(a.ranges, b.ranges),
            resources: join(a.resources, b.resources),
        };
        extents.reduce(both).unwrap_or_default()
    }

    /// `value_of` gives `None` for an operand that is an error.
    pub fn domain<'t>(
        &'t self,
        value_of: &impl Fn(&'t T) -> Option<&'t TermValue>,
    ) -> Result<Domain> {
        match self {
            Test::One(view, relation, operand) => {
                let domain = value_of(operand).map(|value| Domain::of(*view, *relation, value));
                Ok(absorb(domain.unwrap_or(Err(Fail::Type)))?.unwrap_or_default())
            }
            Test::Any(tests) => {
                let mut all = Domain::default();
                for test in tests {
                    let one = test.domain(value_of)?;
                    all.terms.extend(one.terms);
                    all.ranges.extend(one.ranges);
                    all.resources |= one.resources;
                }
                Ok(Domain { ranges: united(all.ranges), ..all })
            }
            Test::All(tests) => {
                let domains = tests.iter().map(|test| test.domain(value_of));
                let domains = domains.collect::<Result<Vec<_>>>()?;
                Ok(domains.into_iter().reduce(Domain::intersect).unwrap_or_default())
            }
        }
    }
}

fn united(mut ranges: Vec<KeyRange>) -> Vec<KeyRange> {
    ranges.sort_unstable_by(|a, b| a.start.cmp(&b.start));
    ranges.dedup_by(|next, kept| {
        let overlaps = next.start <= kept.end;
        if overlaps && next.end > kept.end {
            kept.end = std::mem::take(&mut next.end);
        }
        overlaps
    });
    ranges
}

impl Domain {
    fn of_ranges(ranges: Vec<KeyRange>) -> Domain {
        Domain { ranges: united(ranges), ..Domain::default() }
    }

    /// It is an error if no term can pass.
    fn of(view: View, relation: Relation, operand: &TermValue) -> Eval<Domain> {
        use Relation::{Compare, LangMatches, Matches, SameTerm, StartsWith};
        let is_equal = matches!(relation, SameTerm | Compare(Comparison::Equal));
        let only = || Domain { terms: vec![operand.clone()], ..Domain::default() };
        Ok(match (view, relation) {
            (View::Term, SameTerm) => only(),
            (View::Term, Compare(comparison)) => match operand.meaning()? {
                TermValue::Iri(_)
                | TermValue::Blank(_)
                | TermValue::String(..)
                | TermValue::Written(_)
                    if is_equal =>
                {
                    only()
                }
                TermValue::Iri(_) | TermValue::Blank(_) | TermValue::Written(_) => {
                    return Err(Fail::Type);
                }
                _ => Domain::of_ranges(index::compared(comparison, operand)?),
            },
            (View::Term, StartsWith | Matches) => {
                let text = operand.any_string()?;
                let start = if relation == Matches { start_of_matches(text) } else { text };
                Domain::of_ranges(vec![index::texts_starting(start)])
            }
            (View::Term, LangMatches) => Domain::of_ranges(vec![index::texts_starting("")]),
            (View::Str, _) if is_equal => {
                let text = operand.simple_string()?;
                let is_iri = term::is_valid_iri(text.as_bytes());
                let terms = Vec::from_iter(is_iri.then(|| TermValue::Iri(Rc::clone(text))));
                Domain { terms, ..Domain::of_ranges(index::spelt(text)) }
            }
            (View::Str, _) => {
                operand.any_string()?;
                let mut ranges = Domain::of(View::Term, relation, operand)?.ranges;
                ranges.push(index::typed());
                Domain { resources: true, ..Domain::of_ranges(ranges) }
            }
            (View::Lang, _) => Domain::of_ranges(vec![match &**operand.any_string()? {
                "" => index::literals(),
                "*" if relation == LangMatches => index::language("", true),
                tag if relation == LangMatches => index::language(&tag.to_ascii_lowercase(), true),
                tag if is_equal => index::language(tag, false),
                _ => index::literals(),
            }]),
            (View::Year, Compare(comparison)) => {
                Domain::of_ranges(vec![years(comparison, operand.number()?.to_f64())?])
            }
            (View::Year, _) => Domain::of_ranges(vec![index::typed()]),
        })
    }

    pub fn has_languages(&self) -> bool {
        self.ranges.last().is_some_and(index::is_of_languages)
    }

    /// It has at least the terms that both have.
    fn intersect(mut self, mut other: Domain) -> Domain {
        let is_listed = |domain: &Domain| domain.ranges.is_empty() && !domain.resources;
        if is_listed(&self) || is_listed(&other) {
            let size = |domain: &Domain| (!is_listed(domain), domain.terms.len());
            return if size(&self) <= size(&other) { self } else { other };
        }
        // A string has its language under another key than its text, so those ranges never meet.
        if other.has_languages() || self.has_languages() {
            let rank = |domain: &Domain| (domain.resources, domain.has_languages());
            return if rank(&self) <= rank(&other) { self } else { other };
        }
        let mut ranges = Vec::new();
        let (mut ours, mut theirs) = (&self.ranges[..], &other.ranges[..]);
        while let ([a, our_rest @ ..], [b, their_rest @ ..]) = (ours, theirs) {
            let (start, end) = ((&a.start).max(&b.start), (&a.end).min(&b.end));
            ranges.extend((start < end).then(|| start.clone()..end.clone()));
            if a.end <= b.end { ours = our_rest } else { theirs = their_rest }
        }
        self.terms.append(&mut other.terms);
        Domain { terms: self.terms, ranges, resources: self.resources && other.resources }
    }
}

/// What every string starts with in which a regular expression finds a match.
fn start_of_matches(pattern: &str) -> &str {
    let Some(rest) = pattern.strip_prefix('^').filter(|_| !pattern.contains('|')) else {
        return "";
    };
    let (plain, after) =
        rest.split_at(rest.find(|c| r".\[](){}^$?*+".contains(c)).unwrap_or(rest.len()));
    // A quantifier may do without the last character, even from behind flags or an escape.
    match plain.char_indices().next_back() {
        Some((last, _)) if after.starts_with(['?', '*', '{', '(', '\\']) => &plain[..last],
        _ => plain,
    }
}

/// The dates and times whose year may compare so with `year`.
fn years(comparison: Comparison, year: f64) -> Eval<KeyRange> {
    // Beyond this, a comparison with a float rounds the year.
    if !(1.0..1e6).contains(&year) {
        return Ok(index::typed());
    }
    // The year is read on the local clock, and the index is in UTC.
    let around = |comparison, text: String| -> Eval<KeyRange> {
        let moment = TermValue::Moment(Rc::new(Moment::parse(MomentKind::Year, &text)?));
        index::compared(comparison, &moment)?.pop().ok_or(Fail::Type)
    };
    let from = |year: f64| around(Comparison::Greater, format!("{year:04}+14:00"));
    let before = |year: f64| around(Comparison::Less, format!("{year:04}-14:00"));
    Ok(match comparison {
        Comparison::Greater => from(year.floor() + 1.0)?,
        Comparison::GreaterOrEqual => from(year.floor())?,
        Comparison::Less => before(year.ceil())?,
        Comparison::LessOrEqual => before(year.floor() + 1.0)?,
        Comparison::Equal | Comparison::NotEqual => {
            from(year.floor())?.start..before(year.floor() + 1.0)?.end
        }
    })
}
