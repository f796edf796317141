//! The one spelling of a double, and of a JSON literal.

use serde_json::Value;

/// Section 8.6: `1.5E0`, with at most 15 digits after the point.
pub fn double(number: f64) -> String {
    let text = format!("{number:.15E}");
    let Some((digits, power)) = text.split_once('E') else {
        return if number < 0.0 { "-INF" } else { "INF" }.into();
    };
    let digits = digits.trim_end_matches('0');
    format!("{digits}{}E{power}", if digits.ends_with('.') { "0" } else { "" })
}

/// The JSON Canonicalization Scheme of RFC 8785.
pub fn json(value: &Value) -> String {
    match value {
        Value::Number(number) => javascript_number(number.as_f64().unwrap_or_default()),
        Value::Array(items) => {
            format!("[{}]", items.iter().map(json).collect::<Vec<_>>().join(","))
        }
        Value::Object(members) => {
            let mut members: Vec<_> = members.iter().collect();
            members.sort_by(|a, b| a.0.encode_utf16().cmp(b.0.encode_utf16()));
            let member = |(key, value): (&String, _)| {
                format!("{}:{}", Value::from(key.as_str()), json(value))
            };
            format!("{{{}}}", members.into_iter().map(member).collect::<Vec<_>>().join(","))
        }
        Value::Null | Value::Bool(_) | Value::String(_) => value.to_string(),
    }
}

fn javascript_number(number: f64) -> String {
    match number.abs() {
        0.0 => "0".into(),
        1e-6..1e21 => number.to_string(),
        ..1e-6 => format!("{number:e}"),
        _ => format!("{number:e}").replace('e', "e+"),
    }
}
