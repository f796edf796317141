//! Runs `colocate rdf` in a folder of its own.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};

pub struct Shell(tempfile::TempDir);

pub struct Ran(pub Output);

/// Killed when dropped, so that a failed test leaves no server.
pub struct Serving(pub Child);

impl Drop for Serving {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

impl Shell {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_colocate"));
        command.current_dir(self.0.path()).arg("rdf").args(arguments);
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Ran {
        Ran(self.command(arguments).output().unwrap())
    }

    /// Serves the store `db`, and returns once it listens.
    pub fn serve(&self, options: &[&str]) -> (Serving, SocketAddr) {
        listen(self.command(&["serve", "db", "--bind", "127.0.0.1:0"]).args(options))
    }
}

/// Starts a server, and returns once it listens.
pub fn listen(command: &mut Command) -> (Serving, SocketAddr) {
    let mut server = Serving(command.stderr(Stdio::piped()).spawn().unwrap());
    let mut lines = BufReader::new(server.0.stderr.as_mut().unwrap()).lines();
    let address = lines.find_map(|line| {
        line.unwrap().strip_prefix("listening on http://")?.split('/').next()?.parse().ok()
    });
    (server, address.unwrap())
}

impl Ran {
    /// Standard output, after a success.
    #[track_caller]
    pub fn ok(self) -> String {
        self.says(0, "")
    }

    /// Checks the status and standard error, and returns standard output.
    #[track_caller]
    pub fn says(self, status: i32, words: &str) -> String {
        let said = String::from_utf8(self.0.stderr).unwrap();
        assert_eq!(self.0.status.code(), Some(status), "{said}");
        assert!(said.contains(words), "no {words:?} in {said:?}");
        String::from_utf8(self.0.stdout).unwrap()
    }
}
