//! Node elements and property elements, which take turns to nest.

use std::rc::Rc;

use foldhash::HashSet;
use oxiri::Iri;
use oxrdf::LiteralRef;
use oxrdf::vocab::rdf;
use xxhash_rust::xxh3::xxh3_128;

use super::attributes::{Attributes, Scope};
use super::events::{Element, Event, Events, Name};
use super::{Fault, check_length, literal};
use crate::input::excerpt;
use crate::rdf::load::statements::{Place, Statements, Term, known, rdf_12};
use crate::rdf::xml::{self, RDF};

type Result<T> = std::result::Result<T, Fault>;

struct Parser<'a, 'o> {
    events: &'o mut Events,
    out: &'o mut Statements<'a>,
    /// The hashes of the IRIs that `rdf:ID` has made, each of which it may make once.
    ids: HashSet<u128>,
}

pub fn read(
    events: &mut Events,
    base: Option<Iri<String>>,
    out: &mut Statements<'_>,
) -> Result<()> {
    let mut parser = Parser { events, out, ids: HashSet::default() };
    let scope = Scope { base: base.map(Rc::new), language: "".into() };
    // Files that were joined have several roots.
    while let Some(root) = parser.next_child()? {
        parser
            .out
            .block
            .prefixes
            .extend(parser.events.declared().filter(|(name, _)| !name.is_empty()));
        if root.name.in_rdf() != Some("RDF") {
            parser.node(root, &scope)?;
            continue;
        }
        // Other attributes here, such as xsi:schemaLocation, have no subject to describe.
        let scope = parser.attributes(root.attributes, &scope)?.scope;
        while let Some(child) = parser.next_child()? {
            parser.node(child, &scope)?;
        }
    }
    Ok(())
}

fn refuse_text(text: &str) -> Result<()> {
    match text.trim_matches([' ', '\t', '\n', '\r', '\u{feff}']) {
        "" => Ok(()),
        text => Err(format!("the text {} stands where only elements may", excerpt(text)).into()),
    }
}

impl Parser<'_, '_> {
    fn place(&self) -> Place {
        Place { line: self.events.line(), column: None }
    }

    fn add(&mut self, triple: [&Term; 3]) -> Result<()> {
        Ok(self.out.add(triple, None)?)
    }

    /// The next element inside the current one, or `None` at its end.
    fn next_child(&mut self) -> Result<Option<Element>> {
        let (text, child) = self.content()?;
        refuse_text(&text).map(|()| child)
    }

    /// The text up to the next child, or up to the end of the current element.
    fn content(&mut self) -> Result<(String, Option<Element>)> {
        let mut text = String::new();
        loop {
            match self.events.next()? {
                Event::Start(child) => return Ok((text, Some(child))),
                Event::End | Event::Finished => return Ok((text, None)),
                Event::Text(more) if text.is_empty() => text = more,
                Event::Text(more) => text.push_str(&more),
                Event::Aside(_) => {}
            }
            check_length(&text)?;
        }
    }

    fn attributes(&mut self, given: Vec<(Name, String)>, outer: &Scope) -> Result<Attributes> {
        let attributes = Attributes::sort(given, outer)?;
        if let Some(cause) = &attributes.bad_base {
            self.out.bad(self.place(), cause)?;
        }
        Ok(attributes)
    }

    fn iri(&mut self, scope: &Scope, reference: &str) -> Result<Term> {
        Ok(self.out.iri(self.place(), scope.base.as_deref(), reference)?)
    }

    fn name(&mut self, name: &Name) -> Result<Term> {
        if name.namespace.is_empty() {
            let cause = format!("the name {} has no namespace", excerpt(&name.written));
            return Ok(self.out.bad(self.place(), cause)?);
        }
        Ok(self.out.joined_iri(self.place(), &name.namespace, name.local())?)
    }

    fn text(&mut self, scope: &Scope, value: &str) -> Result<Term> {
        if scope.language.is_empty() {
            return Ok(known(LiteralRef::new_simple_literal(value)));
        }
        Ok(self.out.tagged(self.place(), value, &scope.language)?)
    }

    fn bad_name(&mut self, attribute: &str, value: &str, why: &str) -> Result<Term> {
        Ok(self.out.bad(self.place(), format_args!("the {attribute} {} {why}", excerpt(value)))?)
    }

    fn id(&mut self, scope: &Scope, id: &str) -> Result<Term> {
        if !xml::is_name(id) {
            return self.bad_name("rdf:ID", id, "is not an XML name");
        }
        match self.iri(scope, &format!("#{id}"))? {
            Some(iri) if !self.ids.insert(xxh3_128(&iri)) => {
                self.bad_name("rdf:ID", id, "is used twice")
            }
            term => Ok(term),
        }
    }

    fn blank(&mut self, node_id: Option<String>) -> Result<Term> {
        match node_id {
            None => Ok(self.out.new_blank()),
            Some(id) if xml::is_name(&id) => Ok(Some(self.out.document.blank(id.as_bytes()))),
            Some(id) => self.bad_name("rdf:nodeID", &id, "is not an XML name"),
        }
    }

    /// Reads a node element to its end, and returns the node.
    fn node(&mut self, Element { name, attributes }: Element, outer: &Scope) -> Result<Term> {
        if let Some(local) =
            name.in_rdf().filter(|&local| xml::is_syntax_name(local) || local == "li")
        {
            return Err(format!("rdf:{local} is not allowed as a node element").into());
        }
        let mut attributes = self.attributes(attributes, outer)?;
        let node = if let Some(about) = attributes.about.take() {
            self.iri(&attributes.scope, &about)?
        } else if let Some(id) = attributes.id.take() {
            self.id(&attributes.scope, &id)?
        } else {
            self.blank(attributes.node_id.take())?
        };
        if name.in_rdf() != Some("Description") {
            let class = self.name(&name)?;
            self.add([&node, &known(rdf::TYPE), &class])?;
        }
        self.property_attributes(&node, &mut attributes)?;
        attributes.refuse_unused("this node element")?;
        self.properties(&node, &attributes.scope)?;
        Ok(node)
    }

    fn property_attributes(&mut self, node: &Term, attributes: &mut Attributes) -> Result<()> {
        for (name, value) in std::mem::take(&mut attributes.properties) {
            let object = match name.in_rdf() {
                Some("type") => self.iri(&attributes.scope, &value)?,
                _ => self.text(&attributes.scope, &value)?,
            };
            let predicate = self.name(&name)?;
            self.add([node, &predicate, &object])?;
        }
        Ok(())
    }

    /// Reads property elements up to the end of their parent.
    fn properties(&mut self, subject: &Term, scope: &Scope) -> Result<()> {
        let mut items = 0_u64;
        while let Some(Element { name, attributes }) = self.next_child()? {
            let predicate = match name.in_rdf() {
                Some("li") => {
                    items += 1;
                    Some(format!("<{RDF}_{items}>").into_bytes())
                }
                Some(local) if xml::is_syntax_name(local) || local == "Description" => {
                    return Err(format!("rdf:{local} is not allowed as a property element").into());
                }
                _ => self.name(&name)?,
            };
            let mut attributes = self.attributes(attributes, scope)?;
            let id = attributes.id.take().map(|id| self.id(&attributes.scope, &id)).transpose()?;
            let object = self.object(attributes)?;
            self.add([subject, &predicate, &object])?;
            if let Some(statement) = id {
                self.add([&statement, &known(rdf::TYPE), &known(rdf::STATEMENT)])?;
                self.add([&statement, &known(rdf::SUBJECT), subject])?;
                self.add([&statement, &known(rdf::PREDICATE), &predicate])?;
                self.add([&statement, &known(rdf::OBJECT), &object])?;
            }
        }
        Ok(())
    }

    /// Reads a property element to its end, and returns its value.
    fn object(&mut self, mut attributes: Attributes) -> Result<Term> {
        if let Some(parse_type) = attributes.parse_type.take() {
            attributes.refuse_unused("an element with rdf:parseType")?;
            return self.parsed_as(&parse_type, &attributes.scope);
        }
        let (text, child) = self.content()?;
        if let Some(child) = child {
            refuse_text(&text)?;
            attributes.refuse_unused("a property element that holds a node")?;
            let node = self.node(child, &attributes.scope)?;
            let is_alone = self.next_child()?.is_none();
            return if is_alone {
                Ok(node)
            } else {
                Err("a property element holds two nodes".into())
            };
        }
        if let Some(datatype) = attributes.datatype.take() {
            attributes.refuse_unused("an element with rdf:datatype")?;
            let datatype = self.iri(&attributes.scope, &datatype)?;
            return Ok(self.out.typed(self.place(), &text, &datatype)?);
        }
        let Attributes { resource, node_id, properties, .. } = &attributes;
        let is_node = resource.is_some() || node_id.is_some() || !properties.is_empty();
        if !is_node || refuse_text(&text).is_err() {
            attributes.refuse_unused("a property element that holds text")?;
            return self.text(&attributes.scope, &text);
        }
        let node = match attributes.resource.take() {
            Some(resource) => self.iri(&attributes.scope, &resource)?,
            None => self.blank(attributes.node_id.take())?,
        };
        self.property_attributes(&node, &mut attributes)?;
        attributes.refuse_unused("this property element").map(|()| node)
    }

    fn parsed_as(&mut self, parse_type: &str, scope: &Scope) -> Result<Term> {
        match parse_type {
            "Resource" => {
                let node = self.out.new_blank();
                self.properties(&node, scope).map(|()| node)
            }
            "Collection" => self.collection(scope),
            "Triple" => Err(rdf_12("rdf:parseType=\"Triple\"").into()),
            _ => {
                let xml = literal::read(self.events)?;
                Ok(known(LiteralRef::new_typed_literal(&xml, rdf::XML_LITERAL)))
            }
        }
    }

    fn collection(&mut self, scope: &Scope) -> Result<Term> {
        let (mut head, mut last) = (known(rdf::NIL), None);
        while let Some(child) = self.next_child()? {
            let (item, cell) = (self.node(child, scope)?, self.out.new_blank());
            self.add([&cell, &known(rdf::FIRST), &item])?;
            match last.replace(cell.clone()) {
                Some(previous) => self.add([&previous, &known(rdf::REST), &cell])?,
                None => head = cell,
            }
        }
        if let Some(last) = last {
            self.add([&last, &known(rdf::REST), &known(rdf::NIL)])?;
        }
        Ok(head)
    }
}
