//! Commands that write and read records.

mod audit;
mod export;
mod format;
mod import;
mod single;
mod tables;
mod targets;

pub use export::Export;
pub use import::Import;
pub use single::{Delete, Get, Put};
pub use tables::{Scan, Tables};

use colocate::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

/// Says why a record cannot be stored, so that it is refused before any store is created.
fn check_sizes(key: &[u8], value: &[u8]) -> Result<(), String> {
    if key.len() > MAX_KEY_BYTES {
        Err(format!("the key has {} bytes; the limit is {MAX_KEY_BYTES}", key.len()))
    } else if value.len() > MAX_VALUE_BYTES {
        Err(format!("the value is past the limit of {} MiB", MAX_VALUE_BYTES >> 20))
    } else {
        Ok(())
    }
}
