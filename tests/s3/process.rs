//! A test's own child processes. Each runs the same test again, and finds that it has a role.

use std::io::{BufRead, BufReader, Lines, Write};
use std::net::SocketAddr;
use std::process::{Child, ChildStdout, Command, Stdio};

const ROLE: &str = "COLOCATE_TEST_ROLE";
/// Sets a child's answers apart from what the test harness prints.
const ANSWER: &str = "answer: ";

pub fn role() -> Option<Vec<String>> {
    Some(std::env::var(ROLE).ok()?.split(' ').map(String::from).collect())
}

pub fn answer(text: impl std::fmt::Display) {
    println!("{ANSWER}{text}");
}

pub struct Process {
    child: Child,
    output: Lines<BufReader<ChildStdout>>,
}

impl Process {
    /// The child finds the server and its keys in the usual variables, and in no others.
    pub fn start(role: &str, server: SocketAddr) -> Self {
        let test = std::thread::current().name().unwrap().to_owned();
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args([&test, "--exact", "--include-ignored", "--nocapture"])
            .env_clear()
            .envs(crate::seaweed::settings(server))
            .env(ROLE, role)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        Self { output: BufReader::new(child.stdout.take().unwrap()).lines(), child }
    }

    pub fn tell(&mut self, order: &str) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{order}").unwrap();
    }

    /// `None` once the child has ended.
    pub fn next_answer(&mut self) -> Option<String> {
        self.output.find_map(|line| Some(line.unwrap().split_once(ANSWER)?.1.to_owned()))
    }

    pub fn kill(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}
