//! The tests that are known to fail. One that starts to pass fails the run until it is removed.

use colocate::rdf::Error;

use crate::Outcome;

/// Each with its reason.
const KNOWN: &[(&str, &str)] = &[
    (
        "cast/cast-decimal",
        "it expects the stored \"0E1\"^^xsd:double back as \"0.0\", not as written",
    ),
    ("csv-tsv-res/tsv03", "it expects the stored 1.0E6 back as 1.0e6, not as written"),
];

const _: () = assert!(KNOWN.len() <= 2, "fix the engine instead of listing more");

/// These query another endpoint. The database never calls out, so each must be refused as such.
const SERVICE: &[&str] = &[
    "service/service1",
    "service/service2",
    "service/service3",
    "service/service4a",
    "service/service5",
    "service/service6",
];

pub fn names() -> impl Iterator<Item = &'static str> {
    KNOWN.iter().map(|(name, _)| *name).chain(SERVICE.iter().copied())
}

pub fn judge(name: &str, outcome: Outcome) -> Outcome {
    match outcome {
        Ok(()) if names().any(|listed| listed == name) => {
            Err("it passes: remove it from the exceptions".into())
        }
        Err(_) if KNOWN.iter().any(|(listed, _)| *listed == name) => Ok(()),
        Err(error)
            if SERVICE.contains(&name)
                && matches!(error.downcast_ref(), Some(Error::Refused(_))) =>
        {
            Ok(())
        }
        outcome => outcome,
    }
}

#[test]
fn only_the_listed_failure_is_excused() {
    let refused = || Err(Error::Refused("SERVICE".into()).into());
    assert!(judge(SERVICE[0], refused()).is_ok());
    assert!(judge(SERVICE[0], Ok(())).is_err());
    assert!(judge(SERVICE[0], Err("a wrong answer".into())).is_err());
    assert!(judge("basic/unlisted", refused()).is_err());
}
