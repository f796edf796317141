//! Numbers a trace's keys and writes its queries to the scratch file.

use std::io;
use std::sync::Arc;

use foldhash::HashMap;

use super::Trace;
use super::review::Usage;
use crate::MAX_KEY_BYTES;
use crate::sort::{Scratch, Tape};
use crate::workload::machine::available_memory;

/// What a key costs beyond its text: here, in the runner's model and in the store's page table.
const KEY_OVERHEAD_BYTES: u64 = 256;

pub struct Builder {
    ids: HashMap<Arc<str>, u32>,
    keys: Vec<Key>,
    /// Ids in the order that the queries name them, which a log's rows need not follow.
    order: Vec<u32>,
    query: Vec<u32>,
    query_count: u64,
    mentions: u64,
    accesses: u64,
    queries: Tape,
    memory_left: u64,
}

struct Key {
    text: Arc<str>,
    size: Option<u32>,
    /// Its place in `order`, and the latest query that named it.
    seen: Option<(u32, u64)>,
    is_repeated: bool,
}

impl Builder {
    pub fn new() -> Self {
        Self {
            ids: HashMap::default(),
            keys: Vec::new(),
            order: Vec::new(),
            query: Vec::new(),
            query_count: 0,
            mentions: 0,
            accesses: 0,
            queries: Tape::new(&Scratch::in_folder(None, 0)),
            memory_left: available_memory().unwrap_or(u64::MAX),
        }
    }

    /// The key's id, or why it cannot be a key.
    pub fn intern(&mut self, key: &str) -> Result<u32, String> {
        if let Some(&id) = self.ids.get(key) {
            return Ok(id);
        }
        if key.len() > MAX_KEY_BYTES {
            return Err(format!("a key has {} bytes; the limit is {MAX_KEY_BYTES}", key.len()));
        }
        let full =
            || format!("the distinct keys, {} so far, do not fit in memory", self.keys.len());
        let id = u32::try_from(self.keys.len()).map_err(|_| full())?;
        let cost = key.len() as u64 + KEY_OVERHEAD_BYTES;
        self.memory_left = self.memory_left.checked_sub(cost).ok_or_else(full)?;
        let text = Arc::<str>::from(key);
        self.ids.insert(Arc::clone(&text), id);
        self.keys.push(Key { text, size: None, seen: None, is_repeated: false });
        Ok(id)
    }

    pub fn note_size(&mut self, id: u32, bytes: u32) {
        let size = &mut self.keys[id as usize].size;
        *size = (*size).max(Some(bytes));
    }

    /// Adds a key to the current query, unless it is there already.
    pub fn add(&mut self, id: u32) {
        self.mentions += 1;
        let Key { seen, is_repeated, .. } = &mut self.keys[id as usize];
        let index = match *seen {
            Some((_, query)) if query == self.query_count => return,
            Some((index, _)) => index,
            None => {
                self.order.push(id);
                (self.order.len() - 1) as u32
            }
        };
        self.accesses += 1;
        *is_repeated = seen.is_some();
        *seen = Some((index, self.query_count));
        self.query.push(index);
    }

    /// Ends the current query. An empty one is not counted.
    pub fn end_query(&mut self) -> io::Result<()> {
        if self.query.is_empty() {
            return Ok(());
        }
        self.query_count += 1;
        self.queries.write_numbers([self.query.len() as u64])?;
        self.queries.write_numbers(self.query.drain(..).map(u64::from))
    }

    pub fn finish(mut self) -> io::Result<(Trace, Usage)> {
        self.end_query()?;
        let ordered = self.order.iter().map(|&id| &self.keys[id as usize]);
        let is_repeated = ordered.clone().map(|key| key.is_repeated).collect();
        let (keys, sizes) = ordered.map(|key| (Arc::clone(&key.text), key.size)).unzip();
        let (query_count, queries) = (self.query_count, self.queries.finish()?);
        Ok((
            Trace { keys, sizes, query_count, queries },
            Usage { mentions: self.mentions, accesses: self.accesses, is_repeated },
        ))
    }
}
