//! The local copies of remote contexts. Nothing is ever fetched.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::de::IgnoredAny;
use serde_json::Value;

use super::json::{Extent, Json, Kind};
use super::{Fault, Result};
use crate::input;
use crate::rdf::load::statements::Place;

const MAX_FILE_BYTES: u64 = 64 << 20;
/// Some fifteen times the size of schema.org's, which is among the largest in use.
const MAX_ENTRIES: usize = 50_000;

/// Each URL with the `@context` of its document.
#[derive(Clone)]
pub struct LocalCopies(Arc<[(String, Value)]>);

impl LocalCopies {
    pub fn read(files: &[(String, PathBuf)]) -> crate::rdf::Result<LocalCopies> {
        let read = |(url, path): &(String, PathBuf)| {
            let context =
                read_file(path).map_err(|fault| fault.into_error(&path.display().to_string()))?;
            Ok((url.clone(), context))
        };
        files.iter().map(read).collect::<crate::rdf::Result<_>>().map(LocalCopies)
    }

    /// Documents name one context with either scheme, and with or without a last slash.
    pub fn find(&self, url: &str) -> Result<&Value> {
        fn plain(url: &str) -> &str {
            let rest = url.strip_prefix("https:").or(url.strip_prefix("http:"));
            rest.unwrap_or(url).trim_end_matches('/')
        }
        let exact = self.0.iter().find(|known| known.0 == url);
        let found = exact.or_else(|| self.0.iter().find(|known| plain(&known.0) == plain(url)));
        found.map(|known| &known.1).ok_or_else(|| {
            Fault::syntax(format!(
                "the context {url} is not in the document, and nothing is fetched: download it, \
                 and give `colocate rdf load` the option --context {url}=FILE"
            ))
        })
    }
}

fn read_file(path: &Path) -> Result<Value> {
    let mut text = String::new();
    input::decode_text(input::open_bytes(path)?)?
        .take(MAX_FILE_BYTES + 1)
        .read_to_string(&mut text)?;
    if text.len() as u64 > MAX_FILE_BYTES {
        return Err(Fault::Limit(None, format!("it is over {MAX_FILE_BYTES} bytes")));
    }
    let invalid = |cause| Fault::syntax(format!("invalid remote context: it is not JSON: {cause}"));
    serde_json::from_str::<IgnoredAny>(&text).map_err(invalid)?;
    let value = text.trim_ascii();
    Extent::default().feed(value.as_bytes())?;
    let space = &text.as_bytes()[..text.len() - text.trim_ascii_start().len()];
    let document = Json::held(value.into(), Place::START.after(space));
    let members = if document.kind() == Kind::Object { document.members()? } else { Vec::new() };
    match members.iter().find(|(key, _)| key == "@context") {
        Some((_, context)) => context_tree(context),
        None => Err(Fault::syntax("invalid remote context: it has no \"@context\"")),
    }
}

/// The value of a `@context`, if it is within the limit.
pub fn context_tree(context: &Json) -> Result<Value> {
    fn count_entries(json: &Json, count: &mut usize) -> Result<()> {
        if *count > MAX_ENTRIES {
            return Err(Fault::Limit(
                None,
                format!("a context has more than {MAX_ENTRIES} entries"),
            ));
        }
        match json.kind() {
            Kind::Object => json.each_member(&mut |_, value| {
                *count += 1;
                count_entries(&value, count)
            }),
            Kind::Array => json.each_item(&mut |item| count_entries(&item, count)),
            _ => Ok(()),
        }
    }
    count_entries(context, &mut 0)?;
    context.to_tree()
}
