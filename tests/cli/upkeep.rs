//! `stats`, `check`, `compact` and `backup`.

use crate::support::Sandbox;

fn fill(sandbox: &Sandbox, version: &str) {
    let rows: String = (0..2000).map(|n| format!("k{n},{version}-{n:0>100}\n")).collect();
    sandbox.pipe("import s -", format!("key,value\n{rows}")).text();
}

#[test]
fn compact_gives_space_back_and_a_backup_has_everything() {
    let sandbox = Sandbox::new();
    for version in ["old", "new"] {
        fill(&sandbox, version);
    }
    let stat = |store: &str, name: &str| {
        sandbox.run(&format!("stats {store} --json")).json()[name].as_u64().unwrap()
    };
    let before = stat("s", "stored_bytes");
    sandbox.run("compact s").text();
    assert!(stat("s", "stored_bytes") < before * 2 / 3);
    sandbox.run("backup s deep/copy").text();
    assert_eq!(stat("deep/copy", "records"), 2000);
    assert!(sandbox.run("get deep/copy k7").text().starts_with("new-"));
    assert!(sandbox.run("check deep/copy").text().contains("2,000 records: no damage"));

    sandbox.write("mine/notes.txt", "kept");
    let before = sandbox.files("mine");
    sandbox.run("backup s mine").fails(1, "mine");
    assert_eq!(sandbox.files("mine"), before);
}

#[test]
fn check_finds_a_flipped_byte_and_salvages_the_rest() {
    let sandbox = Sandbox::new();
    fill(&sandbox, "one");
    let (path, mut bytes) =
        sandbox.files("s").into_iter().max_by_key(|(_, bytes)| bytes.len()).unwrap();
    let value = format!("one-{:0>100}", 1000);
    let at = bytes.windows(value.len()).position(|window| window == value.as_bytes()).unwrap();
    bytes[at] ^= 1;
    std::fs::write(&path, bytes).unwrap();

    let outcome = sandbox.run("check s");
    outcome.fails(1, "s is damaged");
    let name = path.file_name().unwrap().to_str().unwrap();
    assert!(String::from_utf8_lossy(&outcome.stdout).contains(name), "{outcome:?}");
    sandbox.run("get s k1000").fails(1, name);
    sandbox.write("out.jsonl", "earlier");
    sandbox.run("export s --output out.jsonl").fails(1, name);
    assert_eq!(std::fs::read(sandbox.path("out.jsonl")).unwrap(), b"earlier");

    sandbox.run("check s --salvage rescued").fails(1, "what was readable is now in rescued");
    let records = sandbox.run("check rescued --json").json()["records"].as_u64().unwrap();
    assert!((1950..2000).contains(&records), "{records}");
}

#[test]
fn the_librarys_warnings_are_printed_and_more_on_request() {
    let sandbox = Sandbox::new();
    sandbox.run("put s a 1").text();
    let said = |arguments: &str, filter: &str| {
        let output = sandbox.command(arguments).env("RUST_LOG", filter).output().unwrap();
        assert_eq!(output.stdout, b"1\n");
        String::from_utf8(output.stderr).unwrap()
    };
    assert_eq!(said("get s a", ""), "");
    for (arguments, filter) in
        [("-v get s a", ""), ("get s a -v", ""), ("get s a", "colocate=info")]
    {
        assert!(said(arguments, filter).contains(" info: opened"), "{arguments}");
    }
    assert!(said("get s a", "colocate=loud").starts_with("warning: RUST_LOG is ignored"));

    let store = colocate::Store::open(sandbox.path("s")).unwrap();
    (0..20_000).for_each(|n| store.put(format!("k{n}"), "v").unwrap());
    store.close().unwrap();
    for (path, bytes) in sandbox.files("s") {
        if path.extension().is_some_and(|kind| kind == "checkpoint") {
            std::fs::write(path, vec![0xff; bytes.len()]).unwrap();
        }
    }
    assert!(said("get s a", "").starts_with("warning: "), "{}", said("get s a", ""));
    assert_eq!(said("get s a", "off"), "");
}

#[test]
fn optimize_moves_the_records_of_a_trace_and_names_what_is_wrong() {
    let sandbox = Sandbox::new();
    fill(&sandbox, "one");
    let group =
        |first: usize| (first..2000).step_by(200).map(|n| format!("k{n} ")).collect::<String>();
    // `k0`, as a store's own recording would write it if it were not text.
    sandbox.write(
        "t.txt",
        (0..50).map(|first| group(first) + "\n").collect::<String>() + "hex:6b30 nobody\n",
    );
    let report = sandbox.run("optimize s t.txt --json").json();
    assert_eq!(
        [&report["queries"], &report["absent_keys"], &report["records_moved"]],
        [51, 1, 500]
    );
    assert!(sandbox.run("check s").text().contains("2,000 records: no damage"));

    sandbox.write("other.txt", "a b\nb c\n");
    sandbox.run("optimize s other.txt").fails(1, "none of the trace's keys");
    sandbox.run("optimize s t.txt --copy-share 7").fails(2, "from 0 to 1");
    sandbox.run("optimize nowhere t.txt").fails(1, "nowhere");
}

#[test]
fn optimize_finds_the_tables_of_a_recorded_trace_and_takes_one_for_plain_keys() {
    let sandbox = Sandbox::new();
    let options = colocate::Options::new().placement(colocate::Placement::Static);
    let names = ["users", "o\"r@ders"];
    // Three records of each table, read as one query.
    let pages = |store: &colocate::Store, first: usize| {
        let mut query = store.query();
        for table in names.map(|name| store.table(name).unwrap()) {
            query.get_many_in(&table, (first..1500).step_by(500).map(|n| format!("k{n}"))).unwrap();
        }
        query.report().pages
    };
    let store =
        options.clone().record_trace(sandbox.path("t.jsonl")).open(sandbox.path("s")).unwrap();
    for table in names.map(|name| store.table(name).unwrap()) {
        (0..2000).for_each(|n| table.put(format!("k{n}"), [0; 100]).unwrap());
    }
    assert!((0..50).all(|first| pages(&store, first) == 6));
    store.close().unwrap();

    let report = sandbox.run("optimize s t.jsonl --json").json();
    assert_eq!([&report["keys"], &report["absent_keys"]], [300, 0]);
    let store = options.open(sandbox.path("s")).unwrap();
    assert!((0..50).map(|first| pages(&store, first)).sum::<u64>() < 60);
    store.close().unwrap();

    sandbox.write("plain.txt", "k100 k700 k1900\nk101 k701 k1901\n");
    assert_eq!(sandbox.run("optimize s plain.txt --table users --json").json()["records_moved"], 6);
    sandbox.run("optimize s plain.txt").fails(1, "--table");
    sandbox.run("optimize s plain.txt --table nobody").fails(1, "nobody");
}
