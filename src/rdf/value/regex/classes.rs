//! The named sets of characters. Each is given as what stands between the brackets of a class.

const NAME_START: &str = r":A-Z_a-z\x{C0}-\x{D6}\x{D8}-\x{F6}\x{F8}-\x{2FF}\x{370}-\x{37D}\x{37F}-\x{1FFF}\x{200C}\x{200D}\x{2070}-\x{218F}\x{2C00}-\x{2FEF}\x{3001}-\x{D7FF}\x{F900}-\x{FDCF}\x{FDF0}-\x{FFFD}\x{10000}-\x{EFFFF}";
const NAME_REST: &str = r"\x{2D}.0-9\x{B7}\x{300}-\x{36F}\x{203F}\x{2040}";
const CATEGORIES: &str = "L Lu Ll Lt Lm Lo M Mn Mc Me N Nd Nl No P Pc Pd Ps Pe Pi Pf Po Z Zs Zl Zp S Sm Sc Sk So C Cc Cf Co Cn";

pub const LINE_BREAKS: &str = r"\x{A}-\x{D}\x{85}\x{2028}\x{2029}";

/// The set of an escape such as `\d`. Its capital letter stands for the complement.
pub fn of_letter(letter: char) -> Option<String> {
    Some(match letter.to_ascii_lowercase() {
        's' => r"\x{20}\t\n\r".into(),
        'd' => r"\p{Nd}".into(),
        'w' => r"\p{L}\p{M}\p{N}\p{S}".into(),
        'i' => NAME_START.into(),
        'c' => [NAME_START, NAME_REST].concat(),
        'h' => r"\t\p{Zs}\x{180E}".into(),
        'v' => LINE_BREAKS.into(),
        _ => return None,
    })
}

/// The set of `\p{name}`.
pub fn of_property(name: &str) -> Option<String> {
    if CATEGORIES.split(' ').any(|known| known == name) {
        return Some(format!(r"\p{{gc={name}}}"));
    }
    name.strip_prefix("Is").and_then(block).or_else(|| of_java_property(name))
}

fn of_java_property(name: &str) -> Option<String> {
    let members = match name {
        "Lower" | "Upper" | "ASCII" | "Alpha" | "Digit" | "Alnum" | "Punct" | "Graph" | "Print"
        | "Blank" | "Cntrl" | "XDigit" | "Space" => format!("[:{}:]", name.to_ascii_lowercase()),
        "LC" => r"\p{gc=LC}".into(),
        "javaLetterOrDigit" => r"\p{L}\p{Nd}".into(),
        _ => match name.split_once('=') {
            Some(("block" | "blk", name)) => return block(name),
            Some(_) => format!(r"\p{{{name}}}"),
            None => match name.strip_prefix("In") {
                Some(name) => return block(name),
                None => {
                    format!(r"\p{{{}}}", name.strip_prefix("Is").or(name.strip_prefix("java"))?)
                }
            },
        },
    };
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "_= ".contains(c));
    (is_plain && fancy_regex::Regex::new(&format!("[{members}]")).is_ok()).then_some(members)
}

/// The range of a Unicode block, by its name. Case, spaces, `_` and `-` do not count.
fn block(name: &str) -> Option<String> {
    let plain = |name: &str| name.replace([' ', '_', '-'], "").to_ascii_lowercase();
    let given = plain(name);
    // XML Schema 1.0 has these from Unicode 3.1.
    let name = match given.as_str() {
        "greek" => "greekandcoptic",
        "combiningmarksforsymbols" => "combiningdiacriticalmarksforsymbols",
        "privateuse" => "privateusearea",
        name => name,
    };
    // Every block starts at a multiple of 16.
    let mut at = 0;
    while at <= u32::from(char::MAX) {
        let found = char::from_u32(at).and_then(unicode_blocks::find_unicode_block);
        if let Some(block) = found.filter(|block| plain(block.name()) == name) {
            return Some(format!(r"\x{{{:X}}}-\x{{{:X}}}", block.start(), block.end()));
        }
        at = found.map_or(at + 16, |block| block.end() + 1);
    }
    None
}
