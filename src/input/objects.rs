//! JSON objects: one a line, one after another, or the items of one array.

use std::collections::BTreeMap;
use std::io;

use serde_json::value::RawValue;

use super::fields::unwrap_cell;
use super::{Line, Lines, excerpt};

/// Reads a file's objects one at a time.
pub struct Objects {
    lines: Lines,
    layout: Framing,
    /// The line that is being cut up, and how much of it has been taken.
    current: Option<(Line, usize)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Framing {
    OneALine,
    /// As `jq` prints them: over several lines, with no array around them.
    Sequence,
    BeforeArray,
    InArray,
}

/// The text of one object.
pub struct ObjectText {
    /// The line that it starts on.
    pub number: u64,
    /// Not yet checked.
    pub text: String,
}

impl ObjectText {
    /// Python's `json` writes `NaN` and `Infinity`, which JSON lacks. This makes each a `null`.
    pub fn blank_non_numbers(&mut self) {
        const WORDS: [&str; 3] = ["NaN", "Infinity", "-Infinity"];
        if !WORDS.iter().any(|word| self.text.contains(word)) {
            return;
        }
        let (mut rest, mut text) = (&*self.text, String::with_capacity(self.text.len()));
        let (mut in_string, mut escaped) = (false, false);
        while let Some(c) = rest.chars().next() {
            if !in_string && let Some(after) = WORDS.iter().find_map(|it| rest.strip_prefix(it)) {
                text.push_str("null");
                rest = after;
                continue;
            }
            in_string ^= c == '"' && !escaped;
            escaped = in_string && !escaped && c == '\\';
            text.push(c);
            rest = &rest[c.len_utf8()..];
        }
        self.text = text;
    }
}

/// An object's fields, each still as JSON.
pub struct Object<'a>(BTreeMap<String, &'a RawValue>);

impl Objects {
    /// Tells the layout from the first line.
    pub fn new(mut lines: Lines) -> io::Result<Self> {
        let first = lines.peek()?.iter().map(Line::trimmed).find(|text| !text.is_empty());
        let is_open = |text| serde_json::from_str::<&RawValue>(text).is_err_and(|e| e.is_eof());
        let layout = match first {
            Some(text) if text.starts_with('[') => Framing::BeforeArray,
            Some(text) if is_open(text) => Framing::Sequence,
            _ => Framing::OneALine,
        };
        Ok(Self { lines, layout, current: None })
    }

    /// Whether `head` starts like a file of objects.
    pub fn starts(head: &[Line]) -> bool {
        // An empty object looks like Python's empty set, and so says nothing.
        let start = head
            .iter()
            .filter(|line| line.trimmed() != "{}")
            .flat_map(|line| unwrap_cell(line.trimmed()).chars().take(80).collect::<Vec<_>>());
        let start: String = start.filter(|c| !c.is_whitespace()).take(3).collect();
        start.strip_prefix('[').unwrap_or(&start).starts_with("{\"")
    }

    /// The lines underneath, for errors and warnings.
    pub fn lines(&self) -> &Lines {
        &self.lines
    }

    /// The next object, or `None` at the end.
    pub fn next_object(&mut self) -> io::Result<Option<ObjectText>> {
        if self.layout != Framing::OneALine {
            return self.cut_next();
        }
        while let Some(line) = self.lines.next_line()? {
            if !line.trimmed().is_empty() {
                let text = unwrap_cell(line.trimmed()).into_owned();
                return Ok(Some(ObjectText { number: line.number, text }));
            }
        }
        Ok(None)
    }

    /// Splits `object` into fields. An error names the line on which the JSON goes wrong.
    pub fn parse<'a>(&self, object: &'a ObjectText) -> io::Result<Object<'a>> {
        serde_json::from_str(&object.text).map(Object).map_err(|error| {
            let (column, cause) = (error.column(), error.to_string());
            let cause = cause.rsplit_once(" at line").map_or(&*cause, |(cause, _)| cause);
            let number = object.number + error.line().saturating_sub(1) as u64;
            self.lines.error(
                number,
                match self.layout {
                    Framing::OneALine => {
                        format!("column {column}: {cause} (each line must be one JSON object)")
                    }
                    _ => cause.to_owned(),
                },
            )
        })
    }

    /// Finds where the next object ends by counting brackets outside strings.
    fn cut_next(&mut self) -> io::Result<Option<ObjectText>> {
        let mut object: Option<ObjectText> = None;
        let (mut depth, mut last_line) = (0_usize, 1);
        loop {
            let (line, from) = match self.current.take() {
                Some(current) => current,
                None => match self.lines.next_line()? {
                    Some(line) => (line, 0),
                    None if object.is_none() && self.layout != Framing::InArray => return Ok(None),
                    None => {
                        let number = object.map_or(last_line, |object| object.number);
                        return Err(self.lines.error(number, "the JSON is cut short"));
                    }
                },
            };
            last_line = line.number;
            let (mut start, mut in_string, mut escaped) = (from, false, false);
            let mut end = None;
            for (at, c) in line.text[from..].char_indices().map(|(at, c)| (from + at, c)) {
                match (c, depth) {
                    _ if in_string => {
                        in_string = escaped || c != '"';
                        escaped = !escaped && c == '\\';
                    }
                    ('{', 0) => {
                        object = Some(ObjectText { number: line.number, text: String::new() });
                        (start, depth) = (at, 1);
                    }
                    (_, 0) => self.between_objects(c, &line, at)?,
                    ('"', _) => in_string = true,
                    ('{' | '[', _) => depth += 1,
                    ('}' | ']', 1) => {
                        end = Some(at + 1);
                        break;
                    }
                    ('}' | ']', _) => depth -= 1,
                    _ => {}
                }
            }
            let Some(found) = &mut object else { continue };
            found.text.push_str(&line.text[start..end.unwrap_or(line.text.len())]);
            if let Some(end) = end {
                self.current = Some((line, end));
                return Ok(object);
            }
            found.text.push('\n');
            if found.text.len() > self.lines.max_bytes() {
                let cause =
                    format!("the object is past the limit of {} MiB", self.lines.max_bytes() >> 20);
                return Err(self.lines.error(found.number, cause));
            }
        }
    }

    fn between_objects(&mut self, c: char, line: &Line, at: usize) -> io::Result<()> {
        match (c, self.layout) {
            ('[', Framing::BeforeArray) => self.layout = Framing::InArray,
            (']', Framing::InArray) => self.layout = Framing::BeforeArray,
            (',' | '\u{feff}' | '\u{1a}', _) => {}
            _ if c.is_whitespace() => {}
            _ => {
                let cause = format!("expected a JSON object, found {}", excerpt(&line.text[at..]));
                return Err(self.lines.error(line.number, cause));
            }
        }
        Ok(())
    }
}

impl<'a> Object<'a> {
    /// The JSON of the field `name`, in any case. `a.b` is also the field `b` inside `a`.
    pub fn field(&self, name: &str) -> Option<&'a str> {
        let any_case = || self.0.iter().find(|(field, _)| field.eq_ignore_ascii_case(name));
        if let Some(json) = self.0.get(name).or_else(|| Some(any_case()?.1)) {
            return Some(json.get());
        }
        let (outer, inner) = name.split_once('.')?;
        Self(serde_json::from_str(self.field(outer)?).ok()?).field(inner)
    }

    /// Like [`field`](Self::field), but in `a.b`, `a` may also be a list of objects. The result then
    /// has the field `b` of each one that has it. It is `None` if the field is plainly missing.
    pub fn fields(&self, name: &str) -> Option<Vec<&'a str>> {
        if let Some(json) = self.field(name) {
            return Some(vec![json]);
        }
        let (outer, inner) = name.split_once('.')?;
        let items = match self.field(outer)? {
            list if list.starts_with('[') => serde_json::from_str::<Vec<&RawValue>>(list).ok()?,
            one => vec![serde_json::from_str(one).ok()?],
        };
        let inside =
            |item: &&'a RawValue| Self(serde_json::from_str(item.get()).ok()?).fields(inner);
        let found: Vec<_> = items.iter().filter_map(inside).collect();
        (items.is_empty() || !found.is_empty()).then(|| found.concat())
    }

    /// The text of a string, or the JSON of any other value but `null`.
    pub fn text(&self, name: &str) -> Result<String, String> {
        match self.field(name) {
            Some("null") => Err(format!("{} is null", excerpt(name))),
            Some(json) if json.starts_with('"') => serde_json::from_str(json)
                .map_err(|_| format!("{} is not valid text", excerpt(name))),
            Some(json) => Ok(json.to_owned()),
            None => Err(self.missing(name)),
        }
    }

    /// Says that there is no field `name`, and which there are.
    pub fn missing(&self, name: &str) -> String {
        let names: Vec<String> = self.0.keys().take(12).map(|name| excerpt(name)).collect();
        let found = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
        format!("the object has no field {}; it has {found}", excerpt(name))
    }
}
