//! `colocate rdf load`.

use std::path::{Path, PathBuf};
use std::sync::Once;
use std::time::Instant;

use colocate::rdf::oxrdf::NamedNode;
use colocate::rdf::{Database, LoadOptions, Source};
use colocate::workload::Observer;

use super::formats::Syntax;
use super::iri;
use crate::args::{self, WriterArg};
use crate::failure::Failure;
use crate::progress::Progress;
use crate::terminal::{counted, say};

/// Add RDF files to a store, all or nothing, creating the store if there is none
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  colocate rdf load my-store people.ttl places.nt.gz
  colocate rdf load my-store - --format turtle --graph https://example.org/drafts < drafts.txt
  colocate rdf load my-store page.jsonld --context https://schema.org/=schemaorgcontext.jsonld")]
pub struct Load {
    #[command(flatten)]
    store: WriterArg,
    /// The files, plain or compressed with gzip, zstd, bzip2 or xz, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The syntax of every file [default: by its extension]
    #[arg(long, ignore_case = true)]
    format: Option<Syntax>,
    /// Put the triples into this named graph
    #[arg(long, value_name = "IRI", value_parser = iri)]
    graph: Option<NamedNode>,
    /// What relative IRIs resolve against [default: each file's own URL]
    #[arg(long, value_name = "IRI", value_parser = iri)]
    base: Option<NamedNode>,
    /// Skip and count bad statements instead of failing
    #[arg(long)]
    lenient: bool,
    /// Read the JSON-LD context at URL from a local FILE. May be repeated
    #[arg(long, value_name = "URL=FILE", value_parser = context)]
    context: Vec<(String, PathBuf)>,
    /// The memory for parsing and sorting. A larger input is sorted in temporary files [default: 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = args::size)]
    memory_bytes: Option<usize>,
    /// The folder for those files [default: the store's, or for an s3:// store TMPDIR]
    #[arg(long, value_name = "DIR")]
    temp_dir: Option<PathBuf>,
}

/// Either side may hold a `=`, so the split is the first that leaves the name of a file.
fn context(text: &str) -> Result<(String, PathBuf), String> {
    let mut splits = text.match_indices('=').map(|(at, _)| (&text[..at], &text[at + 1..]));
    let (url, file) = (splits.clone().find(|(_, file)| Path::new(file).exists()))
        .or_else(|| splits.next_back())
        .ok_or("write it like https://schema.org/=schemaorgcontext.jsonld")?;
    Ok((iri(url)?.into_string(), file.into()))
}

impl Load {
    pub fn run(self) -> Result<(), Failure> {
        let started = Instant::now();
        let (report, total) = self.store.write(|store| {
            let database = Database::new(store.clone())?;
            let report = database.load(self.files.iter().map(Source::file), &self.options())?;
            Ok((report, database.len()?))
        })?;
        for error in report.errors.iter().chain(&report.warnings) {
            say(&format!("warning: {error}"));
        }
        if report.skipped > 0 {
            say(&format!("warning: skipped {}", counted(report.skipped, "bad statement")));
        }
        if report.unmapped_keys > 0 {
            let keys = counted(report.unmapped_keys, "key");
            say(&format!("warning: left out {keys} of JSON-LD with no mapping to an IRI"));
        }
        if report.ill_formed > 0 {
            say(&format!(
                "warning: left out {} of JSON-LD",
                counted(report.ill_formed, "ill-formed statement")
            ));
        }
        say(&format!(
            "read {} and added {} in {:.1} s; the store holds {}",
            counted(report.parsed, "statement"),
            indicatif::HumanCount(report.added),
            started.elapsed().as_secs_f64(),
            indicatif::HumanCount(total),
        ));
        Ok(())
    }

    /// The progress bar goes when the options do.
    fn options(&self) -> LoadOptions {
        let progress = Progress::new();
        progress.start("statements read:", None);
        let storing = Once::new();
        let mut options = LoadOptions::new().lenient(self.lenient).progress(move |now| {
            if now.added > 0 {
                storing.call_once(|| progress.start("statements stored:", Some(now.parsed)));
            }
            progress.advance(if now.added > 0 { now.added } else { now.parsed });
        });
        for (url, file) in &self.context {
            options = options.context(url, file);
        }
        // The system's folder is often in memory, and the store's is on a disk with room.
        let store_folder = Some(&self.store.path).filter(|path| path.is_dir());
        if let Some(folder) = self.temp_dir.as_ref().or(store_folder) {
            options = options.temp_dir(folder);
        }
        if let Some(syntax) = self.format {
            options = options.format(syntax.into());
        }
        if let Some(graph) = &self.graph {
            options = options.graph(graph.clone());
        }
        if let Some(base) = &self.base {
            options = options.base_iri(base.as_str());
        }
        if let Some(bytes) = self.memory_bytes {
            options = options.memory_bytes(bytes);
        }
        options
    }
}
