//! Giving variables their values from outside the text.

use oxrdf::{Term, Variable};

use super::pattern::assigned;
use crate::rdf::algebra::{Element, Group, Request, Values};
use crate::rdf::layout::term;
use crate::rdf::{Error, Result};

/// Makes the request's pattern `VALUES … LATERAL { pattern }`, so that the values are seen in every
/// part of it. Unlike those of a written `VALUES`, they may be blank nodes.
pub fn bind(request: &mut Request, bindings: &[(Variable, Term)]) -> Result<()> {
    if bindings.is_empty() {
        return Ok(());
    }
    let mut values = Values { rows: 1, ..Values::default() };
    for (variable, value) in bindings {
        term::validate(value.as_ref()).map_err(Error::Invalid)?;
        if variable.as_str().is_empty()
            || values.vars.contains(&request.symbols.variable(variable.as_str()))
        {
            return Err(Error::Invalid(format!("{variable} is given two values, or has no name")));
        }
        values.vars.push(request.symbols.variable(variable.as_str()));
        values.cells.push(Some(request.symbols.constant(&term::text(value))));
    }
    let pattern = std::mem::take(&mut request.select.pattern);
    let is_flat = pattern.elements.iter().all(|element| matches!(element, Element::Triples(_)));
    // `LATERAL` may not give a variable a second value. A join makes the two agree.
    let is_joined = is_flat || assigned(&pattern, &values.vars.iter().copied().collect()).is_some();
    let mut bound = Group::of(vec![Element::Values(values)]);
    if is_joined {
        bound.elements.extend(pattern.elements);
        bound.filters = pattern.filters;
    } else {
        bound.elements.push(Element::Lateral(Box::new(pattern)));
    }
    request.select.pattern = bound;
    Ok(())
}
