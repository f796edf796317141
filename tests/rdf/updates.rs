use colocate::Store;
use colocate::rdf::{Database, Error, UpdateOptions};

use crate::common::{database, load, quads, rows, things, update};

#[test]
fn operations_see_each_other_and_fail_together() {
    let database = database(":a :p :b .");
    let steps =
        "INSERT DATA { :b :p :c } ; DELETE { ?s :p ?o } INSERT { ?o :p ?s } WHERE { ?s :p ?o }";
    assert!(matches!(
        update(&database, &format!("{steps} ; DROP GRAPH :none")),
        Err(Error::Evaluation(_))
    ));
    assert_eq!(quads(&database), ["<a> <p> <b> ."]);
    assert_eq!(update(&database, steps).unwrap(), (3, 2));
    assert_eq!(quads(&database), ["<b> <p> <a> .", "<c> <p> <b> ."]);
}

#[test]
fn each_update_makes_its_own_blank_nodes() {
    let database = database(":a :p 1, 2 .");
    for _ in 0..2 {
        update(&database, "INSERT DATA { _:x :q 1 } ; INSERT { ?b :q ?o } WHERE { :a :p ?o BIND(BNODE('x') AS ?b) }").unwrap();
    }
    assert_eq!(rows(&database, "SELECT DISTINCT ?b { ?b :q ?o }").len(), 6);
}

#[test]
fn compact_frees_the_terms_of_deleted_triples() {
    let kept = ":a :p 'kept' . :g { :a :q :b }";
    let (fresh, database) = (database(kept), database(kept));
    load(
        &database,
        &format!(
            "{} :h {{ {} :t1 :next :t1 }} :a :long '{}' .",
            things(1500),
            things(700),
            "x".repeat(200)
        ),
    )
    .unwrap();
    update(&database, "CREATE GRAPH :empty ; DELETE WHERE { ?s :type ?c ; :name ?n ; :next ?t } ; DELETE WHERE { :a :long ?o } ; DROP GRAPH :h").unwrap();
    assert_eq!(rows(&database, "SELECT * { ?s :next ?o }").len(), 0);
    // The things and their names, the last link's end, `Thing`, four predicates, the literal and `h`.
    assert_eq!(database.compact().unwrap(), 3000 + 8);
    assert_eq!(quads(&database), quads(&fresh));
    // Nothing is left behind but the empty graph's name, in both directions of the dictionary.
    assert_eq!(database.store().len(), fresh.store().len() + 2);
    update(&database, "INSERT DATA { :t1 :next 'again' }").unwrap();
    assert_eq!(rows(&database, "SELECT ?o ?s { ?s :next ?o }"), ["\"again\" <t1>"]);
}

#[test]
fn adding_to_a_long_set_rewrites_one_chunk() {
    let database = database(&things(30_000));
    let before = database.store().stats();
    update(&database, "INSERT DATA { :new :type :Thing }").unwrap();
    let after = database.store().stats();
    // Each of the two long sets has over 30,000 bytes.
    assert!(after.bytes_written - before.bytes_written < 10_000);
    assert_eq!(rows(&database, "SELECT (COUNT(*) AS ?n) { ?s :type :Thing }"), ["30001"]);
}

#[test]
fn nothing_is_fetched() {
    let database = database(":a :p :b .");
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a b.ttl"), "<http://e/c> <http://e/p> 1 .").unwrap();
    std::fs::write(folder.path().join("bad.ttl"), "<http://e/d> <http://e/p> 1 . oops").unwrap();
    let file = |name: &str| format!("<file://{}/{name}>", folder.path().display());
    let allowed = UpdateOptions::new().allow_file_load(true);
    assert!(matches!(
        database.execute_update("LOAD <http://example.invalid/a.ttl>", &allowed),
        Err(Error::Refused(_))
    ));
    assert!(matches!(
        update(&database, &format!("LOAD {}", file("a%20b.ttl"))),
        Err(Error::Refused(_))
    ));
    assert!(matches!(
        database.query("ASK { SERVICE <http://example.invalid/> { ?s ?p ?o } }"),
        Err(Error::Refused(_))
    ));
    let text = format!("LOAD SILENT {} ; LOAD {}", file("bad.ttl"), file("a%20b.ttl"));
    assert_eq!(database.execute_update(&text, &allowed).unwrap().inserted, 1);
}

#[test]
fn queries_see_whole_updates_while_writers_race() {
    let database = database(":a :n 0 . :b :n 0 .");
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                for _ in 0..100 {
                    update(&database, "DELETE { ?s :n ?n } INSERT { ?s :n ?m } WHERE { ?s :n ?n BIND(?n + 1 AS ?m) }").unwrap();
                }
            });
        }
        for _ in 0..500 {
            assert_eq!(rows(&database, "SELECT * { :a :n ?n . :b :n ?n }").len(), 1);
        }
    });
    assert_eq!(rows(&database, "SELECT ?n { ?s :n ?n }"), ["200", "200"]);
}

/// These bytes are the layout of `docs/rdf-layout.md`. Stores that hold them must always open.
#[test]
fn each_layout_has_the_documented_bytes_and_a_newer_one_is_refused() {
    let records: [(&[u8], &[u8]); 13] = [
        (b"\x80", &[1, 1, 4, 1]),
        (b"\x81\x01", b"<http://e/a>"),
        (b"\x81\x02", b"<http://e/p>"),
        (b"\x81\x03", b"\"x\"@en"),
        (b"\x82\"x\"@en", &[3]),
        (b"\x82<http://e/a>", &[1]),
        (b"\x82<http://e/p>", &[2]),
        (b"\x84\x00\x02", &[1, 1, 1, 0]),
        (b"\x88\x00\x02\x01", &[2, 3]),
        (b"\x89\x00\x02\x03", &[2, 1]),
        (b"\x8a\x00\x02", &[2, 1]),
        (b"\x8b\x00\x02", &[2, 3]),
        (b"\x8d\x00\x01", &[2, 4]),
    ];
    let records = [&records[..], &[(b"\x8d\x00\x03", &[2, 5]), (b"\x8e\x00", &[2, 2])]].concat();
    let store = Store::in_memory();
    records.iter().for_each(|(key, value)| store.put(key, value).unwrap());
    assert_eq!(quads(&Database::new(store.clone()).unwrap()), ["<a> <p> \"x\"@en ."]);

    let written = database(":a :p 'x'@en .");
    let prefixes = written.store().get(b"\x80\x01").unwrap().unwrap();
    assert_eq!(&*prefixes, b" http://e/\nxsd http://www.w3.org/2001/XMLSchema#\n");
    // Layout 2 counts the pool and the graphs apart, and lists the literal by its text and language.
    let added: [(&[u8], &[u8]); 2] = [
        (b"\x80", &[2, 1, 4, 1, 0, 0]),
        (b"\x90\x00\x02\x00", b"\0\0\0\x02\x07x\x03\0\x03\x08en\x03"),
    ];
    assert_eq!(written.store().len(), records.len() as u64 + 2);
    for &(key, value) in records[1..].iter().chain(&added) {
        assert_eq!(written.store().get(key).unwrap().as_deref(), Some(value));
    }
    store.put(b"\x80", [3]).unwrap();
    assert!(matches!(Database::new(store), Err(Error::Layout(_))));
}

#[test]
fn a_missing_source_graph_costs_the_target_nothing() {
    let database = database(":a :p 1 . :live { :b :p 2 }");
    let before = quads(&database);
    for verb in ["COPY", "MOVE", "ADD"] {
        for target in [":live", "DEFAULT"] {
            let result = update(&database, &format!("{verb} :misspelt TO {target}"));
            assert!(matches!(result, Err(Error::Evaluation(_))), "{verb}: {result:?}");
            let silent = update(&database, &format!("{verb} SILENT :misspelt TO {target}"));
            assert_eq!(silent.unwrap(), (0, 0));
        }
    }
    assert_eq!(quads(&database), before);
}
