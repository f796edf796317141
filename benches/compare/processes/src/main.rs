//! Measures a store that several processes share. `docs/processes.md` has the figures.
//!
//! Its one argument is a folder on the disk to measure, by default the system's temporary one.

mod commits;
mod reads;

use std::path::{Path, PathBuf};

use anyhow::Result;
use colocate::Options;

const RECORDS: u64 = 200_000;
const VALUE: [u8; 128] = [7; 128];

fn random_key() -> [u8; 8] {
    fastrand::u64(..RECORDS).to_be_bytes()
}

fn load(folder: &Path) -> Result<()> {
    let store = Options::new().open(folder)?;
    let mut batch = store.batch();
    (0..RECORDS).try_for_each(|number| batch.put(number.to_be_bytes(), VALUE))?;
    batch.commit()?;
    Ok(store.close()?)
}

fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if let [flag, contender, work, folder] = &arguments[..]
        && flag == commits::WORKER
    {
        return commits::be_worker(contender, work, Path::new(folder));
    }
    let disk = arguments.first().map_or_else(std::env::temp_dir, PathBuf::from);
    commits::compare(tempfile::tempdir_in(&disk)?.path())?;
    reads::compare(tempfile::tempdir_in(&disk)?.path())
}
