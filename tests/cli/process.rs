//! The command as a process: help, pipes and Ctrl-C.

use crate::support::Sandbox;

#[test]
fn help_version_and_completions_are_there() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox.run("--version").text().trim(),
        concat!("colocate ", env!("CARGO_PKG_VERSION"))
    );
    for command in ["", "run", "replay", "stress", "put", "get", "import", "export", "check"] {
        assert!(sandbox.run(&format!("{command} --help")).text().contains("Example"), "{command}");
    }
    assert!(sandbox.run("completions bash").text().contains("--settle-every"));
}

#[test]
fn a_bad_command_line_exits_with_2() {
    for (arguments, message) in [
        ("replay t --cache-bytes lots", "is not a size"),
        ("replay t --placement static,best", "tunable-lsh"),
        ("replay t --direct-io", "--dir"),
        ("replay t --query-column q", "--key-column"),
        ("stress --threads 0", "threads must be"),
        ("run gone.ron", "gone.ron"),
    ] {
        Sandbox::new().run(arguments).fails(2, message);
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    let sandbox = Sandbox::new();
    sandbox.run("put s a 1").text();
    sandbox.write("t", "a b\n");
    for arguments in ["export s", "get s a", "stats s", "check s", "replay t", "completions zsh"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = sandbox.command(arguments).stdout(writer).output().unwrap();
        let mut said = str::from_utf8(&output.stderr).unwrap().lines();
        let is_quiet = said.all(|line| line.contains("the first query reads"));
        assert!(output.status.success() && is_quiet, "{arguments}: {output:?}");
    }
}

#[cfg(unix)]
mod ctrl_c {
    use std::io::Write;
    use std::process::{Child, Command, Stdio};

    use super::*;

    fn signal(child: &Child, name: &str) {
        // The shell's own `kill`, since a small system may have no other.
        let kill = format!("kill {name} {}", child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    fn interrupt(mut child: Child) {
        signal(&child, "-INT");
        // `wait` would close the input first, and its end would let the command finish.
        let _input = child.stdin.take();
        assert_eq!(child.wait().unwrap().code(), Some(130));
    }

    #[test]
    fn removes_scratch_folders_and_unfinished_pages() {
        for arguments in
            ["stress --seconds 600 --dir d", "replay t --passes 999999999 --dir d --html d/p"]
        {
            let sandbox = Sandbox::new();
            sandbox.write("t", "a b\n");
            std::fs::create_dir(sandbox.path("d")).unwrap();
            let mut child = sandbox.command(arguments).spawn().unwrap();
            let store_exists = || {
                let mut scratch = sandbox.files("d").into_keys();
                scratch.any(|path| path.read_dir().is_ok_and(|mut stores| stores.next().is_some()))
            };
            while !store_exists() {
                assert_eq!(child.try_wait().unwrap(), None);
                std::thread::yield_now();
            }
            interrupt(child);
            assert!(sandbox.files("d").is_empty());
        }
    }

    #[test]
    fn a_hangup_does_not_end_a_job_under_nohup() {
        let sandbox = Sandbox::new();
        let mut nohup = Command::new("nohup");
        nohup
            .args([env!("CARGO_BIN_EXE_colocate"), "import", "s", "-"])
            .current_dir(sandbox.path("."));
        nohup.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        let mut child = nohup.spawn().unwrap();
        let rows = format!("a,{}\n", "v".repeat(1000)).repeat(2000);
        write!(child.stdin.as_mut().unwrap(), "key,value\n{rows}").unwrap();
        signal(&child, "-HUP");
        write!(child.stdin.as_mut().unwrap(), "{rows}").unwrap();
        assert!(child.wait().unwrap().success());
    }

    #[test]
    fn leaves_a_store_as_it_was_before_the_import() {
        let sandbox = Sandbox::new();
        sandbox.run("put s a old").text();
        let rows: String = (0..12_000).map(|n| format!("k{n},{n:0>1000}\n")).collect();
        for store in ["s", "new"] {
            let mut child = sandbox.command(&format!("import {store} -")).spawn().unwrap();
            // A pipe holds little, so the import is under way once this returns.
            write!(child.stdin.as_mut().unwrap(), "key,value\na,new\n{rows}").unwrap();
            interrupt(child);
        }
        assert!(!sandbox.path("new").exists());
        assert_eq!(sandbox.run("export s --format csv").text(), "key,value\na,old\n");
        sandbox.run("check s").text();
    }
}
