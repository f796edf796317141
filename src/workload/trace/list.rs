//! A list of keys in brackets, as JSON has it or as Python, NumPy, Java and Go print it.

use std::borrow::Cow;

use serde_json::value::RawValue;

use crate::input::excerpt;

const BRACKETS: [(char, char); 3] = [('[', ']'), ('(', ')'), ('{', '}')];
/// What PyTorch and NumPy print around a list.
const CALLS: [&str; 2] = ["tensor(", "array("];

pub fn keys(text: &str) -> Result<Vec<Cow<'_, str>>, String> {
    let parse = serde_json::from_str::<Vec<&RawValue>>;
    match parse(text).or_else(|error| parse(unpadded(text)).map_err(|_| error)) {
        Ok(items) => items.into_iter().map(|item| json_key(item.get())).collect(),
        Err(error) => printed_keys(text).unwrap_or_else(|| {
            let column = error.column();
            Err(format!(
                "column {column}: a JSON trace has one array a line, such as [\"a\", \"b\"] or \
                 ['a', 'b']"
            ))
        }),
    }
}

/// Whether `text` is meant as a list, be it well formed or not.
pub fn is_list(text: &str) -> bool {
    let inside = text.strip_prefix('[').map(str::trim_start);
    inside.is_some_and(|rest| rest.is_empty() || rest.starts_with(['"', '\'', '[', '{']))
        || printed_keys(text).is_some()
}

/// The mark that ends the list which `text` starts, if it starts one.
pub fn closing_mark(text: &str) -> Option<char> {
    let mut marks = BRACKETS.into_iter().filter(|&(open, _)| text.starts_with(open));
    let is_call = CALLS.iter().any(|call| text.starts_with(call));
    if is_call { Some(')') } else { marks.next().map(|(_, close)| close) }
}

/// A number is kept as written, since a large id would not survive a float.
pub fn json_key(json: &str) -> Result<Cow<'_, str>, String> {
    if json.starts_with('"') {
        serde_json::from_str::<String>(json).map(Cow::from).map_err(|error| error.to_string())
    } else if json.starts_with(|c: char| c == '-' || c.is_ascii_digit()) {
        Ok(json.into())
    } else if json.starts_with('{') {
        Err(format!("{} is not a key; name its field, as in --key-column hits.id", excerpt(json)))
    } else {
        Err(not_a_key(json))
    }
}

/// A spreadsheet pads short rows with separators.
pub fn unpadded(text: &str) -> &str {
    text.trim_end_matches([',', ';', '\t', ' '])
}

fn not_a_key(text: &str) -> String {
    format!("{} is not a key; write a string or a number", excerpt(text))
}

/// `None` if `text` is not a list at all.
fn printed_keys(text: &str) -> Option<Result<Vec<Cow<'_, str>>, String>> {
    let text = unpadded(text);
    let wrapped = CALLS.iter().find_map(|call| text.strip_prefix(call));
    let text = match wrapped {
        Some(arguments) => &arguments[..=arguments.rfind(']')?],
        None => text,
    };
    let mut pairs = BRACKETS.into_iter();
    let mut rest = pairs.find_map(|(open, close)| text.strip_prefix(open)?.strip_suffix(close))?;
    // Where commas split bare words, a word may hold spaces.
    let has_commas = rest.contains(',');
    let ends_word = |c: char| c == ',' || !has_commas && c.is_whitespace();
    let is_gap = |c: char| c.is_whitespace() || c == ',' || c == ';';
    let mut keys = Vec::new();
    loop {
        rest = rest.trim_start_matches(is_gap);
        if rest.is_empty() {
            return Some(Ok(keys));
        }
        let scalar = rest.strip_prefix("np.").and_then(|call| Some(call.split_once('(')?.1));
        rest = scalar.unwrap_or(rest);
        let unmarked = rest.strip_prefix(['b', 'u']).unwrap_or(rest);
        let key;
        if unmarked.starts_with(['\'', '"']) {
            let (text, after) = python_string(unmarked, rest.starts_with('b'))?;
            (key, rest) = (text.into(), after);
        } else {
            let end = rest.find(|c| ends_word(c) || scalar.is_some() && c == ')');
            let (word, after) = rest.split_at(end.unwrap_or(rest.len()));
            match word.trim_end() {
                "..." => {
                    return Some(Err("the list was printed with \"...\" for some keys".into()));
                }
                word @ ("None" | "null") => return Some(Err(not_a_key(word))),
                word if word.contains(['[', ']', '(', ')', '{', '}', '"']) => return None,
                word => (key, rest) = (word.into(), after),
            }
        }
        if scalar.is_some() {
            rest = rest.strip_prefix(')')?;
        }
        if !(rest.is_empty() || rest.starts_with(is_gap)) {
            return None;
        }
        keys.push(key);
    }
}

/// The text of the quoted string that `text` starts with, and what follows it. Redis quotes as
/// Python quotes `bytes`. Bytes that are not UTF-8 stay escaped.
pub fn python_string(text: &str, is_bytes: bool) -> Option<(String, &str)> {
    let mut chars = text.chars();
    let quote = chars.next().filter(|c| matches!(c, '\'' | '"'))?;
    let mut bytes = Vec::new();
    loop {
        let c = match chars.next()? {
            c if c == quote => break,
            '\\' => match chars.next()? {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                'a' => '\x07',
                'b' => '\x08',
                mark @ ('x' | 'u' | 'U') => {
                    let len = if mark == 'x' {
                        2
                    } else if mark == 'u' {
                        4
                    } else {
                        8
                    };
                    let (digits, rest) = chars.as_str().split_at_checked(len)?;
                    let code = u32::from_str_radix(digits, 16).ok()?;
                    chars = rest.chars();
                    if is_bytes && mark == 'x' {
                        bytes.push(code as u8);
                        continue;
                    }
                    char::from_u32(code)?
                }
                other => other,
            },
            c => c,
        };
        bytes.extend(c.encode_utf8(&mut [0; 4]).bytes());
    }
    let text = String::from_utf8(bytes).unwrap_or_else(|e| e.as_bytes().escape_ascii().to_string());
    Some((text, chars.as_str()))
}
