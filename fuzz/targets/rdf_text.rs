//! Any bytes as RDF: a lenient load agrees with a strict one that succeeds, and what was stored can
//! be dumped and loaded again.

#![no_main]

use std::io::Cursor;

use colocate::rdf::{Database, LoadOptions, LoadReport, RdfFormat, Source};

fn load(bytes: &[u8], format: RdfFormat, lenient: bool) -> Option<(Database, LoadReport)> {
    let (database, source) =
        (Database::in_memory(), Source::reader("input", format, Cursor::new(bytes.to_vec())));
    let report = database.load([source], &LoadOptions::new().lenient(lenient));
    Some((database, report.ok()?))
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let format = match bytes.first() {
        Some(b'<') if bytes.starts_with(b"<?xml") => RdfFormat::RdfXml,
        Some(b'<') => RdfFormat::NQuads,
        Some(b'{' | b'[') if bytes.get(1) == Some(&b'"') || bytes.get(1) == Some(&b'{') => {
            RdfFormat::from_extension("jsonld").expect("a known syntax")
        }
        _ => RdfFormat::TriG,
    };
    let lenient = load(bytes, format, true);
    if let Some((_, strict)) = load(bytes, format, false) {
        let (_, lenient) = lenient.as_ref().expect("what a strict load takes");
        assert_eq!((lenient.added, lenient.skipped), (strict.added, 0));
    }
    if let Some((database, report)) = lenient {
        let mut dump = Vec::new();
        database.dump(None, RdfFormat::NQuads, &mut dump).expect("a dump");
        assert_eq!(
            load(&dump, RdfFormat::NQuads, false).expect("our own dump").1.added,
            report.added
        );
    }
});
