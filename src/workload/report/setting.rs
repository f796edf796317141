//! What a run assumed, and the flags that change it.

use super::StepReport;
use super::units::{bytes, count};
use crate::workload::Order;

/// These would override the parts of a new budget.
const PART_FLAGS: [&str; 2] = ["--cache-bytes", "--tuning-bytes"];

/// The conditions under which a report's figures hold.
#[derive(Clone, Debug, Default)]
pub struct Setting {
    pub on_disk: bool,
    /// Whether a miss costs real I/O: with direct I/O, or in a bucket.
    pub reads_the_device: bool,
    pub memory_budget: Option<usize>,
    /// The first load's order and, unless a log gave the sizes, its value size.
    pub load: Option<(Order, Option<usize>)>,
    /// How often the trace was run through.
    pub passes: u64,
    /// The words of the command that ran the workload, if one did.
    pub command: Vec<String>,
}

impl Setting {
    pub fn is_replay(&self) -> bool {
        self.command.iter().take(4).any(|word| word == "replay")
    }

    pub fn assumptions(&self, moved: &StepReport, fixed: &StepReport) -> String {
        let name =
            |flag: &'static str, field: &'static str| if self.is_replay() { flag } else { field };
        let keys = name("those that the trace names; see --key-column", "records");
        let mut parts = vec![format!("{} keys ({keys})", count(fixed.store_records))];
        if let Some((order, value_bytes)) = self.load {
            parts.push(match value_bytes {
                Some(size) => {
                    format!(
                        "values of {} ({})",
                        bytes(size as f64),
                        name("--value-bytes", "value_bytes")
                    )
                }
                None => format!("the log's value sizes ({})", name("--size-column", "size_column")),
            });
            let start = match order {
                Order::FirstSeen if self.is_replay() => {
                    "a start in first-seen order, which already puts each query's new keys together"
                }
                Order::FirstSeen => "a start in the order of writing",
                Order::Sorted => "a start in sorted order, as in a B-tree",
                Order::Shuffled => "a shuffled start, as in a hash table",
            };
            parts.push(format!("{start} ({})", name("--order", "order")));
        }
        let data = bytes(fixed.live_bytes as f64);
        parts.push(match self.on_disk {
            false => format!("all {data} of data in memory (--dir, --memory-budget)"),
            true => format!("{data} of data and {}", self.memory(moved, fixed)),
        });
        format!("Assumed: {}.", parts.join("; "))
    }

    fn memory(&self, moved: &StepReport, fixed: &StepReport) -> String {
        match self.memory_budget {
            Some(budget) => {
                format!(
                    "{} of memory for each, tuning included (--memory-budget)",
                    bytes(budget as f64)
                )
            }
            None => format!(
                "the same cache for each (--cache-bytes, or --memory-budget for all memory): {} was \
                 in use against static's {}",
                bytes(moved.memory_bytes as f64),
                bytes(fixed.memory_bytes as f64)
            ),
        }
    }

    /// The sentence that says to run again with `flags`, each with its value or with "".
    pub fn advise(&self, flags: &[(&str, &str)]) -> String {
        if flags.is_empty() {
            return String::new();
        }
        let mut words: Vec<String> = Vec::new();
        let sets_budget = flags.iter().any(|(flag, _)| *flag == "--memory-budget");
        let mut old = self.command.iter();
        while let Some(word) = old.next() {
            let name = word.split_once('=').map_or(&**word, |(name, _)| name);
            match flags.iter().find(|(flag, _)| *flag == name) {
                Some((flag, value)) if flag == word && !value.is_empty() => drop(old.next()),
                Some(_) => {}
                None if sets_budget && PART_FLAGS.contains(&name) => {
                    if name == word {
                        old.next();
                    }
                }
                None => words.push(quoted(word)),
            }
        }
        let added =
            flags.iter().flat_map(|&(flag, value)| [flag, value]).filter(|word| !word.is_empty());
        words.extend(added.map(str::to_owned));
        let lead = if self.command.is_empty() { "To find out, add:" } else { "To find out:" };
        format!(" {lead}\n  {}", words.join(" "))
    }
}

/// As a shell would take it.
fn quoted(word: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "-_./:,=+@".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.to_owned();
    }
    format!("'{}'", word.replace(char::is_control, "\u{fffd}").replace('\'', r"'\''"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn advice_replaces_the_flags_that_it_sets() {
        let words = ["colocate", "replay", "Ada's log", "--passes", "2", "--dir=x", "--json"];
        let setting = Setting { command: words.map(String::from).into(), ..Setting::default() };
        assert_eq!(
            setting.advise(&[("--passes", "9"), ("--dir", "."), ("--direct-io", "")]),
            " To find out:\n  colocate replay 'Ada'\\''s log' --json --passes 9 --dir . --direct-io"
        );
    }
}
