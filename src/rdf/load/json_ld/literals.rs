//! Strings, numbers and value objects as RDF terms (sections 5.3 and 8.2).

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{LiteralRef, NamedNodeRef};

use super::context::{Context, is_absolute};
use super::elements::{Item, Walk};
use super::json::{Json, Kind};
use super::nodes::Object;
use super::{Result, canonical};
use crate::rdf::layout::term;
use crate::rdf::load::statements::{Term, known};

const RDF_JSON: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#JSON";
/// A whole number from here on is a double, since JavaScript writes it with an exponent.
const LEAST_DOUBLE: f64 = 1e21;

impl Walk<'_, '_> {
    /// A string, a number or a boolean that is the value of `key`.
    pub fn scalar(&self, context: &Context, key: &str, json: &Json) -> Result<Item> {
        if let Some(text) = json.string()? {
            return Ok(self.string(context, key, &text));
        }
        let coercion = context.definition(key).and_then(|it| it.coercion.as_deref());
        native_literal(json, coercion.filter(|it| !it.starts_with('@'))).map(Item::Literal)
    }

    pub fn string(&self, context: &Context, key: &str, text: &str) -> Item {
        let definition = context.definition(key);
        match definition.and_then(|it| it.coercion.as_deref()) {
            Some("@id") => Item::Node(self.id_term(context, text)),
            Some("@vocab") => Item::Node(self.type_term(context, text)),
            Some(datatype) if !datatype.starts_with('@') => {
                Item::Literal(typed_literal(text, datatype))
            }
            _ => {
                let own = definition.and_then(|it| it.language.as_ref());
                Item::Literal(string_literal(
                    text,
                    own.map_or(context.language.as_deref(), Option::as_deref),
                ))
            }
        }
    }

    /// The literal of an object whose `@value` is `value`, unless that is null.
    pub fn value_object(&self, object: &Object, value: &Json) -> Result<Option<Term>> {
        let (given, context) = (object.get("@type"), &object.context_of_types);
        let name = given
            .map(|it| it.string_or("invalid typed value: its @type must be one string"))
            .transpose()?;
        let datatype = name.as_deref().and_then(|name| context.expand_term(name));
        let datatype = datatype.map(|it| context.resolve(it, self.processor.document_url));
        let language = object.get("@language").map(Json::string).transpose()?.flatten();
        Ok(Some(match (value.kind(), datatype.as_deref()) {
            (_, Some("@json")) => json_literal(value)?,
            (Kind::Null, _) => return Ok(None),
            (Kind::Array | Kind::Object, _) => {
                return Err(value.fault(
                    "invalid value object value: an array or an object needs the @type @json",
                ));
            }
            (Kind::Number | Kind::Boolean, _) if language.is_some() => {
                return Err(
                    value.fault("invalid language-tagged value: only a string can have a language")
                );
            }
            (_, Some(datatype)) if !is_absolute(datatype) => {
                return Err(value.fault("invalid typed value: its @type is no absolute IRI"));
            }
            (_, datatype) => match (value.string()?, datatype) {
                (Some(text), Some(datatype)) => typed_literal(&text, datatype),
                (Some(text), None) => string_literal(&text, language.as_deref()),
                (None, datatype) => native_literal(value, datatype)?,
            },
        }))
    }
}

pub fn string_literal(text: &str, language: Option<&str>) -> Term {
    let Some(language) = language.map(str::to_ascii_lowercase) else {
        return known(LiteralRef::new_simple_literal(text));
    };
    let literal = LiteralRef::new_language_tagged_literal_unchecked(text, &language);
    term::is_valid_language(&language).then(|| term::text(literal))
}

fn typed_literal(text: &str, datatype: &str) -> Term {
    let datatype = NamedNodeRef::new_unchecked(datatype);
    let is_valid = term::is_valid_iri(datatype.as_str().as_bytes()) && datatype != rdf::LANG_STRING;
    is_valid.then(|| term::text(LiteralRef::new_typed_literal(text, datatype)))
}

pub fn json_literal(json: &Json) -> Result<Term> {
    // Fails on a value that is over the limit for a term, before a tree is made of it.
    json.text()?;
    Ok(typed_literal(&canonical::json(&json.to_tree()?), RDF_JSON))
}

/// The literal of a number or a boolean.
fn native_literal(json: &Json, datatype: Option<&str>) -> Result<Term> {
    let text = json.text()?;
    let literal = |text: &str, usual: NamedNodeRef<'_>| {
        typed_literal(text, datatype.unwrap_or(usual.as_str()))
    };
    let Ok(number) = text.parse::<f64>() else { return Ok(literal(&text, xsd::BOOLEAN)) };
    Ok(
        if number.fract() != 0.0
            || number.abs() >= LEAST_DOUBLE
            || datatype == Some(xsd::DOUBLE.as_str())
        {
            literal(&canonical::double(number), xsd::DOUBLE)
        } else if number == 0.0 {
            literal("0", xsd::INTEGER)
        } else if text.contains(['.', 'e', 'E']) {
            literal(&format!("{number:.0}"), xsd::INTEGER)
        } else {
            // As it is written, since a double would round an id of more than 15 digits.
            literal(&text, xsd::INTEGER)
        },
    )
}
