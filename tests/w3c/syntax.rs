//! The tests of the RDF syntaxes, through `load` and `dump`.

use colocate::rdf::{Database, Error, LoadOptions, RdfFormat};
use oxrdf::Quad;
use oxrdfio::RdfParser;

use crate::manifest::{self, Test};
use crate::{Outcome, compare};

fn load(database: &Database, url: &str) -> Result<(), Error> {
    database.load([manifest::source(url)], &LoadOptions::new().base_iri(url)).map(drop)
}

pub fn dumped(
    database: &Database,
    format: RdfFormat,
) -> Result<Vec<Quad>, Box<dyn std::error::Error>> {
    let mut written = Vec::new();
    database.dump(None, format, &mut written)?;
    Ok(RdfParser::from_format(format).for_slice(&written).collect::<Result<_, _>>()?)
}

/// The file must load, and dump to the same statements in N-Quads and in its own syntax.
pub fn loaded(test: &Test) -> Outcome {
    let (database, url) = (Database::in_memory(), test.action().text());
    load(&database, &url)?;
    let result = test.node.get("mf:result").map_or(url.clone(), |result| result.text());
    for format in [RdfFormat::NQuads, manifest::format(&url)] {
        let expected = manifest::parser(&result).for_slice(manifest::bytes(&result));
        compare::datasets(dumped(&database, format)?, expected.map(Result::unwrap))
            .map_err(|problem| format!("as {format}: {problem}"))?;
    }
    Ok(())
}

pub fn refused(test: &Test) -> Outcome {
    let database = Database::in_memory();
    match load(&database, &test.action().text()) {
        Err(Error::Syntax(_)) if database.is_empty()? => Ok(()),
        Err(error) => Err(format!("{error:?}, with {} statements kept", database.len()?).into()),
        Ok(()) => Err("it was accepted".into()),
    }
}
