//! Commands beside other processes that have the store open.

use colocate::{Options, Store};

use crate::support::{Sandbox, clustered_trace};

#[test]
fn commands_that_write_join_a_shared_store() {
    let sandbox = Sandbox::new();
    let store = Options::new().shared(true).open(sandbox.path("db")).unwrap();
    let record = |n: u32| format!("k{:02}-{},{}\n", n / 5, n % 5, "v".repeat(500));
    sandbox.write("in.csv", "key,value\n".to_owned() + &(0..200).map(record).collect::<String>());
    sandbox.write("trace.txt", clustered_trace());
    for command in ["put db ada 1815", "import db in.csv", "tables db --create t", "compact db"] {
        sandbox.run(command).text();
    }
    let report = sandbox.run("optimize db trace.txt --json").json();
    assert_eq!([&report["keys"], &report["absent_keys"]], [16_000, 0]);
    assert_eq!((store.len(), store.tables().unwrap().len()), (201, 1));
    sandbox.run("delete db ada").text();
    assert_eq!(store.get("ada").unwrap(), None);
}

#[test]
fn a_command_names_a_lone_writer_or_waits_for_it() {
    let sandbox = Sandbox::new();
    let store = Store::open(sandbox.path("db")).unwrap();
    for wait in ["", "--lock-timeout 0", "--lock-timeout 50ms"] {
        sandbox
            .run(&format!("put db a 1 {wait}"))
            .fails(1, &format!("process {}", std::process::id()));
    }
    let mut waiting = sandbox.command("put db a 1 --lock-timeout 60").spawn().unwrap();
    std::thread::sleep(std::time::Duration::from_millis(200));
    store.close().unwrap();
    assert!(waiting.wait().unwrap().success());
}

#[test]
fn stress_finds_nothing_wrong_across_processes_that_are_killed() {
    let sandbox = Sandbox::new();
    let report = sandbox.run("stress --processes 4 --threads 2 --seconds 4 --dir . --json").json();
    assert!(report["first_fault"].is_null());
    for (figure, least) in [("kills", 1), ("transactions", 50), ("queries", 10)] {
        assert!(report[figure].as_u64() >= Some(least), "{report}");
    }
}
