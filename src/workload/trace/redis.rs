//! What `redis-cli MONITOR` prints: `1700000000.10 [0 127.0.0.1:5000] "MGET" "a" "b"`.
//!
//! A read is a query. So are the reads of one run of a script, and a client's reads between `MULTI`
//! and `EXEC` or, given a window, those that fall within it, as a pipeline's do.

use std::collections::BTreeMap;
use std::time::Duration;

use foldhash::HashMap;

use super::builder::Builder;
use super::group::Grouper;
use super::list::python_string;
use crate::input::{Line, Lines, Nanos, excerpt, parse_time, unwrap_cell};
use crate::workload::report::units::count;
use crate::workload::{Error, Observer, Result};

/// Reads of the key that is their first argument.
const READS_OF_ONE: &str = "GET GETEX GETDEL GETSET GETRANGE SUBSTR STRLEN GETBIT BITCOUNT BITPOS \
    BITFIELD_RO DUMP TYPE TTL PTTL HGET HMGET HGETALL HGETEX HKEYS HVALS HLEN HEXISTS HSTRLEN HSCAN \
    HRANDFIELD LRANGE LINDEX LLEN LPOS SMEMBERS SISMEMBER SMISMEMBER SCARD SRANDMEMBER SSCAN ZRANGE \
    ZREVRANGE ZRANGEBYSCORE ZREVRANGEBYSCORE ZRANGEBYLEX ZREVRANGEBYLEX ZSCORE ZMSCORE ZRANK \
    ZREVRANK ZCARD ZCOUNT ZLEXCOUNT ZRANDMEMBER ZSCAN XRANGE XREVRANGE XLEN GEOPOS GEODIST GEOHASH \
    GEOSEARCH GEORADIUS GEORADIUS_RO GEORADIUSBYMEMBER GEORADIUSBYMEMBER_RO SORT SORT_RO XPENDING \
    EXPIRETIME PEXPIRETIME JSON.GET JSON.TYPE JSON.STRLEN JSON.ARRLEN JSON.OBJKEYS JSON.OBJLEN";
/// What stands in place of the client for a command that a script runs.
const SCRIPT: &str = "lua";
/// The most kinds of skipped command that are counted by name.
const MAX_SKIPPED_KINDS: usize = 256;

struct Command {
    time: Nanos,
    database: u32,
    client: String,
    /// In upper case.
    name: String,
    arguments: Vec<String>,
}

impl Command {
    fn parse(line: &Line) -> Option<Self> {
        let text = unwrap_cell(line.trimmed());
        let text = text.strip_prefix('+').unwrap_or(&text).trim_end_matches([',', ';', '\t']);
        let (time, rest) = text.split_once(" [")?;
        let (source, mut rest) = rest.split_once("] ")?;
        let (database, client) = source.split_once(' ')?;
        let mut words = Vec::new();
        while !rest.is_empty() {
            let (word, after) = python_string(rest, true)?;
            words.push(word);
            rest = after.trim_start();
        }
        let mut words = words.into_iter();
        Some(Self {
            time: parse_time(time, "")?,
            database: database.parse().ok()?,
            client: client.to_owned(),
            name: words.next()?.to_ascii_uppercase(),
            arguments: words.collect(),
        })
    }

    /// `None` if this is not a read.
    fn keys(&self) -> Option<&[String]> {
        let all = &self.arguments[..];
        match self.name.as_str() {
            "MGET" | "EXISTS" | "TOUCH" | "SUNION" | "SINTER" | "SDIFF" | "PFCOUNT" => Some(all),
            "JSON.MGET" => Some(all.split_last()?.1),
            "XREAD" | "XREADGROUP" => {
                // A group and its consumer may have any name. The keys are followed by as many ids.
                let options = all.get(if self.name == "XREAD" { 0 } else { 3 }..)?;
                let streams = options.iter().position(|it| it.eq_ignore_ascii_case("STREAMS"))?;
                let rest = &options[streams + 1..];
                Some(&rest[..rest.len() / 2])
            }
            "LCS" => all.get(..2),
            "ZUNION" | "ZINTER" | "ZDIFF" | "SINTERCARD" | "ZINTERCARD" => {
                all.get(1..=all.first()?.parse().ok()?)
            }
            name => all.get(..1).filter(|_| READS_OF_ONE.split(' ').any(|read| read == name)),
        }
    }

    /// Whether it also reads keys that depend on the data, as `SORT ids GET user:*` does.
    fn reads_unnamed_keys(&self) -> bool {
        let is_pattern = |pair: &[String]| {
            ["BY", "GET"].iter().any(|it| pair[0].eq_ignore_ascii_case(it)) && pair[1].contains('*')
        };
        self.name.starts_with("SORT") && self.arguments.windows(2).any(is_pattern)
    }
}

/// The reply to `MONITOR` itself, a comment or a blank line.
fn is_filler(line: &Line) -> bool {
    let text = line.trimmed().trim_matches([',', ';', '"']);
    matches!(text, "" | "OK" | "+OK") || text.starts_with('#')
}

/// A prompt or a banner may come first, so any of the first few lines will do.
pub fn starts(head: &[Line]) -> bool {
    head.iter().filter(|line| !is_filler(line)).take(4).any(|line| Command::parse(line).is_some())
}

pub fn read(
    mut lines: Lines,
    window: Option<Duration>,
    builder: &mut Builder,
    observer: &dyn Observer,
) -> Result<()> {
    let mut grouper = Grouper::new(window);
    // For each client inside a transaction, the line of its `MULTI`.
    let mut transactions: HashMap<String, u64> = HashMap::default();
    let mut skipped: BTreeMap<String, u64> = BTreeMap::new();
    let mut first_database = None;
    // A script's commands come straight after the one that started it. This is that one's client and line.
    let mut caller = (String::new(), 0);
    // The first lines with a read whose keys are not all shown, and with one that may be another client's.
    let (mut first_pattern, mut first_unix) = (None, None);
    while let Some(line) = lines.next_line().map_err(Error::invalid)? {
        let Some(command) = Command::parse(&line) else {
            if is_filler(&line) || first_database.is_none() {
                continue;
            }
            let cause = format!("{} is not a line of Redis's MONITOR", excerpt(line.trimmed()));
            if line.ending.is_empty() {
                observer.warn(&format!(
                    "{}; the capture was cut short",
                    lines.error(line.number, cause)
                ));
                break;
            }
            return Err(Error::invalid(lines.error(line.number, cause)));
        };
        let is_first_database = *first_database.get_or_insert(command.database) == command.database;
        if command.client != SCRIPT {
            caller = (command.client.clone(), line.number);
        }
        match (command.name.as_str(), command.keys()) {
            (_, Some(keys)) => {
                let (client, transaction) = (&caller.0, transactions.get(&caller.0));
                let start = transaction.unwrap_or(&caller.1).to_le_bytes();
                let id = if window.is_some() { client.as_bytes() } else { &start };
                if client.starts_with("unix:") && (window.is_some() || transaction.is_some()) {
                    first_unix.get_or_insert(line.number);
                }
                if command.reads_unnamed_keys() {
                    first_pattern.get_or_insert(line.number);
                }
                for key in keys {
                    let key = match is_first_database {
                        true => builder.intern(key),
                        false => builder.intern(&format!("db{}/{key}", command.database)),
                    };
                    let key =
                        key.map_err(|cause| Error::invalid(lines.error(line.number, cause)))?;
                    grouper.push(id, command.time, key)?;
                }
            }
            ("MULTI", _) => drop(transactions.insert(command.client, line.number)),
            ("EXEC" | "DISCARD", _) => drop(transactions.remove(&command.client)),
            (name, _) => {
                let is_named = skipped.len() < MAX_SKIPPED_KINDS || skipped.contains_key(name);
                let name = if is_named { name.chars().take(24).collect() } else { "others".into() };
                *skipped.entry(name).or_default() += 1;
            }
        }
        if line.number.is_multiple_of(1024) {
            observer.advance(line.number);
        }
    }
    let pattern = "SORT with BY or GET reads keys that MONITOR does not show, so they are left out";
    let unix = "MONITOR gives all the clients of a Unix socket one name, so if there were several, \
        their reads may be grouped together; to keep them apart, capture clients that use TCP";
    for (line, doubt) in [(first_pattern, pattern), (first_unix, unix)] {
        line.inspect(|&number| observer.warn(&lines.error(number, doubt).to_string()));
    }
    observer.note(&format!("{}: a Redis MONITOR log{}", lines.name(), describe(skipped)));
    Ok(grouper.finish(builder, observer)?)
}

fn describe(skipped: BTreeMap<String, u64>) -> String {
    let total: u64 = skipped.values().sum();
    let mut kinds: Vec<_> = skipped.into_iter().collect();
    kinds.sort_by_key(|&(_, times)| std::cmp::Reverse(times));
    let names: Vec<_> = kinds.into_iter().take(5).map(|(name, _)| name).collect();
    match total {
        0 => String::new(),
        _ => format!("; commands left out as not reads: {} ({})", count(total), names.join(", ")),
    }
}
