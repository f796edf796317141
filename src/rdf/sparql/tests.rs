use spargebra::SparqlParser;

use super::selection::Body;
use super::{Query, simple};

const TOKENS: [&str; 44] = [
    "PREFIX",
    "select",
    "DISTINCT",
    "WHERE",
    "LIMIT",
    "OFFSET",
    "7",
    "*",
    "{",
    "}",
    ".",
    ";",
    ",",
    "a",
    "?a",
    "$b",
    "?",
    "?é",
    "e:",
    "e:a",
    "e:a.b",
    "e:a-b",
    ":",
    "f:a",
    "_:b",
    "<http://e/a>",
    "<http://e/../a>",
    "<a>",
    "<http://e/a b>",
    "<http://e/#a#b>",
    "<urn:é>",
    "\"x\"",
    "\"\"",
    "\"\\n\"",
    "@en",
    "^^",
    "#",
    "\n",
    " ",
    "/",
    "+",
    "e",
    "(",
    "\t",
];

/// Damages valid queries at random. Whatever the short cut accepts, it must read as the full parser does.
#[test]
fn the_short_cut_agrees_with_the_full_parser() {
    let queries = [
        "PREFIX e: <http://e/#> SELECT DISTINCT ?a ?z WHERE { ?a a e:a ; e:b \"x\" , ?b . } LIMIT 7 OFFSET 2",
        "select * { <http://e/a> ?b ?a . ?a <urn:p> ?b } OFFSET 1",
    ];
    let mut rng = fastrand::Rng::with_seed(1);
    let mut accepted = 0;
    for _ in 0..30_000 {
        let mut tokens: Vec<_> =
            queries[rng.usize(..2)].split(' ').flat_map(|token| [token, " "]).collect();
        for _ in 0..rng.usize(..3) {
            let at = rng.usize(..tokens.len());
            tokens[at] = if rng.bool() { "" } else { TOKENS[rng.usize(..TOKENS.len())] };
        }
        let text = tokens.concat();
        let Some((variables, direct)) = simple::parse(&text) else { continue };
        let parser = SparqlParser::new().with_base_iri("http://base/").unwrap();
        let full =
            Query::parse_fully(parser, &text).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!(full.variables(), variables, "{text}");
        assert!(matches!(full.selection.body, Body::Direct(full) if full == direct), "{text}");
        accepted += 1;
    }
    assert!(accepted > 10_000);
}
