//! Operators, functions and aggregates. The expected values are worked out from the texts of
//! SPARQL 1.1, XML Schema and XPath's "Functions and Operators", many being their own examples.

use colocate::rdf::{Database, Error, QueryOptions};

use crate::common::{database, ordered, rows, run};

/// Each line is an expression, ` => `, and the `STR` of its value, or `error`.
fn check(table: &str) {
    let (database, mut wrong) = (Database::in_memory(), Vec::new());
    for line in table.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (expr, expected) = line.rsplit_once(" => ").unwrap();
        let query = format!("SELECT (COALESCE(STR({expr}), 'error') AS ?value) {{}}");
        let found = rows(&database, &query).remove(0);
        if found.trim_matches('"') != expected.trim_matches('"') {
            wrong.push(format!("{line}, but got {found}"));
        }
    }
    assert!(wrong.is_empty(), "\n{}", wrong.join("\n"));
}

#[test]
fn integers_and_decimals_are_exact_at_any_size() {
    check(
        "9223372036854775807 + 1 => 9223372036854775808
        -9223372036854775808 - 1 => -9223372036854775809
        -(-9223372036854775808) => 9223372036854775808
        ABS(-9223372036854775808) - 1 = 9223372036854775807 => true
        99999999999999999999 * 99999999999999999999 => 9999999999999999999800000000000000000001
        0.1 + 0.2 = 0.3 => true
        0.0000000000000000000000000000000000000007 * 0.5 => 0.00000000000000000000000000000000000000035
        100000000000000000000.5 - 0.5 => 100000000000000000000
        0.000000000000000000000001 > 0 => true
        1.000000000000000000000001 = 1 => false
        0 / 2.5 => 0
        0 * 2.5 => 0
        1 / 0 => error
        1.5 / 0.0 => error
        1 / 8 => 0.125
        -2 / 3 => -0.666666666666666667
        1 / 3000000000000000000000 => 0.000000000000000000000333333333333333333
        (31 / 3) * 1.19 => 12.29666666666666666627
        DATATYPE(4 / 2) => decimal
        DATATYPE('1'^^xsd:byte + '1'^^xsd:short) => integer
        10 - 3 - 2 => 5
        12 / 3 / 2 => 2
        2 -1*3 => -1
        ROUND(2.5) => 3
        ROUND(-2.5) => -2
        ROUND(-100000000000000000000.51) => -100000000000000000001
        FLOOR(-0.0000000000000000000001) => -1
        CEIL(-10.5) => -10
        isNumeric('300'^^xsd:byte) => false
        isNumeric('-1'^^xsd:nonNegativeInteger) => false
        isNumeric('1.0'^^xsd:integer) => false
        '18446744073709551615'^^xsd:unsignedLong > 0 => true
        '18446744073709551616'^^xsd:unsignedLong > 0 => error
        STR(+5) => +5",
    );
}

#[test]
fn floats_follow_ieee() {
    check(
        "1e0 / 0 => INF
        0e0 / 0 => NaN
        'NaN'^^xsd:double < 1 => false
        'NaN'^^xsd:float >= 'NaN'^^xsd:float => false
        'NaN'^^xsd:double = 'NaN'^^xsd:double => false
        'NaN'^^xsd:double != 'NaN'^^xsd:double => true
        isNumeric('inf'^^xsd:double) => false
        ROUND(0.49999999999999994e0) => 0
        ROUND(-0.5e0) => -0
        1e6 + 0 => 1.0E6
        999999e0 + 0 => 999999
        1.5e-7 + 0 => 1.5E-7
        '0.1'^^xsd:float = 0.1 => true
        '0.1'^^xsd:float = 0.1e0 => false
        DATATYPE('1'^^xsd:float + 1.5) => float",
    );
}

#[test]
fn truth_and_comparison() {
    check(
        "false < true => true
        IF('Bolzen'@de, 1, 2) => 1
        IF(''@de, 1, 2) => 2
        IF('x'^^xsd:integer, 1, 2) => 2
        IF('NaN'^^xsd:double, 1, 2) => 2
        IF(:a, 1, 2) => error
        ?none || true => true
        ?none && false => false
        ?none || false => error
        1 NOT IN () => true
        2 IN (1 / 0, 2) => true
        2 IN (3, 1 / 0) => error
        2 IN (1, 3, 4, 5, 6, 7, 8, 'x', 2.0e0) => true
        'a'^^:t IN (1, 3, 4, 5, 6, 7, 8, 9) => error
        'a'^^:t = 'a'^^:t => true
        'a'^^:t != 'b'^^:t => error
        'a'@en = 'a' => false
        1 < 'a' => error
        :a < :b => error",
    );
}

#[test]
fn casts() {
    check(
        r"xsd:integer(' 5\n') => 5
        xsd:integer('5.0') => error
        xsd:integer('5'@en) => error
        xsd:integer(-5.9) => -5
        xsd:integer(1e20) => 100000000000000000000
        xsd:integer('INF'^^xsd:double) => error
        xsd:decimal('1e3') => error
        xsd:decimal(1e-30) => 0.000000000000000000000000000001
        xsd:decimal('NaN'^^xsd:double) => error
        xsd:double(' -INF ') => -INF
        xsd:boolean(' 1 ') => true
        xsd:boolean('yes') => error
        xsd:boolean('NaN'^^xsd:float) => false
        xsd:string(01.50) => 1.5
        xsd:string('1'^^xsd:boolean) => true
        xsd:string(BNODE()) => error
        xsd:byte(127.5) => 127
        xsd:byte(128) => error
        DATATYPE(xsd:int('7')) => int
        xsd:date(' 2024-02-29 ') => 2024-02-29
        xsd:date('2023-02-29') => error
        xsd:date('2002-10-10T23:00:00-05:00'^^xsd:dateTime) => 2002-10-10-05:00
        xsd:time('2002-10-10T23:00:00.50Z'^^xsd:dateTime) => 23:00:00.5Z
        xsd:dateTime('1999-12-31T24:00:00') => 2000-01-01T00:00:00
        xsd:gMonthDay('2004-02-29'^^xsd:date) => --02-29
        xsd:gYear('-0044-03-15'^^xsd:date) => -0044
        xsd:time('2004-02-29'^^xsd:date) => error
        xsd:dayTimeDuration('P1Y2DT36H'^^xsd:duration) => P3DT12H
        xsd:yearMonthDuration('P1D') => error
        xsd:duration('P1YT') => error",
    );
}

#[test]
fn dates_times_and_durations() {
    check(
        "'2024-02-27'^^xsd:date + 'P3D'^^xsd:dayTimeDuration => 2024-03-01
        'P3D'^^xsd:dayTimeDuration + '2024-02-27'^^xsd:date => 2024-03-01
        '2000-10-31-05:00'^^xsd:date - 'P1Y1M'^^xsd:yearMonthDuration => 1999-09-30-05:00
        '2000-10-30'^^xsd:date - 'P3DT1H15M'^^xsd:dayTimeDuration => 2000-10-26
        '23:12:00+03:00'^^xsd:time + 'P1DT3H15M'^^xsd:dayTimeDuration => 02:27:00+03:00
        '2000-10-30'^^xsd:date - '1999-11-28'^^xsd:date => P337D
        '17:00:00-06:00'^^xsd:time - '08:00:00+09:00'^^xsd:time => P1D
        '0001-01-01T00:00:00'^^xsd:dateTime - 'PT0.25S'^^xsd:duration => 0000-12-31T23:59:59.75
        'P2Y11M'^^xsd:yearMonthDuration * 2.3 => P6Y9M
        'PT2H10M'^^xsd:dayTimeDuration * 2.1 => PT4H33M
        'P3Y4M'^^xsd:yearMonthDuration / '-P1Y4M'^^xsd:yearMonthDuration => -2.5
        'P1D'^^xsd:dayTimeDuration - 'PT24H'^^xsd:dayTimeDuration => PT0S
        'P1Y'^^xsd:duration = 'P12M'^^xsd:yearMonthDuration => true
        'P1M'^^xsd:duration < 'P32D'^^xsd:duration => true
        'P1M'^^xsd:duration < 'P30D'^^xsd:duration => error
        '2002-04-02T12:00:00-01:00'^^xsd:dateTime = '2002-04-02T17:00:00+04:00'^^xsd:dateTime => true
        '2020-01-01T00:00:00'^^xsd:dateTime < '2020-01-01T05:00:00Z'^^xsd:dateTimeStamp => true
        '-0300'^^xsd:gYear < '-0050'^^xsd:gYear => true
        YEAR('12345-06-07'^^xsd:date) => 12345
        MONTH('--02-29'^^xsd:gMonthDay) => 2
        HOURS('2002-03-07'^^xsd:date) => error
        SECONDS('13:20:10.000000000000000000005'^^xsd:time) => 10.000000000000000000005
        TIMEZONE('2011-01-10T14:45:13-05:30'^^xsd:dateTime) => -PT5H30M
        ADJUST('2002-03-07T10:00:00-07:00'^^xsd:dateTime, 'PT10H'^^xsd:dayTimeDuration) => 2002-03-08T03:00:00+10:00
        ADJUST('2002-03-07-07:00'^^xsd:date, '-PT10H'^^xsd:dayTimeDuration) => 2002-03-06-10:00
        ADJUST('10:00:00'^^xsd:time, 'PT15H'^^xsd:dayTimeDuration) => error",
    );
}

#[test]
fn strings() {
    check(
        r#"SUBSTR('12345', 0, 3) => 12
        SUBSTR('12345', -3, 5) => 1
        SUBSTR('12345', 5, -3) => ""
        SUBSTR('12345', 1.5, 2.6) => 234
        SUBSTR('a😀b', 2, 99999999999999999999) => 😀b
        STRLEN('a😀') => 2
        UCASE('straße') => STRASSE
        LANG(CONCAT('a'@en, 'b'@en)) => en
        LANG(CONCAT('a'@en, 'b')) => ""
        CONCAT('a', 1) => error
        LANG(STRBEFORE('abc'@en, 'z')) => ""
        CONTAINS('a', 'a'@en) => error
        LANGMATCHES('de-CH', 'DE') => true
        LANGMATCHES('den', 'de') => false
        ENCODE_FOR_URI('~bébé 100%') => ~b%C3%A9b%C3%A9%20100%25
        STRLANG('a', '') => error
        IRI('not absolute') => error"#,
    );
}

#[test]
fn regular_expressions_are_xpaths() {
    check(
        r#"REGEX('M8x30', '^\\w{1,20}$') => true
        REGEX('a_b', '^\\w+$') => false
        REGEX('a+b', '^\\w+$') => true
        REGEX('\u00A0', '\\s') => false
        REGEX('rhythm', '^[a-z-[aeiou]]+$') => true
        REGEX('banana', '^[a-z-[aeiou]]+$') => false
        REGEX('1', '[^a-z-[0-4]]') => false
        REGEX('&', '[a&&b]') => true
        REGEX('-', '[a-]') => true
        REGEX('x:y-1', '^\\i\\c*$') => true
        REGEX('αβ', '^\\p{IsGreek}+$') => true
        REGEX('é', '\\P{IsBasicLatin}') => true
        REGEX('a', '\\p{Lu}', 'i') => false
        REGEX('É', 'é', 'i') => true
        REGEX('abab', '^(ab)\\1$') => true
        REGEX('abac', '^(ab)\\1$') => false
        REGEX('b', '^(a)?b\\1$') => true
        REGEX('a\rb', 'a.b') => false
        REGEX('a\nb', 'a.b', 's') => true
        REGEX('a\n', 'a$') => false
        REGEX('a\nb', '^b', 'm') => true
        REGEX('a b#', 'a [ ] b #', 'x') => true
        REGEX('a.b', '.', 'q') && !REGEX('ab', '.', 'q') => true
        REGEX('a', '') && REGEX('a', '^*()*(|b)+a') => true
        REGEX('a', STR('a{2,1}')) => error
        REGEX('a', STR('(a')) => error
        REGEX('a', 'a', STR('z')) => error
        REGEX(:a, 'a') => error
        REPLACE('red fox', '([a-z]+) ([a-z]+)', '$2_$1') => fox_red
        REPLACE('abracadabra', 'a(.)', 'a$1$1') => abbraccaddabbra
        REPLACE('AAAA', 'A+?', 'b') => bbbb
        REPLACE('abcd', '(ab)|(a)', '[1=$1][2=$2]') => [1=ab][2=]cd
        REPLACE('ab', '(a)', '$10$0$7') => a0ab
        REPLACE('a', 'a', '\\$1') => $1
        REPLACE('a', 'a', '$1', 'q') => $1
        REPLACE('a', 'a', '$x') => error
        REPLACE('a', 'a', '\\n') => error
        REPLACE('abc', 'x*', '-') => error"#,
    );
}

#[test]
fn aggregates_over_errors_and_gaps() {
    let database = Database::in_memory();
    for (aggregate, values, expected) in [
        ("COUNT(?x * 2)", "1 2 'x'", "2"),
        ("COUNT(DISTINCT ?x)", "1 1 01 UNDEF", "2"),
        ("SUM(?x)", "9223372036854775807 1", "9223372036854775808"),
        ("SUM(?x)", "1 'x'", ""),
        ("AVG(?x)", "1 UNDEF", ""),
        ("AVG(?x)", "", "0"),
        ("MAX(?x)", "10 9 UNDEF", "10"),
        ("MAX(?x + 1)", "10 'x'", "11"),
        ("MIN(?x)", "10 9 UNDEF", ""),
        ("SAMPLE(?x)", "UNDEF 3 UNDEF", "3"),
        ("GROUP_CONCAT(?x; SEPARATOR='|')", "'' 4 :a 'b'@en", "\"|4|a|b\""),
        ("GROUP_CONCAT(?x)", "", "\"\""),
    ] {
        let query = format!("SELECT ({aggregate} AS ?r) {{ VALUES ?x {{ {values} }} }}");
        assert_eq!(rows(&database, &query), [expected], "{query}");
    }
}

#[test]
fn order_by_agrees_with_less_than() {
    let database = Database::in_memory();
    for ascending in [
        "'-INF'^^xsd:double -100000000000000000002 -100000000000000000001 -0.5 0 \
         0.09999999999999999999999 0.1e0 0.10000000000000000000001 9007199254740992 9007199254740993 \
         'INF'^^xsd:float",
        "'-0300'^^xsd:gYear '-0050'^^xsd:gYear '0120'^^xsd:gYear '10000'^^xsd:gYear",
        "'-0002-12'^^xsd:gYearMonth '-0001-01'^^xsd:gYearMonth '-0001-02'^^xsd:gYearMonth",
        "'10:00:00+05:00'^^xsd:time '06:00:00.25Z'^^xsd:time '06:00:00.3Z'^^xsd:time",
        "'-P1D'^^xsd:duration '-PT1H'^^xsd:duration 'P9D'^^xsd:duration 'P1M'^^xsd:duration",
        "'' 'Z' 'a' 'a\\t' 'a!' 'é'",
    ] {
        let terms: Vec<_> = ascending.split(' ').collect();
        let values: String =
            terms.iter().enumerate().rev().map(|(n, term)| format!("({n} {term})")).collect();
        let query = format!("SELECT ?n {{ VALUES (?n ?x) {{ {values} }} }} ORDER BY ?x");
        assert_eq!(
            ordered(&database, &query),
            Vec::from_iter((0..terms.len()).map(|n| n.to_string())),
            "{query}"
        );
    }
}

#[test]
fn equality_between_variables_joins_by_value() {
    let database = database(
        ":a :p 1, '2020-01-01T01:00:00+01:00'^^xsd:dateTime, 'x', 'P1D'^^xsd:duration, 7 .
         :b :q 1.0e0, '2020-01-01T00:00:00Z'^^xsd:dateTime, 'x'@en, 'PT24H'^^xsd:dayTimeDuration, 01 .",
    );
    assert_eq!(rows(&database, "SELECT * { ?a :p ?x . ?b :q ?y FILTER(?x = ?y) }").len(), 4);
}

#[test]
fn a_fresh_value_is_drawn_once_for_each_solution() {
    let database = database(&(0..60).map(|n| format!(":urn :ball {n} .")).collect::<String>());
    let counts = |pattern| {
        rows(
            &database,
            &format!("SELECT (COUNT(*) AS ?n) (COUNT(DISTINCT ?id) AS ?ids) {{ {pattern} }}"),
        )
    };
    for (pattern, expected) in [
        ("?s :ball ?b BIND(UUID() AS ?id) VALUES (?s ?c) { (:urn 1) (:urn 2) }", "120 60"),
        ("?s :ball ?b { BIND(STRUUID() AS ?id) }", "60 1"),
        ("?s :ball ?b OPTIONAL { BIND(BNODE() AS ?id) }", "60 1"),
        ("?s :ball ?b BIND(BNODE('x') AS ?id)", "60 60"),
        ("?s :ball ?b LATERAL { SELECT (UUID() AS ?id) {} }", "60 60"),
    ] {
        assert_eq!(counts(pattern), [expected], "{pattern}");
    }
    // All 60 agree once in 2^59 runs.
    for filter in ["(RAND() < 0.5)", "EXISTS { FILTER(RAND() < 0.5) }"] {
        let query = format!("SELECT * {{ VALUES ?s {{ :urn }} ?s :ball ?b FILTER {filter} }}");
        assert!((1..60).contains(&rows(&database, &query).len()), "{query}");
    }
}

#[test]
fn a_value_past_a_limit_fails_the_query() {
    let database = Database::in_memory();
    let long = "9".repeat(60_000);
    for expr in [
        format!("{long} * {long}"),
        format!("{long}{long} > 0"),
        "YEAR('123456789012-01-01'^^xsd:date)".into(),
        "'2000-01-01'^^xsd:date + 'P99999999999Y'^^xsd:duration".into(),
        r"REGEX('a', '(\\w{1000}){1000}')".into(),
    ] {
        let result = run(
            &database,
            &format!("SELECT (COALESCE({expr}, 1) AS ?x) {{}}"),
            &QueryOptions::new(),
        );
        assert!(matches!(result, Err(Error::Limit(_))), "{expr:.60}: {result:?}");
    }
    assert_eq!(
        rows(&database, &format!("SELECT (STRLEN(STR({long}{long})) AS ?x) {{}}")),
        ["120000"]
    );
}
