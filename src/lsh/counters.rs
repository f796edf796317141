//! Record utilisation counters that forget old queries (the paper's algorithms 1 to 3).

use super::{Shape, ZValue};

/// For each record, 2*b* counts of the recent queries that read it.
///
/// Queries write to a window of *b* entries, which shifts by one every *k*/*b* queries and resets
/// the entry that it lands on. So the last *k* queries are always counted, and none from before the
/// last 2*k*.
///
/// Records are rows, numbered by the caller. Memory follows the highest row, so number them
/// densely.
#[derive(Clone, Debug)]
pub struct Counters {
    shape: Shape,
    queries: u64,
    /// Little-endian entries of `width` bytes. An entry is in the window for *k* queries, so *k*
    /// bounds it.
    cells: Vec<u8>,
    width: usize,
    /// The shift at each row's last write. Rows age when they are next used, not when the window
    /// moves.
    shifts: Vec<u64>,
}

impl Counters {
    /// Counters with no rows yet.
    pub fn new(shape: Shape) -> Self {
        let width = if shape.k() <= usize::from(u8::MAX) { 1 } else { 2 };
        Self { shape, queries: 0, cells: Vec::new(), width, shifts: Vec::new() }
    }

    /// Counts one query of `group` (taken modulo *b*) that read `rows`. Name each row once: an
    /// entry stops at *k*.
    pub fn count(&mut self, group: usize, rows: impl IntoIterator<Item = usize>) {
        self.queries += 1;
        let (b, shift) = (self.shape.b(), self.shift());
        let window = (shift % (2 * b as u64)) as usize;
        let group = group % b;
        let entry = if (group + 2 * b - window) % (2 * b) < b { group } else { group + b };
        for row in rows {
            self.grow_to(row + 1);
            let mut landed = window + b - 1;
            for _ in 0..self.missed_shifts(row, shift) {
                landed = if landed >= 2 * b { landed - 2 * b } else { landed };
                self.set(row, landed, 0);
                landed += 2 * b - 1;
            }
            self.shifts[row] = shift;
            self.set(row, entry, self.get(row, entry).saturating_add(1).min(self.shape.k() as u16));
        }
    }

    /// The 2*b* entries of a row. They are zero for a row that was never counted.
    pub fn entries(&self, row: usize) -> Vec<u16> {
        self.aged(row).collect()
    }

    /// The position of a row's entries on the Z-order curve. Sorting by it brings similar records
    /// together.
    pub fn z_value(&self, row: usize) -> ZValue {
        ZValue::interleave(self.aged(row), self.shape.k() as u16)
    }

    /// Zeroes a row, so that another record can use it.
    pub fn clear(&mut self, row: usize) {
        if row < self.shifts.len() {
            let bytes = self.row_cells();
            self.cells[row * bytes..][..bytes].fill(0);
        }
    }

    /// The memory that one row takes.
    pub(crate) fn row_bytes(&self) -> usize {
        self.row_cells() + size_of::<u64>()
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        self.shifts.len() * self.row_bytes()
    }

    fn row_cells(&self) -> usize {
        2 * self.shape.b() * self.width
    }

    /// How far the window had moved when the latest query was counted.
    fn shift(&self) -> u64 {
        self.queries.saturating_sub(1) / self.shape.period() as u64
    }

    fn missed_shifts(&self, row: usize, shift: u64) -> usize {
        (shift - self.shifts[row]).min(2 * self.shape.b() as u64) as usize
    }

    fn aged(&self, row: usize) -> impl ExactSizeIterator<Item = u16> {
        let (entries, shift) = (2 * self.shape.b(), self.shift());
        let missed = if row < self.shifts.len() { self.missed_shifts(row, shift) } else { entries };
        let newest = ((shift + self.shape.b() as u64 - 1) % entries as u64) as usize;
        (0..entries).map(move |entry| {
            let shifts_since_reset =
                if entry <= newest { newest - entry } else { newest + entries - entry };
            if shifts_since_reset < missed { 0 } else { self.get(row, entry) }
        })
    }

    fn grow_to(&mut self, rows: usize) {
        if rows > self.shifts.len() {
            self.shifts.resize(rows, self.shift());
            self.cells.resize(rows * self.row_cells(), 0);
        }
    }

    fn get(&self, row: usize, entry: usize) -> u16 {
        let at = row * self.row_cells() + entry * self.width;
        u16::from_le_bytes([self.cells[at], if self.width == 2 { self.cells[at + 1] } else { 0 }])
    }

    fn set(&mut self, row: usize, entry: usize, count: u16) {
        let at = row * self.row_cells() + entry * self.width;
        let [low, high] = count.to_le_bytes();
        self.cells[at] = low;
        if self.width == 2 {
            self.cells[at + 1] = high;
        }
    }
}
