//! The manifest's part about named tables. `docs/format.md` has the layout.

use std::collections::BTreeMap;

use bytes::{Buf, BufMut};

/// The longest name of a table, in bytes.
pub const MAX_TABLE_NAME_BYTES: usize = 255;
/// It starts the part, where a manifest without one has its number of runs or its end.
const MARK: [u8; 4] = [0xff; 4];

/// The numbers that a named table's records carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Numbers {
    pub records: u32,
    /// That of the nodes of its index, or 0 if it is not ordered.
    pub index: u32,
}

/// How much a table holds, or a change in that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Size {
    pub records: i64,
    /// An estimate, since a replay does not learn the sizes of the records that were replaced.
    pub bytes: i64,
}

/// Sizes by table number. The unnamed table has no entry: it holds the rest.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sizes(pub BTreeMap<u32, Size>);

impl Sizes {
    pub fn of(&self, table: u32) -> Size {
        self.0.get(&table).copied().unwrap_or_default()
    }

    pub fn add(&mut self, table: u32, change: Size) {
        if table == 0 || change == Size::default() {
            return;
        }
        let size = self.0.entry(table).or_default();
        size.records += change.records;
        size.bytes += change.bytes;
    }

    /// Adds the changes of a commit, and forgets the tables that it has emptied.
    pub fn apply(&mut self, changes: &Self) {
        for (&table, &change) in &changes.0 {
            self.add(table, change);
            if self.of(table).records == 0 {
                self.0.remove(&table);
            }
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tables {
    /// No number is given out twice. One that no name has belongs to a dropped table.
    pub last_number: u32,
    pub named: BTreeMap<String, Numbers>,
    /// The commit as of which `sizes` holds. Every later one is still in the log.
    pub sized_at: u64,
    pub sizes: Sizes,
}

impl Tables {
    /// Whether the store has ever had a named table.
    fn is_used(&self) -> bool {
        self.last_number > 0
    }

    /// Takes the sizes as of commit `seq`, unless it has later ones.
    pub fn note_sizes(&mut self, seq: u64, sizes: &Sizes) {
        if self.is_used() && seq >= self.sized_at {
            (self.sized_at, self.sizes) = (seq, sizes.clone());
        }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        if !self.is_used() {
            return;
        }
        out.put_slice(&MARK);
        out.put_u32_le(self.last_number);
        out.put_u32_le(self.named.len() as u32);
        out.put_u32_le(self.sizes.0.len() as u32);
        out.put_u64_le(self.sized_at);
        for (name, numbers) in &self.named {
            out.put_u32_le(numbers.records);
            out.put_u32_le(numbers.index);
            out.put_u8(name.len() as u8);
            out.put_slice(name.as_bytes());
        }
        for (&table, size) in &self.sizes.0 {
            out.put_u32_le(table);
            out.put_u64_le(size.records.max(0) as u64);
            out.put_u64_le(size.bytes.max(0) as u64);
        }
    }

    pub fn decode(body: &mut &[u8]) -> Option<Self> {
        let Some(rest) = body.strip_prefix(&MARK) else { return Some(Self::default()) };
        *body = rest;
        let mut number = || body.try_get_u32_le().ok();
        let (last_number, names, sizes) = (number()?, number()?, number()?);
        let mut tables = Self { last_number, sized_at: amount(body)? as u64, ..Self::default() };
        let number = |body: &mut &[u8]| body.try_get_u32_le().ok().filter(|&it| it <= last_number);
        for _ in 0..names {
            let numbers =
                Numbers { records: number(body).filter(|&it| it > 0)?, index: number(body)? };
            let len = usize::from(body.try_get_u8().ok()?);
            let name = str::from_utf8(body.split_off(..len)?).ok()?;
            tables.named.insert(name.into(), numbers);
        }
        for _ in 0..sizes {
            let table = number(body)?;
            tables.sizes.0.insert(table, Size { records: amount(body)?, bytes: amount(body)? });
        }
        tables.is_used().then_some(tables)
    }
}

/// Bounds what the engine goes on to add up.
fn amount(body: &mut &[u8]) -> Option<i64> {
    body.try_get_u64_le().ok().filter(|amount| amount >> 52 == 0).map(|amount| amount as i64)
}
