//! RDF/XML and XML results. What is written is well formed and reads back as the same terms; a term
//! for which that cannot be done is an error.

use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedOrBlankNode, Term, Triple, Variable};

use crate::input::excerpt;
use crate::rdf::layout::term::extend;
use crate::rdf::xml::{self, RDF, XMLNS};
use crate::rdf::{Error, Result};

pub const RESULTS_END: &[u8] = b"</results></sparql>";

/// Appends `text`, for content or for an attribute. The only attributes that hold a user's text
/// hold IRIs, which have no tabs or line feeds to protect.
fn escape(text: &str, out: &mut Vec<u8>) -> Result<()> {
    let mut written = 0;
    for (at, c) in text.char_indices() {
        let reference = match c {
            '&' => "&amp;",
            '<' => "&lt;",
            '>' => "&gt;",
            '"' => "&quot;",
            '\'' => "&apos;",
            // Readers turn a bare carriage return into a line feed, and some trim the ends of a text.
            '\r' => "&#13;",
            ' ' if at == 0 || at + 1 == text.len() => "&#32;",
            '\t' if at == 0 || at + 1 == text.len() => "&#9;",
            '\n' if at == 0 || at + 1 == text.len() => "&#10;",
            _ if xml::is_char(c) => continue,
            _ => {
                return Err(Error::Unwritable(format!(
                    "the term {} cannot be written in XML, which has no U+{:04X}: use another format",
                    excerpt(text),
                    u32::from(c)
                )));
            }
        };
        extend(out, &[&text[written..at], reference]);
        written = at + c.len_utf8();
    }
    extend(out, &[&text[written..]]);
    Ok(())
}

fn attribute(name: &str, value: &str, out: &mut Vec<u8>) -> Result<()> {
    extend(out, &[" ", name, "=\""]);
    escape(value, out)?;
    out.push(b'"');
    Ok(())
}

/// Completes an open start tag with the literal's language or datatype, then appends its text.
fn literal(literal: &Literal, datatype_attribute: &str, out: &mut Vec<u8>) -> Result<()> {
    if let Some(language) = literal.language() {
        attribute("xml:lang", language, out)?;
    } else if literal.datatype() != xsd::STRING {
        attribute(datatype_attribute, literal.datatype().as_str(), out)?;
    }
    out.push(b'>');
    escape(literal.value(), out)
}

pub fn start_results(variables: &[Variable], out: &mut Vec<u8>) {
    extend(
        out,
        &[
            "<?xml version=\"1.0\"?>",
            "<sparql xmlns=\"http://www.w3.org/2005/sparql-results#\"><head>",
        ],
    );
    for variable in variables {
        extend(out, &["<variable name=\"", variable.as_str(), "\"/>"]);
    }
    extend(out, &["</head><results>"]);
}

pub fn result(variables: &[Variable], values: &[Option<Term>], out: &mut Vec<u8>) -> Result<()> {
    extend(out, &["<result>"]);
    for (variable, value) in variables.iter().zip(values) {
        let Some(value) = value else { continue };
        extend(out, &["<binding name=\"", variable.as_str(), "\">"]);
        match value {
            Term::NamedNode(iri) => {
                extend(out, &["<uri>"]);
                escape(iri.as_str(), out)?;
                extend(out, &["</uri>"]);
            }
            Term::BlankNode(node) => extend(out, &["<bnode>", node.as_str(), "</bnode>"]),
            Term::Literal(value) => {
                extend(out, &["<literal"]);
                literal(value, "datatype", out)?;
                extend(out, &["</literal>"]);
            }
        }
        extend(out, &["</binding>"]);
    }
    extend(out, &["</result>"]);
    Ok(())
}

/// An RDF/XML document, with one element for each run of triples that share a subject.
pub struct Graph {
    subject: Option<NamedOrBlankNode>,
}

impl Graph {
    pub fn start(out: &mut Vec<u8>) -> Graph {
        extend(
            out,
            &[
                "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n",
                "<rdf:RDF xmlns:rdf=\"",
                RDF,
                "\">\n",
            ],
        );
        Graph { subject: None }
    }

    pub fn write(&mut self, triple: Triple, out: &mut Vec<u8>) -> Result<()> {
        let (namespace, name) = split_predicate(triple.predicate.as_str())?;
        if self.subject.as_ref() != Some(&triple.subject) {
            self.end_subject(out);
            extend(out, &["\t<rdf:Description"]);
            match self.subject.insert(triple.subject) {
                NamedOrBlankNode::NamedNode(iri) => attribute("rdf:about", iri.as_str(), out)?,
                NamedOrBlankNode::BlankNode(node) => node_id(node.as_str(), out),
            }
            extend(out, &[">\n"]);
        }
        extend(out, &["\t\t<", name]);
        attribute("xmlns", namespace, out)?;
        match &triple.object {
            Term::NamedNode(iri) => attribute("rdf:resource", iri.as_str(), out)?,
            Term::BlankNode(node) => node_id(node.as_str(), out),
            Term::Literal(value) => {
                literal(value, "rdf:datatype", out)?;
                extend(out, &["</", name, ">\n"]);
                return Ok(());
            }
        }
        extend(out, &["/>\n"]);
        Ok(())
    }

    pub fn finish(mut self, out: &mut Vec<u8>) {
        self.end_subject(out);
        extend(out, &["</rdf:RDF>\n"]);
    }

    fn end_subject(&mut self, out: &mut Vec<u8>) {
        if self.subject.take().is_some() {
            extend(out, &["\t</rdf:Description>\n"]);
        }
    }
}

/// A label may start with a digit or hold a colon, and an XML name may not. `_` escapes both, and
/// itself, so that two labels never become one name.
fn node_id(label: &str, out: &mut Vec<u8>) {
    let lead = if label.starts_with(|c: char| c.is_ascii_digit()) { "_d" } else { "" };
    let name = label.replace('_', "__").replace(':', "_c");
    extend(out, &[" rdf:nodeID=\"", lead, &name, "\""]);
}

/// A predicate as a namespace and the longest name that it ends in.
fn split_predicate(iri: &str) -> Result<(&str, &str)> {
    let tail = &iri[iri.trim_end_matches(xml::is_name_char).len()..];
    let name = tail.trim_start_matches(|c| !xml::is_name_start(c));
    let namespace = &iri[..iri.len() - name.len()];
    let why = match namespace {
        _ if name.is_empty() => "it does not end in an XML name",
        RDF if xml::is_syntax_name(name) || matches!(name, "Description" | "li") => {
            "its name is part of the syntax"
        }
        XMLNS => "XML reserves its namespace",
        _ => return Ok((namespace, name)),
    };
    Err(Error::Unwritable(format!(
        "the predicate <{iri}> cannot be written in RDF/XML, since {why}: use another format"
    )))
}
