//! An element's attributes, sorted by what RDF/XML does with each.

use std::rc::Rc;

use oxiri::Iri;

use super::Fault;
use super::events::Name;
use crate::rdf::load::statements::{rdf_12, resolve};
use crate::rdf::xml::{self, RDF, XML};

/// The Internationalization Tag Set, whose `dir` gives a text's direction in RDF 1.2.
const ITS: &str = "http://www.w3.org/2005/11/its";

/// What an element inherits, and may override for itself and its children.
#[derive(Clone)]
pub struct Scope {
    pub base: Option<Rc<Iri<String>>>,
    /// Empty if there is none.
    pub language: Rc<str>,
}

pub struct Attributes {
    pub scope: Scope,
    /// Why the element's `xml:base` is no IRI. Its scope then has no base.
    pub bad_base: Option<String>,
    pub id: Option<String>,
    pub node_id: Option<String>,
    pub about: Option<String>,
    pub resource: Option<String>,
    pub datatype: Option<String>,
    pub parse_type: Option<String>,
    pub properties: Vec<(Name, String)>,
}

impl Name {
    /// The local name, if this is in the RDF namespace.
    pub fn in_rdf(&self) -> Option<&str> {
        (&*self.namespace == RDF).then(|| self.local())
    }
}

impl Attributes {
    pub fn sort(given: Vec<(Name, String)>, outer: &Scope) -> Result<Attributes, Fault> {
        let (bad_base, id, node_id, about, resource, datatype, parse_type, properties) =
            Default::default();
        let scope = outer.clone();
        let mut sorted = Attributes {
            scope,
            bad_base,
            id,
            node_id,
            about,
            resource,
            datatype,
            parse_type,
            properties,
        };
        given.into_iter().try_for_each(|(name, value)| sorted.add(name, value))?;
        Ok(sorted)
    }

    fn add(&mut self, mut name: Name, value: String) -> Result<(), Fault> {
        // The first edition of RDF let these five go without a prefix.
        if matches!(&*name.written, "ID" | "about" | "resource" | "parseType" | "type") {
            name.namespace = RDF.into();
        }
        match (&*name.namespace, name.local()) {
            (XML, "lang") => self.scope.language = value.into(),
            (XML, "base") => {
                let base = resolve(self.scope.base.as_deref(), &value);
                self.scope.base =
                    base.map_err(|cause| self.bad_base = Some(cause)).ok().map(Rc::new);
            }
            _ if name.written.get(..3).is_some_and(|start| start.eq_ignore_ascii_case("xml")) => {}
            (ITS, "dir") | (RDF, "annotation" | "annotationNodeID") => {
                return Err(rdf_12(&name.written).into());
            }
            // These announce a syntax, and say nothing of the node that they stand on.
            (ITS | RDF, "version") => {}
            (RDF, "ID") => self.id = Some(value),
            (RDF, "nodeID") => self.node_id = Some(value),
            (RDF, "about") => self.about = Some(value),
            (RDF, "resource") => self.resource = Some(value),
            (RDF, "datatype") => self.datatype = Some(value),
            (RDF, "parseType") => self.parse_type = Some(value),
            (RDF, local) if xml::is_syntax_name(local) || matches!(local, "li" | "Description") => {
                return Err(format!("rdf:{local} is not allowed as an attribute").into());
            }
            _ => self.properties.push((name, value)),
        }
        Ok(())
    }

    /// Fails if an attribute of the syntax is left that the element, a `what`, had no use for.
    pub fn refuse_unused(&self, what: &str) -> Result<(), Fault> {
        let left = [
            (&self.id, "ID"),
            (&self.node_id, "nodeID"),
            (&self.about, "about"),
            (&self.resource, "resource"),
            (&self.datatype, "datatype"),
            (&self.parse_type, "parseType"),
        ];
        let name = left.iter().find(|left| left.0.is_some()).map(|left| format!("rdf:{}", left.1));
        match name.or_else(|| Some(self.properties.first()?.0.written.clone())) {
            Some(name) => Err(format!("{name} is not allowed on {what}").into()),
            None => Ok(()),
        }
    }
}
