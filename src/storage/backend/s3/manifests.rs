//! Finding and reading manifests, with listings of as few objects as will do.

use std::io::{self, ErrorKind};
use std::time::Duration;

use object_store::ObjectMeta;

use super::Bucket;
use crate::storage::backend::{FileIndex, Name};

/// More than one, since several threads may each be between a listing and its read.
const REMEMBERED: usize = 256;

impl Bucket {
    pub(super) fn manifests_from(&self, first: u64) -> io::Result<Vec<(u64, ObjectMeta)>> {
        let after = first.checked_sub(1).map(|number| self.layout.file(Name::Manifest(number)));
        let numbered = |object: ObjectMeta| match self.layout.name_of(&object.location)? {
            Name::Manifest(number) if number >= first => Some((number, object)),
            _ => None,
        };
        let objects = self.objects(self.layout.manifests(), after, usize::MAX)?;
        Ok(objects.into_iter().filter_map(numbered).collect())
    }

    /// Between a listing and this read, a manifest can be deleted and its name taken by a writer
    /// that was ousted. That one does not count, and reads as missing.
    pub(super) fn read_manifest(&self, number: u64) -> io::Result<Vec<u8>> {
        let path = self.layout.file(Name::Manifest(number));
        let (bytes, tag) =
            self.link.run(|session| async move { session.get_tagged(&path, None).await })?;
        let is_as_listed =
            self.listed.lock().get(&number).is_none_or(|listed| tag.is_some() && *listed == tag);
        // Some servers spell an ETag differently in a listing. The newest manifest always counts.
        match is_as_listed || self.manifests_from(number + 1)?.is_empty() {
            true => Ok(bytes.into()),
            false => Err(ErrorKind::NotFound.into()),
        }
    }
}

impl FileIndex for Bucket {
    /// It lists only from the last one found, so those in their grace period cost nothing.
    fn newest(&self) -> io::Result<Option<u64>> {
        let known = self.listed.lock().last_key_value().map_or(0, |last| *last.0);
        let newest = self.manifests_from(known)?.into_iter().max_by_key(|manifest| manifest.0);
        Ok(newest.map(|(number, object)| {
            let mut listed = self.listed.lock();
            listed.insert(number, object.e_tag);
            if listed.len() > REMEMBERED {
                listed.pop_first();
            }
            number
        }))
    }

    /// Two requests at a twelfth of a listing's price each. The second tells a successor that was
    /// never published from one that has come and gone.
    fn seems_newest(&self, manifest: u64) -> bool {
        let exists = |number| self.exists(self.layout.file(Name::Manifest(number))).ok();
        exists(manifest + 1) == Some(false) && exists(manifest) == Some(true)
    }

    fn ages(&self) -> io::Result<Vec<(u64, Duration)>> {
        let manifests = self.manifests_from(0)?;
        let now =
            manifests.iter().map(|(_, object)| object.last_modified).max().unwrap_or_default();
        // Servers round these times to a second.
        let age = |object: &ObjectMeta| {
            let age = (now - object.last_modified).to_std().unwrap_or_default();
            age.saturating_sub(Duration::from_secs(1))
        };
        Ok(manifests.iter().map(|(number, object)| (*number, age(object))).collect())
    }

    fn copies(&self) -> io::Result<Vec<Name>> {
        self.names_under(self.layout.copies())
    }
}
