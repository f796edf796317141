//! The results of `SELECT`. TSV and JSON are put together from stored texts, without building a
//! term for each cell; CSV goes through `sparesults`.

use std::io::Write;

use oxrdf::Variable;
use sparesults::{QueryResultsFormat, QueryResultsSerializer, WriterSolutionsSerializer};

use super::{Buffered, Solutions, Terms, xml};
use crate::rdf::Result;
use crate::rdf::layout::term::{self, Parts};
use crate::rdf::session::Session;

pub struct SolutionWriter<'a, W: Write> {
    terms: Terms<'a>,
    variables: &'a [Variable],
    syntax: Syntax<W>,
}

enum Syntax<W: Write> {
    Tsv(Buffered<W>),
    Json { out: Buffered<W>, started: bool },
    Xml(Buffered<W>),
    Other(Box<WriterSolutionsSerializer<Buffered<W>>>),
}

impl<'a, W: Write> SolutionWriter<'a, W> {
    pub fn new(
        session: Session<'a>,
        variables: &'a [Variable],
        format: QueryResultsFormat,
        out: W,
    ) -> Result<Self> {
        let mut out = Buffered::new(out);
        let mut list = |before, after, separator| {
            for (i, variable) in variables.iter().enumerate() {
                let separator = if i == 0 { "" } else { separator };
                term::extend(&mut out.bytes, &[separator, before, variable.as_str(), after]);
            }
        };
        let (terms, syntax) = match format {
            QueryResultsFormat::Tsv => {
                list("?", "", "\t");
                out.bytes.push(b'\n');
                (Terms::rendered(session, render_tsv), Syntax::Tsv(out))
            }
            QueryResultsFormat::Json => {
                list("\"", "\"", ",");
                out.bytes.splice(..0, *br#"{"head":{"vars":["#);
                out.bytes.extend_from_slice(br#"]},"results":{"bindings":["#);
                (Terms::rendered(session, render_json), Syntax::Json { out, started: false })
            }
            QueryResultsFormat::Xml => {
                xml::start_results(variables, &mut out.bytes);
                (Terms::new(session), Syntax::Xml(out))
            }
            _ => {
                let serializer = QueryResultsSerializer::from_format(format);
                let serializer =
                    serializer.serialize_solutions_to_writer(out, variables.to_vec())?;
                (Terms::new(session), Syntax::Other(Box::new(serializer)))
            }
        };
        Ok(SolutionWriter { terms, variables, syntax })
    }

    pub fn write(&mut self, solutions: &Solutions) -> Result<()> {
        self.terms.read(solutions)?;
        let (terms, width) = (&self.terms, self.variables.len());
        for row in 0..solutions.table.len() {
            let cells = (row * width..(row + 1) * width).map(|cell| terms.cell(cell));
            match &mut self.syntax {
                Syntax::Tsv(out) => {
                    for text in cells {
                        out.bytes.extend_from_slice(text);
                        out.bytes.push(b'\t');
                    }
                    out.bytes.truncate(out.bytes.len() - width.min(1));
                    out.bytes.push(b'\n');
                    out.spill()?;
                }
                Syntax::Json { out, started } => {
                    out.bytes.extend_from_slice(if std::mem::replace(started, true) {
                        b",{"
                    } else {
                        b"{"
                    });
                    let mut opening = "\"";
                    for (variable, text) in
                        self.variables.iter().zip(cells).filter(|cell| !cell.1.is_empty())
                    {
                        term::extend(&mut out.bytes, &[opening, variable.as_str(), "\":"]);
                        out.bytes.extend_from_slice(text);
                        opening = ",\"";
                    }
                    out.bytes.push(b'}');
                    out.spill()?;
                }
                Syntax::Xml(out) => {
                    xml::result(self.variables, &terms.row(row, width)?, &mut out.bytes)?;
                    out.spill()?;
                }
                Syntax::Other(serializer) => {
                    let values = terms.row(row, width)?;
                    let bound = self.variables.iter().zip(&values);
                    serializer.serialize(
                        bound.filter_map(|(variable, value)| Some((variable, value.as_ref()?))),
                    )?;
                }
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        let mut out = match self.syntax {
            Syntax::Tsv(out) => out,
            Syntax::Json { mut out, .. } => {
                out.bytes.extend_from_slice(b"]}}");
                out
            }
            Syntax::Xml(mut out) => {
                out.bytes.extend_from_slice(xml::RESULTS_END);
                out
            }
            Syntax::Other(serializer) => serializer.finish()?,
        };
        Ok(out.flush()?)
    }
}

/// TSV is Turtle's syntax for terms, where numbers and booleans may go bare.
fn render_tsv(text: &[u8], out: &mut Vec<u8>) -> Result<()> {
    let bare = match text {
        [b'"', .., b'>'] => match term::parts(text)? {
            Parts::Typed { value, datatype } if is_bare(value, datatype) => value,
            _ => text,
        },
        _ => text,
    };
    out.extend_from_slice(bare);
    Ok(())
}

/// Whether Turtle reads `value` by itself as a literal of this datatype.
fn is_bare(value: &[u8], datatype: &[u8]) -> bool {
    fn unsigned(text: &str) -> &str {
        text.strip_prefix(['+', '-']).unwrap_or(text)
    }
    let digits = |text: &str| text.bytes().all(|b| b.is_ascii_digit());
    let integer = |text: &str| !text.is_empty() && digits(text);
    let Ok(value) = str::from_utf8(value) else { return false };
    match datatype.strip_prefix(b"http://www.w3.org/2001/XMLSchema#") {
        Some(b"boolean") => matches!(value, "true" | "false"),
        Some(b"integer") => integer(unsigned(value)),
        Some(b"decimal") => {
            unsigned(value).split_once('.').is_some_and(|(a, b)| digits(a) && integer(b))
        }
        Some(b"double") => {
            unsigned(value).split_once(['e', 'E']).is_some_and(|(mantissa, exponent)| {
                integer(&mantissa.replacen('.', "", 1)) && integer(unsigned(exponent))
            })
        }
        _ => false,
    }
}

fn render_json(text: &[u8], out: &mut Vec<u8>) -> Result<()> {
    let (kind, value, extra) = match term::parts(text)? {
        Parts::Iri(iri) => ("uri", iri, None),
        Parts::Blank(label) => ("bnode", label, None),
        Parts::Simple(value) => ("literal", value, None),
        Parts::Tagged { value, language } => ("literal", value, Some(("xml:lang", language))),
        Parts::Typed { value, datatype } => ("literal", value, Some(("datatype", datatype))),
    };
    term::extend(out, &[r#"{"type":""#, kind, r#"","value":""#]);
    out.extend_from_slice(value);
    if let Some((field, value)) = extra {
        term::extend(out, &[r#"",""#, field, r#"":""#]);
        out.extend_from_slice(value);
    }
    out.extend_from_slice(br#""}"#);
    Ok(())
}
