//! Arguments that several commands take.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use colocate::{Options, Placement, Store};

pub use colocate::input::{parse_duration as duration, parse_size as size};

use crate::failure::Failure;
use crate::interrupt::Scratch;

pub fn placement() -> impl TypedValueParser<Value = Placement> {
    PossibleValuesParser::new(["static", "tunable-lsh", "adaptive"])
        .try_map(|name| name.parse::<Placement>())
}

#[derive(clap::Args)]
pub struct StoreArg {
    /// The store's folder, or an s3:// URL
    #[arg(value_name = "STORE", value_hint = clap::ValueHint::DirPath)]
    pub path: PathBuf,
    /// Set by the commands that have `--compress`.
    #[arg(skip)]
    pub compress: bool,
}

impl StoreArg {
    /// Works beside a writer, and never creates or changes anything. It does not follow the
    /// writer, so a command sees one state from start to end.
    pub fn open_to_read(&self) -> colocate::Result<Store> {
        let never = Duration::from_secs(365 * 86_400);
        Options::new().read_only(true).follow_every(never).open(&self.path)
    }

    pub fn open_to_write(&self) -> colocate::Result<Store> {
        Options::new().compress(self.compress).create(false).open(&self.path)
    }

    /// Runs `write` on the store, creating it if there is none, and closes it. A first write that
    /// fails or is interrupted leaves no empty store behind.
    pub fn write<T>(&self, write: impl FnOnce(&Store) -> Result<T, Failure>) -> Result<T, Failure> {
        // Declared first, so that the store has closed by the time a failure removes its folder.
        let new_folder = Scratch::if_new(&self.path)?;
        let store = match Options::new().compress(self.compress).open(&self.path) {
            Ok(store) => store,
            Err(error) => {
                // Another writer may have taken the new folder first, and then it is theirs.
                new_folder.into_iter().for_each(Scratch::keep);
                return Err(error.into());
            }
        };
        let written = write(&store)?;
        new_folder.into_iter().for_each(Scratch::keep);
        store.close()?;
        Ok(written)
    }
}
