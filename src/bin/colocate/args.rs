//! Arguments that several commands take.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use colocate::{Options, Placement, Store};

pub use colocate::input::parse_size as size;

pub fn placement() -> impl TypedValueParser<Value = Placement> {
    PossibleValuesParser::new(["static", "tunable-lsh", "adaptive"])
        .try_map(|name| name.parse::<Placement>())
}

pub fn is_url(path: &Path) -> bool {
    path.to_str().is_some_and(|path| path.contains("://"))
}

#[derive(clap::Args)]
pub struct StoreArg {
    /// The store's folder, or an s3:// URL
    #[arg(value_name = "STORE", value_hint = clap::ValueHint::DirPath)]
    pub path: PathBuf,
}

impl StoreArg {
    /// Works beside a writer, and never creates or changes anything. It does not follow the
    /// writer, so a command sees one state from start to end.
    pub fn open_to_read(&self) -> colocate::Result<Store> {
        let never = Duration::from_secs(365 * 86_400);
        Options::new().read_only(true).follow_every(never).open(&self.path)
    }

    pub fn open_to_write(&self) -> colocate::Result<Store> {
        Options::new().create(false).open(&self.path)
    }

    pub fn open_or_create(&self) -> colocate::Result<Store> {
        Store::open(&self.path)
    }
}
