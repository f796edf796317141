//! The index of values finds all that reading every value does, for values of every kind.

use colocate::rdf::{Database, QueryOptions, QueryResults};

use crate::common::{database, ordered, parse, seeds, update};

/// Neighbours under rounding, time zones and the cut of long keys.
fn literals() -> Vec<String> {
    let typed = |datatype: &str, texts: &str| -> Vec<String> {
        texts.split(' ').map(|text| format!("'{text}'^^xsd:{datatype}")).collect()
    };
    let (long, digits) = ("x".repeat(61), "1".repeat(70));
    let mut all = [
        typed(
            "integer",
            "0 -0 1 01 -1 2012 16777216 16777217 9007199254740992 9007199254740993 no",
        ),
        typed("integer", &format!("{digits}1 {digits}2 -{digits}1 1{0} -1{0}", "0".repeat(400))),
        typed("int", "1 16777217"),
        typed("decimal", "0.1 1.0 0.10000000000000000001 0.100000001490116119384765625 -0.1"),
        typed("float", "0.1 1 16777216 -0 INF NaN 9007199254740992"),
        typed("double", "0.1 1 16777217 9007199254740992 INF -INF NaN"),
        typed("boolean", "true 1 false"),
        typed("date", "2012-01-01 2012-01-01Z 2012-01-01+14:00 2011-12-31-14:00 2012-12-31-12:00"),
        typed("dateTime", "2012-01-01T00:00:00Z 2012-01-01T01:00:00+01:00 2012-01-01T00:00:00.5Z"),
        typed(
            "dateTime",
            "2012-12-31T24:00:00 2013-01-01T00:00:00+14:00 2011-12-31T23:59:59-14:00",
        ),
        typed("gYear", "2012 -0044"),
        typed("time", "12:00:00 13:00:00+01:00"),
        typed("duration", "P1M P30D P32D PT24H P1D"),
        typed("anyURI", "a 1"),
    ]
    .concat();
    for text in ["", "1", "a", "a\\u0000", "ab", "abb", "b", "é", "2012", "http://e/s1", &long] {
        all.extend(["", "@en", "@en-gb"].map(|tag| format!("'{text}'{tag}")));
    }
    all.extend(["a", "aa", "ab", "b", "éa", "éb"].map(|end| format!("'{long}{end}'")));
    all
}

/// Every literal under `:v`, and under `:mixed` some IRIs too.
fn data() -> Database {
    let line = |(n, it): (usize, &String)| format!(":s{n} :v {it} ; :mixed {it}, :s{} . ", n % 3);
    database(&literals().iter().enumerate().map(line).collect::<String>())
}

pub fn sorted_rows(results: QueryResults) -> Vec<String> {
    let QueryResults::Solutions { rows, .. } = results else { panic!("not a SELECT") };
    let mut rows: Vec<_> = rows.iter().map(|row| format!("{:?}", row.values())).collect();
    rows.sort();
    rows
}

/// Checks that a query uses an index and agrees with its literal plan. Returns its row count.
fn check(database: &Database, text: &str, is_indexed: bool) -> usize {
    let (query, options) = (parse(text).unwrap(), QueryOptions::new());
    let (eager, literal) = (query.clone().overoptimised(), query.unoptimised());
    let plan = database.explain(&eager, &options).unwrap();
    assert!(!is_indexed || plan.contains("index of values"), "{text}\n{plan}");
    let [found, expected] =
        [eager, literal].map(|it| sorted_rows(database.execute(&it, &options).unwrap()));
    assert_eq!(found, expected, "{text}\n{plan}");
    found.len()
}

#[test]
fn a_comparison_with_any_constant_finds_what_a_scan_does() {
    let (database, mut rows) = (data(), 0);
    for literal in literals() {
        for operator in ["=", "<", "<=", ">", ">="] {
            let query = format!("SELECT * {{ ?s :mixed ?v FILTER(?v {operator} {literal}) }}");
            rows += check(&database, &query, operator != "=" && !literal.contains("^^"));
        }
        for test in [
            "STR(?v) = STR(#)",
            "STR(?v) > STR(#)",
            "STRSTARTS(?v, #)",
            "STRSTARTS(STR(?v), STR(#))",
        ] {
            for predicate in [":v", ":mixed", "?p"] {
                let query = format!(
                    "SELECT * {{ ?s {predicate} ?v FILTER({}) }}",
                    test.replace('#', &literal)
                );
                rows += check(&database, &query, predicate == ":v" && test.contains("STR(#)"));
            }
        }
    }
    assert!(rows > 10_000);
}

#[test]
fn other_tests_of_values_find_what_a_scan_does() {
    let database = data();
    for test in [
        "LANG(?v) = 'en'",
        "LANG(?v) = '' && ?v > 'a'",
        "LANGMATCHES(LANG(?v), 'EN')",
        "LANGMATCHES(LANG(?v), '*') && STRSTARTS(?v, 'a')",
        "LANG(?v) = 'en-gb' || STRSTARTS(?v, 'a') || ?v = 'b'",
        "REGEX(?v, '^ab')",
        "REGEX(?v, '^abb?$')",
        "REGEX(?v, '^é*')",
        "REGEX(?v, '^a|b')",
        "YEAR(?v) = 2012",
        "YEAR(?v) = 2011 || YEAR(?v) = 2013",
        "YEAR(?v) > 2011 && YEAR(?v) < 2013",
        "YEAR(?v) <= 2011.5",
        "2012 <= YEAR(?v)",
        "YEAR(?v) < 0",
        "?v > 0 && ?v <= 16777216 && ?v != 1",
        "?v IN (1, 0.1, 'a', 'P1D'^^xsd:duration, 16777217, 2, 3, 4, 5)",
    ] {
        for predicate in [":mixed", "?p"] {
            assert!(
                check(&database, &format!("SELECT * {{ ?s {predicate} ?v FILTER({test}) }}"), true)
                    > 0,
                "{test}"
            );
        }
    }
}

#[test]
fn values_join_by_value_whether_they_are_looked_up_or_hashed() {
    let database = data();
    for test in ["?v = ?w", "?v < ?w", "STR(?v) = STR(?w)"] {
        assert!(
            check(
                &database,
                &format!("SELECT * {{ ?a :v ?v . ?b :mixed ?w FILTER({test}) }}"),
                true
            ) > 100
        );
    }
    let hashed = "SELECT * { ?a :v ?v . ?b :mixed ?w FILTER(COALESCE(?v) = COALESCE(?w)) }";
    assert!(check(&database, hashed, false) > 100);
}

#[test]
fn the_first_in_order_are_those_of_a_whole_sort() {
    let database = data();
    check(&database, "SELECT * { ?s :v ?v } ORDER BY STR(?v) ?s LIMIT 9", false);
    for order in ["?v", "DESC(?v)"] {
        for offset in (0..literals().len()).step_by(7) {
            check(
                &database,
                &format!("SELECT * {{ ?s :v ?v }} ORDER BY {order} ?s OFFSET {offset} LIMIT 3"),
                true,
            );
            check(
                &database,
                &format!("SELECT * {{ ?s :mixed ?v }} ORDER BY {order} ?s OFFSET {offset} LIMIT 3"),
                false,
            );
        }
    }
}

/// Enough values for a tree of three levels, which loses and regains whole nodes.
#[test]
fn the_index_follows_a_model_through_inserts_and_removals() {
    const VALUES: usize = 6000;
    for seed in seeds(1) {
        let (database, mut random) = (Database::in_memory(), fastrand::Rng::with_seed(seed));
        let mut model = std::collections::BTreeSet::new();
        for _ in 0..40 {
            let start = random.usize(..VALUES).saturating_sub(VALUES / 4);
            let end = VALUES.min(start + [2, 100, 1500, VALUES][random.usize(..4)]);
            // Two subjects share each value, which stays while either has it.
            let subject = random.u8(..2);
            let some =
                (start..end).step_by([1, 1, 7][random.usize(..3)]).map(|value| (value, subject));
            let triples: String =
                some.clone().map(|(value, subject)| format!(":s{subject} :v {value} . ")).collect();
            let is_insert = random.bool();
            update(
                &database,
                &format!("{} DATA {{ {triples} }}", if is_insert { "INSERT" } else { "DELETE" }),
            )
            .unwrap();
            for pair in some {
                if is_insert {
                    model.insert(pair)
                } else {
                    model.remove(&pair)
                };
            }

            let from = random.usize(..VALUES);
            let line = |&(value, subject): &(usize, u8)| format!("{value} <s{subject}>");
            let query = format!(
                "SELECT ?v ?s {{ ?s :v ?v FILTER(?v >= {from} && ?v < {from} + 200) }} ORDER BY ?v ?s"
            );
            assert_eq!(
                ordered(&database, &query),
                Vec::from_iter(model.range((from, 0)..(from + 200, 0)).map(line))
            );
            let last =
                ordered(&database, "SELECT ?v ?s { ?s :v ?v } ORDER BY DESC(?v) DESC(?s) LIMIT 70");
            assert_eq!(last, Vec::from_iter(model.iter().rev().take(70).map(line)));
        }
        update(&database, ["DELETE WHERE { ?s ?p ?o }", "CLEAR DEFAULT"][seed as usize % 2])
            .unwrap();
        database.compact().unwrap();
        assert_eq!(database.store().len(), 1, "only the record of counts is left");
    }
}
