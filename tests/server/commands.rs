//! `colocate rdf load`, `query`, `update`, `dump`, `compact` and `serve`.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::fixture::{ENDLESS, get, update};
use crate::shell::Shell;

const PEOPLE: &str =
    "@prefix : <urn:> .\n:ada :name 'Ada' ; :born 1815 .\n:ai :name '愛\\u001B[2J' .\n";
const NAMES: &str = "SELECT ?name ?born { ?who <urn:name> ?name OPTIONAL { ?who <urn:born> ?born } } ORDER BY ?name";

fn with_people() -> Shell {
    let shell = Shell::new();
    shell.write("people.ttl", PEOPLE);
    shell.run(&["load", "db", "people.ttl"]).says(0, "read 3 statements and added 3");
    shell
}

#[test]
fn a_query_prints_in_each_format() {
    let shell = with_people();
    let print =
        |query: &str, format: &str| shell.run(&["query", "db", query, "--format", format]).ok();
    assert!(shell.run(&["query", "db", NAMES]).ok().starts_with("?name\t?born\n\"Ada\"\t1815\n"));
    assert_eq!(print(NAMES, "CSV"), "name,born\r\nAda,1815\r\n愛\u{1b}[2J,\r\n");
    assert!(print(&format!("{NAMES} LIMIT 1"), "xml").contains("<literal>Ada</literal>"));
    shell.run(&["query", "db", NAMES, "--format", "xml"]).says(1, "U+001B");
    let json: serde_json::Value = serde_json::from_str(&print(NAMES, "json")).unwrap();
    assert_eq!(json["results"]["bindings"][0]["born"]["value"], "1815");
    assert_eq!(print("ASK { ?s ?p 1815 }", "table"), "true\n");
    let wide = "SELECT * { VALUES (?a ?b) { ('愛愛' 1) ('abc' UNDEF) (UNDEF 22) } }";
    assert_eq!(print(wide, "table"), "?a      ?b\n------  --\n\"愛愛\"  1\n\"abc\"\n        22\n");
    assert!(!print(NAMES, "table").contains('\u{1b}'));

    let columns = "SELECT * { ?who ?has 1815 OPTIONAL { ?who ?also TRUE } }";
    assert_eq!(print(columns, "csv"), "who,has,also\r\nurn:ada,urn:born,\r\n");

    let graph = "CONSTRUCT WHERE { ?s ?p 'Ada' }";
    assert_eq!(shell.run(&["query", "db", graph]).ok(), "<urn:ada> <urn:name> \"Ada\" .\n");
    assert!(print(graph, "json").contains(r#""@id":"urn:ada""#));
    let table = shell.run(&["query", "db", graph, "--format", "table"]).says(0, "PREFIX : <urn:>");
    assert!(table.ends_with("\n:ada     :name      \"Ada\"\n"), "{table}");
    let own = "PREFIX u: <urn:> SELECT * { VALUES ?x { u:a '<urn:b>'^^u:t '<urn:c>' } }";
    assert!(print(own, "table").ends_with("\nu:a\n\"<urn:b>\"^^u:t\n\"<urn:c>\"\n"));
    shell
        .run(&["query", "db", "ASK { FILTER(<urn:f>()) }"])
        .says(0, "warning: the function <urn:f>");
    shell.run(&["query", "db", "ASK { FILTER REGEX('a', '(') }"]).says(1, "is not valid");
    shell.write("some.jsonld", r#"{"@id": "urn:a", "urn:p": 1, "one": 1, "two": 2}"#);
    shell.run(&["load", "db", "some.jsonld"]).says(0, "left out 2 keys");
    assert!(shell.run(&["query", "db", NAMES, "--explain"]).ok().contains("<urn:name>"));
    shell.run(&["query", "db", NAMES, "--stats"]).says(0, "2 rows");
}

#[test]
fn a_query_file_may_be_saved_by_any_editor() {
    let shell = with_people();
    let text = "\u{feff}# names\r\nASK { ?s ?p ?o FILTER(STRSTARTS(?o, '愛')) }\r\n";
    shell.write("utf16.rq", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert_eq!(shell.run(&["query", "db", "--file", "utf16.rq"]).ok(), "true\n");
    shell.write("latin1.rq", b"\nASK { ?s ?p 'caf\xe9' }");
    shell.run(&["query", "db", "--file", "latin1.rq"]).says(2, "latin1.rq: line 2 is not UTF-8");
}

#[test]
fn mistakes_exit_with_two_and_failures_with_one() {
    let shell = with_people();
    shell.write("bad.nt", "<urn:a> <urn:b> <urn:c> .\n<urn:a b> <urn:b> <urn:c> .\n");
    shell.write("data.unknown", "");
    for (arguments, status, words) in [
        (&["query", "db", "SELECT"][..], 2, "line 1, column 7"),
        (&["query", "db", NAMES, "--format", "turtle"], 2, "SELECT"),
        (&["query", "db", NAMES, "--timeout", "-1s"], 2, "error"),
        (&["query", "absent", NAMES], 1, "absent"),
        (&["update", "db", "INSERT"], 2, "line 1, column 7"),
        (&["update", "db", "CLEAR ALL; DROP GRAPH <urn:g>"], 1, "urn:g"),
        (&["load", "db", "bad.nt"], 1, "bad.nt"),
        (&["load", "new", "people.ttl", "bad.nt"], 1, "bad.nt"),
        (&["load", "db", "absent.nt"], 1, "absent.nt"),
        (&["load", "db", "data.unknown"], 2, "data.unknown"),
        (&["load", "db", "people.ttl", "--graph", "g"], 2, "absolute IRI"),
        (&["dump", "db", "--graph", "urn:g"], 1, "no graph <urn:g>"),
        (&["serve", "absent", "--bind", "127.0.0.1:0"], 1, "absent"),
        (&["serve", "db", "--bind", "127.0.0.1"], 2, "cannot listen"),
    ] {
        shell.run(arguments).says(status, words);
    }
    assert_eq!(shell.run(&["dump", "db"]).ok().lines().count(), 3);
    assert!(!shell.path("new").exists() && !shell.path("absent").exists());
    shell.run(&["load", "db", "bad.nt", "--lenient"]).says(0, "skipped 1 bad statement");
    assert_eq!(shell.run(&["dump", "db"]).ok().lines().count(), 4);
}

#[test]
fn a_pipe_loads_into_a_named_graph() {
    let shell = with_people();
    let options = ["--format", "ttl", "--graph", "<urn:g>", "--base", "http://example.org/"];
    let mut load =
        shell.command(&["load", "db", "-"]).args(options).stdin(Stdio::piped()).spawn().unwrap();
    load.stdin.take().unwrap().write_all(b"<s> <p> 'o' .").unwrap();
    assert!(load.wait().unwrap().success());

    let triple = "<http://example.org/s> <http://example.org/p> \"o\"";
    assert!(shell.run(&["dump", "db"]).ok().contains(&format!("{triple} <urn:g> .\n")));
    assert_eq!(shell.run(&["dump", "db", "--graph", "urn:g"]).ok(), format!("{triple} .\n"));
    assert_eq!(shell.run(&["dump", "db", "--default-graph"]).ok().lines().count(), 3);
    shell.run(&["dump", "db", "--format", "turtle"]).says(2, "graph");
}

#[test]
fn an_update_lasts_and_compacting_frees_its_terms() {
    let shell = with_people();
    shell.run(&["update", "db", "DELETE WHERE { <urn:ai> ?p ?o }"]).says(0, "deleted 1");
    shell.run(&["compact", "db"]).says(0, "freed 2 terms");
    assert_eq!(shell.run(&["query", "db", NAMES]).ok(), "?name\t?born\n\"Ada\"\t1815\n");
}

#[test]
fn an_endless_query_ends_at_its_timeout_or_when_its_reader_leaves() {
    let shell = Shell::new();
    shell.write(
        "n.nt",
        (0..1000).map(|n| format!("<urn:{n}> <urn:n> \"{n}\" .\n")).collect::<String>(),
    );
    shell.run(&["load", "db", "n.nt"]).ok();
    let sorted = format!("{ENDLESS} ORDER BY ?b");
    shell.run(&["query", "db", &sorted, "--timeout", "20ms"]).says(1, "timed out");

    let mut query =
        shell.command(&["query", "db", ENDLESS]).stdout(Stdio::piped()).spawn().unwrap();
    BufReader::new(query.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    assert!(query.wait().unwrap().success());
}

#[cfg(unix)]
#[test]
fn a_server_keeps_its_writes_when_stopped_or_killed() {
    let shell = with_people();
    for (signal, clean) in [("-TERM", true), ("-KILL", false)] {
        let (mut server, address) = shell.serve(&["--writable"]);
        let triple = format!("<urn:a> <urn:b> '{signal}'");
        assert_eq!(update(&format!("INSERT DATA {{ {triple} }}")).send(address).status, 204);

        // Readers work beside it, and a second server is read-only by default.
        let ask = format!("ASK {{ {triple} }}");
        let (_reader, beside) = shell.serve(&[]);
        assert!(get(&ask).send(beside).text().contains("true"));
        assert_eq!(update("CLEAR ALL").send(beside).status, 403);

        let pid = server.0.id().to_string();
        std::process::Command::new("sh").args(["-c", "kill $0 $1", signal, &pid]).status().unwrap();
        assert_eq!(server.0.wait().unwrap().success(), clean);
        assert_eq!(shell.run(&["query", "db", &ask]).ok(), "true\n");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn loads_and_updates_run_beside_a_writable_server_and_hold_up_no_query() {
    let shell = with_people();
    let (_server, address) = shell.serve(&["--writable"]);
    let has = |object: &str| {
        get(&format!("ASK {{ <urn:a> <urn:b> '{object}' }}")).send(address).text().contains("true")
    };
    shell.run(&["update", "db", "INSERT DATA { <urn:a> <urn:b> 'updated' }"]).ok();
    assert!(has("updated"));

    let mut load = shell
        .command(&["load", "db", "-", "--format", "nt"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = load.stdin.take().unwrap();
    // It is more than a pipe holds, so the load is under way when this returns.
    input.write_all("<urn:a> <urn:b> \"loaded\" .\n".repeat(10_000).as_bytes()).unwrap();
    assert!(has("updated") && !has("loaded"));
    drop(input);
    assert!(load.wait().unwrap().success() && has("loaded"));
    assert_eq!(update("DELETE DATA { <urn:a> <urn:b> 'loaded' }").send(address).status, 204);
    assert!(!has("loaded"));
}

#[cfg(unix)]
#[test]
fn a_server_under_nohup_outlives_a_hang_up() {
    let shell = with_people();
    let mut nohup = std::process::Command::new("nohup");
    nohup.args([env!("CARGO_BIN_EXE_colocate"), "rdf", "serve", "--bind", "127.0.0.1:0"]);
    let (mut server, address) =
        crate::shell::listen(nohup.arg(shell.path("db")).stdout(Stdio::null()));
    let pid = server.0.id().to_string();
    let send =
        |signal| std::process::Command::new("sh").args(["-c", "kill $0 $1", signal, &pid]).status();
    // A server that heard both would exit at the second with 130.
    for _ in 0..2 {
        send("-HUP").unwrap();
        assert_eq!(get("ASK {}").send(address).status, 200);
    }
    send("-TERM").unwrap();
    assert!(server.0.wait().unwrap().success());
}

#[test]
fn a_context_is_named_on_the_command_line() {
    let shell = Shell::new();
    shell.write("a=b.json", r#"{"@context": {"@vocab": "urn:"}}"#);
    shell.write("data.jsonld", r#"{"@context": "urn:context?v=2", "name": "Ada"}"#);
    shell.run(&["load", "db", "data.jsonld"]).says(1, "--context urn:context?v=2=FILE");
    let load = |context| shell.run(&["load", "db", "data.jsonld", "--context", context]);
    load("urn:context?v=2=absent.json").says(1, "absent.json");
    load("urn:context?v=2=a=b.json").says(0, "added 1");
}
