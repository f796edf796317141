//! Equality of datasets and of tables, up to the names of blank nodes.

use oxrdf::dataset::CanonicalizationAlgorithm;
use oxrdf::{BlankNode, Dataset, Quad, Term};

use crate::Outcome;

pub type Row = Vec<Option<Term>>;

pub fn datasets(
    actual: impl IntoIterator<Item = Quad>,
    expected: impl IntoIterator<Item = Quad>,
) -> Outcome {
    let (mut actual, mut expected) = (Dataset::from_iter(actual), Dataset::from_iter(expected));
    actual.canonicalize(CanonicalizationAlgorithm::Unstable);
    expected.canonicalize(CanonicalizationAlgorithm::Unstable);
    if actual == expected {
        Ok(())
    } else {
        Err(format!("got\n{actual}expected\n{expected}").into())
    }
}

/// As multisets, with one renaming of blank nodes across all the rows.
pub fn tables(actual: &[Row], expected: &[Row]) -> Outcome {
    if actual.len() == expected.len() && pair_off(actual, &mut expected.to_vec(), &[]) {
        return Ok(());
    }
    Err(format!("got\n{}expected\n{}", show(actual), show(expected)).into())
}

pub fn show(rows: &[Row]) -> String {
    let cell = |cell: &Option<Term>| cell.as_ref().map_or("-".to_owned(), Term::to_string);
    rows.iter().map(|row| row.iter().map(cell).collect::<Vec<_>>().join(" ") + "\n").collect()
}

type Renaming = Vec<(BlankNode, BlankNode)>;

fn pair_off(actual: &[Row], unpaired: &mut Vec<Row>, renaming: &[(BlankNode, BlankNode)]) -> bool {
    let Some((row, rest)) = actual.split_first() else { return true };
    for index in 0..unpaired.len() {
        let Some(extended) = extend(renaming.to_vec(), row, &unpaired[index]) else { continue };
        let partner = unpaired.remove(index);
        if pair_off(rest, unpaired, &extended) {
            return true;
        }
        unpaired.insert(index, partner);
        // With no new name chosen, any other partner is a copy of this one.
        if extended.len() == renaming.len() {
            return false;
        }
    }
    false
}

fn extend(mut renaming: Renaming, actual: &Row, expected: &Row) -> Option<Renaming> {
    for cells in actual.iter().zip(expected) {
        match cells {
            (Some(Term::BlankNode(ours)), Some(Term::BlankNode(theirs))) => {
                match renaming.iter().find(|(a, b)| a == ours || b == theirs) {
                    Some((a, b)) if a == ours && b == theirs => {}
                    Some(_) => return None,
                    None => renaming.push((ours.clone(), theirs.clone())),
                }
            }
            (ours, theirs) if ours == theirs => {}
            _ => return None,
        }
    }
    (actual.len() == expected.len()).then_some(renaming)
}

#[test]
fn tables_differ_by_multiplicity_and_by_shared_blank_nodes() {
    let table = |rows: &[&str]| -> Vec<Row> {
        rows.iter().map(|row| row.split(' ').map(|term| term.parse().ok()).collect()).collect()
    };
    let same = |a: &[&str], b: &[&str]| tables(&table(a), &table(b)).is_ok();
    assert!(same(&["_:a _:b", "_:b 1"], &["_:y 1", "_:x _:y"]));
    assert!(!same(&["_:a _:b", "_:b 1"], &["_:x 1", "_:x _:y"]));
    assert!(!same(&["1", "1", "2"], &["1", "2", "2"]));
    assert!(!same(&["01"], &["1"]));
}
