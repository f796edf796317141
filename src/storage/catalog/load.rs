//! Finding the newest manifest among a back end's files, and the files that it names.

use std::io::ErrorKind;

use crate::error::{Error, Result};
use crate::storage::backend::{Backend, Name};
use crate::storage::format::manifest::{FORMAT, Manifest, Unreadable};

impl Manifest {
    /// Whether the store needs this file.
    pub fn names(&self, name: Name) -> bool {
        match name {
            Name::Segment(id) => self.segments.contains_key(&id),
            Name::Checkpoint(id) => {
                self.checkpoint.as_ref().is_some_and(|it| it.files().contains(&id))
            }
            Name::Manifest(number) => number >= self.number,
            Name::Draft(_)
            | Name::Copies(_)
            | Name::CopyIndex(_)
            | Name::QueryLog(_)
            | Name::Counts(_) => false,
        }
    }

    /// The number of the newest manifest among `names`.
    pub fn newest(names: &[Name]) -> Option<u64> {
        names
            .iter()
            .filter_map(|name| if let Name::Manifest(number) = name { Some(*number) } else { None })
            .max()
    }

    /// Reads the newest manifest. `None` means that no store has been created here.
    pub fn load(backend: &dyn Backend) -> Result<Option<Self>> {
        // A live writer may replace the manifest between the listing and the read, or during the listing.
        let mut tries = 0;
        loop {
            tries += 1;
            let names =
                backend.list_manifests().map_err(|cause| Error::io(backend.place(), cause))?;
            let Some(number) = Self::newest(&names) else {
                match names
                    .iter()
                    .any(|name| matches!(name, Name::Segment(_) | Name::Checkpoint(_)))
                {
                    false => return Ok(None),
                    true if tries < 3 => continue,
                    true => return Err(Error::damaged(backend.place(), "its manifest is missing")),
                }
            };
            let file = backend.describe(Name::Manifest(number));
            return match backend
                .read_whole(Name::Manifest(number))
                .map(|bytes| Self::decode(&bytes))
            {
                Ok(Ok(manifest)) if manifest.number == number => Ok(Some(manifest)),
                Ok(Err(Unreadable::Newer(format))) => Err(Error::Unsupported(format!(
                    "{file} is in format {format}, and this release reads up to format {FORMAT}"
                ))),
                Ok(_) => Err(Error::damaged(file, "neither of its two copies is intact")),
                Err(cause) if cause.kind() == ErrorKind::NotFound && tries < 100 => continue,
                Err(cause) => Err(Error::io(file, cause)),
            };
        }
    }
}
