//! Loads that are larger than their memory, and long sets.

use std::collections::{BTreeMap, BTreeSet};

use colocate::rdf::oxrdf::{GraphName, NamedNode, Quad};
use colocate::rdf::{Database, LoadOptions, RdfFormat};

use crate::common::{quads, rows, source};

pub fn records(database: &Database) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let records = database.store().iter().map(Result::unwrap);
    records.map(|(key, value)| (key.to_vec(), value.to_vec())).collect()
}

/// With repeats, loops, long terms, named graphs large and small, and a few nodes that have very many edges.
pub fn random_lines(seed: u64, count: usize) -> Vec<String> {
    let mut random = fastrand::Rng::with_seed(seed);
    let line = |_| {
        let (subject, predicate) = (random.u32(..4000), random.u32(..3));
        let object = match random.u32(..10) {
            0 => format!("<urn:{subject}>"),
            1 => format!("\"{}\"", random.u32(..500).to_string().repeat(50)),
            2 | 3 => format!("<urn:{}>", random.u32(..4000)),
            _ => "<urn:0>".to_owned(),
        };
        let small = format!("<urn:{}> ", random.u32(..30));
        let graph = ["", "", "", "", &small, "<urn:g> "][random.usize(..6)];
        format!("<urn:{subject}> <urn:p{predicate}> {object} {graph}.")
    };
    (0..count).map(line).collect()
}

#[test]
fn the_budget_changes_no_record() {
    let inputs = [random_lines(1, 20_000), random_lines(2, 10_000)];
    let expected = BTreeSet::from_iter(inputs.concat());
    let stores = [1 << 30, 400_000, 8000].map(|bytes| {
        let (database, options) = (Database::in_memory(), LoadOptions::new().memory_bytes(bytes));
        let load = |lines: &Vec<String>| {
            database.load([source(RdfFormat::NQuads, lines.join("\n"))], &options).unwrap().added
        };
        assert_eq!(inputs.iter().map(load).sum::<u64>(), expected.len() as u64);
        assert!(quads(&database).iter().eq(&expected), "in {bytes} bytes");
        records(&database)
    });
    assert!(stores[0] == stores[1] && stores[0] == stores[2]);
}

#[test]
fn a_load_of_many_rounds_writes_each_record_once() {
    let written = |bytes| {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::new(colocate::Store::open(folder.path()).unwrap()).unwrap();
        let input = source(RdfFormat::NQuads, random_lines(3, 20_000).join("\n"));
        database.load([input], &LoadOptions::new().memory_bytes(bytes)).unwrap();
        let stats = database.store().stats();
        stats.bytes_written as f64 / stats.live_bytes as f64
    };
    assert!(written(50_000) < 1.05 * written(1 << 30));
}

#[test]
fn a_temporary_folder_that_cannot_be_used_is_named() {
    let (database, folder) = (Database::in_memory(), tempfile::tempdir().unwrap());
    let options = LoadOptions::new().memory_bytes(50_000).temp_dir(folder.path().join("missing"));
    let input = source(RdfFormat::NQuads, random_lines(4, 5000).join("\n"));
    let error = database.load([input], &options).unwrap_err().to_string();
    assert!(error.contains("a temporary file in") && error.contains("missing"), "{error}");
    assert!(database.store().is_empty());
}

#[test]
fn a_long_set_follows_a_model_through_inserts_and_removals() {
    const NODES: u32 = 20_000;
    let node = |name: &dyn ToString| NamedNode::new(format!("urn:{}", name.to_string())).unwrap();
    let quad =
        |p: &str, i: u32| Quad::new(node(&i), node(&p), node(&"all"), GraphName::DefaultGraph);
    let database = Database::in_memory();
    // Gives the nodes ascending ids, so that a range of them empties whole chunks.
    database.insert((0..NODES).map(|i| quad("seen", i))).unwrap();
    let (mut model, mut random) = (BTreeSet::new(), fastrand::Rng::with_seed(5));
    for _ in 0..60 {
        let start = random.u32(..NODES).saturating_sub(5000);
        let end = NODES.min(start + [3, 700, 3000, NODES][random.usize(..4)]);
        let some = (start..end).step_by([1, 1, 7][random.usize(..3)]);
        let quads = some.clone().map(|i| quad("in", i));
        let (changed, expected) = match random.bool() {
            true => (database.insert(quads), some.filter(|&i| model.insert(i)).count()),
            false => (database.remove(quads), some.filter(|i| model.remove(i)).count()),
        };
        assert_eq!(changed.unwrap(), expected as u64);
        let expected = BTreeSet::from_iter(model.iter().map(|i| format!("<urn:{i}>")));
        assert!(rows(&database, "SELECT ?s { ?s <urn:in> <urn:all> }").iter().eq(&expected));
    }
    database.remove((0..NODES).flat_map(|i| [quad("in", i), quad("seen", i)])).unwrap();
    database.compact().unwrap();
    assert_eq!(database.store().len(), 1, "only the record of counts is left");
}
