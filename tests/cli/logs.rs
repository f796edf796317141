//! Logs as systems write them, and what `replay` says of how it read them.

use std::time::Duration;

use colocate::workload::TraceFormat;

use crate::support::{Sandbox, figure, utf16};
use crate::traces::{queries, read};

/// Columns are given as `key`, `key/query` or `key//time`.
fn columns(names: &str, window_ms: Option<u64>) -> TraceFormat {
    let mut names = names.split('/').map(|name| (!name.is_empty()).then(|| name.to_owned()));
    let mut format = TraceFormat::default();
    format.key_column = names.next().flatten();
    format.query_column = names.next().flatten();
    format.time_column = names.next().flatten();
    format.window = window_ms.map(Duration::from_millis);
    format
}

/// The queries `a b`, `é` and `b 3 a` in each form, with the columns that it needs.
const FORMS: [(&str, &str); 17] = [
    ("", "a b\né\nb 3 a\n"),
    (
        "",
        r#"OK
1700000000.10 [0 127.0.0.1:5000] "MGET" "a" "b"
1700000000.11 [0 127.0.0.1:5000] "SET" "x" "a \"b\""
1700000000.12 [0 [::1]:5001] "hget" "\xc3\xa9" "field"
1700000000.13 [0 unix:/run/redis] "MULTI"
1700000000.14 [0 unix:/run/redis] "GET" "b"
1700000000.15 [0 lua] "PING"
1700000000.16 [0 unix:/run/redis] "ZUNION" "2" "3" "a" "WITHSCORES"
1700000000.17 [0 unix:/run/redis] "EXEC"
"#,
    ),
    ("", "2026-01-05T10:00:01Z a b\n2026-01-05T10:00:02Z é\n2026-01-05T10:00:03Z b 3 a\n"),
    (
        "",
        "[2026-01-05 10:00:01,250] a b\n[2026-01-05 10:00:01,251] é\n[2026-01-05 10:00:02,000] b 3 a\n",
    ),
    ("", "1700000000,a,b\n1700000001,é,\n1700000001,b,3,a\n"),
    ("", "Jan  5 10:00:01 ['a', 'b']\nJan  5 10:00:02 ['é']\nJan  5 10:00:03 ['b', 3, 'a']\n"),
    ("", "['a', 'b']\n[b'\\xc3\\xa9']\n[\"b\", np.int64(3), np.str_('a')]\n"),
    ("", "('a', 'b')\n('é',)\n{'b', 3, 'a'}\n"),
    ("", "[a b]\n[é]\n[b, 3, a]\n"),
    (
        "keys",
        "{\"ts\": 1, \"keys\": [\"a\", \"b\"]}\n{\"keys\": \"é\"}\n{\"keys\": [\"b\", 3, \"a\"]}\n",
    ),
    (
        "in.keys",
        "{\"in\": {\"keys\": [\"a\", \"b\"]}}\n{\"in\": {\"keys\": [\"é\"]}}\n{\"in\": {\"keys\": [\"b\", 3, \"a\"]}}\n",
    ),
    ("keys", ",keys\n0,\"['a', 'b']\"\n1,['é']\n2,b 3 a\n"),
    ("key/request", "request key\nr1 a\nr2   é\nr1 b\nr3 b\nr3 3\nr3 a\n"),
    ("2/1", "r1 a\nr2 é\nr1 b\nr3 b\nr3 3\nr3 a\n"),
    (
        "k/r",
        "[{\"r\": 1, \"k\": \"a\"}, {\"r\": 2, \"k\": \"é\"},\n{\"r\": 1, \"k\": \"b\"},\n{\"r\": 3,\n\"k\": [\"b\", 3, \"a\"]}]\n",
    ),
    ("key//time", "time;key\n0,000;a\n0,004;b\n0,005;é\n1,001;3\n1,000;b\n1,002;a\n"),
    (
        "key//time",
        "time key\n2026-01-05 23:59:59.999 a\n2026-01-06 00:00:00.001 b\n2026-01-06 00:00:01 é\n\
         2026-01-06 00:00:02 b\n2026-01-06 00:00:02 3\n2026-01-06 00:00:02 a\n",
    ),
];

#[test]
fn the_same_queries_read_the_same_in_every_form_however_it_is_saved() {
    for (names, text) in FORMS {
        let format = columns(names, names.ends_with("time").then_some(5));
        let windows = text.replace('\n', "\r\n");
        let mut saved = vec![
            text.into(),
            format!("\u{feff}\r\n{windows}\r\n").into_bytes(),
            utf16(&windows),
            zstd::encode_all(text.trim_end().as_bytes(), 1).unwrap(),
        ];
        if names.is_empty() && !text.starts_with("a b") || text.starts_with('{') {
            // As a spreadsheet saves a column of whole lines.
            let cell = |line: &str| format!("\"{}\"\r\n", line.replace('"', "\"\""));
            saved.push(text.lines().map(cell).collect::<String>().into());
        }
        for content in saved {
            let shown = String::from_utf8_lossy(&content).into_owned();
            let trace =
                read("LOG.TXT", content, &format).unwrap_or_else(|e| panic!("{shown}: {e}"));
            assert_eq!(queries(&trace), ["a|b", "é", "b|3|a"], "{shown}");
        }
    }
}

#[test]
fn a_window_keeps_clients_apart() {
    let line = |ms: u32, port: u32, key: &str| {
        format!("1700000000.{ms:03} [0 127.0.0.1:{port}] \"GET\" \"{key}\"\n")
    };
    let log = [line(0, 1, "a"), line(1, 2, "x"), line(2, 1, "b"), line(9, 1, "c")].concat();
    assert_eq!(queries(&read("t", log, &columns("", Some(5))).unwrap()), ["a|b", "x", "c"]);
    let table = "time_ms,user,key\n0,1,a\n1,2,x\n2,1,b\n9,1,c\n";
    let trace = read("t", table, &columns("key/user/time_ms", Some(5))).unwrap();
    assert_eq!(queries(&trace), ["a|b", "x", "c"]);
}

#[test]
fn keys_that_look_like_times_or_headers_stay_keys() {
    for (content, first) in [
        ("1700000000 1700000001\n1700000002 1700000000\n", "1700000000|1700000001"),
        ("2026-01-05 a\nb c\nd e\n", "2026-01-05|a"),
        ("order item\nred green blue\nblue\n", "order|item"),
    ] {
        assert_eq!(queries(&read("t", content, &TraceFormat::default()).unwrap())[0], first);
    }
}

#[test]
fn a_log_that_needs_flags_is_refused_with_them() {
    for (options, content, message) in [
        ("", "request key\nr1 a\nr1 b\n", "--query-column \"request\" --key-column \"key\""),
        ("", "time,key\n10:00:01,a\n", "--key-column \"key\" --time-column \"time\" --window"),
        (
            "--key-column k",
            "{\"ts\": 1, \"keys\": []}\n",
            "no field \"k\"; it has \"keys\", \"ts\"",
        ),
        (
            "--key-column k --time-column t --window 5ms",
            "t,k\nsoon,a\n",
            "line 2: \"soon\" is not a time",
        ),
        ("--window 5ms", "a b\n", "--window needs lines that start with a time"),
        ("", "[1, 2, ..., 9]\n", "printed with \"...\""),
        ("", "1700000000.1 [0 lua] \"GET\" \"a\"\nb c\n", "line 2: \"b c\" is not a line of Redis"),
    ] {
        Sandbox::new().pipe(&format!("replay - {options}"), content).fails(2, message);
    }
}

#[test]
fn replay_shows_the_first_query_and_doubts_columns_that_are_not_keys() {
    let said = |options: &str, line: fn(usize) -> String| {
        let arguments = format!("replay - --json --placement static {options}");
        let outcome =
            Sandbox::new().pipe(&arguments, (0..12).map(|n| line(n) + "\n").collect::<String>());
        assert!(figure(&outcome.json(), 0, "queries") > 0.0);
        outcome.stderr
    };
    let clean = said("", |n| format!("k{} k{}", n % 3, n % 4 + 3));
    assert!(
        clean.contains("the first query reads \"k0\" \"k3\"") && !clean.contains("warning"),
        "{clean}"
    );
    let noisy = said("", |n| format!("INFO req{n} k{} k{}", n % 3, n % 4 + 3));
    assert!(noisy.contains("column 1 (\"INFO\") is the same on all lines"), "{noisy}");
    assert!(noisy.contains("column 2 (\"req0\") is different on every line"), "{noisy}");
    let by_column = "--query-column 1 --key-column 2";
    assert!(
        said(by_column, |n| format!("{n},k{}", n % 3)).contains("\"1\" is different on every line")
    );
    assert!(
        said(by_column, |n| format!("GET,k{}", n % 3)).contains("\"1\" is the same on all lines")
    );
    assert!(
        said(by_column, |n| format!("{},k{n}", n % 3)).contains("\"2\" is different on every line")
    );
}

#[test]
fn the_page_never_replaces_an_input() {
    let sandbox = Sandbox::new();
    sandbox.write("t.txt", "a b\n");
    sandbox.write("s.ron", "Workload(steps: [Load(records: Trace(\"t.txt\")), Replay()])");
    let before = sandbox.files(".");
    for arguments in
        ["replay t.txt --html ./t.txt", "run s.ron --html t.txt", "run s.ron --html s.ron"]
    {
        sandbox.run(arguments).fails(2, "would overwrite");
    }
    assert_eq!(sandbox.files("."), before);
}

#[test]
fn a_binary_format_is_named_with_a_way_to_convert_it() {
    let mut tar = tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), Default::default()));
    let mut header = tar::Header::new_gnu();
    header.set_size(4);
    tar.append_data(&mut header, "t.txt", &b"a b\n"[..]).unwrap();
    for (content, message) in [
        (b"PAR1\x15\x04\x15".to_vec(), "Parquet file; convert it with"),
        (b"\x93NUMPY\x01\x00".to_vec(), ".npy array; convert it with"),
        (tar.into_inner().unwrap().finish().unwrap(), "tar archive; unpack it"),
    ] {
        Sandbox::new().pipe("replay -", &content).fails(2, message);
        Sandbox::new().pipe("import s -", &content).fails(1, message);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_load_past_the_address_space_limit_is_refused_first() {
    let sandbox = Sandbox::new();
    sandbox.write("s.ron", "Workload(steps: [Load(records: Count(1_000_000), value_bytes: 1000)])");
    let output = std::process::Command::new("sh")
        .args(["-c", "ulimit -v 600000 && exec \"$0\" run \"$1\"", env!("CARGO_BIN_EXE_colocate")])
        .arg(sandbox.path("s.ron"))
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(2) && said.contains("of memory"), "{said}");
}

/// The numbers from `first`, five to a line, as NumPy and PyTorch print a long array.
fn printed(first: usize, open: &str, comma: &str, close: &str) -> String {
    let numbers: Vec<String> = (first..first + 64).map(|number| format!("{number:5}")).collect();
    let lines: Vec<String> =
        numbers.chunks(5).map(|line| line.join(&format!("{comma} "))).collect();
    format!("{open}{}{close}\n", lines.join(&format!("{comma}\n{}", " ".repeat(open.len()))))
}

#[test]
fn a_list_that_wraps_is_one_query() {
    let expected = |first: usize| (first..first + 64).map(|n| n.to_string()).collect::<Vec<_>>();
    let firsts = (0..20).map(|query| 9980 + query * 7);
    for (open, comma, close) in [
        ("[", "", "]"),
        ("[", ",", "]"),
        ("[\n", ",", "\n]"),
        ("array([", ",", "],\n      dtype=int32)"),
        ("tensor([", ",", "], device='cuda:0')"),
        ("2026-01-05 10:00:01 [", "", "]"),
    ] {
        let text: String = firsts.clone().map(|first| printed(first, open, comma, close)).collect();
        for text in [text.replace('\n', "\r\n"), text] {
            let trace = read("ids.txt", &text, &TraceFormat::default()).unwrap();
            let wanted: Vec<_> = firsts.clone().map(|first| expected(first).join("|")).collect();
            assert_eq!(queries(&trace), wanted, "{open}");
        }
    }
    let long = format!("[{}]\n[1 2]\n", (0..500).map(|n| format!("{n}\n ")).collect::<String>());
    assert_eq!(read("t", long, &TraceFormat::default()).unwrap().query_count(), 2);
    Sandbox::new().pipe("replay -", "[1 2]\n[3 4\n 5\n[6 7]\n").fails(2, "line 2:");
}

#[test]
fn json_lines_may_have_nan_lines_without_keys_and_keys_inside_objects() {
    let log = r#"{}
{"event": "start"}
{"score": NaN, "hits": [{"id": 7, "d": -Infinity}, {"id": "NaN \" NaN"}]}
{"hits": []}
{"hits": null}
{"hits": [{"id": 8}, {"note": "no id"}, {"id": 7}]}
"#;
    let trace = read("t.jsonl", log, &columns("hits.id", None)).unwrap();
    assert_eq!(queries(&trace), ["7|NaN \" NaN", "8|7"]);
    let replay =
        |column: &str| Sandbox::new().pipe(&format!("replay - --key-column {column}"), log);
    replay("hits.id").fails(0, "skipped for having no keys: 4, the first at line 1");
    replay("hits").fails(2, "as in --key-column hits.id");
    replay("hits.key").fails(2, "no field \"hits.key\"");
    let nested = r#"{"hits": {"hits": [{"_id": "a"}, {"_id": "b"}]}}"#;
    assert_eq!(queries(&read("t", nested, &columns("hits.hits._id", None)).unwrap()), ["a|b"]);
}

/// Each line is a client, and a command's words.
fn monitored(commands: &str) -> String {
    let line = |(at, command): (usize, &str)| {
        let (client, words) = command.trim().split_once(' ').unwrap();
        format!("1700000000.{at:06} [0 {client}] \"{}\"\n", words.replace(' ', "\" \""))
    };
    commands.lines().enumerate().map(line).collect()
}

#[test]
fn a_redis_script_is_one_query_and_streams_and_sorts_are_reads() {
    let log = monitored(
        "127.0.0.1:1 EVALSHA 9f 0
        lua GET a
        lua SET x 1
        lua HGETALL b
        127.0.0.1:2 FCALL f 0
        lua GET c
        lua GET d
        127.0.0.1:1 XREAD COUNT 2 streams s t 0 0
        127.0.0.1:1 XREADGROUP GROUP streams me STREAMS u >
        127.0.0.1:2 SORT list LIMIT 0 5",
    );
    let plain = read("t", &log, &TraceFormat::default()).unwrap();
    assert_eq!(queries(&plain), ["a|b", "c|d", "s|t", "u", "list"]);
    let windowed = read("t", &log, &columns("", Some(5))).unwrap();
    assert_eq!(queries(&windowed), ["a|b|s|t|u", "c|d|list"]);
    assert!(!Sandbox::new().pipe("replay -", log).stderr.contains("MONITOR does not"));
}

#[test]
fn what_a_redis_log_cannot_show_draws_a_warning() {
    let unix = monitored("unix:/run/redis GET a\nunix:/run/redis GET b");
    Sandbox::new().pipe("replay - --window 5ms", &unix).fails(0, "line 1: MONITOR gives all");
    assert!(!Sandbox::new().pipe("replay -", &unix).stderr.contains("Unix socket"));
    let sort = monitored("127.0.0.1:1 GET a\n127.0.0.1:1 SORT ids GET user:*");
    Sandbox::new().pipe("replay -", sort).fails(0, "line 2: SORT with BY or GET");
}

#[test]
fn a_spreadsheets_days_are_never_taken_for_seconds() {
    // Accesses 2, 20 and 22 ms after the first.
    let log = "time;key\n46027,5;a\n46027,500000023;b\n46027,500000231;c\n46027,500000255;a\n";
    let mut format = columns("key//time", Some(5));
    let error = read("t.csv", log, &format).unwrap_err();
    assert!(error.contains("line 2") && error.contains("--time-unit days"), "{error}");
    for (unit, expected) in [("days", &["a|b", "c|a"][..]), ("s", &["a|b|c"])] {
        format.time_unit = Some(unit.into());
        assert_eq!(queries(&read("t.csv", log, &format).unwrap()), expected);
    }
    format.time_unit = Some("weeks".into());
    assert!(read("t.csv", log, &format).unwrap_err().contains("is not a unit"));
    let seconds = "time,key\n39999.5,a\n46027.5,b\n";
    assert_eq!(read("t.csv", seconds, &columns("key//time", Some(5))).unwrap().query_count(), 2);
}
