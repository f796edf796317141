//! What the JSON-LD parser would not survive, checked as the bytes go by.

const MAX_JSON_DEPTH: usize = 512;
const MAX_CONTEXT_ENTRIES: usize = 50_000;

#[derive(Clone, Copy, PartialEq, Eq, thiserror::Error, Debug)]
pub enum Excess {
    #[error("the JSON nests more than {MAX_JSON_DEPTH} deep")]
    Depth,
    #[error("a context has more than {MAX_CONTEXT_ENTRIES} entries")]
    Context,
}

/// Bounds nesting and the size of contexts, since the parser recurses on both.
#[derive(Default)]
pub struct JsonLimits {
    depth: usize,
    in_string: bool,
    escaped: bool,
    /// The start of the latest string.
    string: Vec<u8>,
    /// The depth of the `@context` key whose value this is, and the entries so far.
    context: Option<(usize, usize)>,
}

impl JsonLimits {
    pub fn feed(&mut self, bytes: &[u8]) -> Result<(), Excess> {
        bytes.iter().try_for_each(|&byte| self.step(byte))
    }

    fn step(&mut self, byte: u8) -> Result<(), Excess> {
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
            (b'{' | b'[', _) if self.depth == MAX_JSON_DEPTH => return Err(Excess::Depth),
            (b'{' | b'[', _) => self.depth += 1,
            (b':', None) if self.string == b"@context\"" => self.context = Some((self.depth, 0)),
            (b':', Some((_, MAX_CONTEXT_ENTRIES))) => return Err(Excess::Context),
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
