//! Resolving a relative IRI against a base, by section 5.2 of RFC 3986.

use oxiri::{Iri, IriParseError, IriRef};

/// The IRI that `reference` stands for in a document whose base is `base`.
///
/// RDF compares IRIs as text, so an absolute one stays as it is written, dot segments and all.
pub fn resolve(base: &str, reference: &str) -> Result<Iri<String>, IriParseError> {
    // Checked apart, since a `..` could remove the segment that is not valid.
    IriRef::parse(reference)?;
    Iri::parse(join(base, reference))
}

/// As [`resolve`], but for any text: neither the reference nor the result is checked.
pub fn join(base: &str, reference: &str) -> String {
    let (base, relative) = (Parts::of(base), Parts::of(reference));
    if !relative.scheme.is_empty() {
        return reference.to_owned();
    }
    let mut out = String::from(base.scheme);
    let mut query = relative.query;
    out.push_str(if relative.authority.is_empty() { base.authority } else { relative.authority });
    if !relative.authority.is_empty() || relative.path.starts_with('/') {
        push_without_dots(relative.path, &mut out);
    } else if relative.path.is_empty() {
        out.push_str(base.path);
        query = if query.is_empty() { base.query } else { query };
    } else {
        let folder = match base.path.rfind('/') {
            Some(last) => &base.path[..=last],
            None if base.authority.is_empty() => "",
            None => "/",
        };
        push_without_dots(&[folder, relative.path].concat(), &mut out);
    }
    out + query + relative.fragment
}

/// Whether `text` starts with a scheme and a colon.
pub fn has_scheme(text: &str) -> bool {
    let rest = text.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || "+-.".contains(c));
    text.starts_with(|c: char| c.is_ascii_alphabetic()) && rest.starts_with(':')
}

/// Each part has its delimiter (`http:`, `//host`, `?query`, `#fragment`), so an absent one is empty.
struct Parts<'a> {
    scheme: &'a str,
    authority: &'a str,
    path: &'a str,
    query: &'a str,
    fragment: &'a str,
}

impl<'a> Parts<'a> {
    fn of(text: &'a str) -> Parts<'a> {
        let split = |text: &'a str, mark| text.split_at(text.find(mark).unwrap_or(text.len()));
        let (rest, fragment) = split(text, '#');
        let (rest, query) = split(rest, '?');
        let colon = rest.find(':').filter(|_| has_scheme(rest));
        let (scheme, rest) = rest.split_at(colon.map_or(0, |at| at + 1));
        let host = rest.strip_prefix("//").map(|after| split(after, '/').0);
        let (authority, path) = rest.split_at(host.map_or(0, |host| host.len() + 2));
        Parts { scheme, authority, path, query, fragment }
    }
}

/// Appends `path` without its `.` and `..` segments.
fn push_without_dots(mut path: &str, out: &mut String) {
    let root = out.len();
    while !path.is_empty() {
        let end = path.bytes().skip(1).position(|b| b == b'/').map_or(path.len(), |at| at + 1);
        let (segment, rest) = path.split_at(end);
        path = match segment {
            "." | ".." => rest.strip_prefix('/').unwrap_or(rest),
            "/." | "/.." => {
                if segment == "/.." {
                    out.truncate(root + out[root..].rfind('/').unwrap_or(0));
                }
                if rest.is_empty() { "/" } else { rest }
            }
            _ => {
                out.push_str(segment);
                rest
            }
        };
    }
}

#[test]
fn dot_segments_go_from_every_merged_path() {
    for (base, reference, resolved) in [
        ("http://a/b/c/d;p?q", "../../../g", "http://a/g"),
        ("http://a/b/c/d;p?q", "g/.?y/../x#s/./x", "http://a/b/c/g/?y/../x#s/./x"),
        ("http://a/b/c/d;p?q#f", "", "http://a/b/c/d;p?q"),
        ("http://a/b/c/d;p?q", "?", "http://a/b/c/d;p?"),
        ("http://a/b/c/d", "..g/é/..", "http://a/b/c/..g/"),
        ("http://a/b/old/../c/./d", "g", "http://a/b/c/g"),
        ("http://a/b/old/../c/d", "../g", "http://a/b/g"),
        ("http://a/b/../c", "#f", "http://a/b/../c#f"),
        ("http://a/b", "//h/old/../g", "http://h/g"),
        ("http://a/b", "//h", "http://h"),
        ("http://a", "g", "http://a/g"),
        ("http://a/b//c", "../g", "http://a/b/g"),
        ("urn:a", "./b", "urn:b"),
        ("http://a/b", "http://h/old/../g", "http://h/old/../g"),
    ] {
        assert_eq!(resolve(base, reference).map(Iri::into_inner).ok().as_deref(), Some(resolved));
    }
    assert!(resolve("http://a/", "a b/../c").is_err());
}
