//! SPARQL's built-in functions, and what their calls within one query share.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;
use oxrdf::BlankNode;
use oxrdf::vocab::rdf;
use xxhash_rust::xxh3::xxh3_128;

use super::moment::MAX_ZONE;
use super::regex::{MAX_COMPILED_BYTES, Regex};
use super::strings::{self, compatible, digest};
use super::{Decimal, Duration, Eval, Fail, Moment, Number, TermValue, absorb};
use crate::rdf::Error;
use crate::rdf::algebra::Function;
use crate::rdf::budget::Budget;
use crate::rdf::layout::term;

/// Patterns can come from the data, so only this many stay compiled.
const KEPT_PATTERNS: usize = 32;

/// By pattern and flags. `None` is a pattern that is not valid.
type Patterns = HashMap<(Rc<str>, Option<Rc<str>>), Option<Rc<Regex>>>;

pub struct Functions<'a> {
    budget: &'a Budget,
    base_iri: Option<&'a str>,
    now: OnceCell<Rc<Moment>>,
    /// Makes this query's blank nodes differ from all others.
    salt: OnceCell<u128>,
    patterns: RefCell<Patterns>,
}

/// Bits that no other call, thread or process repeats.
fn random_bits() -> u128 {
    xxh3_128(BlankNode::default().as_str().as_bytes())
}

fn uuid() -> String {
    // The version is 4, and the variant binary 10.
    let hex = format!("{:032x}", random_bits() & !(0xf << 76 | 3 << 62) | 4 << 76 | 2 << 62);
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
}

/// The moment, if it has this one of [`parts`](super::moment::MomentKind::parts).
fn moment(value: &TermValue, part: Option<usize>) -> Eval<&Moment> {
    match value.meaning()? {
        TermValue::Moment(moment) if part.is_none_or(|part| moment.kind.parts()[part]) => {
            Ok(moment)
        }
        _ => Err(Fail::Type),
    }
}

fn adjust(value: &TermValue, zone: &TermValue) -> Eval<TermValue> {
    let moment = moment(value, None)?;
    let adjusted = match zone.meaning()? {
        TermValue::Duration(zone) if zone.months == 0 => {
            let valid = |seconds: &i64| seconds % 60 == 0 && seconds.abs() <= MAX_ZONE * 60;
            moment.in_zone(zone.seconds.to_i64().filter(valid).ok_or(Fail::Type)? / 60)
        }
        TermValue::String(empty, None) if empty.is_empty() => {
            let mut local = moment.clone();
            local.zone = None;
            local
        }
        _ => return Err(Fail::Type),
    };
    Ok(TermValue::Moment(Rc::new(adjusted)))
}

impl<'a> Functions<'a> {
    pub fn new(budget: &'a Budget, base_iri: Option<&'a str>) -> Functions<'a> {
        let (now, salt, patterns) = Default::default();
        Functions { budget, base_iri, now, salt, patterns }
    }

    /// `solution` is a number that only calls for the same solution share.
    pub fn call(
        &self,
        function: Function,
        arguments: &[TermValue],
        solution: u64,
    ) -> Eval<TermValue> {
        use Function::*;
        Ok(match (function, arguments) {
            (Concat, parts) => {
                self.check_length(parts.iter().map(TermValue::heap_bytes).sum())?;
                strings::concat(parts)?
            }
            (Rand, _) => TermValue::Number(Number::Double(fastrand::f64())),
            (Now, _) => {
                TermValue::Moment(Rc::clone(self.now.get_or_init(|| Rc::new(Moment::now()))))
            }
            (Uuid, _) => TermValue::Iri(format!("urn:uuid:{}", uuid()).into()),
            (StrUuid, _) => TermValue::string(&uuid()),
            (BNode, []) => TermValue::Blank(BlankNode::default().as_str().into()),
            (BNode, [name]) => {
                let salt = self.salt.get_or_init(random_bits).to_le_bytes();
                let seed = [&salt[..], &solution.to_le_bytes(), name.simple_string()?.as_bytes()];
                TermValue::Blank(format!("b{:032x}", xxh3_128(&seed.concat())).into())
            }
            (Iri, [iri]) => self.iri(iri)?,
            (Regex, [text, pattern, flags @ ..]) => TermValue::Boolean(
                self.regex(pattern, flags.first())?.is_match(text.any_string()?)?,
            ),
            (Replace, [text, pattern, with, flags @ ..]) => {
                let (regex, check) =
                    (self.regex(pattern, flags.first())?, |len| self.check_length(len));
                text.with_text(&regex.replace(text.any_string()?, with.simple_string()?, check)?)
            }
            (SubStr, [text, start, length @ ..]) => {
                strings::substring(text, start, length.first())?
            }
            (_, [only]) => unary(function, only)?,
            (_, [first, second]) => binary(function, first, second)?,
            _ => return Err(Fail::Type),
        })
    }

    /// A string is built and then copied, so it needs room twice.
    fn check_length(&self, bytes: usize) -> Eval<()> {
        Ok(self.budget.hold().set(2 * bytes)?)
    }

    fn iri(&self, value: &TermValue) -> Eval<TermValue> {
        let (TermValue::Iri(text) | TermValue::String(text, None)) = value else {
            return Err(Fail::Type);
        };
        if term::is_valid_iri(text.as_bytes()) {
            return Ok(TermValue::Iri(Rc::clone(text)));
        }
        let resolved = crate::rdf::iri::resolve(self.base_iri.ok_or(Fail::Type)?, text);
        Ok(TermValue::Iri(resolved.map_err(|_| Fail::Type)?.as_str().into()))
    }

    fn regex(&self, pattern: &TermValue, flags: Option<&TermValue>) -> Eval<Rc<Regex>> {
        let flags = flags.map(TermValue::simple_string).transpose()?;
        let key = (Rc::clone(pattern.simple_string()?), flags.cloned());
        let mut patterns = self.patterns.borrow_mut();
        if let Some(known) = patterns.get(&key) {
            return known.clone().ok_or(Fail::Type);
        }
        if patterns.len() >= KEPT_PATTERNS {
            patterns.clear();
        }
        self.budget.check()?;
        let most_bytes = MAX_COMPILED_BYTES.min(self.budget.memory_bytes());
        let compiled = absorb(Regex::new(&key.0, key.1.as_deref().unwrap_or(""), most_bytes))?;
        patterns.entry(key).or_insert(compiled.map(Rc::new)).clone().ok_or(Fail::Type)
    }
}

fn unary(function: Function, value: &TermValue) -> Eval<TermValue> {
    use Function::*;
    let number = |exact: fn(&Decimal) -> Eval<Decimal>, inexact: fn(f64) -> f64| {
        value.number()?.map(exact, inexact).map(TermValue::Number)
    };
    Ok(match function {
        Plus => TermValue::Number(value.number()?.clone()),
        Minus => match value.meaning()? {
            TermValue::Duration(duration) => TermValue::Duration(Rc::new(duration.negate())),
            _ => number(|x| Ok(x.negate()), |x| -x)?,
        },
        Abs => number(|x| Ok(x.abs()), f64::abs)?,
        Ceil => number(|x| Ok(x.negate().floor()?.negate()), f64::ceil)?,
        Floor => number(Decimal::floor, f64::floor)?,
        Round => TermValue::Number(value.number()?.round()?),
        Str => TermValue::String(value.text()?, None),
        Lang if value.datatype().is_none() => return Err(Fail::Type),
        Lang => TermValue::String(value.language().cloned().unwrap_or_default(), None),
        Datatype => TermValue::Iri(value.datatype().ok_or(Fail::Type)?.into()),
        IsIri => TermValue::Boolean(matches!(value, TermValue::Iri(_))),
        IsBlank => TermValue::Boolean(matches!(value, TermValue::Blank(_))),
        IsLiteral => TermValue::Boolean(!matches!(value, TermValue::Iri(_) | TermValue::Blank(_))),
        IsNumeric => TermValue::Boolean(absorb(value.number())?.is_some()),
        StrLen => TermValue::integer(value.any_string()?.chars().count() as i64),
        UCase => value.with_text(&value.any_string()?.to_uppercase()),
        LCase => value.with_text(&value.any_string()?.to_lowercase()),
        EncodeForUri => TermValue::string(&strings::encode_for_uri(value.any_string()?)),
        Year => TermValue::integer(moment(value, Some(0))?.date()[0]),
        Month => TermValue::integer(moment(value, Some(1))?.date()[1]),
        Day => TermValue::integer(moment(value, Some(2))?.date()[2]),
        Hours => TermValue::integer(moment(value, Some(3))?.clock() / 3600),
        Minutes => TermValue::integer(moment(value, Some(3))?.clock() / 60 % 60),
        Seconds => TermValue::Number(Number::Decimal(moment(value, Some(3))?.seconds()?)),
        Timezone => {
            let minutes = moment(value, None)?.zone.ok_or(Fail::Type)?;
            TermValue::Duration(Rc::new(Duration::of_seconds((minutes * 60).into())?))
        }
        Tz => TermValue::string(&moment(value, None)?.zone_text()),
        Md5 => digest::<md5::Md5>(value)?,
        Sha1 => digest::<sha1::Sha1>(value)?,
        Sha256 => digest::<sha2::Sha256>(value)?,
        Sha384 => digest::<sha2::Sha384>(value)?,
        Sha512 => digest::<sha2::Sha512>(value)?,
        _ => {
            return Err(
                Error::Evaluation(format!("{function:?} does not take one argument")).into()
            );
        }
    })
}

fn binary(function: Function, first: &TermValue, second: &TermValue) -> Eval<TermValue> {
    use Function::*;
    let texts = || compatible(first, second);
    Ok(match function {
        SameTerm => TermValue::Boolean(first.is_same_term(second)),
        LangMatches => TermValue::Boolean(strings::language_matches(
            first.simple_string()?,
            second.simple_string()?,
        )),
        Contains => TermValue::Boolean(texts().map(|(text, part)| text.contains(part))?),
        StrStarts => TermValue::Boolean(texts().map(|(text, part)| text.starts_with(part))?),
        StrEnds => TermValue::Boolean(texts().map(|(text, part)| text.ends_with(part))?),
        StrBefore | StrAfter => match texts().map(|(text, part)| text.split_once(part))? {
            Some((before, after)) => {
                first.with_text(if function == StrBefore { before } else { after })
            }
            None => TermValue::string(""),
        },
        StrLang => {
            let tag = second.simple_string()?.to_ascii_lowercase();
            if !term::is_valid_language(&tag) {
                return Err(Fail::Type);
            }
            TermValue::String(Rc::clone(first.simple_string()?), Some(tag.into()))
        }
        StrDt => match second {
            TermValue::Iri(datatype) if **datatype != *rdf::LANG_STRING.as_str() => {
                TermValue::literal(first.simple_string()?, datatype)
            }
            _ => return Err(Fail::Type),
        },
        Adjust => adjust(first, second)?,
        _ => {
            return Err(
                Error::Evaluation(format!("{function:?} does not take two arguments")).into()
            );
        }
    })
}
