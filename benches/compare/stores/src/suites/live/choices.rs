//! What the command line chooses for a live run.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use crate::contenders::Disk;
use crate::measure::VALUE_BYTES;

/// The default of a cloud's disk: EBS gp3, or Azure Premium SSD v2.
const CLOUD_READS_A_SECOND: u32 = 3000;
const MANY_CALLERS: usize = 16;

#[derive(Args)]
pub struct Choices {
    /// A trace, and the size of its values if that is not 128 bytes. May be repeated
    #[arg(long, value_name = "FILE[:BYTES]", value_parser = TraceChoice::parse)]
    pub trace: Vec<TraceChoice>,
    /// How the stores are read
    #[arg(long, value_delimiter = ',', default_value = "one,many,capped")]
    mode: Vec<Mode>,
    /// The stores. The first is compared with each of the others
    #[arg(long, value_delimiter = ',', default_value = "adaptive,static,rocksdb")]
    contender: Vec<Name>,
    /// For about how long the slowest store is timed in each mode
    #[arg(long, default_value_t = 4.0)]
    pub seconds: f64,
    /// The share of the queries that only warm the stores up
    #[arg(long, default_value_t = 0.5)]
    pub warm_share: f64,
    /// The run ends this many keys after the warm-up, if the trace has not ended before
    #[arg(long, default_value_t = 2_500_000)]
    pub span_keys: usize,
    /// Each store's memory, as a share of the data, rounded up to a MiB [default: 0.25, or 0.1 for `generated`]
    #[arg(long)]
    pub memory_share: Option<f64>,
}

impl Choices {
    /// The capped mode comes first. Its windows are the shortest, and leave the most to the others.
    pub fn modes(&self) -> Vec<Mode> {
        Mode::value_variants().iter().copied().filter(|mode| self.mode.contains(mode)).collect()
    }

    pub fn contenders(&self) -> impl Iterator<Item = Disk> {
        self.contender.iter().map(|name| match name {
            Name::Adaptive => Disk::ADAPTIVE,
            Name::Static => Disk::STATIC,
            Name::Rocksdb => Disk::RocksWithRowCache,
            Name::Lmdb => Disk::Lmdb,
        })
    }
}

#[derive(Clone)]
pub struct TraceChoice {
    pub path: PathBuf,
    pub value_bytes: usize,
}

impl TraceChoice {
    fn parse(text: &str) -> Result<Self, String> {
        let sized = text.rsplit_once(':').and_then(|(path, size)| Some((path, size.parse().ok()?)));
        let (path, value_bytes) = sized.unwrap_or((text, VALUE_BYTES));
        let path = PathBuf::from(path);
        if path.is_file() { Ok(Self { path, value_bytes }) } else { Err("no such file".into()) }
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Name {
    Adaptive,
    Static,
    Rocksdb,
    Lmdb,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, ValueEnum)]
pub enum Mode {
    /// 16 callers, on a disk capped at 3,000 reads a second. It needs root
    Capped,
    /// 16 callers
    Many,
    /// One caller
    One,
    /// One caller, who reads each key with a get of its own
    Singly,
}

/// How queries reach a store.
#[derive(Clone, Copy, PartialEq)]
pub struct Calls {
    pub callers: usize,
    pub singly: bool,
}

impl Mode {
    pub fn calls(self) -> Calls {
        let callers = if matches!(self, Self::Capped | Self::Many) { MANY_CALLERS } else { 1 };
        Calls { callers, singly: self == Self::Singly }
    }

    pub fn reads_a_second(self) -> Option<u32> {
        (self == Self::Capped).then_some(CLOUD_READS_A_SECOND)
    }

    pub fn heading(self) -> &'static str {
        match self {
            Self::Capped => "16 callers, 3,000 reads a second",
            Self::Many => "16 callers",
            Self::One => "one caller",
            Self::Singly => "lone gets",
        }
    }
}
