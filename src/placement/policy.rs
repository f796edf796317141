//! The choice of placement.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// How a store decides which records share a page. Every placement gives the same answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Placement {
    /// Records stay in the order in which they were written.
    Static,
    /// The paper's algorithm: warm, fragmented records are packed in Tunable-LSH order, whether or
    /// not it pays.
    TunableLsh,
    /// Repeated queries are packed at once, a partitioner improves the rest, and only moves that
    /// pay are made.
    #[default]
    Adaptive,
}

impl Placement {
    fn name(self) -> &'static str {
        match self {
            Self::Static => "static",
            Self::TunableLsh => "tunable-lsh",
            Self::Adaptive => "adaptive",
        }
    }
}

impl fmt::Display for Placement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Placement {
    type Err = String;

    /// Ignores case, hyphens and underscores, so a script's `TunableLsh` parses as well as
    /// `tunable-lsh`.
    fn from_str(text: &str) -> Result<Self, String> {
        let plain = |name: &str| name.trim().replace(['-', '_'], "").to_ascii_lowercase();
        [Self::Static, Self::TunableLsh, Self::Adaptive]
            .into_iter()
            .find(|placement| plain(placement.name()) == plain(text))
            .ok_or_else(|| {
                format!("unknown placement {text:?}: expected static, tunable-lsh or adaptive")
            })
    }
}
