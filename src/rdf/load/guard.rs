//! What the XML and JSON-LD parsers would not notice or not survive, checked as the bytes go by.

use foldhash::HashMap;
use oxrdfio::RdfFormat;

const MAX_ENTITY_BYTES: usize = 1024;
const MAX_JSON_DEPTH: usize = 512;
const MAX_CONTEXT_ENTRIES: usize = 50_000;

#[derive(Clone, Copy, PartialEq, Eq, thiserror::Error, Debug)]
pub enum Fault {
    #[error("the document ends before its elements do")]
    CutShort,
    #[error("an entity expands to more than {MAX_ENTITY_BYTES} bytes")]
    Entity,
    #[error("the JSON nests more than {MAX_JSON_DEPTH} deep")]
    Depth,
    #[error("a context has more than {MAX_CONTEXT_ENTRIES} entries")]
    Context,
}

pub enum Guard {
    Xml(Elements, Entities),
    Json(Json),
    Nothing,
}

impl Guard {
    pub fn new(format: RdfFormat) -> Guard {
        match format {
            RdfFormat::RdfXml => Guard::Xml(Elements::default(), Entities::default()),
            RdfFormat::JsonLd { .. } => Guard::Json(Json::default()),
            _ => Guard::Nothing,
        }
    }

    /// Takes the next bytes. No bytes are the end of the document.
    pub fn feed(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        match self {
            Guard::Xml(elements, _) if bytes.is_empty() && elements.open > 0 => {
                Err(Fault::CutShort)
            }
            Guard::Xml(elements, entities) => bytes.iter().try_for_each(|&byte| {
                elements.feed(byte);
                entities.feed(byte)
            }),
            Guard::Json(json) => bytes.iter().try_for_each(|&byte| json.feed(byte)),
            Guard::Nothing => Ok(()),
        }
    }
}

#[derive(Clone, Copy, Default)]
enum Markup {
    #[default]
    Text,
    /// After `<`.
    Start,
    /// After `<!`.
    Bang,
    Tag,
    Quoted(u8),
    /// Runs to a `>` that follows these bytes.
    Until(&'static [u8]),
}

/// Counts open elements: the parser takes the end of the input for the end of the document.
#[derive(Default)]
pub struct Elements {
    markup: Markup,
    previous: [u8; 2],
    open: usize,
}

impl Elements {
    fn feed(&mut self, byte: u8) {
        self.markup = match (self.markup, byte) {
            // A declaration is followed as text, since the document type holds more markup.
            (Markup::Text, b'<') => Markup::Start,
            (Markup::Start, b'!') => Markup::Bang,
            (Markup::Bang, b'-') => Markup::Until(b"--"),
            (Markup::Bang, b'[') => Markup::Until(b"]]"),
            (Markup::Bang, _) => Markup::Text,
            (Markup::Start, b'?') => Markup::Until(b"?"),
            (Markup::Start, b'/') => Markup::Until(b""),
            (Markup::Start, _) => {
                self.open += 1;
                Markup::Tag
            }
            (Markup::Tag, b'"' | b'\'') => Markup::Quoted(byte),
            (Markup::Quoted(quote), _) if byte == quote => Markup::Tag,
            (Markup::Tag, b'>') => {
                self.open -= usize::from(self.previous[1] == b'/');
                Markup::Text
            }
            (Markup::Until(end), b'>') if self.previous.ends_with(end) => {
                self.open = self.open.saturating_sub(end.is_empty().into());
                Markup::Text
            }
            (markup, _) => markup,
        };
        self.previous = [self.previous[1], byte];
    }
}

/// Measures entities, which the parser expands without any bound.
#[derive(Default)]
pub struct Entities {
    /// The text since the last `<`, for as long as it may declare one.
    declaration: Option<Vec<u8>>,
    sizes: HashMap<String, usize>,
}

impl Entities {
    fn feed(&mut self, byte: u8) -> Result<(), Fault> {
        const KEYWORD: &str = "!ENTITY";
        match &mut self.declaration {
            _ if byte == b'<' => self.declaration = Some(Vec::new()),
            Some(text) if KEYWORD.as_bytes().get(text.len()).is_some_and(|&b| b != byte) => {
                self.declaration = None
            }
            Some(text) if text.len() > 2 * MAX_ENTITY_BYTES => return Err(Fault::Entity),
            Some(text) if byte == b'"' && text.contains(&b'"') => {
                let text = String::from_utf8_lossy(&text[KEYWORD.len()..]).into_owned();
                self.declaration = None;
                let (name, value) = text.split_once('"').unwrap_or_default();
                let inner =
                    value.split('&').filter_map(|rest| self.sizes.get(rest.split_once(';')?.0));
                let size = value.len() + inner.sum::<usize>();
                let name = name.trim_start();
                self.sizes.insert(name.strip_prefix('%').unwrap_or(name).trim().into(), size);
                if size > MAX_ENTITY_BYTES {
                    return Err(Fault::Entity);
                }
            }
            Some(text) => text.push(byte),
            None => {}
        }
        Ok(())
    }
}

/// Bounds nesting and the size of contexts, since the parser recurses on both.
#[derive(Default)]
pub struct Json {
    depth: usize,
    in_string: bool,
    escaped: bool,
    /// The start of the latest string.
    string: Vec<u8>,
    /// The depth of the `@context` key whose value this is, and the entries so far.
    context: Option<(usize, usize)>,
}

impl Json {
    fn feed(&mut self, byte: u8) -> Result<(), Fault> {
        match (byte, &mut self.context) {
            _ if self.in_string => {
                self.in_string = self.escaped || byte != b'"';
                self.escaped = !self.escaped && byte == b'\\';
                self.string.extend((self.string.len() < 10).then_some(byte));
            }
            (b'"', _) => {
                self.in_string = true;
                self.string.clear();
            }
            (b'{' | b'[', _) if self.depth == MAX_JSON_DEPTH => return Err(Fault::Depth),
            (b'{' | b'[', _) => self.depth += 1,
            (b':', None) if self.string == b"@context\"" => self.context = Some((self.depth, 0)),
            (b':', Some((_, MAX_CONTEXT_ENTRIES))) => return Err(Fault::Context),
            (b':', Some((_, entries))) => *entries += 1,
            (b',' | b'}' | b']', _) => {
                self.context = self.context.filter(|&(depth, _)| depth < self.depth);
                self.depth = self.depth.saturating_sub((byte != b',').into());
            }
            _ => {}
        }
        Ok(())
    }
}
