//! Turtle and TriG with faults: what a lenient load keeps and counts, and what a strict one says.

use colocate::rdf::{Database, Error, LoadOptions, RdfFormat};

use crate::common::{PREFIXES, quads, source};

/// What is stored, with `<>` and ` .` left out, and how many statements were called skipped.
fn lenient(trig: &str) -> (Vec<String>, u64) {
    let (database, text) = (Database::in_memory(), format!("{PREFIXES}\n{trig}"));
    let options = LoadOptions::new().lenient(true);
    let report = database.load([source(RdfFormat::TriG, text)], &options).unwrap();
    assert!(report.skipped == 0 || !report.errors.is_empty());
    let short = |quad: &String| quad.replace(['<', '>'], "").trim_end_matches(" .").to_owned();
    (quads(&database).iter().map(short).collect(), report.skipped)
}

#[test]
fn a_fault_costs_the_triples_that_it_touches() {
    for (trig, kept, skipped) in [
        (":a :p :b ; :q <x y> ; :r :c, :d .", "a p b|a r c|a r d", 1),
        ("<x y> :p :b ; :q :c, :d . :e :p :f .", "e p f", 3),
        (":a no:p :b, :c ; :q :d .", "a q d", 2),
        (":a :p 'x'@1 , 'y\\q'@en , 'z'^^<a b> , :b .", "a p b", 3),
        (":a :p \"open .\n:b :p :c .\n:d :p \"shut\" .", "b p c|d p \"shut\"", 1),
        (":a :p \"open ; :q \"shut\" .", "a q \"shut\"", 1),
        (":a :p '''open .\n:b :p :c .\n:d :p '''shut''' .", "b p c|d p \"shut\"", 1),
        (":a :p <http://open ; :q <http://e/b> .", "a q b", 1),
        (":a :p :b\n:c :p :d\n:e :p :f .\n:g :p :h .", "a p b|g p h", 2),
        (":a :p ; :q :b, :c . :d :p :e .", "d p e", 3),
        (
            "PREFIX : <x y> :a :p :b . <http://e/a> a <http://e/b> ; ; a .",
            "a http://www.w3.org/1999/02/22-rdf-syntax-ns#type b",
            2,
        ),
        (
            ":g { :a :p <x y> . :b :p :c . :d oops . :e :p :f } :h :p :i .",
            "b p c g|e p f g|h p i",
            2,
        ),
        (":g { :a :p 'open }\n:b :p :c .", "b p c", 1),
        ("<x y> { :a :p :b . :c :p :d } :e :p :f .", "e p f", 2),
        (":g { :a :p :b . :h { :c :p :d }", "a p b g|c p d h", 0),
        ("my graph { :a :p :b } :c :p :d .", "c p d", 2),
        (":a :born 2026-01-05 .", "", 2),
    ] {
        let (stored, counted) = lenient(trig);
        assert_eq!((&*stored.join("|"), counted), (kept, skipped), "{trig}");
    }
}

#[test]
fn no_missing_character_loses_a_statement_in_silence_or_moves_one_out_of_its_graph() {
    let trig = ":g {\n:a :p \"one\" ; :q 2, 3 ;\n  :r <http://e/b> .\n:c :p \"\"\"two\nlines\"\"\"@en .\n\
        :d :p [ :q 'x'^^xsd:token ; :r ( 4 5 ) ] .\n:e :p \"\"\"three\"\"\" .\n}\n";
    let written = lenient(trig).0.len() as u64;
    assert_eq!(written, 13);
    for at in trig.find('\n').unwrap()..trig.len() {
        let broken = format!("{}{}", &trig[..at], &trig[at + 1..]);
        let strict = crate::common::load(&Database::in_memory(), &broken);
        let (stored, skipped) = lenient(&broken);
        assert!(strict.is_ok() || stored.len() as u64 + skipped >= written, "{broken}: {skipped}");
        assert!(stored.iter().all(|quad| quad.ends_with(" g")), "{broken}");
    }
}

#[test]
fn a_strict_load_names_the_place_and_the_cause() {
    for (turtle, message) in [
        ("\r\n\r\n<urn:é> no:p 1 .", "line 3, column 9: the prefix no: is not declared"),
        ("<urn:a> <urn:p> 1\r<urn:b> <urn:p> 2 .", "line 2, column 1: expected '.', ';' or ','"),
        ("<urn:a> <urn:p> \"x .", "line 1, column 17: this string has no closing quote"),
        ("<urn:a> <urn:p> [ <urn:q> 1", "expected ']', ';' or ',', found the end of the text"),
        ("<urn:g> { <urn:a> <urn:p> 1 }", "expected a predicate, found '{'"),
    ] {
        let input = source(RdfFormat::Turtle, turtle);
        let error = Database::in_memory().load([input], &LoadOptions::new()).unwrap_err();
        assert!(matches!(&error, Error::Syntax(said) if said.contains(message)), "{error}");
    }
}

#[test]
fn terms_may_be_long_and_brackets_deep_up_to_a_limit() {
    let load = |text: String| crate::common::load(&Database::in_memory(), &text);
    let nested = |depth| format!(":a :p {} 1 {} .", "[ :p ".repeat(depth), "]".repeat(depth));
    assert_eq!(load(nested(10_000)).unwrap().added, 10_001);
    assert!(matches!(load(nested(10_001)), Err(Error::Limit(_))));
    let long = "x\\\"".repeat(400_000);
    let comment = "#".repeat(200_000);
    let text = format!("{comment}\n:a :p \"{long}\", '''{long}y''', :{} .", "n".repeat(200_000));
    assert_eq!(load(text).unwrap().added, 3);
}
