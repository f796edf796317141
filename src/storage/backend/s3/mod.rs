//! The back end for S3-compatible object storage. A file waits in memory until it is sealed, and
//! then becomes an object that never changes.

mod address;
mod credentials;
mod download;
mod failure;
mod fence;
mod layout;
mod link;
mod mailbox;
mod manifests;
mod probe;
mod renewal;
mod retry;
mod session;
mod variables;

use std::collections::{BTreeMap, HashMap};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::atomic::AtomicU8;

use bytes::Bytes;
use object_store::path::Path;
use object_store::{ObjectMeta, PutPayload};

use self::address::Address;
use self::layout::ObjectNames;
pub(crate) use self::link::Link;
#[cfg(test)]
pub(crate) use self::{retry::Patience, session::Client};
use super::passing::repeatable;
use super::{Backend, Capabilities, Medium, Meter, Name, Read};
use crate::error::{Error, Result};
use crate::locks::{Mutex, RwLock};

/// With 64 requests in flight and 20 ms for each, one more request delays a query by about as
/// long as this many more bytes do at 100 MB/s.
const MERGE_GAP: usize = 32 << 10;
/// A checkpoint is stored in parts of this size, so that it need not fit in memory or in one put.
const PART_BYTES: u64 = 32 << 20;
/// A longer read is split, since one connection is slower than the network.
const MAX_GET_BYTES: u64 = 2 << 20;
/// Enough to keep eight connections busy.
const READ_AHEAD_MIB: usize = 16;
/// How many objects are looked at to decide whether a prefix is somebody else's.
const GLANCE: usize = 300;

/// A file that is not sealed yet.
#[derive(Default)]
struct Unsealed {
    pieces: Vec<Bytes>,
    /// How many of a checkpoint's parts have been stored, and so have left `pieces`.
    parts: u64,
}

pub(crate) struct Bucket {
    link: Link,
    url: String,
    layout: ObjectNames,
    /// Every process that opens the store must use the same.
    part_bytes: u64,
    unsealed: RwLock<HashMap<Name, Unsealed>>,
    /// Held from a writer's first manifest on.
    lease: Mutex<Option<Path>>,
    /// The last few manifests that a listing has shown as the newest, with their ETags.
    listed: Mutex<BTreeMap<u64, Option<String>>>,
    next_slot: AtomicU8,
    meter: Meter,
}

impl Bucket {
    /// `address` is what follows `s3://`. `settings` stand in for environment variables.
    pub fn open(address: &str, settings: &[(String, String)], access: Purpose) -> Result<Self> {
        Self::over(Address::parse(address)?.connect(settings)?, address, access)
    }

    /// Changes nothing under a prefix that is neither a store nor empty.
    pub fn over(link: Link, address: &str, access: Purpose) -> Result<Self> {
        let address = Address::parse(address)?;
        let bucket = Self {
            link,
            url: address.url(),
            layout: ObjectNames { prefix: address.prefix },
            part_bytes: PART_BYTES,
            unsealed: RwLock::default(),
            lease: Mutex::default(),
            listed: Mutex::default(),
            meter: Meter::default(),
            next_slot: fastrand::u8(..).into(),
        };
        let io = |cause| Error::io(&bucket.url, cause);
        if <dyn Backend>::list_manifests(&bucket).map_err(io)?.is_empty() {
            let objects = bucket.objects(bucket.layout.prefix.clone(), None, GLANCE).map_err(io)?;
            if let Some(foreign) = objects.iter().find(|it| !bucket.layout.is_ours(&it.location)) {
                return Err(Error::Unsupported(format!(
                    "{} is not a store: it holds other objects, such as {:?}",
                    bucket.url,
                    foreign.location.as_ref()
                )));
            }
            if access != Purpose::Create {
                return Err(Error::NotFound(bucket.url));
            }
        }
        if access != Purpose::Read {
            probe::expect_atomic_puts(&bucket)?;
        }
        Ok(bucket)
    }

    /// Lets a test reach a checkpoint's later parts with little data.
    #[cfg(test)]
    pub fn with_part_bytes(self, part_bytes: u64) -> Self {
        Self { part_bytes, ..self }
    }

    /// Deletes a store that nobody has open, with the environment's settings. Other objects stay.
    #[cfg(feature = "workload")]
    pub fn destroy(address: &str) -> Result<()> {
        let bucket = match Self::open(address, &[], Purpose::Read) {
            Err(Error::NotFound(_)) => return Ok(()),
            outcome => outcome?,
        };
        let io = |cause| Error::io(&bucket.url, cause);
        let objects = bucket.paths_under(bucket.layout.prefix.clone()).map_err(io)?;
        bucket
            .delete_objects(objects.into_iter().filter(|it| bucket.layout.is_ours(it)))
            .map_err(io)
    }

    fn objects(
        &self,
        under: Path,
        after: Option<Path>,
        limit: usize,
    ) -> io::Result<Vec<ObjectMeta>> {
        self.link.run(|session| async move { session.list(&under, after.as_ref(), limit).await })
    }

    fn paths_under(&self, folder: Path) -> io::Result<Vec<Path>> {
        Ok(self.objects(folder, None, usize::MAX)?.into_iter().map(|it| it.location).collect())
    }

    fn names_under(&self, folder: Path) -> io::Result<Vec<Name>> {
        Ok(self.paths_under(folder)?.iter().filter_map(|it| self.layout.name_of(it)).collect())
    }

    fn exists(&self, path: Path) -> io::Result<bool> {
        self.link.run(|session| async move { session.exists(&path).await })
    }

    fn create_object(&self, path: Path, payload: PutPayload) -> io::Result<()> {
        self.link.run(|session| async move { session.create(&path, payload).await })
    }

    fn delete_objects(&self, paths: impl IntoIterator<Item = Path>) -> io::Result<()> {
        self.link.each(paths, |session, path| async move { session.delete(&path).await }).map(drop)
    }

    /// Takes the next part off a checkpoint: a full one, or with `last` whatever is left.
    fn take_part(&self, name: Name, last: bool) -> Option<(Path, PutPayload)> {
        let mut unsealed = self.unsealed.write();
        let file = unsealed.get_mut(&name)?;
        if !last && file.pieces.iter().map(Bytes::len).sum::<usize>() < self.part_bytes as usize {
            return None;
        }
        let mut room = self.part_bytes as usize;
        let take = |piece: &mut Bytes| {
            let taken = piece.split_to(room.min(piece.len()));
            room -= taken.len();
            taken
        };
        let payload = file.pieces.iter_mut().map(take).filter(|it| !it.is_empty()).collect();
        file.pieces.retain(|piece| !piece.is_empty());
        file.parts += 1;
        Some((self.layout.part(name, file.parts - 1), payload))
    }

    /// The requests that make up one read, in order.
    fn requests(&self, read: &Read<'_>) -> Vec<(Path, Range<u64>)> {
        let (mut at, end) = (read.offset, read.offset + read.into.len() as u64);
        let mut requests = Vec::new();
        while at < end {
            let (path, start, room) = match read.name {
                Name::Checkpoint(_) => {
                    let start = at % self.part_bytes;
                    (
                        self.layout.part(read.name, at / self.part_bytes),
                        start,
                        self.part_bytes - start,
                    )
                }
                name => (self.layout.file(name), at, u64::MAX),
            };
            let len = (end - at).min(room).min(MAX_GET_BYTES);
            requests.push((path, start..start + len));
            at += len;
        }
        requests
    }
}

/// What an opener means to do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Read,
    Write,
    /// Write, in a new store if there is none.
    Create,
}

impl Backend for Bucket {
    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities {
            merge_gap: MERGE_GAP,
            read_ahead: READ_AHEAD_MIB,
            file_index: Some(self),
            mailbox: Some(self),
            meter: Some(&self.meter),
            gets: Some(&self.link.session.gets),
            ..Capabilities::plain(Medium::Objects)
        }
    }

    fn locate(&self, name: Option<Name>) -> String {
        let Some(path) = name.map(|name| self.layout.file(name)) else { return self.url.clone() };
        let inside = &path.as_ref()[self.layout.prefix.as_ref().len()..];
        format!("{}/{}", self.url, inside.trim_start_matches('/'))
    }

    fn create(&self, name: Name) -> io::Result<()> {
        self.unsealed.write().insert(name, Unsealed::default());
        Ok(())
    }

    fn append(&self, name: Name, _: u64, bytes: Bytes) -> io::Result<()> {
        self.unsealed.write().get_mut(&name).ok_or(ErrorKind::NotFound)?.pieces.push(bytes);
        while matches!(name, Name::Checkpoint(_))
            && let Some((path, payload)) = self.take_part(name, false)
        {
            self.create_object(path, payload).map_err(repeatable)?;
        }
        Ok(())
    }

    fn sync(&self, _: Name) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    fn seal(&self, name: Name, _: u64) -> io::Result<()> {
        let whole =
            |file: &Unsealed| (self.layout.file(name), file.pieces.iter().cloned().collect());
        let rest = match name {
            Name::Checkpoint(_) => self.take_part(name, true),
            _ => self.unsealed.read().get(&name).map(whole),
        };
        let (path, payload) = rest.ok_or(ErrorKind::NotFound)?;
        // A segment that could not be stored stays readable here.
        self.create_object(path, payload).map_err(repeatable)?;
        self.unsealed.write().remove(&name);
        Ok(())
    }

    fn read(&self, reads: &mut [Read<'_>]) {
        let (mut remote, mut requests) = (Vec::new(), Vec::new());
        let unsealed = self.unsealed.read();
        for read in reads {
            if let Some(file) = unsealed.get(&read.name) {
                read.fill_from(&file.pieces);
            } else {
                let own = self.requests(read);
                remote.push((read, own.iter().map(|it| it.1.end - it.1.start).collect::<Vec<_>>()));
                requests.extend(own);
            }
        }
        drop(unsealed);
        if remote.is_empty() {
            return;
        }
        self.meter.count(requests.iter().map(|(_, range)| range.end - range.start));
        let answers = self.link.each(requests, |session, (path, range)| async move {
            session.get(&path, Some(range)).await
        });
        let mut answers = answers.map(Vec::into_iter);
        for (read, lens) in remote {
            read.filled = match &mut answers {
                Ok(answers) => fill(read.into, &lens, answers.take(lens.len()).collect()),
                Err(error) => Err(io::Error::new(error.kind(), error.to_string())),
            };
        }
    }

    fn read_whole(&self, name: Name) -> io::Result<Vec<u8>> {
        if let Name::Manifest(number) = name {
            return self.read_manifest(number);
        }
        let path = self.layout.file(name);
        self.link.run(|session| async move { session.get(&path, None).await }).map(Vec::from)
    }

    fn publish(&self, name: Name, bytes: Bytes) -> io::Result<()> {
        let Name::Manifest(number) = name else { return Err(ErrorKind::InvalidInput.into()) };
        self.publish_fenced(number, bytes)
    }

    fn delete_all(&self, names: &[Name]) -> io::Result<()> {
        self.unsealed.write().retain(|name, _| !names.contains(name));
        let mut paths = Vec::new();
        for &name in names {
            let path = self.layout.file(name);
            match name {
                Name::Checkpoint(_) => paths.extend(self.paths_under(path).map_err(repeatable)?),
                _ => paths.push(path),
            }
        }
        self.delete_objects(paths).map_err(repeatable)
    }

    fn list(&self) -> io::Result<Vec<Name>> {
        let mut names = Vec::new();
        for folder in self.layout.data().into_iter().chain([self.layout.manifests()]) {
            names.extend(self.names_under(folder)?);
        }
        names.sort_unstable();
        names.dedup();
        Ok(names)
    }

    fn unlock(&self) {
        self.give_up_lease();
    }
}

/// Joins the answers to one read's requests, up to the first that met the end of the file.
fn fill(into: &mut [u8], lens: &[u64], answers: Vec<io::Result<Bytes>>) -> io::Result<usize> {
    let mut filled = 0;
    for (&len, answer) in lens.iter().zip(answers) {
        let bytes = answer?;
        let arrived = bytes.len().min(len as usize);
        into[filled..filled + arrived].copy_from_slice(&bytes[..arrived]);
        filled += arrived;
        if arrived < len as usize {
            break;
        }
    }
    Ok(filled)
}
