//! Sizes as people write them.

use super::excerpt;

/// Parses `4096`, `64MiB`, `1.5 GB` or `64k`. A lone letter is binary, as in `dd`.
pub fn parse_size(text: &str) -> Result<usize, String> {
    let problem = |cause| format!("{} {cause}; write it like 4096, 64MiB or 1.5GB", excerpt(text));
    let lower = text.trim().replace('_', "").to_ascii_lowercase();
    let number = lower.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let unit: u64 = match &lower[number.len()..] {
        "" | "b" => 1,
        "k" | "kib" => 1 << 10,
        "m" | "mib" => 1 << 20,
        "g" | "gib" => 1 << 30,
        "t" | "tib" => 1 << 40,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "tb" => 1_000_000_000_000,
        _ => return Err(problem("is not a size")),
    };
    let bytes = number.trim().parse::<f64>().map_err(|_| problem("is not a size"))? * unit as f64;
    // Past 2^53 a float no longer holds every integer.
    if !(0.0..=9e15_f64.min(usize::MAX as f64)).contains(&bytes) {
        return Err(problem("is out of range"));
    }
    // In much of the world 2.000 is two thousand.
    let grouped = number.trim().rsplit_once('.').is_some_and(|(_, digits)| digits == "000");
    if unit == 1 && (grouped || bytes.fract() != 0.0) {
        return Err(problem("has a point but no unit"));
    }
    Ok(bytes.round() as usize)
}
