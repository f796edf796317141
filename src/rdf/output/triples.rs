//! Graphs and datasets as RDF. The line formats are copied from stored texts.

use std::io::Write;

use oxrdf::GraphName;
use oxrdfio::{RdfFormat, RdfSerializer, WriterQuadSerializer};

use super::turtle::{self, Declare};
use super::{Buffered, xml};
use crate::rdf::layout::term;
use crate::rdf::session::Session;
use crate::rdf::{Prefixes, Query, Result};

pub enum QuadWriter<W: Write> {
    Lines(Buffered<W>),
    Turtle(Buffered<W>, Box<turtle::Document>),
    Xml(Buffered<W>, xml::Graph),
    Other(Box<WriterQuadSerializer<Buffered<W>>>),
}

impl<W: Write> QuadWriter<W> {
    pub fn for_dump(session: Session<'_>, format: RdfFormat, out: W) -> Result<QuadWriter<W>> {
        QuadWriter::new(format, out, || {
            Ok(turtle::Document::new(Prefixes::read(&session.reader)?, Declare::All))
        })
    }

    /// The query's prefixes take precedence over the store's.
    pub fn for_query(
        session: Session<'_>,
        query: &Query,
        format: RdfFormat,
        out: W,
    ) -> Result<QuadWriter<W>> {
        QuadWriter::new(format, out, || {
            let mut prefixes = Prefixes::read(&session.reader)?;
            prefixes.extend(query.prefixes());
            Ok(turtle::Document::new(prefixes, Declare::Used))
        })
    }

    fn new(
        format: RdfFormat,
        out: W,
        turtle: impl FnOnce() -> Result<turtle::Document>,
    ) -> Result<QuadWriter<W>> {
        let mut out = Buffered::new(out);
        Ok(match format {
            RdfFormat::NTriples | RdfFormat::NQuads => QuadWriter::Lines(out),
            RdfFormat::Turtle | RdfFormat::TriG | RdfFormat::N3 => {
                QuadWriter::Turtle(out, Box::new(turtle()?))
            }
            RdfFormat::RdfXml => {
                let graph = xml::Graph::start(&mut out.bytes);
                QuadWriter::Xml(out, graph)
            }
            _ => QuadWriter::Other(Box::new(RdfSerializer::from_format(format).for_writer(out))),
        })
    }

    pub fn write(&mut self, triple: [&[u8]; 3], graph: Option<&[u8]>) -> Result<()> {
        match self {
            QuadWriter::Lines(out) => {
                for text in triple.into_iter().chain(graph) {
                    out.bytes.extend_from_slice(text);
                    out.bytes.push(b' ');
                }
                out.bytes.extend_from_slice(b".\n");
                Ok(out.spill()?)
            }
            QuadWriter::Turtle(out, document) => {
                document.write(triple, graph, &mut out.bytes)?;
                Ok(out.spill()?)
            }
            QuadWriter::Xml(out, document) => {
                debug_assert!(graph.is_none(), "RDF/XML has no named graphs");
                document.write(term::parse_triple(triple)?, &mut out.bytes)?;
                Ok(out.spill()?)
            }
            QuadWriter::Other(serializer) => {
                let graph = graph.map(term::parse_node).transpose()?;
                let graph = graph.map_or(GraphName::DefaultGraph, GraphName::from);
                Ok(serializer.serialize_quad(&term::parse_triple(triple)?.in_graph(graph))?)
            }
        }
    }

    pub fn finish(self) -> Result<()> {
        let mut out = match self {
            QuadWriter::Lines(out) => out,
            QuadWriter::Turtle(mut out, document) => {
                document.finish(&mut out.bytes)?;
                out
            }
            QuadWriter::Xml(mut out, document) => {
                document.finish(&mut out.bytes);
                out
            }
            QuadWriter::Other(serializer) => serializer.finish()?,
        };
        Ok(out.flush()?)
    }
}
