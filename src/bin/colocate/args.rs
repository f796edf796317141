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
}

impl StoreArg {
    /// Works beside a writer, and never creates or changes anything. It does not follow the
    /// writer, so a command sees one state from start to end.
    pub fn open_to_read(&self) -> colocate::Result<Store> {
        let never = Duration::from_secs(365 * 86_400);
        Options::new().read_only(true).follow_every(never).open(&self.path)
    }
}

/// The store of a command that writes.
#[derive(clap::Args)]
pub struct WriterArg {
    /// The store's folder, or an s3:// URL
    #[arg(value_name = "STORE", value_hint = clap::ValueHint::DirPath)]
    pub path: PathBuf,
    /// Wait this long for another writer to leave: seconds, or a time such as 200ms. A shared store is joined at once
    #[arg(long, value_name = "TIME", value_parser = time_to_wait, display_order = 90)]
    lock_timeout: Option<Duration>,
    /// Set by the commands that have `--compress`.
    #[arg(skip)]
    pub compress: bool,
}

fn time_to_wait(text: &str) -> Result<Duration, &'static str> {
    match text.trim_end_matches(['u', 'm', 's', 'h']).parse() {
        Ok(0.0) => Ok(Duration::ZERO),
        _ => duration(text),
    }
}

impl WriterArg {
    /// Has `options` join the processes that share the store, or wait for a lone writer.
    pub fn beside_others(&self, options: Options) -> Options {
        options.join_shared(true).lock_timeout(self.lock_timeout.unwrap_or_default())
    }

    pub fn open_to_read(&self) -> colocate::Result<Store> {
        StoreArg { path: self.path.clone() }.open_to_read()
    }

    pub fn open_to_write(&self) -> colocate::Result<Store> {
        self.beside_others(Options::new().compress(self.compress).create(false)).open(&self.path)
    }

    /// Runs `write` on the store, creating it if there is none, and closes it. A first write that
    /// fails or is interrupted leaves no empty store behind.
    pub fn write<T>(&self, write: impl FnOnce(&Store) -> Result<T, Failure>) -> Result<T, Failure> {
        // Declared first, so that the store has closed by the time a failure removes its folder.
        let new_folder = Scratch::if_new(&self.path)?;
        let store =
            match self.beside_others(Options::new().compress(self.compress)).open(&self.path) {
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
