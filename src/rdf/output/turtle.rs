//! Turtle and TriG, written from stored texts with prefixes.

use super::BUFFER_BYTES;
use crate::rdf::layout::term::{self, Parts, extend};
use crate::rdf::{Prefixes, Result};

const RDF_TYPE: &[u8] = b"<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>";
const XSD: &[u8] = b"http://www.w3.org/2001/XMLSchema#";

/// Which prefixes a document declares.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Declare {
    All,
    /// Those that it uses. One that outgrows the first buffer must declare all, since its start is
    /// sent before the rest is known.
    Used,
}

pub struct Document {
    prefixes: Prefixes,
    /// Until the declarations have been written, whether each prefix needs one.
    undeclared: Option<Vec<bool>>,
    /// The terms of the statement that is open. An empty subject means that none is, and an empty
    /// graph is the default one.
    graph: Vec<u8>,
    subject: Vec<u8>,
    predicate: Vec<u8>,
}

impl Document {
    pub fn new(prefixes: Prefixes, declare: Declare) -> Document {
        let undeclared = Some(vec![declare == Declare::All; prefixes.iter().count()]);
        let (graph, subject, predicate) = Default::default();
        Document { prefixes, undeclared, graph, subject, predicate }
    }

    /// `out` holds the whole document until it is [`BUFFER_BYTES`] long.
    pub fn write(
        &mut self,
        [subject, predicate, object]: [&[u8]; 3],
        graph: Option<&[u8]>,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        self.enter_graph(graph.unwrap_or_default(), out)?;
        let indent = if graph.is_some() { "\t" } else { "" };
        if self.subject != subject {
            self.end_statement(out);
            extend(out, &[indent]);
            self.term(subject, out)?;
            subject.clone_into(&mut self.subject);
            out.push(b' ');
            self.verb(predicate, out)?;
        } else if self.predicate != predicate {
            extend(out, &[" ;\n\t", indent]);
            self.verb(predicate, out)?;
        } else {
            extend(out, &[" ,"]);
        }
        out.push(b' ');
        self.term(object, out)?;
        if out.len() >= BUFFER_BYTES {
            self.undeclared.iter_mut().for_each(|needed| needed.fill(true));
            self.declare(out);
        }
        Ok(())
    }

    pub fn finish(mut self, out: &mut Vec<u8>) -> Result<()> {
        self.enter_graph(b"", out)?;
        self.end_statement(out);
        self.declare(out);
        Ok(())
    }

    /// Puts the declarations before all that has been written.
    fn declare(&mut self, out: &mut Vec<u8>) {
        let Some(needed) = self.undeclared.take() else { return };
        let mut head = Vec::new();
        for ((name, namespace), _) in self.prefixes.iter().zip(needed).filter(|entry| entry.1) {
            extend(&mut head, &["@prefix ", name, ": <", namespace, "> .\n"]);
        }
        if !head.is_empty() && !out.is_empty() {
            head.push(b'\n');
        }
        out.splice(..0, head);
    }

    fn enter_graph(&mut self, graph: &[u8], out: &mut Vec<u8>) -> Result<()> {
        if self.graph == graph {
            return Ok(());
        }
        self.end_statement(out);
        if !self.graph.is_empty() {
            extend(out, &["}\n"]);
        }
        if !graph.is_empty() {
            self.term(graph, out)?;
            extend(out, &[" {\n"]);
        }
        graph.clone_into(&mut self.graph);
        Ok(())
    }

    fn end_statement(&mut self, out: &mut Vec<u8>) {
        if !self.subject.is_empty() {
            extend(out, &[" .\n"]);
        }
        self.subject.clear();
    }

    fn verb(&mut self, predicate: &[u8], out: &mut Vec<u8>) -> Result<()> {
        predicate.clone_into(&mut self.predicate);
        if predicate == RDF_TYPE {
            out.push(b'a');
            return Ok(());
        }
        self.term(predicate, out)
    }

    fn term(&mut self, text: &[u8], out: &mut Vec<u8>) -> Result<()> {
        match term::parts(text)? {
            Parts::Iri(iri) => self.iri(term::utf8(iri)?, out),
            Parts::Typed { value, datatype } if may_be_bare(value, datatype) => {
                out.extend_from_slice(value);
            }
            Parts::Typed { value, datatype } => {
                extend(out, &["\"", term::utf8(value)?, "\"^^"]);
                self.iri(term::utf8(datatype)?, out);
            }
            _ => out.extend_from_slice(text),
        }
        Ok(())
    }

    fn iri(&mut self, iri: &str, out: &mut Vec<u8>) {
        let Some((entry, local)) = self.prefixes.split(iri) else {
            return extend(out, &["<", iri, ">"]);
        };
        if let Some(needed) = &mut self.undeclared {
            needed[entry] = true;
        }
        extend(out, &[self.prefixes.name(entry), ":", local]);
    }
}

/// Whether Turtle reads `value`, without quotes, as a literal of this datatype.
fn may_be_bare(value: &[u8], datatype: &[u8]) -> bool {
    fn unsigned(text: &str) -> &str {
        text.strip_prefix(['+', '-']).unwrap_or(text)
    }
    let are_digits = |text: &str| text.bytes().all(|b| b.is_ascii_digit());
    let is_whole = |text: &str| !text.is_empty() && are_digits(text);
    let is_fraction = |text: &str| {
        text.split_once('.').is_some_and(|(whole, part)| are_digits(whole) && is_whole(part))
    };
    let Ok(value) = str::from_utf8(value) else { return false };
    match datatype.strip_prefix(XSD) {
        Some(b"boolean") => matches!(value, "true" | "false"),
        Some(b"integer") => is_whole(unsigned(value)),
        Some(b"decimal") => is_fraction(unsigned(value)),
        Some(b"double") => unsigned(value).split_once(['e', 'E']).is_some_and(|(digits, power)| {
            (is_whole(digits) || is_fraction(digits)) && is_whole(unsigned(power))
        }),
        _ => false,
    }
}
