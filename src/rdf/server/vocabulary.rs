//! `/vocabulary`: the IRIs that the page completes and builds its examples from.
//!
//! It reads a bounded number of index records, however large the store is.

use std::cmp::Reverse;

use serde::Serialize;

use crate::rdf::budget::Budget;
use crate::rdf::layout::{DEFAULT_GRAPH, Id, RecordKey, RecordReader, Set, Side, term};
use crate::rdf::{Database, Prefixes, Result};

const MOST_GRAPHS: usize = 16;
const MOST_TERMS: usize = 3000;
/// This many of the commonest predicates each give a subject, whose namespace gets a prefix.
const SAMPLED_SUBJECTS: usize = 20;
const MAX_IRI_BYTES: usize = 300;

/// Each list starts with the most used.
#[derive(Serialize)]
pub(super) struct Vocabulary {
    predicates: Vec<String>,
    classes: Vec<String>,
    subjects: Vec<String>,
    /// The stored prefixes with their namespaces, the latest first.
    prefixes: Vec<[String; 2]>,
    has_named_graphs: bool,
}

impl Vocabulary {
    pub fn of(database: &Database) -> Result<Self> {
        Ok(database.read(&Budget::unlimited(None), |session| Self::read(&session.reader))?.0)
    }

    fn read(reader: &RecordReader) -> Result<Self> {
        let mut graphs = vec![DEFAULT_GRAPH];
        graphs.extend(first_members(reader, RecordKey::graphs(), MOST_GRAPHS)?);
        let members = |set: Set, most: usize| -> Result<Vec<Id>> {
            let mut ids = Vec::new();
            for graph in &graphs {
                ids.extend(first_members(reader, set.key(*graph), most)?);
            }
            ids.sort_unstable();
            ids.dedup();
            ids.truncate(most);
            Ok(ids)
        };
        let by_use = |ids: Vec<Id>, users: &dyn Fn(Id) -> Set| -> Result<Vec<Id>> {
            let sets: Vec<Set> = ids.iter().map(|&id| users(id)).collect();
            let mut counted: Vec<_> =
                ids.into_iter().zip(reader.lengths(&graphs, &sets)?).collect();
            counted.sort_by_key(|&(_, uses)| Reverse(uses));
            Ok(counted.into_iter().map(|(id, _)| id).collect())
        };
        let subjects_of = |predicate| Set::Nodes { side: Side::Subject, predicate };
        let predicates = by_use(members(Set::Predicates, MOST_TERMS)?, &subjects_of)?;
        let mut classes = Vec::new();
        if let Some(predicate) = reader.id(&term::text(oxrdf::vocab::rdf::TYPE))? {
            let side = Side::Object;
            let all = members(Set::Nodes { side, predicate }, MOST_TERMS)?;
            classes = by_use(all, &|node| Set::Edges { side, predicate, node })?;
        }
        let mut subjects = Vec::new();
        for &predicate in predicates.iter().take(SAMPLED_SUBJECTS) {
            subjects.extend(members(subjects_of(predicate), 1)?);
        }
        let mut prefixes: Vec<_> =
            Prefixes::read(reader)?.iter().map(|(name, iri)| [name.into(), iri.into()]).collect();
        prefixes.reverse();
        Ok(Self {
            prefixes,
            has_named_graphs: graphs.len() > 1,
            predicates: iris(reader, &predicates)?,
            classes: iris(reader, &classes)?,
            subjects: iris(reader, &subjects)?,
        })
    }
}

/// Up to `most` of a set's members, from no more of its chunks than it takes.
fn first_members(reader: &RecordReader, key: RecordKey, most: usize) -> Result<Vec<Id>> {
    let mut members = Vec::new();
    if crate::rdf::layout::list::decode(reader.get_many([key])?.get(0), &mut members)?.chunked {
        for low in std::mem::take(&mut members) {
            reader.chunks(key, &[low], &mut members)?;
            if members.len() >= most {
                break;
            }
        }
    }
    members.truncate(most);
    Ok(members)
}

/// The terms that are IRIs, without their brackets.
fn iris(reader: &RecordReader, ids: &[Id]) -> Result<Vec<String>> {
    let mut iris = Vec::new();
    reader.texts(ids, |text| {
        let iri = text.strip_prefix(b"<").and_then(|text| text.strip_suffix(b">"));
        let iri = iri.filter(|iri| iri.len() <= MAX_IRI_BYTES);
        iris.extend(iri.map(|iri| String::from_utf8_lossy(iri).into_owned()));
        Ok(())
    })?;
    Ok(iris)
}
