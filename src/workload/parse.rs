//! From RON text to a [`Workload`], with errors that give the line and the column.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use ron::extensions::Extensions;
use ron::value::RawValue;
use serde::{Deserialize, Deserializer, de};

use super::script::Places;
use super::{Error, Load, Observer, Records, Replay, Result, Step, Workload};
use crate::input::{Lines, parse_size};

const MAX_SCRIPT_BYTES: usize = 16 << 20;

impl Workload {
    /// Reads a script (`-` is standard input). Its traces' paths are relative to its folder.
    pub fn read(path: impl AsRef<Path>, observer: &dyn Observer) -> Result<Self> {
        let path = path.as_ref();
        let mut lines = Lines::open(path, None, MAX_SCRIPT_BYTES).map_err(Error::invalid)?;
        let mut text = String::new();
        while let Some(line) = lines.next_line().map_err(Error::invalid)? {
            text.extend([&line.text, "\n"]);
            if text.len() > MAX_SCRIPT_BYTES {
                let cause = format!("a script's limit is {} MiB", MAX_SCRIPT_BYTES >> 20);
                return Err(Error::invalid(lines.error(line.number, cause)));
            }
        }
        if let Some(warning) = lines.warning() {
            observer.warn(&warning);
        }
        let mut workload = parse(&text, lines.name())?;
        if workload.name.is_empty() {
            workload.name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        }
        let folder = path.parent().unwrap_or(Path::new(""));
        for trace in workload.steps.iter_mut().flat_map(paths) {
            if trace != Path::new("-") {
                *trace = folder.join(&*trace);
            }
        }
        Ok(workload)
    }
}

impl FromStr for Workload {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse(text.trim_start_matches('\u{feff}'), "script")
    }
}

fn paths(step: &mut Step) -> &mut [PathBuf] {
    match step {
        Step::Load(Load { records: Records::Trace(path), .. }) => std::slice::from_mut(path),
        Step::Replay(Replay { trace, .. }) => trace.as_mut_slice(),
        #[cfg(feature = "rdf")]
        Step::LoadRdf(load) => &mut load.files,
        #[cfg(feature = "rdf")]
        Step::Sparql(sparql) => sparql.file.as_mut_slice(),
        _ => &mut [],
    }
}

fn ron() -> ron::Options {
    let extensions = Extensions::IMPLICIT_SOME | Extensions::UNWRAP_VARIANT_NEWTYPES;
    ron::Options::default().with_default_extension(extensions)
}

fn parse(text: &str, name: &str) -> Result<Workload> {
    let mut workload: Workload = ron().from_str(text).map_err(|error| {
        let (start, end) = (error.span.start, error.span.end);
        let at = if start.line == end.line { start } else { end };
        let line = text.lines().nth(at.line.saturating_sub(1)).unwrap_or_default();
        let hint = match error.code {
            ron::Error::InvalidEscape(_) => "; in a path, write / for \\",
            _ if text.trim().is_empty() => "; the script is empty",
            _ if line.contains(['“', '”']) => "; write straight quotes (\") for curly ones",
            _ if line.trim_start().starts_with('#') => "; a comment starts with //",
            _ if line.starts_with("```") => "; remove the Markdown fence",
            _ => "",
        };
        Error::Invalid(format!("{name}:{}:{}: {}{hint}", at.line, at.col, error.code))
    })?;
    workload.places = locate(text, name).unwrap_or_default();
    Ok(workload)
}

/// A second pass that borrows each part's text, whose address gives its position.
fn locate(text: &str, name: &str) -> Option<Places> {
    #[derive(Deserialize)]
    #[serde(rename = "Workload")]
    struct Parts<'a> {
        #[serde(borrow, default)]
        store: Option<&'a RawValue>,
        #[serde(borrow)]
        steps: Vec<&'a RawValue>,
    }

    let parts: Parts = ron().from_str(text).ok()?;
    let breaks: Vec<usize> = text.match_indices('\n').map(|(at, _)| at + 1).collect();
    let place = |part: &RawValue| {
        let offset = part.trim().get_ron().as_ptr().addr().checked_sub(text.as_ptr().addr())?;
        let line = breaks.partition_point(|&start| start <= offset);
        let start = line.checked_sub(1).map_or(0, |previous| breaks[previous]);
        Some(format!("{name}:{}:{}", line + 1, text.get(start..offset)?.chars().count() + 1))
    };
    let store = parts.store.and_then(place);
    Some(Places { store, steps: parts.steps.into_iter().map(place).collect::<Option<_>>()? })
}

/// A number of bytes, or a string such as `"64MiB"`.
pub(super) fn size<'de, D: Deserializer<'de>>(deserializer: D) -> Result<usize, D::Error> {
    struct Size;

    impl de::Visitor<'_> for Size {
        type Value = usize;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a number of bytes, or a size in quotes such as \"64MiB\"")
        }

        fn visit_u64<E: de::Error>(self, bytes: u64) -> Result<usize, E> {
            usize::try_from(bytes).map_err(E::custom)
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<usize, E> {
            parse_size(text).map_err(E::custom)
        }
    }

    deserializer.deserialize_any(Size)
}

pub(super) fn optional_size<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<usize>, D::Error> {
    #[derive(Deserialize)]
    #[serde(transparent)]
    struct Size(#[serde(deserialize_with = "size")] usize);

    Ok(Option::<Size>::deserialize(deserializer)?.map(|size| size.0))
}
