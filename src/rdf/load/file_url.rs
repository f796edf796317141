//! The path that a `file:` URL names.

/// `None` if the URL is of another kind, or names a file that this system cannot reach by a path.
pub fn path_of(url: &str, on_windows: bool) -> Option<String> {
    let (_, rest) =
        url.split_once(':').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("file"))?;
    let rest = decode(rest.split(['?', '#']).next()?)?;
    let (host, path) = match rest.strip_prefix("//") {
        Some(rest) => rest.split_at(rest.find('/')?),
        None => ("", &rest[..]),
    };
    let is_local = host.is_empty() || host.eq_ignore_ascii_case("localhost");
    if !on_windows {
        return (is_local && path.starts_with('/')).then(|| path.to_owned());
    }
    // People write the drive after three slashes, after two, and after none.
    let from_drive = if is_local { path.trim_start_matches('/') } else { &rest[2..] };
    match from_drive.as_bytes() {
        [letter, b':' | b'|', b'/', ..] if letter.is_ascii_alphabetic() => {
            Some(format!("{}:{}", char::from(*letter), &from_drive[2..]))
        }
        // A share, however it is spelled, is a connection to another machine.
        [_, ..] if is_local && path.starts_with('/') && !path[1..].starts_with(['/', '\\']) => {
            Some(path.to_owned())
        }
        _ => None,
    }
}

fn decode(text: &str) -> Option<String> {
    let mut parts = text.split('%');
    let mut bytes = parts.next()?.as_bytes().to_vec();
    for part in parts {
        let (hex, rest) = part.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(hex, 16).ok()?);
        bytes.extend_from_slice(rest.as_bytes());
    }
    String::from_utf8(bytes).ok()
}

#[test]
fn a_drive_letter_starts_the_path_on_windows_only() {
    for (url, windows, unix) in [
        ("file:///C:/x%20y.ttl", Some("C:/x y.ttl"), Some("/C:/x y.ttl")),
        ("FILE://localhost/c%3A/x#part", Some("c:/x"), Some("/c:/x")),
        ("file:///C%7C/x", Some("C:/x"), Some("/C|/x")),
        ("file://C:/x", Some("C:/x"), None),
        ("file:C:/x", Some("C:/x"), None),
        ("file:/data/x", Some("/data/x"), Some("/data/x")),
        ("file://server/share/x", None, None),
        ("file:////server/share/x", None, Some("//server/share/x")),
        ("file:x", None, None),
        ("https://example.org/x", None, None),
    ] {
        assert_eq!(path_of(url, true).as_deref(), windows, "{url}");
        assert_eq!(path_of(url, false).as_deref(), unix, "{url}");
    }
}
