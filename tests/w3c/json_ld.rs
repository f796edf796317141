//! The "toRdf" tests of JSON-LD 1.1, from the `tests` folder of github.com/w3c/json-ld-api.

use std::fs;
use std::path::{Path, PathBuf};

use colocate::rdf::{Database, Error, LoadOptions, RdfFormat, Source};
use oxrdf::Quad;
use oxrdfio::RdfParser;
use serde_json::Value;

use crate::{Outcome, compare, syntax};

/// Options of the JSON-LD API that a load does not have. A test that sets one is not run.
const MISSING_OPTIONS: &[(&str, Option<&str>, &str)] = &[
    ("specVersion", Some("json-ld-1.0"), "every document is read as JSON-LD 1.1"),
    ("processingMode", Some("json-ld-1.0"), "every document is read as JSON-LD 1.1"),
    ("produceGeneralizedRdf", None, "RDF has no blank predicates"),
    ("rdfDirection", None, "a text's direction is dropped, as it is by default"),
    ("expandContext", None, "a context applies only where the document names it"),
];

/// The tests that are known to fail, each with its reason. One that passes fails the run.
const KNOWN: &[(&str, &str)] = &[];

struct Suite {
    folder: PathBuf,
    /// Where the suite is published.
    root: String,
}

impl Suite {
    /// The local copies of the contexts that the test named `input` may refer to.
    fn contexts(&self, input: &str) -> Vec<(String, PathBuf)> {
        let test = input.trim_start_matches("toRdf/").trim_end_matches("-in.jsonld");
        let mut found = Vec::new();
        let mut folders = vec![self.folder.join("toRdf")];
        while let Some(folder) = folders.pop() {
            for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
                let name =
                    path.strip_prefix(&self.folder).unwrap().to_str().unwrap().replace('\\', "/");
                let is_of_test = name["toRdf/".len()..].starts_with(test);
                if is_of_test && path.is_dir() {
                    folders.push(path);
                } else if is_of_test && name.ends_with(".jsonld") && name != input {
                    found.push((format!("{}{name}", self.root), path));
                }
            }
        }
        // Some tests name their own input as a context, or another test's context.
        let text = fs::read_to_string(self.folder.join(input)).unwrap();
        for name in text.split('"').filter(|name| name.ends_with(".jsonld") && !name.contains('/'))
        {
            let path = self.folder.join("toRdf").join(name);
            found.extend(path.exists().then(|| (format!("{}toRdf/{name}", self.root), path)));
        }
        found
    }

    fn run(&self, test: &Value, memory_bytes: usize) -> Outcome {
        let input = test["input"].as_str().unwrap();
        let url = format!("{}{input}", self.root);
        let base = test["option"]["base"].as_str().unwrap_or(&url);
        let mut options = LoadOptions::new().base_iri(base).memory_bytes(memory_bytes);
        for (url, file) in self.contexts(input) {
            options = options.context(url, file);
        }
        let database = Database::in_memory();
        match (
            database.load([Source::file(self.folder.join(input))], &options),
            test["expectErrorCode"].as_str(),
        ) {
            (Err(Error::Syntax(said)), Some(code)) if said.contains(code) => Ok(()),
            (Err(Error::Syntax(said)), Some("loading remote context failed"))
                if said.contains("nothing is fetched") =>
            {
                Ok(())
            }
            (Ok(_), Some(code)) => Err(format!("it loaded, in place of: {code}").into()),
            (Err(error), code) => Err(format!("{error}, in place of: {code:?}").into()),
            (Ok(_), None) => test["expect"].as_str().map_or(Ok(()), |expected| {
                compare::datasets(
                    syntax::dumped(&database, RdfFormat::NQuads)?,
                    quads(&self.folder.join(expected))?,
                )
            }),
        }
    }
}

fn quads(path: &Path) -> Result<Vec<Quad>, Box<dyn std::error::Error>> {
    Ok(RdfParser::from_format(RdfFormat::NQuads)
        .for_slice(&fs::read(path)?)
        .collect::<Result<_, _>>()?)
}

#[test]
#[ignore = "needs the W3C's JSON-LD tests in COLOCATE_TEST_JSON_LD"]
fn to_rdf() {
    let folder = PathBuf::from(
        std::env::var_os("COLOCATE_TEST_JSON_LD").expect("COLOCATE_TEST_JSON_LD is not set"),
    );
    let manifest: Value =
        serde_json::from_slice(&fs::read(folder.join("toRdf-manifest.jsonld")).unwrap()).unwrap();
    let suite = Suite { folder, root: manifest["baseIri"].as_str().unwrap().into() };
    let tests = manifest["sequence"].as_array().unwrap();
    let (mut problems, mut passed) = (Vec::new(), 0);
    for test in tests {
        let is_set = |&(option, value, _): &(&str, Option<&str>, &str)| {
            test["option"].get(option).is_some_and(|set| value.is_none_or(|value| set == value))
        };
        if MISSING_OPTIONS.iter().any(is_set) {
            continue;
        }
        let name = test["@id"].as_str().unwrap();
        // The small budget sends all but the smallest arrays and objects to a temporary file.
        let outcome = suite.run(test, 1 << 30).and_then(|()| suite.run(test, 1000));
        match (outcome, KNOWN.iter().any(|known| known.0 == name)) {
            (Ok(()), false) => passed += 1,
            (Ok(()), true) => {
                problems.push(format!("{name} passes: remove it from the known failures"))
            }
            (Err(problem), false) => problems.push(format!("{name}: {problem}")),
            (Err(_), true) => {}
        }
    }
    assert!(problems.is_empty(), "{}\n\n{} failed", problems.join("\n\n"), problems.len());
    println!("{passed} of {} passed", tests.len());
    // The suite grows, and its oldest copy in use has this many that apply.
    assert!(passed >= 430, "only {passed} tests ran");
}
