//! A term's stored text: one fixed spelling of it in N-Triples.
//!
//! Quotes, backslashes and control characters are escaped in the way that N-Triples, TSV and JSON
//! share, and nothing else is. So results in those formats are copies, and equal terms have equal
//! bytes.

use std::borrow::Cow;

use oxrdf::vocab::xsd;
use oxrdf::{
    BlankNode, GraphNameRef, Literal, NamedNode, NamedOrBlankNode, QuadRef, Term, TermRef, Triple,
};

use crate::rdf::{Error, Result};

/// Appends the text of `term`.
pub fn write<'a>(term: impl Into<TermRef<'a>>, out: &mut Vec<u8>) {
    match term.into() {
        TermRef::NamedNode(iri) => extend(out, &["<", iri.as_str(), ">"]),
        TermRef::BlankNode(node) => extend(out, &["_:", node.as_str()]),
        TermRef::Literal(literal) => {
            write_quoted(literal.value(), out);
            if let Some(language) = literal.language() {
                extend(out, &["@", language]);
            } else if literal.datatype() != xsd::STRING {
                extend(out, &["^^<", literal.datatype().as_str(), ">"]);
            }
        }
    }
}

pub fn text<'a>(term: impl Into<TermRef<'a>>) -> Vec<u8> {
    let mut out = Vec::with_capacity(64);
    write(term, &mut out);
    out
}

pub fn extend(out: &mut Vec<u8>, parts: &[&str]) {
    for part in parts {
        out.extend_from_slice(part.as_bytes());
    }
}

pub fn needs_escape(bytes: &[u8]) -> bool {
    // No early exit, so that the loop is vectorised.
    bytes.iter().fold(false, |found, &b| found | (b < b' ') | (b == b'"') | (b == b'\\'))
}

fn write_quoted(value: &str, out: &mut Vec<u8>) {
    out.push(b'"');
    if needs_escape(value.as_bytes()) {
        for byte in value.bytes() {
            match byte {
                b'\t' => out.extend_from_slice(b"\\t"),
                b'\n' => out.extend_from_slice(b"\\n"),
                b'\r' => out.extend_from_slice(b"\\r"),
                b'"' | b'\\' => out.extend_from_slice(&[b'\\', byte]),
                ..b' ' => out.extend_from_slice(format!("\\u{byte:04X}").as_bytes()),
                _ => out.push(byte),
            }
        }
    } else {
        out.extend_from_slice(value.as_bytes());
    }
    out.push(b'"');
}

/// A text, taken apart. The value of a literal is still escaped.
pub enum Parts<'a> {
    Iri(&'a [u8]),
    Blank(&'a [u8]),
    Simple(&'a [u8]),
    Tagged { value: &'a [u8], language: &'a [u8] },
    Typed { value: &'a [u8], datatype: &'a [u8] },
}

pub fn parts(text: &[u8]) -> Result<Parts<'_>> {
    match text {
        [b'<', iri @ .., b'>'] => return Ok(Parts::Iri(iri)),
        [b'_', b':', label @ ..] => return Ok(Parts::Blank(label)),
        [b'"', value @ .., b'"'] => return Ok(Parts::Simple(value)),
        [b'"', rest @ ..] => match memchr::memrchr(b'"', rest).map(|end| rest.split_at(end)) {
            Some((value, [_, b'@', language @ ..])) => {
                return Ok(Parts::Tagged { value, language });
            }
            Some((value, [_, b'^', b'^', b'<', datatype @ .., b'>'])) => {
                return Ok(Parts::Typed { value, datatype });
            }
            _ => {}
        },
        _ => {}
    }
    Err(malformed())
}

pub fn is_iri(text: &[u8]) -> bool {
    text.first() == Some(&b'<')
}

pub fn is_literal(text: &[u8]) -> bool {
    text.first() == Some(&b'"')
}

pub fn is_blank(text: &[u8]) -> bool {
    text.first() == Some(&b'_')
}

pub fn parse(text: &[u8]) -> Result<Term> {
    Ok(match parts(text)? {
        Parts::Iri(iri) => NamedNode::new_unchecked(utf8(iri)?).into(),
        Parts::Blank(label) => BlankNode::new_unchecked(utf8(label)?).into(),
        Parts::Simple(value) => Literal::new_simple_literal(unescape(value)?).into(),
        Parts::Tagged { value, language } => {
            Literal::new_language_tagged_literal_unchecked(unescape(value)?, utf8(language)?).into()
        }
        Parts::Typed { value, datatype } => {
            let datatype = NamedNode::new_unchecked(utf8(datatype)?);
            Literal::new_typed_literal(unescape(value)?, datatype).into()
        }
    })
}

/// A subject or the name of a graph.
pub fn parse_node(text: &[u8]) -> Result<NamedOrBlankNode> {
    parse(text)?.try_into().map_err(|_| malformed())
}

pub fn parse_triple([subject, predicate, object]: [&[u8]; 3]) -> Result<Triple> {
    Triple::from_terms(parse(subject)?, parse(predicate)?, parse(object)?).map_err(|_| malformed())
}

fn malformed() -> Error {
    Error::damaged("a term's text is malformed")
}

pub fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|_| malformed())
}

pub fn unescape(value: &[u8]) -> Result<Cow<'_, str>> {
    let mut rest = utf8(value)?;
    let mut out = String::new();
    while let Some((before, after)) = rest.split_once('\\') {
        let (c, len) = match after.bytes().next() {
            Some(b't') => (b'\t', 1),
            Some(b'n') => (b'\n', 1),
            Some(b'r') => (b'\r', 1),
            Some(b'u') => {
                let code = after.get(1..5).and_then(|hex| u8::from_str_radix(hex, 16).ok());
                (code.ok_or_else(malformed)?, 5)
            }
            Some(c @ (b'"' | b'\\')) => (c, 1),
            _ => return Err(malformed()),
        };
        out.push_str(before);
        out.push(c.into());
        rest = &after[len..];
    }
    Ok(if out.is_empty() { rest.into() } else { (out + rest).into() })
}

/// Whether `iri` is a valid absolute IRI. Plain web addresses skip the full grammar.
pub fn is_valid_iri(iri: &[u8]) -> bool {
    is_plain_web_address(iri)
        || str::from_utf8(iri).is_ok_and(|iri| oxrdf::NamedNodeRef::new(iri).is_ok())
}

/// `http(s)://host/path#fragment`, in characters that are valid anywhere in their part.
fn is_plain_web_address(iri: &[u8]) -> bool {
    let Some(rest) = iri.strip_prefix(b"http://").or_else(|| iri.strip_prefix(b"https://")) else {
        return false;
    };
    let (mut plain, mut fragments) = (true, 0_usize);
    for &b in rest {
        let letter = (b | 0x20).wrapping_sub(b'a') < 26;
        // From `-` to `9` lie `.`, `/` and the digits.
        plain &= letter | (b.wrapping_sub(b'-') < 13) | (b == b'_') | (b == b'~') | (b == b'#');
        fragments += usize::from(b == b'#');
    }
    plain && fragments <= 1
}

/// Whether `term` has a text that parses back to it. Unchecked constructors can make others.
pub fn validate(term: TermRef<'_>) -> std::result::Result<(), String> {
    let valid = match term {
        TermRef::NamedNode(iri) => is_valid_iri(iri.as_str().as_bytes()),
        TermRef::BlankNode(node) => oxrdf::BlankNodeRef::new(node.as_str()).is_ok(),
        TermRef::Literal(literal) => match literal.language() {
            Some(language) => is_valid_language(language),
            None => is_valid_iri(literal.datatype().as_str().as_bytes()),
        },
    };
    if valid {
        Ok(())
    } else {
        Err(format!("{} is not a valid term", term.to_string().escape_debug()))
    }
}

/// Whether `language` is a well-formed tag in lower case, the only case that is stored.
pub fn is_valid_language(language: &str) -> bool {
    Literal::new_language_tagged_literal("", language).is_ok_and(|l| l.language() == Some(language))
}

/// The text of a graph's name. The default graph has none.
pub fn graph_text(name: GraphNameRef<'_>) -> Option<Vec<u8>> {
    graph_term(name).map(text)
}

pub fn graph_term(name: GraphNameRef<'_>) -> Option<TermRef<'_>> {
    match name {
        GraphNameRef::NamedNode(iri) => Some(iri.into()),
        GraphNameRef::BlankNode(node) => Some(node.into()),
        GraphNameRef::DefaultGraph => None,
    }
}

pub fn of_quad(quad: QuadRef<'_>) -> impl Iterator<Item = TermRef<'_>> {
    [quad.subject.into(), quad.predicate.into(), quad.object]
        .into_iter()
        .chain(graph_term(quad.graph_name))
}
