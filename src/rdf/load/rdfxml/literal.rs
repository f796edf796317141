//! The content of an element as an XML literal: in exclusive canonical form, with comments.

use std::collections::BTreeMap;
use std::rc::Rc;

use foldhash::HashMap;

use super::Fault;
use super::events::{Element, Event, Events};

/// Reads to the end of the element that has just started.
pub fn read(events: &mut Events) -> Result<String, Fault> {
    let mut literal = Literal::default();
    loop {
        match events.next()? {
            Event::Start(element) => literal.start(element),
            Event::End if !literal.open.is_empty() => literal.end(),
            Event::End | Event::Finished => return Ok(literal.out),
            Event::Text(text) => escape(&text, "&<>\r", &mut literal.out),
            Event::Aside(text) => literal.out.push_str(&text),
        }
        super::check_length(&literal.out)?;
    }
}

#[derive(Default)]
struct Literal {
    out: String,
    /// Each open element's name, and the prefixes that it declares.
    open: Vec<(String, Vec<String>)>,
    declared: HashMap<String, Vec<Rc<str>>>,
}

impl Literal {
    /// A namespace is declared on the outermost elements that use it.
    fn start(&mut self, Element { name, mut attributes }: Element) {
        attributes
            .sort_by(|(a, _), (b, _)| (&a.namespace, a.local()).cmp(&(&b.namespace, b.local())));
        let prefixed =
            attributes.iter().map(|(name, _)| name).filter(|name| !name.prefix().is_empty());
        let used: BTreeMap<_, _> =
            prefixed.chain([&name]).map(|name| (name.prefix(), &name.namespace)).collect();
        self.out.extend(["<", &name.written]);
        let mut declares = Vec::new();
        for (prefix, namespace) in used.into_iter().filter(|&(prefix, _)| prefix != "xml") {
            let outer = self.declared.entry(prefix.into()).or_default();
            if outer.last().map_or("", |iri| iri) != &**namespace {
                outer.push(namespace.clone());
                declares.push(prefix.to_owned());
                let colon = if prefix.is_empty() { "" } else { ":" };
                self.attribute(&format!("xmlns{colon}{prefix}"), namespace);
            }
        }
        attributes.iter().for_each(|(name, value)| self.attribute(&name.written, value));
        self.out.push('>');
        self.open.push((name.written, declares));
    }

    fn attribute(&mut self, name: &str, value: &str) {
        self.out.extend([" ", name, "=\""]);
        escape(value, "&<\"\t\n\r", &mut self.out);
        self.out.push('"');
    }

    fn end(&mut self) {
        let (name, declares) = self.open.pop().unwrap_or_default();
        self.out.extend(["</", &name, ">"]);
        for prefix in declares {
            self.declared.entry(prefix).or_default().pop();
        }
    }
}

fn escape(text: &str, special: &str, out: &mut String) {
    for c in text.chars() {
        match c {
            _ if !special.contains(c) => out.push(c),
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            _ => out.push_str(&format!("&#x{:X};", u32::from(c))),
        }
    }
}
