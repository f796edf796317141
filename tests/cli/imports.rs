//! Imports of files that were not made for a key-value store, and exports that must be refused.

use crate::support::{Sandbox, utf16};

#[test]
fn a_whole_row_or_object_is_stored_as_json() {
    let (pen, ink) = (r#"{"id":"7","name":"pen, \"red\""}"#, r#"{"id":"8","name":"é"}"#);
    for content in [
        "id,name\n7,\"pen, \"\"red\"\"\"\n8,é\n".into(),
        utf16("Stock\r\n\r\nid;name;\r\n7;\"pen, \"\"red\"\"\";\r\n8;é;\r\n"),
        format!("{pen}\n{ink}\n").into(),
        format!("[{pen},{ink}]").into(),
        utf16(&format!("[\r\n  {},\r\n  {ink}\r\n]\r\n", pen.replace(",\"n", ",\r\n    \"n"))),
        format!("{}\n{ink}", pen.replace('{', "{\n  ")).into(),
    ] {
        let sandbox = Sandbox::new();
        let outcome = sandbox.pipe("import s - --key-column id --whole-row", &content);
        assert_eq!(outcome.stderr, "imported 2 records\n", "{}", String::from_utf8_lossy(&content));
        assert_eq!(sandbox.run("get s 7 8").text(), format!("{pen}\n{ink}\n"));
    }
}

#[test]
fn columns_go_by_number_where_there_is_no_header() {
    for content in
        ["1,x,\n3,y,b c\n", "1\tx, y\t\r\n3\ty, z\tb c\r\n", "Stock;;\n;;\n1;x;\n3;y;b c\n"]
    {
        let sandbox = Sandbox::new();
        sandbox.pipe("import s - --key-column 1 --value-column 3", content).text();
        assert_eq!(sandbox.run("get s 1 3").text(), "\nb c\n", "{content}");
        assert_eq!(sandbox.run("export s").text().lines().count(), 2, "{content}");
    }
    let sandbox = Sandbox::new();
    sandbox.pipe("import s - --key-column 2 --whole-row", "x;a\ny;b\n").text();
    assert_eq!(sandbox.run("get s a").text(), "{\"1\":\"x\",\"2\":\"a\"}\n");
    sandbox.pipe("import s - --key-column land --value-column 2020", "land,2020\nfr,67\n").text();
    assert_eq!(sandbox.run("get s fr").text(), "67\n");
}

#[test]
fn a_refused_import_says_what_would_work() {
    for (options, content, message) in [
        ("", "id,name,price\n7,pen,2\n", "--whole-row"),
        ("--key-column id", "[{\"id\": 7}]", "--whole-row"),
        ("--key-column id --whole-row", "id,n,n\n1,2,3\n", "two columns are named \"n\""),
        (
            "--key-column id --whole-row",
            "[{\"id\": 7},\n{\"id\": 8}\n",
            "line 2: the JSON is cut short",
        ),
        ("--key-column id --whole-row", "[{\"id\": 7},\n{\n\"id\" 8}]", "line 3: expected `:`"),
        ("--key-column id --whole-row", "[{\"id\": 7}, 8]", "expected a JSON object, found \"8]\""),
        ("--key-column 1 --value-column 5", "a,b\n", "no row has 5 columns"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.pipe(&format!("import s - {options}"), content).fails(1, message);
        assert!(sandbox.files(".").is_empty());
    }
}

#[test]
fn odd_keys_are_counted_and_odd_rows_named() {
    let said = |content: &str| Sandbox::new().pipe("import s -", content).stderr;
    assert_eq!(said("key,value\na,1\nb,2\nc,4\nd,8\n"), "imported 4 records\n");
    for (content, message) in [
        (
            "key,value\na,1\n,2\na,3\na,4\n",
            "4 records, with 2 repeated keys and 1 empty key: 2 distinct",
        ),
        ("key,value\na,1\nb,2\na,3\n", "line 4: the key \"a\" is repeated"),
        ("key,value\n-,kg\na,1.5\nb,2\n", "line 2: \"kg\" stands in a column of numbers"),
        ("key,value\na,1\nb,2\nTOTAL:,3\n", "line 4: \"TOTAL:\" looks like a row of totals"),
        ("key;value\na;1,5\nb;2\nc;4\nall;7,5\n", "line 5: column 2 is the sum of those above"),
    ] {
        assert!(said(content).contains(message), "{}", said(content));
    }
}

#[test]
fn export_refuses_a_format_that_it_does_not_write_and_the_stores_own_files() {
    let sandbox = Sandbox::new();
    sandbox.run("put s a 1").text();
    for name in ["o.xlsx", "o.PARQUET", "o.csv.xz"] {
        sandbox.run(&format!("export s --output {name}")).fails(2, "export does not");
        assert!(!sandbox.path(name).exists());
    }
    let own = sandbox.files("s").into_keys().next().unwrap();
    sandbox.run(&format!("export s --output {}", own.display())).fails(2, "in the store's folder");
}

#[test]
fn json_output_holds_no_character_that_a_terminal_obeys() {
    let sandbox = Sandbox::new();
    sandbox.pipe("put s a --file -", "\u{9b}2J\u{7f}").text();
    assert_eq!(
        sandbox.run("export s").text(),
        "{\"key\": \"a\", \"value\": \"\\u009b2J\\u007f\"}\n"
    );
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs util-linux's script, for a terminal"]
fn get_escapes_control_characters_on_a_terminal() {
    let sandbox = Sandbox::new();
    sandbox.pipe("put s a --file -", "\u{9b}2J\x1b[0m").text();
    let output = std::process::Command::new("script")
        .args(["-qec", "\"$COLOCATE\" get s a", "/dev/null"])
        .env("COLOCATE", env!("CARGO_BIN_EXE_colocate"))
        .current_dir(sandbox.path("."))
        .output()
        .unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), r"\u{9b}2J\u{1b}[0m");
}
