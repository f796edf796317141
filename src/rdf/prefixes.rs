//! The prefixes that loads have declared, and shortening IRIs with them.

use foldhash::HashMap;

use super::budget::Budget;
use super::layout::{RecordKey, RecordReader, term};
use super::xml::{is_name_char, is_name_start};
use super::{Database, Error, Result};

/// All the prefixes are one record, which these limits keep small enough to read for each answer.
const MAX_PREFIXES: usize = 1000;
const MAX_ENTRY_BYTES: usize = 1000;

/// Short names for namespaces, such as `foaf` for `http://xmlns.com/foaf/0.1/`.
///
/// It holds the 1,000 that were added last. If several name one namespace, the last that was added shortens its IRIs.
#[derive(Clone, Debug, Default)]
pub struct Prefixes {
    /// Names with their namespaces, oldest first.
    entries: Vec<(String, String)>,
    /// Made when it is first needed.
    index: std::sync::OnceLock<Index>,
}

#[derive(Clone, Debug)]
struct Index {
    entry_of_namespace: HashMap<String, usize>,
    /// The lengths that namespaces have, longest first.
    lengths: Vec<usize>,
}

impl Prefixes {
    /// No prefixes.
    pub fn new() -> Prefixes {
        Prefixes::default()
    }

    /// Adds a prefix, in place of any with the same name. Returns false, and adds nothing, if Turtle
    /// could not declare it or if it is over 1,000 bytes long.
    pub fn insert(&mut self, name: &str, namespace: &str) -> bool {
        let is_valid = name.len() + namespace.len() <= MAX_ENTRY_BYTES
            && (name.is_empty() || is_prefix_name(name))
            && term::is_valid_iri(namespace.as_bytes());
        if !is_valid {
            return false;
        }
        self.remove(name);
        if self.entries.len() >= MAX_PREFIXES {
            self.entries.remove(0);
        }
        self.entries.push((name.to_owned(), namespace.to_owned()));
        true
    }

    /// Removes the prefix with this name, if there is one.
    pub fn remove(&mut self, name: &str) {
        self.index.take();
        self.entries.retain(|(known, _)| known != name);
    }

    /// Each name with its namespace, in the order in which they were added.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.entries.iter().map(|(name, namespace)| (name.as_str(), namespace.as_str()))
    }

    /// A prefix's name and a local name that Turtle and SPARQL read as `iri`, with no escapes.
    pub fn shorten<'a>(&'a self, iri: &'a str) -> Option<(&'a str, &'a str)> {
        let (entry, local) = self.split(iri)?;
        Some((self.name(entry), local))
    }

    pub(super) fn name(&self, entry: usize) -> &str {
        &self.entries[entry].0
    }

    /// As `shorten`, with the prefix's place in `iter`.
    pub(super) fn split<'i>(&self, iri: &'i str) -> Option<(usize, &'i str)> {
        let index = self.index.get_or_init(|| {
            let namespaces = self.entries.iter().map(|(_, namespace)| namespace);
            let mut lengths: Vec<usize> = namespaces.clone().map(String::len).collect();
            lengths.sort_unstable_by(|a, b| b.cmp(a));
            lengths.dedup();
            Index { entry_of_namespace: namespaces.cloned().zip(0..).collect(), lengths }
        });
        if index.lengths.is_empty() {
            return None;
        }
        let shortest = iri.trim_end_matches(is_name_char).len();
        index.lengths.iter().take_while(|&&len| len >= shortest).find_map(|&len| {
            let (namespace, local) = iri.split_at_checked(len)?;
            let starts_well = local.starts_with(|c: char| is_name_start(c) || c.is_ascii_digit());
            let is_local_name = local.is_empty() || starts_well && !local.ends_with('.');
            Some((*index.entry_of_namespace.get(namespace).filter(|_| is_local_name)?, local))
        })
    }

    pub(super) fn read(reader: &RecordReader<'_>) -> Result<Prefixes> {
        Prefixes::decode(reader.get_many([RecordKey::prefixes()])?.get(0).unwrap_or_default())
    }

    /// The record has a line for each prefix: its name, a space and its namespace.
    fn decode(record: &[u8]) -> Result<Prefixes> {
        let entry = |line: &str| line.split_once(' ').map(|(name, iri)| (name.into(), iri.into()));
        let entries =
            str::from_utf8(record).ok().and_then(|text| text.lines().map(entry).collect());
        let entries = entries.ok_or_else(|| Error::damaged("the prefixes are malformed"))?;
        Ok(Prefixes { entries, ..Prefixes::default() })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        self.iter().flat_map(|(name, iri)| [name, " ", iri, "\n"]).collect::<String>().into()
    }
}

impl<N: AsRef<str>, I: AsRef<str>> Extend<(N, I)> for Prefixes {
    /// Inserts each name with its namespace.
    fn extend<T: IntoIterator<Item = (N, I)>>(&mut self, prefixes: T) {
        for (name, namespace) in prefixes {
            self.insert(name.as_ref(), namespace.as_ref());
        }
    }
}

fn is_prefix_name(name: &str) -> bool {
    name.starts_with(|c| c != '_' && is_name_start(c))
        && name.chars().all(is_name_char)
        && !name.ends_with('.')
}

impl Database {
    /// The prefixes that loads have declared. Of two with one name, the later has been kept.
    pub fn prefixes(&self) -> Result<Prefixes> {
        Ok(self.read(&Budget::unlimited(None), |session| Prefixes::read(&session.reader))?.0)
    }

    /// Lets `change` add to the stored prefixes or remove from them.
    pub fn change_prefixes(&self, change: impl FnOnce(&mut Prefixes)) -> Result<()> {
        self.write(&Budget::unlimited(None), |writer| writer.change_prefixes(change))
    }
}
