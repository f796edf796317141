use std::io::{Cursor, Read, Write};
use std::sync::{Arc, Mutex};

use colocate::rdf::oxrdf::NamedNode;
use colocate::rdf::{Cancel, Database, Error, LoadOptions, RdfFormat, Source};
use colocate::{Options, Store};

use crate::common::{database, load, quads, rows, source, things};

const BAD: &str = "<http://e/a> <http://e/p> <http://e/b> .\r\n\r\n<http://e/a b> <http://e/p> <http://e/c> .\r\n\
                   <http://e/a> <http://e/p> \"d\" .\r\n";

#[test]
fn a_bad_line_is_named_and_changes_nothing() {
    for format in [RdfFormat::NTriples, RdfFormat::NQuads, RdfFormat::Turtle] {
        let database = database(":old :p :o .");
        let records = database.store().len();
        // The small budget makes sure that rounds have been written before the bad line comes.
        let options = LoadOptions::new().memory_bytes(20_000);
        let sources = [source(format, things(10)), source(format, things(1000) + BAD)];
        let Err(Error::Syntax(message)) = database.load(sources, &options) else {
            panic!("it loaded")
        };
        assert!(
            message.starts_with("input: line 3003, column 1: ") && message.contains("' '"),
            "{message}"
        );
        assert_eq!(quads(&database), ["<old> <p> <o> ."]);
        assert_eq!(database.store().len(), records);
    }
}

#[test]
fn a_lenient_load_skips_and_counts() {
    let xml = r#"<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns="http://e/">
        <rdf:Description rdf:about="http://e/a"><p rdf:resource="http://e/b"/></rdf:Description>
        <rdf:Description rdf:about="http://e/a b"><p rdf:resource="http://e/c"/></rdf:Description>
        <rdf:Description rdf:about="http://e/a"><p>d</p></rdf:Description></rdf:RDF>"#;
    for (format, text) in
        [(RdfFormat::NTriples, BAD), (RdfFormat::Turtle, BAD), (RdfFormat::RdfXml, xml)]
    {
        let database = Database::in_memory();
        let strict = database.load([source(format, text)], &LoadOptions::new()).unwrap_err();
        assert!(strict.to_string().starts_with("input: line 3"), "{strict}");
        let report =
            database.load([source(format, text)], &LoadOptions::new().lenient(true)).unwrap();
        assert_eq!((report.added, report.skipped), (2, 1), "{format}");
        assert!(report.errors[0].starts_with("input: line 3"), "{report:?}");
        assert_eq!(quads(&database), ["<a> <p> \"d\" .", "<a> <p> <b> ."]);
    }
}

#[test]
fn a_failed_load_is_an_error_that_names_the_file() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("data.what"), "").unwrap();
    std::fs::write(
        folder.path().join("cut.nt.zst"),
        &zstd::encode_all(things(999).as_bytes(), 1).unwrap()[..900],
    )
    .unwrap();
    for name in ["missing.ttl", "data.what", "cut.nt.zst"] {
        let database = Database::in_memory();
        let error = database
            .load([Source::file(folder.path().join(name))], &LoadOptions::new())
            .unwrap_err();
        assert!(error.to_string().contains(name), "{error}");
        assert!(database.store().is_empty());
    }
}

#[test]
fn a_load_keeps_to_its_budget() {
    let waiting = Arc::new(Mutex::new(0));
    let seen = Arc::clone(&waiting);
    let options = LoadOptions::new().memory_bytes(200_000).progress(move |progress| {
        let mut most = seen.lock().unwrap();
        *most = (progress.parsed - progress.written).max(*most);
    });
    let (small, large) = (Database::in_memory(), Database::in_memory());
    let text = things(8000) + &things(100);
    let report = small.load([source(RdfFormat::NTriples, text.clone())], &options).unwrap();
    assert_eq!((report.parsed, report.added), (24_300, 24_000));
    // A statement that waits in memory takes at least 50 bytes.
    assert!((1..200_000 / 50).contains(&*waiting.lock().unwrap()));
    large.load([source(RdfFormat::Turtle, text)], &LoadOptions::new()).unwrap();
    assert!(quads(&small) == quads(&large));
}

#[test]
fn blank_nodes_hold_across_rounds_and_stay_apart_between_files() {
    let database = Database::in_memory();
    let text =
        format!("_:b <http://e/first> \"1\" .\n{}_:b <http://e/last> \"\\u0032\" .", things(100));
    let sources = [RdfFormat::NTriples, RdfFormat::NTriples, RdfFormat::Turtle]
        .map(|format| source(format, text.clone()));
    database.load(sources, &LoadOptions::new().memory_bytes(2000)).unwrap();
    assert_eq!(rows(&database, "SELECT DISTINCT ?b { ?b :first '1' ; :last '2' }").len(), 3);
}

#[test]
fn a_target_graph_is_created_and_replaced() {
    let database = database(":a :p :b .");
    let options =
        LoadOptions::new().graph(NamedNode::new("http://e/g").unwrap()).base_iri("http://e/");
    assert!(database.load([source(RdfFormat::Turtle, "")], &options).unwrap().created_graph);
    assert_eq!(database.named_graphs().unwrap().len(), 1);
    database
        .load([source(RdfFormat::TriG, "<c> <p> <d> . <h> { <e> <p> <f> }")], &options)
        .unwrap();
    let options = options.replace(true).triples_only(true);
    assert!(matches!(
        database.load([source(RdfFormat::TriG, "<h> { <x> <p> <y> }")], &options),
        Err(Error::Syntax(_))
    ));
    assert_eq!(database.len().unwrap(), 3);
    assert!(
        !database
            .load([source(RdfFormat::Turtle, "<x> <p> <y> .")], &options)
            .unwrap()
            .created_graph
    );
    assert_eq!(quads(&database), ["<a> <p> <b> .", "<e> <p> <f> <h> .", "<x> <p> <y> <g> ."]);
    assert!(matches!(database.dump(None, RdfFormat::Turtle, Vec::new()), Err(Error::Invalid(_))));
}

#[test]
fn files_load_as_people_save_them() {
    let xml = |encoding: &str| {
        format!(
            "<?xml version='1.0' encoding='{encoding}'?>\r\n<rdf:RDF xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#'>\
         <rdf:Description rdf:about='http://e/a'><p xmlns='http://e/'>é</p></rdf:Description></rdf:RDF>"
        )
    };
    let utf16 =
        |text: &str| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let line = "<http://e/a> <http://e/p> \"é\" .";
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(line.as_bytes()).unwrap();
    let files: [(&str, Vec<u8>); 8] = [
        ("mark.nt", format!("\u{feff}# note\r\r{line} # note\r").into()),
        ("wide.TTL", utf16(line)),
        ("a b%.nq.gz", gzip.finish().unwrap()),
        ("z.ttl.zst", zstd::encode_all(line.as_bytes(), 1).unwrap()),
        ("wide.rdf", utf16(&xml("UTF-16"))),
        ("latin.owl", xml("ISO-8859-1").chars().map(|c| c as u8).collect()),
        ("typed.nt", line.replace("\" ", "\"^^<http://www.w3.org/2001/XMLSchema#string>").into()),
        ("wide.jsonld", utf16(r#"{"@id": "http://e/a", "http://e/p": "é"}"#)),
    ];
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        let database = Database::in_memory();
        database.load([Source::file(folder.path().join(name))], &LoadOptions::new()).unwrap();
        assert_eq!(quads(&database), ["<a> <p> \"é\" ."], "{name}");
    }
}

#[test]
fn a_cancelled_load_changes_nothing() {
    let (database, cancel) = (Database::in_memory(), Cancel::new());
    let options = LoadOptions::new()
        .memory_bytes(10_000)
        .cancel(cancel.clone())
        .progress(move |_| cancel.cancel());
    assert!(matches!(
        database.load([source(RdfFormat::NTriples, things(500))], &options),
        Err(Error::Cancelled)
    ));
    assert!(database.store().is_empty());
}

/// Copies the store's folder when it is read, which is what a kill at that moment would leave.
struct Snapshot(std::path::PathBuf, std::path::PathBuf);

impl Read for Snapshot {
    fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
        for entry in std::fs::read_dir(&self.0)? {
            let entry = entry?;
            std::fs::copy(entry.path(), self.1.join(entry.file_name()))?;
        }
        Ok(0)
    }
}

#[test]
fn a_load_that_is_killed_leaves_nothing_and_a_finished_one_survives() {
    let folders = [(); 3].map(|()| tempfile::tempdir().unwrap());
    let snapshot = |to: usize| Snapshot(folders[0].path().into(), folders[to].path().into());
    let database = Database::new(Store::open(folders[0].path()).unwrap()).unwrap();
    load(&database, ":old :p :o .").unwrap();
    // Large enough that the batch has gone to disk before the copy is made.
    let text: String = (0..300)
        .map(|i| format!("<http://e/s> <http://e/p> \"{i}{}\" .\n", "x".repeat(50_000)))
        .collect();
    let reader = Cursor::new(text).chain(snapshot(1));
    let options = LoadOptions::new().memory_bytes(1 << 20);
    database.load([Source::reader("big", RdfFormat::NTriples, reader)], &options).unwrap();
    assert_eq!(snapshot(2).read(&mut []).unwrap(), 0);
    for (folder, quads) in [(1, 1), (2, 301)] {
        let reopened = Database::new(Options::new().open(folders[folder].path()).unwrap()).unwrap();
        assert_eq!(rows(&reopened, "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"), [quads.to_string()]);
    }
}

const RDF_XML: &str =
    r#"<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns="http://e/">"#;

#[test]
fn a_document_that_is_cut_short_is_refused() {
    let xml = format!(
        "<?xml version='1.0'?><!DOCTYPE r [<!ENTITY e \"http://e/\"><!ENTITY f \"&e;f\">]>{RDF_XML}<!-- </a> --><?x </a> ?>\
         <a rdf:about='&f;' rdf:value='/>'><p><![CDATA[</p></a>]]></p><p rdf:resource='&e;'/></a></rdf:RDF>"
    );
    let json = r#"{"@context": {"p": "http://e/p"}, "@id": "_:a", "p": ["\"}", 1, {"@value": "x", "@language": "EN"}, 2]}"#;
    let json_ld = RdfFormat::from_extension("jsonld").unwrap();
    for (format, text, start) in
        [(RdfFormat::RdfXml, &xml[..], xml.find("<rdf").unwrap() + 2), (json_ld, json, 1)]
    {
        let database = Database::in_memory();
        for len in start..text.len() {
            let result =
                database.load([source(format, &text[..len])], &LoadOptions::new().lenient(true));
            assert!(matches!(result, Err(Error::Syntax(_))), "{}: {result:?}", &text[..len]);
        }
        assert_eq!(database.load([source(format, text)], &LoadOptions::new()).unwrap().added, 4);
    }
}

#[test]
fn documents_that_would_exhaust_their_parser_are_refused() {
    let entities: String = (0..12)
        .map(|i| format!("<!ENTITY e{} \"{}\">", i + 1, format!("&e{i};").repeat(10)))
        .collect();
    let bomb = format!(
        "<!DOCTYPE r [<!ENTITY e0 \"x\">{entities}]>{RDF_XML}<a><p>&e12;</p></a></rdf:RDF>"
    );
    let nested = |depth| {
        format!(
            r#"{{"@context": {}{{}}{}}}"#,
            r#"{"e:a": {"@context": "#.repeat(depth),
            "}}".repeat(depth)
        )
    };
    let chained = |terms| {
        let chain: String = (0..terms).map(|i| format!(r#""t{i}": "t{}", "#, i + 1)).collect();
        format!(r#"{{"@context": {{{chain}"t{terms}": "http://e/p"}}, "t0": 1}}"#)
    };
    let json_ld = RdfFormat::from_extension("jsonld").unwrap();
    let load =
        |format, text| Database::in_memory().load([source(format, text)], &LoadOptions::new());
    for (format, text) in
        [(RdfFormat::RdfXml, bomb), (json_ld, nested(20_000)), (json_ld, chained(60_000))]
    {
        assert!(matches!(load(format, text), Err(Error::Limit(_))));
    }
    assert_eq!(load(json_ld, chained(49_000)).unwrap().added, 1);
}

#[test]
fn relative_iris_lose_their_dot_segments() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir_all(folder.path().join("t/x")).unwrap();
    std::fs::write(folder.path().join("t/r.ttl"), "<a> <http://e/p> <../c>, <> .").unwrap();
    let loaded = |path: &str| {
        let database = Database::in_memory();
        database.load([Source::file(folder.path().join(path))], &LoadOptions::new()).unwrap();
        quads(&database)
    };
    assert_eq!(loaded("t/x/./../r.ttl"), loaded("t/r.ttl"));

    let database =
        database("@base <http://e/shop/old/../list> . <saw> :in <../aisle>, <//e/old/../forge> .");
    assert_eq!(quads(&database), ["<shop/saw> <in> <aisle> .", "<shop/saw> <in> <forge> ."]);
    let query =
        "BASE <http://e/x/../shop/./list> SELECT ?o { <saw> :in ?o FILTER(?o = IRI('../aisle')) }";
    assert_eq!(rows(&database, query), ["<aisle>"]);
}

#[test]
fn the_syntax_of_rdf_1_2_is_refused_by_name() {
    let xml = |property: &str| {
        format!(
            "{RDF_XML}<a rdf:version='1.2' xmlns:its='http://www.w3.org/2005/11/its'>{property}</a></rdf:RDF>"
        )
    };
    for (format, text, named) in [
        (RdfFormat::RdfXml, xml("<p xml:lang='ar' its:dir='rtl'>x</p>"), "its:dir"),
        (RdfFormat::RdfXml, xml("<p rdf:parseType='Triple'><a><p>x</p></a></p>"), "Triple"),
        (RdfFormat::RdfXml, xml("<p rdf:annotation='urn:r'>x</p>"), "rdf:annotation"),
        (RdfFormat::RdfXml, xml("<p rdf:annotationNodeID='r'>x</p>"), "rdf:annotationNodeID"),
        (RdfFormat::Turtle, "<< <urn:a> <urn:p> 1 >> <urn:p> 1 .".into(), "<< >>"),
        (RdfFormat::Turtle, "<urn:a> <urn:p> <<( <urn:a> <urn:p> 1 )>> .".into(), "<< >>"),
        (RdfFormat::TriG, "<urn:a> <urn:p> 1 {| <urn:q> 2 |} .".into(), "{| |}"),
        (RdfFormat::Turtle, "<urn:a> <urn:p> 1 ~ <urn:r> .".into(), "reifier"),
        (RdfFormat::Turtle, "<urn:a> <urn:p> 'x'@ar--rtl .".into(), "direction"),
        (RdfFormat::Turtle, "VERSION '1.2'".into(), "VERSION"),
        (RdfFormat::Turtle, "@version '1.2' .".into(), "VERSION"),
        (RdfFormat::NTriples, "<urn:a> <urn:p> <<( <urn:a> <urn:p> \"x\" )>> .".into(), "<< >>"),
        (RdfFormat::NQuads, "<urn:a> <urn:p> \"x\"@ar--rtl <urn:g> .".into(), "direction"),
    ] {
        let database = Database::in_memory();
        let said = database
            .load([source(format, text.clone())], &LoadOptions::new())
            .unwrap_err()
            .to_string();
        assert!(said.contains(named) && said.contains("is RDF 1.2"), "{text}: {said}");
        database.load([source(format, text.clone())], &LoadOptions::new().lenient(true)).ok();
        assert_eq!(quads(&database), [""; 0], "{text}");
    }
    let announced = Database::in_memory();
    announced.load([source(RdfFormat::RdfXml, xml(""))], &LoadOptions::new()).unwrap();
    assert_eq!(announced.len().unwrap(), 1);
}

#[test]
fn a_remote_context_comes_from_a_local_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str, json: &str| {
        std::fs::write(folder.path().join(name), format!("\u{feff}{json}")).unwrap();
        folder.path().join(name)
    };
    let outer = file("outer", r#"{"@context": ["inner.jsonld", {"id": "@id"}]}"#);
    let inner = file("inner", r#"{"@context": {"name": "http://e/name"}}"#);
    let json = r#"{"@context": "http://contexts.invalid", "id": "http://e/a", "name": "A"}"#;
    let database = Database::in_memory();
    let load = |options: &LoadOptions| {
        database.load([source(RdfFormat::from_extension("jsonld").unwrap(), json)], options)
    };
    let refusal = |options| load(&options).unwrap_err().to_string();
    assert!(refusal(LoadOptions::new()).contains("--context http://contexts.invalid=FILE"));
    let options = LoadOptions::new().context("https://contexts.invalid/", outer);
    assert!(refusal(options.clone()).contains("contexts.invalid/inner.jsonld=FILE"));
    load(&options.context("http://contexts.invalid/inner.jsonld", inner)).unwrap();
    assert_eq!(quads(&database), ["<a> <name> \"A\" ."]);
}

#[test]
fn bzip2_and_xz_load_whole_or_fail() {
    let bzip2 = |text: &str| {
        let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), Default::default());
        encoder.write_all(text.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    let (first, second) = ("<urn:a> <urn:p> 1 .\n", "<urn:a> <urn:p> 2 .\n");
    // What `xz` makes of each of those lines.
    let xz: [&[u8]; 2] = [
        b"\xfd7zXZ\x00\x00\x04\xe6\xd6\xb4F\x02\x00!\x01\x16\x00\x00\x00t/\xe5\xa3\x01\x00\
          \x13<urn:a>\x20<urn:p>\x201\x20.\x0a\x00\xd0\x1f+\xca\
          \xed\x84\xef7\x00\x01,\x14\xf8\x0am\x03\x1f\xb6\xf3}\x01\x00\x00\x00\x00\x04YZ",
        b"\xfd7zXZ\x00\x00\x04\xe6\xd6\xb4F\x02\x00!\x01\x16\x00\x00\x00t/\xe5\xa3\x01\x00\
          \x13<urn:a>\x20<urn:p>\x202\x20.\x0a\x00\xb4\xfd^\xac\
          \x0f\x1a\xdc\x11\x00\x01,\x14\xf8\x0am\x03\x1f\xb6\xf3}\x01\x00\x00\x00\x00\x04YZ",
    ];
    let folder = tempfile::tempdir().unwrap();
    for (name, streams) in
        [("a.ttl.BZ2", [bzip2(first), bzip2(second)].concat()), ("a.ttl.xz", xz.concat())]
    {
        let load = |bytes: &[u8]| {
            std::fs::write(folder.path().join(name), bytes).unwrap();
            let input = Source::file(folder.path().join(name));
            Database::in_memory().load([input], &LoadOptions::new().lenient(true))
        };
        assert_eq!(load(&streams).unwrap().added, 2, "{name}");
        for cut in 1..streams.len() / 2 - 2 {
            let error = load(&streams[..streams.len() - cut]).unwrap_err().to_string();
            assert!(error.contains("damaged or cut short"), "{error}");
        }
    }
}
