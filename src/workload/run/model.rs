//! What the store should hold, in far less memory than the store takes.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use foldhash::HashMap;

use crate::input::excerpt;
use crate::workload::numbered_key;
use crate::workload::records::filled;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Id {
    Numbered(u32),
    Named(u32),
}

#[derive(Clone, Copy)]
pub enum Content<'a> {
    Absent,
    /// A made-up value of this size.
    Filled(usize),
    Given(&'a str),
}

struct Named<'a> {
    key: Arc<str>,
    content: Content<'a>,
    clock: AtomicU32,
}

/// A record's clock is twice its version, plus one while the next version is being written.
#[derive(Default)]
pub struct Model<'a> {
    /// For each `Count` load, the number after its last record and its values' size.
    loads: Vec<(u32, usize)>,
    /// Empty until a step overwrites numbered records.
    clocks: Vec<AtomicU32>,
    named: Vec<Named<'a>>,
    ids: HashMap<Arc<str>, u32>,
}

impl<'a> Model<'a> {
    pub fn numbered(&self) -> u32 {
        self.loads.last().map_or(0, |&(end, _)| end)
    }

    /// The caller has checked that the total fits in a `u32`.
    pub fn add_numbered(&mut self, count: u32, value_bytes: usize) {
        self.loads.push((self.numbered() + count, value_bytes));
    }

    pub fn name(&mut self, key: impl AsRef<str> + Into<Arc<str>>) -> Id {
        if let Some(&index) = self.ids.get(key.as_ref()) {
            return Id::Named(index);
        }
        let (key, index) = (key.into(), self.named.len() as u32);
        self.ids.insert(Arc::clone(&key), index);
        self.named.push(Named { key, content: Content::Absent, clock: AtomicU32::new(0) });
        Id::Named(index)
    }

    pub fn set(&mut self, key: impl AsRef<str> + Into<Arc<str>>, content: Content<'a>) -> Id {
        let id = self.name(key);
        if let Id::Named(index) = id {
            let named = &mut self.named[index as usize];
            (named.content, named.clock) = (content, AtomicU32::new(0));
        }
        id
    }

    /// The named records that exist.
    pub fn live_names(&self) -> impl Iterator<Item = Id> {
        (0..self.named.len() as u32).map(Id::Named).filter(|&id| self.exists(id))
    }

    pub fn exists(&self, id: Id) -> bool {
        !matches!(self.content(id), Content::Absent)
    }

    pub fn append_key(&self, id: Id, buffer: &mut Vec<u8>) {
        match id {
            Id::Numbered(number) => buffer.extend(numbered_key(number.into())),
            Id::Named(index) => buffer.extend(self.named[index as usize].key.as_bytes()),
        }
    }

    /// The key as a message shows it.
    pub fn label(&self, id: Id) -> String {
        match id {
            Id::Numbered(number) => format!("#{number}"),
            Id::Named(index) => excerpt(&self.named[index as usize].key),
        }
    }

    /// The record's value at `version`, made in `buffer`.
    pub fn value<'b>(
        &'b self,
        id: Id,
        key: &[u8],
        version: u32,
        buffer: &'b mut Vec<u8>,
    ) -> Option<&'b [u8]> {
        match self.content(id) {
            Content::Absent => None,
            Content::Given(text) if version == 0 => Some(text.as_bytes()),
            Content::Given(text) => Some(filled(buffer, key, version.into(), text.len())),
            Content::Filled(len) => Some(filled(buffer, key, version.into(), len)),
        }
    }

    pub fn allow_overwrites(&mut self) {
        self.clocks.resize_with(self.numbered() as usize, AtomicU32::default);
    }

    /// The oldest version that a read may find if it starts now, and the newest if it ends now.
    pub fn versions(&self, id: Id) -> RangeInclusive<u32> {
        let clock = self.clock(id).map_or(0, |clock| clock.load(SeqCst));
        clock / 2..=clock.div_ceil(2)
    }

    /// Marks the start or the end of an overwrite. One thread writes at a time.
    pub fn tick(&self, id: Id) {
        if let Some(clock) = self.clock(id) {
            clock.fetch_add(1, SeqCst);
        }
    }

    fn clock(&self, id: Id) -> Option<&AtomicU32> {
        match id {
            Id::Numbered(number) => self.clocks.get(number as usize),
            Id::Named(index) => Some(&self.named[index as usize].clock),
        }
    }

    fn content(&self, id: Id) -> Content<'a> {
        match id {
            Id::Numbered(number) => {
                let load = self.loads.partition_point(|&(end, _)| end <= number);
                self.loads.get(load).map_or(Content::Absent, |&(_, len)| Content::Filled(len))
            }
            Id::Named(index) => self.named[index as usize].content,
        }
    }
}
