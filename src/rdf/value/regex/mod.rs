//! Regular expressions, translated for `fancy-regex`. The syntax is XPath's. What XPath calls an
//! error and Java accepts has Java's meaning, since so many queries were written for Jena.
//!
//! Matching takes linear time, unless the pattern has a back-reference, a word boundary, a
//! look-around or an atomic part.

mod classes;
mod escapes;
mod translate;

use fancy_regex::RegexBuilder;

use super::{Eval, Fail};
use crate::rdf::Error;
use translate::{Flaw, Groups, group_number, translate};

/// The most that one compiled pattern may take. `\w{1,500}` fits.
pub const MAX_COMPILED_BYTES: usize = 32 << 20;

pub struct Regex {
    compiled: fancy_regex::Regex,
    groups: Groups,
    /// The flag `q`: the pattern and any replacement are plain text.
    quoted: bool,
}

#[cold]
fn past_limit(cause: impl std::fmt::Display) -> Fail {
    Error::Limit(format!("a regular expression is too complex: {cause}")).into()
}

/// Why a pattern or its flags are not valid, if they are not.
pub fn regex_flaw(pattern: &str, flags: &str) -> Option<String> {
    match translate(pattern, flags) {
        Err(Flaw::Invalid(cause)) => Some(cause),
        Err(Flaw::TooComplex(_)) | Ok(_) => None,
    }
}

impl Regex {
    pub fn new(pattern: &str, flags: &str, most_bytes: usize) -> Eval<Regex> {
        let (translated, groups) = translate(pattern, flags).map_err(|flaw| match flaw {
            Flaw::Invalid(_) => Fail::Type,
            Flaw::TooComplex(cause) => past_limit(cause),
        })?;
        // Seeking skips to where a match can start, which costs no backtracking steps.
        let compiled =
            RegexBuilder::new(&translated).delegate_size_limit(most_bytes).seek(true).build();
        Ok(Regex { compiled: compiled.map_err(past_limit)?, groups, quoted: flags.contains('q') })
    }

    pub fn is_match(&self, text: &str) -> Eval<bool> {
        self.compiled.is_match(text).map_err(past_limit)
    }

    /// `check` hears of the result's length as it grows.
    pub fn replace(
        &self,
        text: &str,
        with: &str,
        check: impl Fn(usize) -> Eval<()>,
    ) -> Eval<String> {
        if self.is_match("")? {
            return Err(Fail::Type);
        }
        let (pieces, mut out, mut end) = (self.pieces(with)?, String::new(), 0);
        for captures in self.compiled.captures_iter(text) {
            let captures = captures.map_err(past_limit)?;
            let whole = captures.get(0).ok_or(Fail::Type)?;
            out.push_str(&text[end..whole.start()]);
            end = whole.end();
            for &(plain, group) in &pieces {
                out.push_str(plain);
                out.extend(group.and_then(|group| captures.get(group)).map(|found| found.as_str()));
                check(out.len())?;
            }
        }
        Ok(out + &text[end..])
    }

    /// A replacement, as runs of plain text that are each followed by a group or by nothing.
    fn pieces<'a>(&self, mut rest: &'a str) -> Eval<Vec<(&'a str, Option<usize>)>> {
        let mut pieces = Vec::new();
        while let Some(at) = rest.find(['\\', '$']).filter(|_| !self.quoted) {
            let (plain, tail) = (&rest[..at], &rest[at + 1..]);
            if rest[at..].starts_with('$') {
                let (group, len) = self.group_at(tail).ok_or(Fail::Type)?;
                pieces.push((plain, Some(group)));
                rest = &tail[len..];
            } else if tail.starts_with(['\\', '$']) {
                pieces.extend([(plain, None), (&tail[..1], None)]);
                rest = &tail[1..];
            } else {
                return Err(Fail::Type);
            }
        }
        pieces.push((rest, None));
        Ok(pieces)
    }

    /// The group that the start of `text` refers to, as `1` or `{name}`, and that part's length.
    fn group_at(&self, text: &str) -> Option<(usize, usize)> {
        match text.strip_prefix('{').and_then(|rest| rest.split_once('}')) {
            Some((name, _)) => Some((self.groups.number_of(name)?, name.len() + 2)),
            None => group_number(text, self.groups.count().max(9)),
        }
    }
}
