//! Runs the shell blocks of the README and the manual, each page in order in an empty folder.
//!
//! A block fenced as `sh no-test` is left out. So are commands that need the clone (`cargo` other
//! than `cargo run`, `.ci/` and `benches/`), and blocks that name a bucket.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use crate::support::Sandbox;

const ADDRESS_IN_DOCS: &str = "127.0.0.1:7878";
const NEEDS_THE_CLONE: [&str; 5] = ["cargo ", ".ci/", "benches/", "pip ", "python"];

/// A server that a page started, on a free port in place of the documented one.
struct Server {
    process: Child,
    address: String,
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

struct Reader {
    folder: Sandbox,
    server: Option<Server>,
}

impl Reader {
    fn shell(&self, script: &str) -> Command {
        let binaries = Path::new(env!("CARGO_BIN_EXE_colocate")).parent().unwrap();
        let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
        let mut shell = Command::new("bash");
        shell.args(["-e", "-o", "pipefail", "-c", script]).current_dir(self.folder.path("."));
        shell.env_clear().env("PATH", path).env("HOME", self.folder.path(".")).stdin(Stdio::null());
        shell
    }

    fn run(&mut self, block: &str) -> Result<(), String> {
        // A server starts at the end of its block, so calls to it make a block of their own.
        if let Some((start, calls)) = block.split_once("\ncurl ")
            && start.contains("colocate rdf serve ")
        {
            return self.run(start).and_then(|()| self.run(&format!("curl {calls}")));
        }
        let block = block.replace("cargo run --release --", "colocate");
        let mut script = "curl() { command curl --fail-with-body --silent \"$@\"; }\n".to_owned();
        let mut serve = None;
        for line in block.replace("\\\n", "").lines() {
            if line.starts_with("colocate rdf serve ") {
                serve = line.split(" #").next().map(str::to_owned);
            } else if !NEEDS_THE_CLONE.iter().any(|start| line.starts_with(start)) {
                script.extend([line, "\n"]);
            }
        }
        if block.contains("curl ") {
            let server = self.server.as_ref().ok_or("no earlier block started a server")?;
            let mut calls = script.lines().filter(|line| line.starts_with("curl "));
            assert!(calls.all(|line| line.contains(ADDRESS_IN_DOCS)), "{block}");
            script = script.replace(ADDRESS_IN_DOCS, &server.address);
        }
        let output = self.shell(&script).output().unwrap();
        if !output.status.success() {
            return Err([output.stdout, output.stderr]
                .map(String::from_utf8)
                .map(Result::unwrap)
                .concat());
        }
        serve.map_or(Ok(()), |line| self.serve(&line))
    }

    fn serve(&mut self, line: &str) -> Result<(), String> {
        self.server = None;
        let script = format!("exec {line} --bind 127.0.0.1:0");
        let mut process = self.shell(&script).stderr(Stdio::piped()).spawn().unwrap();
        let said = BufReader::new(process.stderr.as_mut().unwrap()).lines().map(Result::unwrap);
        let address = said
            .filter_map(|line| Some(line.split_once("http://")?.1.split_once('/')?.0.to_owned()))
            .next();
        let server = self.server.insert(Server { process, address: address.unwrap_or_default() });
        if server.address.is_empty() { Err("the server did not start".into()) } else { Ok(()) }
    }
}

fn pages() -> Vec<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let docs = std::fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let docs = docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    docs.chain([root.join("README.md")]).collect()
}

#[test]
#[ignore = "needs bash, awk and curl, and a temporary folder that allows direct I/O"]
fn every_command_in_the_manual_runs() {
    let (mut blocks_run, mut failures) = (0, Vec::new());
    for page in pages() {
        let mut reader = Reader { folder: Sandbox::new(), server: None };
        let text = std::fs::read_to_string(&page).unwrap();
        let blocks = text.split("```sh\n").skip(1).filter_map(|rest| rest.split("```").next());
        for block in blocks.filter(|block| !block.contains("s3://")) {
            blocks_run += 1;
            if let Err(said) = reader.run(block) {
                failures.push(format!("{}:\n{block}\n{said}", page.display()));
                break;
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(blocks_run > 15, "only {blocks_run} blocks were found");
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    let anchor = |heading: &str| -> String {
        let kept = heading.trim().chars().filter(|c| c.is_alphanumeric() || " -_".contains(*c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    let mut broken = Vec::new();
    for page in pages() {
        let text = std::fs::read_to_string(&page).unwrap();
        let prose: String = text.split("```").step_by(2).collect();
        let links = prose.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, part) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let there = std::fs::read_to_string(&target).unwrap_or_default();
            let mut headings = there.lines().filter(|line| line.starts_with('#'));
            let has_part =
                part.is_empty() || headings.any(|h| anchor(h.trim_start_matches('#')) == part);
            // The published crate leaves out the folders that `Cargo.toml` excludes.
            let is_excluded =
                ["benches/compare", "python", "fuzz", ".ci"].iter().any(|dir| file.contains(dir));
            if !(target.exists() && has_part || is_excluded) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
