//! Regular expressions in Java's syntax, those that are not valid, and functions that are not known.
//! XPath's own syntax is in `expressions.rs`.

use colocate::rdf::{Database, Error};

use crate::common::{database, parse, quads, rows, update};

fn quoted(text: &str) -> String {
    colocate::rdf::oxrdf::Literal::new_simple_literal(text).to_string()
}

/// The expected values are those of `java.util.regex`.
#[test]
fn what_xpath_lacks_has_the_meaning_that_java_gives_it() {
    let database = Database::in_memory();
    for (pattern, matched, unmatched) in [
        (r"\bcat\b", "a cat.", "concat"),
        (r"\bété\b", "un été", "répété"),
        (r"\Bcat", "concat", "cat"),
        (r"\b*a\b+", "ba", "ab"),
        ("(?i)cat", "CAT", "cut"),
        ("a(?i)b(?-i)c", "aBc", "aBC"),
        ("(a(?i)b)c", "aBc", "aBC"),
        ("(?i:a)b|(?=(?i)x)Xy", "Ab", "ABXY"),
        ("(?is)A.b", "a\nB", "ab"),
        ("(?m)^b$", "a\nb\nc", "ab"),
        ("(?x) a + # one or more\n [b c]", "aac", "a "),
        (r"^https?:\/\/a\_\-\:\ \'$", "http://a_-: '", "http://a"),
        ("^(?!foo).*(?<=o)(?<!oo)$", "go", "goo"),
        ("a(?=b)(?<=a{1,3})", "ab", "ac"),
        ("^(?>a|ab)c", "ac", "abc"),
        ("^a*+b|^a{1,2}+a", "aaa", "aa"),
        (r"(?<twice>.)\k<twice>", "abb", "abc"),
        (r"\Qa.b\E+\\Q", r"a.bb\Q", r"axb\Q"),
        (r"\x41\u00e9\x{1F600}\uD83D\uDE00\0101\e\f\a", "Aé😀😀A\x1b\x0c\x07", "A"),
        (r"\Aa\Z", "a\n", "a\nb"),
        (r"a\z", "a", "a\n"),
        (r"a\Rb\h\v", "a\r\nb\t\n", "a b\t\n"),
        (r"^\p{Alpha}\p{Punct}\P{Digit}\pL$", "a!xé", "é!xé"),
        (
            r"^\p{IsLatin}\p{InGreek}\p{IsAlphabetic}\p{sc=Han}\p{javaUpperCase}$",
            "éαa字É",
            "ααa字É",
        ),
        ("a]}", "a]}", "a"),
        ("^[]a][^]a]$", "]b", "]]"),
        ("^[a-c[x-z]]+$", "ax", "ad"),
        ("^[a-z&&[^aeiou]]+$", "rhythm", "rhyme"),
        (r"^[\w.\/-]+$", "a.b/c-d", "a b"),
    ] {
        let test = |text| format!("REGEX({}, {})", quoted(text), quoted(pattern));
        let query = format!("SELECT ({} AS ?yes) ({} AS ?no) {{}}", test(matched), test(unmatched));
        assert_eq!(rows(&database, &query), ["true false"], "{pattern}");
    }
    let swap = r"SELECT (REPLACE('a cat', '\\b(?<first>c)(at)\\b', '$2${first}') AS ?x) {}";
    assert_eq!(rows(&database, swap), ["\"a atc\""]);
}

#[test]
fn a_word_is_found_in_a_long_text() {
    let database = database(&format!(":a :p '{} cat' .", "concatenate ".repeat(200_000)));
    assert_eq!(
        rows(&database, r"SELECT ?s { ?s :p ?o FILTER REGEX(?o, '(?i)\\bcat\\b') }"),
        ["<a>"]
    );
}

#[test]
fn a_constant_pattern_that_is_not_valid_fails_the_query() {
    for (call, cause) in [
        ("REGEX(?o, '(a')", "`(` is not closed"),
        ("REGEX(?o, 'a)')", "`)` has no `(`"),
        ("REGEX(?o, '*a')", "nothing to repeat"),
        ("REGEX(?o, '[b-a]')", "range"),
        ("REGEX(?o, '[a')", "`[` is not closed"),
        ("REGEX(?o, 'a{2,1}')", "upper bound"),
        (r"REGEX(?o, '\\y')", r"`\y` has no meaning"),
        (r"REGEX(?o, '\\p{IsNothing}')", "IsNothing"),
        (r"REGEX(?o, '(a)\\2')", "back-reference"),
        ("REGEX(?o, 'a', 'z')", "'z' is not one of the flags"),
        ("REPLACE(?o, '(?z)', '')", "no flag"),
    ] {
        let error = parse(&format!("ASK {{\n?s ?p ?o FILTER({call}) }}")).unwrap_err();
        let names_it = |said: &str| said.contains(cause) && said.contains("line 2, column 17");
        assert!(matches!(&error, Error::Evaluation(said) if names_it(said)), "{error}");
    }
    // One that comes from the data is an error for its own row only.
    let database = database(":a :pattern '(' . :b :pattern 'x' .");
    assert_eq!(rows(&database, "SELECT ?s { ?s :pattern ?p FILTER REGEX('x', ?p) }"), ["<b>"]);
}

#[test]
fn an_unknown_function_is_an_error_only_where_it_is_called() {
    let database = database(":a :p 1 . :b :p 2 .");
    let query = "SELECT ?s ?x { ?s :p ?o BIND(IF(?o = 1, xsd:string(?o), :f(?o) + :f()) AS ?x) }";
    assert_eq!(rows(&database, query), ["<a> \"1\"", "<b> "]);
    let warnings = parse(query).unwrap().warnings();
    assert!(
        matches!(&warnings[..], [only] if only.contains("<http://e/f> is not known")),
        "{warnings:?}"
    );

    let rewrite = "DELETE { ?s :p ?o } INSERT { ?s :p ?n } WHERE { ?s :p ?o BIND(:f(?o) AS ?n) }";
    assert!(matches!(update(&database, rewrite), Err(Error::Evaluation(_))));
    assert_eq!(quads(&database).len(), 2);
}
