//! `put`, `get`, `delete`, `import` and `export`.

use std::collections::BTreeMap;

use colocate::Store;

use crate::support::{Sandbox, utf16};

fn contents(sandbox: &Sandbox, name: &str) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let store = Store::open(sandbox.path(name)).unwrap();
    store.iter().map(Result::unwrap).map(|(key, value)| (key.to_vec(), value.to_vec())).collect()
}

#[test]
fn records_are_put_read_and_deleted() {
    let sandbox = Sandbox::new();
    for arguments in ["put s ada 1815", "put s cold -40", "put s ada 1852"] {
        assert_eq!(sandbox.run(arguments).text(), "");
    }
    assert_eq!(sandbox.run("get s cold ada cold").text(), "-40\n1852\n-40\n");
    sandbox.run("delete s cold nobody").fails(1, "not found: \"nobody\"");
    let outcome = sandbox.run("get s cold ada");
    outcome.fails(1, "not found: \"cold\"");
    assert_eq!(outcome.stdout, b"1852\n");

    sandbox.pipe("put s blob --file -", b"\x1f\x8b\0\xff\n").text();
    assert_eq!(sandbox.run("get s blob --raw").stdout, b"\x1f\x8b\0\xff\n");
}

#[test]
fn only_put_and_import_create_a_store() {
    let sandbox = Sandbox::new();
    let commands = ["get s a", "export s", "stats s", "check s", "delete s a", "compact s"];
    for arguments in
        commands.into_iter().chain(["backup s b", "check s --salvage b", "import s gone"])
    {
        sandbox.run(arguments).fails(1, "error: ");
    }
    sandbox.run(&format!("put s {} v", "k".repeat(4097))).fails(2, "the limit is 4096");
    sandbox.pipe("import s -", "key,value\na\n").fails(1, "line 2");
    assert!(sandbox.files(".").is_empty());
}

#[test]
fn reading_works_beside_a_writer_and_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.run("put s a 1").text();
    let before = sandbox.files("s");
    for arguments in ["get s a", "export s", "stats s", "check s", "backup s b"] {
        sandbox.run(arguments).text();
    }
    assert_eq!(sandbox.files("s"), before);

    let writer = Store::open(sandbox.path("s")).unwrap();
    writer.put("a", "2").unwrap();
    writer.sync().unwrap();
    assert_eq!(sandbox.run("get s a").text(), "2\n");
    sandbox.run("put s a 3").fails(1, "error: ");
}

#[test]
fn any_bytes_survive_export_and_import_in_every_format() {
    let awkward: [&[u8]; 16] = [
        b"",
        b" padded ",
        b"a,b;c\td",
        b"\"",
        b"two\r\nlines\r",
        b"\xff\0\x1b",
        b"# note",
        b"=1+1",
        b"'",
        b"-5",
        b"key",
        b"value",
        b"null",
        b"\n",
        "\u{feff}é".as_bytes(),
        "\u{a0}".as_bytes(),
    ];
    let sandbox = Sandbox::new();
    for shift in [0, 1, 5] {
        let name = format!("s{shift}");
        let store = Store::open(sandbox.path(&name)).unwrap();
        for (key, value) in awkward.iter().zip(awkward.iter().cycle().skip(shift)) {
            store.put(key, value).unwrap();
        }
        store.close().unwrap();
        for format in ["jsonl", "csv", "tsv", "csv --verbatim"] {
            let copy = format!("{name}-{}", format.replace(' ', ""));
            let export = sandbox.run(&format!("export {name} --format {format}"));
            sandbox.pipe(&format!("import {copy} -"), export.text()).text();
            assert_eq!(contents(&sandbox, &copy), contents(&sandbox, &name), "{}", export.text());
        }
    }
}

#[test]
fn plain_text_exports_plainly_and_a_formula_stays_text() {
    let sandbox = Sandbox::new();
    sandbox.run("put s é -1.5").text();
    assert_eq!(sandbox.run("export s").text(), "{\"key\": \"é\", \"value\": \"-1.5\"}\n");
    sandbox.run("export s --output out.CSV").text();
    assert_eq!(std::fs::read_to_string(sandbox.path("out.CSV")).unwrap(), "key,value\né,-1.5\n");
    sandbox.run("put s é =1+1").text();
    assert_eq!(
        sandbox.run("export s --format csv").text(),
        "key,value,encoding\n'é,'=1+1,apostrophe\n"
    );
    assert_eq!(sandbox.run("export s --format csv --verbatim").text(), "key,value\né,=1+1\n");
}

#[test]
fn imports_read_files_as_people_save_them() {
    for (options, content) in [
        ("", "{\"key\":\"é\",\"value\":1.50}\r\n\r\n{\"Value\":\"x\",\"KEY\":7,\"more\":0}".into()),
        ("", utf16("People\r\n\r\nValue;Key\r\n1.50;é\r\nx;7\r\n")),
        ("", b"key\tvalue\n\xe9\t1.50\n7\told\n7\tx\n".to_vec()),
        ("--encoding macintosh", b"key,value\r\x8e,1.50\r7,x\r".to_vec()),
        ("--key-column name --value-column n", "n,name,z\n1.50,é,\nx,7,\n".into()),
    ] {
        let sandbox = Sandbox::new();
        sandbox.pipe(&format!("import s - {options}"), content).text();
        assert_eq!(sandbox.run("get s é 7").text(), "1.50\nx\n");
    }
}

#[test]
fn a_failed_import_names_the_line_and_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.run("put s a old").text();
    let before = contents(&sandbox, "s");
    let good = "{\"key\": \"a\", \"value\": \"new\"}\n";
    // Enough to make the batch stream to disk before it fails.
    let large = format!("{{\"key\": \"b\", \"value\": \"{}\"}}\n", "v".repeat(1 << 20)).repeat(10);
    for (content, message) in [
        (format!("{good}{{\"key\": \"b\"}}"), "line 2: the object has no field \"value\""),
        (format!("{good}{{\"key\": \"b\", \"value\": null}}"), "line 2: \"value\" is null"),
        (
            format!("{good}{{\"key\": \"b\", \"value_base64\": \"?\"}}"),
            "line 2: \"?\" is not base64",
        ),
        (format!("{good}{large}{{\"key\": "), "line 12: column 7"),
        (format!("key,value\na,new\n{},v\n", "k".repeat(5000)), "line 3: the key has 5000 bytes"),
        ("key,value\na,new\nb,\"open\n".to_owned(), "line 3: a quote is never closed"),
    ] {
        sandbox.pipe("import s -", content).fails(1, message);
        assert_eq!(contents(&sandbox, "s"), before);
    }
}
