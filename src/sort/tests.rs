use std::io;
use std::sync::Arc;

use super::row::Row;
use super::*;

/// The smallest makes a run of each row, which are then merged in four passes.
const MEMORIES: [usize; 3] = [0, 4000, usize::MAX];

fn sorted<R: Row + ?Sized>(rows: &[&R], scratch: &Scratch) -> io::Result<Vec<R::Owned>> {
    let mut sorter = Sorter::new(scratch);
    rows.iter().try_for_each(|row| sorter.push(*row))?;
    let (mut merge, mut sorted) = (sorter.finish()?, Vec::new());
    while let Some(row) = merge.peek() {
        sorted.push(row.to_owned());
        merge.advance()?;
    }
    Ok(sorted)
}

#[test]
fn numbers_come_back_in_order_whatever_the_memory() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut word = || [0, random.u64(..4), random.u64(..), u64::MAX][random.usize(..4)];
    let rows: Vec<[u64; 3]> = (0..20_000).map(|_| [word(), word(), word()]).collect();
    let mut expected = rows.clone();
    expected.sort_unstable();
    for memory_bytes in MEMORIES {
        let found = sorted(&Vec::from_iter(&rows), &Scratch::in_folder(None, memory_bytes));
        assert!(found.unwrap() == expected, "in {memory_bytes} bytes");
    }
}

#[test]
fn byte_strings_come_back_in_order_whatever_the_memory() {
    let mut random = fastrand::Rng::with_seed(2);
    let mut row = |len| Vec::from_iter((0..len).map(|_| [0, 1, 255][random.usize(..3)]));
    // Some are longer than a block.
    let lens = (0..5000).map(|n| if n % 1000 == 7 { 100_000 } else { n % 9 });
    let mut rows: Vec<Vec<u8>> = lens.map(&mut row).collect();
    let found = MEMORIES.map(|memory_bytes| {
        let slices: Vec<&[u8]> = rows.iter().map(Vec::as_slice).collect();
        sorted(&slices, &Scratch::in_folder(None, memory_bytes)).unwrap()
    });
    rows.sort_unstable();
    assert!(found.iter().all(|found| *found == rows));
}

#[test]
fn repeats_can_be_passed_over() {
    let mut runs = Runs::new(&Scratch::unlimited());
    for run in [[1, 1, 3], [1, 2, 3]] {
        run.iter().for_each(|&number| runs.push(&[number]).unwrap());
        runs.end_run();
    }
    let mut merge = runs.merge().unwrap();
    let below_3 = std::iter::from_fn(|| merge.next_distinct_if(|row| row[0] < 3).unwrap());
    assert_eq!(Vec::from_iter(below_3), [[1], [2]]);
    assert_eq!([(); 2].map(|()| merge.next_distinct().unwrap()), [Some([3]), None]);
}

/// Like an object in a bucket, it can be read only once it is sealed.
#[derive(Clone, Default)]
struct Object {
    bytes: Vec<u8>,
    room: usize,
    is_sealed: bool,
}

impl TempSpace for Object {
    fn create(&self) -> io::Result<Box<dyn ScratchFile>> {
        Ok(Box::new(self.clone()))
    }
}

impl ScratchFile for Object {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        assert!(!self.is_sealed);
        self.bytes.extend_from_slice(bytes);
        if self.bytes.len() > self.room { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    fn seal(&mut self) -> io::Result<()> {
        self.is_sealed = true;
        Ok(())
    }

    fn read_at(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        assert!(self.is_sealed);
        out.copy_from_slice(&self.bytes[offset as usize..][..out.len()]);
        Ok(())
    }
}

#[test]
fn another_medium_can_keep_the_runs_and_its_failures_come_through() {
    let rows: Vec<[u64; 1]> = (0..100_000).rev().map(|number| [number]).collect();
    let sort_in = |room| {
        let medium = Arc::new(Object { room, ..Object::default() });
        sorted(&Vec::from_iter(&rows), &Scratch { medium, memory_bytes: 4000 })
    };
    assert!(sort_in(usize::MAX).unwrap().iter().eq(rows.iter().rev()));
    assert_eq!(sort_in(100_000).unwrap_err().kind(), io::ErrorKind::StorageFull);
}
