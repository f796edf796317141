//! Traces in all their forms, and `colocate replay`.

use std::path::Path;

use colocate::workload::{Trace, TraceFormat};

use crate::support::{Sandbox, figure, utf16};

pub fn read(name: &str, content: impl AsRef<[u8]>, format: &TraceFormat) -> Result<Trace, String> {
    let sandbox = Sandbox::new();
    sandbox.write(name, content);
    Trace::read(sandbox.path(name), format, &()).map_err(|error| error.to_string())
}

/// Each query's keys, joined by `|`.
pub fn queries(trace: &Trace) -> Vec<String> {
    let join = |query: Vec<usize>| {
        query.iter().map(|&at| &*trace.keys()[at]).collect::<Vec<_>>().join("|")
    };
    trace.queries().map(|query| join(query.unwrap())).collect()
}

fn log(query: &str, key: &str, size: Option<&str>) -> TraceFormat {
    let mut format = TraceFormat::default();
    (format.query_column, format.key_column) = (Some(query.into()), Some(key.into()));
    format.size_column = size.map(Into::into);
    format
}

#[test]
fn one_query_a_line_reads_the_same_however_it_is_written() {
    for (name, content) in [
        ("t", "a é 3\né\n3 a\n".into()),
        ("t.txt", "# monday\n\n  a  é\t3 # busy\n   \né é\r\n3 a".into()),
        ("t.CSV", "a, é, 3\né,,\n\"3\",\"a\"\n".into()),
        ("t.txt", "a;é;3\né\n3;a\n".into()),
        ("t.tsv", utf16("a\té\t3\r\né\r\n3\ta\r\n")),
        ("t.txt", b"a \xe9 3\r\xe9\r3 a\r".to_vec()),
        ("t.log", "\u{feff}[\"a\", \"\\u00e9\", 3]\n[]\n[\"é\"]\n# note\n[3,\"a\"]\n".into()),
        ("t.txt", zstd::encode_all("a é 3\né\n3 a\n".as_bytes(), 1).unwrap()),
    ] {
        let trace = read(name, &content, &TraceFormat::default()).unwrap();
        assert_eq!(queries(&trace), ["a|é|3", "é", "3|a"], "{}", String::from_utf8_lossy(&content));
    }
}

#[test]
fn keys_may_hold_what_does_not_separate_them() {
    for (content, expected) in [
        ("whole milk,bread\nwhole milk\ntea,jam,bread\n", "whole milk|bread"),
        ("\"New York\" \"a # \"\"b\"\"\" #tag\n", "New York|a # \"b\"|#tag"),
        ("Smith, J\tDoe, A\nDoe, A\n", "Smith, J|Doe, A"),
        ("[::1]:80 [::2]:80\n", "[::1]:80|[::2]:80"),
        ("[12345678901234567890123, \"a # b\"]\n", "12345678901234567890123|a # b"),
    ] {
        assert_eq!(queries(&read("t", content, &TraceFormat::default()).unwrap())[0], expected);
    }
}

#[test]
fn a_log_is_grouped_by_query_however_it_is_written() {
    for content in [
        "query,key,bytes\nq1,a,10\nq1,c,30\nq2,\"b, é\",20\nq2,a,5\n".into(),
        "query,key,bytes\nq1,a,10\nq2,\"b, é\",20\nq2,a,\nq1,c,30\nq1,a,10\n".into(),
        "Export\n\nTime;Bytes; KEY ;Query\n1;10;a;q1\n2;20;b, é;q2\n;;;\n3;30.0;c;q1\n4;5;a;q2\n"
            .into(),
        utf16("query\tkey\tbytes\r\nq1\ta\t10\r\nq2\tb, é\t20\r\nq1\tc\t30\r\nq2\ta\t5\r\n"),
    ] {
        let trace = read("log.csv", content, &log("query", "key", Some("bytes"))).unwrap();
        assert_eq!(queries(&trace), ["a|c", "b, é|a"]);
        assert_eq!([0, 1, 2].map(|at| trace.value_bytes(at)), [10, 30, 20].map(Some));
    }
    let headerless = read("log.csv", "1,2\n2,7\n1,3\n", &log("1", "2", None)).unwrap();
    assert_eq!(queries(&headerless), ["2|3", "7"]);
}

#[test]
fn a_query_is_whole_even_if_its_rows_are_far_apart() {
    let rows: String =
        (0..100_000).map(|row| format!("q{},k{}\n", row % 50_000, row / 50_000)).collect();
    let trace = read("log.csv", format!("query,key\n{rows}"), &log("query", "key", None)).unwrap();
    assert_eq!(queries(&trace), vec!["k0|k1"; 50_000]);
}

#[test]
fn a_log_is_never_taken_for_one_query_a_line() {
    for (name, content) in [
        ("t.txt", "query_id,key\nq1,a\nq1,b\n"),
        ("t.txt", "Access log\n\nTime;Session ID;URL\n1;a;/\n"),
        ("t.txt", "request|key\nq1|a\nq1|b\n"),
        ("t.txt", "wer,was\n1,a\n2,b\n"),
        ("t.txt", "x,a\ny,b\nx,c\ny,d\nx,e\nz,a\n"),
        ("t.txt", "1\t2\n1\t3\n2\t1\n2\t3\n2\t4\n"),
        ("t.csv.gz", "x,a\ny,b\n"),
    ] {
        let error = read(name, content, &TraceFormat::default()).unwrap_err();
        assert!(error.contains("--query-column"), "{content:?}: {error}");
    }
    let sandbox = Sandbox::new();
    let outcome = sandbox.pipe("replay - --json", "a,b,c,d\nd,e,f,a\n");
    assert!(outcome.stderr.contains("read as one query a line"), "{outcome:?}");
    assert_eq!(figure(&outcome.json(), 0, "queries"), 2.0);
    let forced = sandbox.pipe("replay - --json --separator comma", "query,key\nq1,a\n");
    assert_eq!(figure(&forced.json(), 0, "records_read"), 4.0);
}

#[test]
fn a_bad_trace_gets_its_line_and_its_cause() {
    let columns = "--query-column q --key-column k --size-column n";
    for (options, content, message) in [
        ("", "# nothing\n".into(), "the trace has no queries"),
        ("", "a b\nc \"d\n".into(), "line 2: a quote is never closed"),
        ("", "a b\nc\0\0\n".into(), "line 2: the line holds a NUL byte"),
        ("", format!("a\n{}\n", "k".repeat(4097)), "line 2: a key has 4097 bytes"),
        ("", "[\"a\"]\n[\"b\",\n".into(), "line 2: column 5: a JSON trace has one array a line"),
        ("", "{\"keys\": [\"a\"]}\n".into(), "--key-column NAME"),
        ("", "[\"a\", null]\n".into(), "\"null\" is not a key"),
        ("--encoding klingon", "a\n".into(), "\"klingon\" is not an encoding"),
        ("--passes 0", "a\n".into(), "passes cannot be 0"),
        (columns, "q,k\n1,a\n".into(), "no header row has the columns"),
        (columns, "q,k,n\n1,,1\n".into(), "line 2: the key is empty"),
        (columns, "q,k,n\n1,a,big\n".into(), "line 2: \"big\" is not a size"),
        (columns, "q,k,n\n1,a,1GiB\n".into(), "line 2: the size \"1GiB\" is past the limit"),
    ] {
        Sandbox::new().pipe(&format!("replay - {options}"), content).fails(2, message);
    }
}

#[test]
fn sizes_from_the_log_set_the_floor() {
    let arguments = "replay - --query-column q --key-column k --size-column n --json";
    let report = Sandbox::new().pipe(arguments, "q,k,n\n1,a,9000\n1,b,9000\n1,c,9000\n").json();
    // Wide records lie end to end, and 27,000 bytes take seven pages.
    assert_eq!(figure(&report, 0, "all/pages_per_query"), 7.0);
}

#[test]
fn a_trace_that_a_store_recorded_replays() {
    let sandbox = Sandbox::new();
    let options = colocate::Options::new().record_trace(sandbox.path("recorded"));
    let store = options.in_memory().unwrap();
    for key in ["a b", "c,\"d\"", "e"] {
        store.put(key, "value").unwrap();
    }
    store.get_many(["a b", "c,\"d\""]).unwrap();
    store.get_many(["e", "a b"]).unwrap();
    store.close().unwrap();
    let trace = Trace::read(sandbox.path("recorded"), &TraceFormat::default(), &()).unwrap();
    assert_eq!(queries(&trace), ["a b|c,\"d\"", "e|a b"]);
}

#[test]
#[ignore = "needs the traces in COLOCATE_TEST_DATA"]
fn tunable_lsh_clusters_the_debian_trace() {
    let data = std::env::var("COLOCATE_TEST_DATA").unwrap();
    let trace = std::fs::read(Path::new(&data).join("traces/debian-deps.txt.zst")).unwrap();
    let arguments = "replay - --placement static,tunable-lsh --order shuffled --page-records 32 \
        --settle-every 64 --json";
    let report = Sandbox::new().pipe(arguments, trace).json();
    assert_eq!(figure(&report, 0, "queries"), 63_436.0);
    assert!(figure(&report, 0, "steady/pages_per_query") > 50.0);
    assert!(figure(&report, 1, "steady/pages_per_query") <= 15.0);
}

/// 100 queries, each for 40 new keys that are written side by side.
#[test]
fn requests_are_counted_beside_pages_and_lone_gets_make_one_for_each_page() {
    let line = |query: usize| (0..40).map(|n| format!("k{} ", query * 40 + n)).collect::<String>();
    let trace = (0..100).map(line).collect::<Vec<_>>().join("\n");
    let replay = |flags: &str| {
        let common =
            "replay - --json --dir . --placement static --order first-seen --value-bytes 900";
        Sandbox::new().pipe(&format!("{common} {flags}"), &trace).json()
    };
    let (together, singly) = (replay(""), replay("--singly"));
    for report in [&together, &singly] {
        assert_eq!(figure(report, 0, "records_read"), 4000.0);
        assert!((9.0..12.0).contains(&figure(report, 0, "steady/cache_misses_per_query")));
        assert!(figure(report, 0, "steady/bytes_read_per_query") > 36_000.0);
    }
    assert!((1.0..2.0).contains(&figure(&together, 0, "steady/device_requests_per_query")));
    assert!((9.0..12.0).contains(&figure(&singly, 0, "steady/device_requests_per_query")));
    let script = "Workload(placements: [Static], steps: [Load(records: Count(1000)), \
        Generate(queries: 10, records_per_query: 50, access: Sequential, singly: true)])";
    let report = Sandbox::new().pipe("run - --json", script).json();
    assert_eq!(figure(&report, 0, "steady/pages_per_query"), 50.0);
}
