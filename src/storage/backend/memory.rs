//! Files in memory. It shares the bytes that it is given, so a segment is held once.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};

use bytes::Bytes;

use super::{Backend, Capabilities, Medium, Name, Read};
use crate::locks::RwLock;

#[derive(Default)]
pub(crate) struct InMemory {
    files: RwLock<BTreeMap<Name, Vec<Bytes>>>,
}

impl Backend for InMemory {
    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities::plain(Medium::Memory)
    }

    fn locate(&self, name: Option<Name>) -> String {
        name.map_or_else(|| "memory".into(), |name| format!("memory/{name}"))
    }

    fn create(&self, name: Name) -> io::Result<()> {
        self.publish(name, Bytes::new())
    }

    fn append(&self, name: Name, _: u64, bytes: Bytes) -> io::Result<()> {
        self.files.write().get_mut(&name).ok_or(ErrorKind::NotFound)?.push(bytes);
        Ok(())
    }

    fn sync(&self, _: Name) -> io::Result<()> {
        Ok(())
    }

    fn seal(&self, _: Name, _: u64) -> io::Result<()> {
        Ok(())
    }

    fn read(&self, reads: &mut [Read<'_>]) {
        let files = self.files.read();
        for read in reads {
            match files.get(&read.name) {
                Some(pieces) => read.fill_from(pieces),
                None => read.filled = Err(ErrorKind::NotFound.into()),
            }
        }
    }

    fn read_whole(&self, name: Name) -> io::Result<Vec<u8>> {
        Ok(self.files.read().get(&name).ok_or(ErrorKind::NotFound)?.concat())
    }

    fn publish(&self, name: Name, bytes: Bytes) -> io::Result<()> {
        let mut files = self.files.write();
        if files.contains_key(&name) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        files.insert(name, vec![bytes]);
        Ok(())
    }

    fn delete_all(&self, names: &[Name]) -> io::Result<()> {
        let mut files = self.files.write();
        names.iter().for_each(|name| drop(files.remove(name)));
        Ok(())
    }

    fn list(&self) -> io::Result<Vec<Name>> {
        Ok(self.files.read().keys().copied().collect())
    }

    fn unlock(&self) {}
}
