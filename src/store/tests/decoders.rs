//! The decoders on arbitrary bytes, with and without a right checksum over them.

use std::sync::Arc;

use fastrand::Rng;

use super::crash::{Life, SimulatedDisk, script, settings};
use crate::Error;
use crate::storage::backend::Name;
use crate::storage::insides::{Fault, Manifest, Pager, Scanner, Unreadable, flat_checkpoint};
use crate::storage::{Engine, Footprint, Geometry, Settings, TableRef, check};

const PAGE: usize = 256;

fn geometry() -> Geometry {
    settings(64).geometry
}

/// A store with every kind of segment: closed, or killed with a log open.
fn sample(closed: bool) -> SimulatedDisk {
    let (mut life, steps) = (Life::new(&settings(64)), script(1));
    life.run(&steps[..steps.len() - if closed { 0 } else { 8 }]).unwrap();
    life.disk
}

fn bytes_of(disk: &SimulatedDisk, name: Name) -> Vec<u8> {
    disk.state().platter.file(name).unwrap().cached.to_vec()
}

fn with_file(disk: &SimulatedDisk, name: Name, bytes: Vec<u8>) -> SimulatedDisk {
    let mut platter = disk.state().platter.clone();
    platter.create(name, bytes);
    SimulatedDisk::holding(platter)
}

fn manifest_of(disk: &SimulatedDisk) -> Manifest {
    Manifest::load(&*disk.mount()).unwrap().unwrap()
}

fn largest_segment(manifest: &Manifest) -> u64 {
    manifest.segments.values().max_by_key(|listing| listing.bytes).unwrap().id
}

fn noise(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

/// Overwrites a few short runs, often with the values that break arithmetic.
fn scramble(bytes: &mut [u8], rng: &mut Rng) {
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..bytes.len());
        let (len, byte) =
            ([1, 1, 2, 4, 8][rng.usize(..5)], [0, 1, 0xff, 0xff, rng.u8(..)][rng.usize(..5)]);
        bytes[at..].iter_mut().take(len).for_each(|old| *old = byte);
    }
}

/// Gives the block at `offset` a right checksum, wherever its first record says that it ends.
fn reseal(segment: &mut [u8], id: u64, offset: usize) {
    let rest = &mut segment[offset..];
    let len = geometry().claimed_bytes(rest);
    if let Some((body, checksum)) = rest.get_mut(..len).and_then(<[u8]>::split_last_chunk_mut) {
        *checksum = geometry().checksum(id, offset, &[body]).to_le_bytes();
    }
}

/// A manifest's file around one copy without its checksum.
fn envelop(mut copy: Vec<u8>) -> Vec<u8> {
    let len = copy.len() as u32 + 4;
    copy[12..16].copy_from_slice(&len.to_le_bytes());
    copy.extend(crc32fast::hash(&copy).to_le_bytes());
    copy.repeat(2)
}

/// Uses a store in every way. Any answer will do, but not a panic or a hang. Returns whether it opened.
fn exercise(disk: &SimulatedDisk) -> bool {
    let target = Arc::new(Engine::in_memory(&settings(64)));
    check(&disk.mount(), &settings(64), Some(&target)).ok();
    let Ok(engine) = Engine::open(disk.mount(), &settings(64)).map(Arc::new) else { return false };
    engine.scan_table(0).into_iter().flatten().for_each(drop);
    for key in (0..48).map(|number| format!("key {number}")) {
        engine.get(key.as_bytes().into(), &mut Footprint::new(false)).ok();
    }
    engine.write(TableRef::UNNAMED, b"key 1", Some(b"new")).ok();
    engine.compact().ok();
    engine.close(true).ok();
    true
}

#[test]
fn a_page_that_verifies_holds_all_of_its_records() {
    let (disk, mut rng) = (sample(true), Rng::with_seed(1));
    let id = largest_segment(&manifest_of(&disk));
    let real = bytes_of(&disk, Name::Segment(id));
    let (mut accepted, mut malformed) = (0, 0);
    for round in 0..60_000 {
        let len = rng.usize(..4 * PAGE);
        let mut bytes = noise(&mut rng, len);
        assert!(geometry().verify(&bytes, id, 0).is_err());
        if round % 2 == 0 {
            bytes = real[rng.usize(..real.len() / PAGE) * PAGE..].to_vec();
            scramble(&mut bytes[..PAGE], &mut rng);
        }
        reseal(&mut bytes, id, 0);
        match geometry().verify(&bytes, id, 0) {
            Ok(block) => {
                accepted += 1;
                assert_eq!(block.records().count(), block.count());
                let directory = block.0.len() - 16 - 4 * block.entries().len();
                assert!(block.records().all(|record| record.end <= directory));
                assert!(geometry().verify(&bytes, id + 1, 0).is_err());
                assert!(geometry().verify(&bytes, id, PAGE).is_err());
            }
            Err(fault) => malformed += usize::from(fault == Fault::Malformed),
        }
    }
    assert!(accepted > 1000 && malformed > 1000, "{accepted} accepted, {malformed} malformed");
}

#[test]
fn a_scan_of_any_bytes_moves_forward_and_ends() {
    let mut rng = Rng::with_seed(2);
    for _ in 0..1500 {
        let len = rng.usize(..10 * PAGE);
        let mut bytes = noise(&mut rng, len);
        (0..len).step_by(PAGE).for_each(|offset| reseal(&mut bytes, 1, offset));
        let disk = with_file(&SimulatedDisk::default(), Name::Segment(1), bytes);
        let pager = Pager::without_cache(disk.mount(), geometry(), false);
        let mut scanner = Scanner::new(&pager, 1, 0, rng.bool().then(|| rng.usize(..12 * PAGE)));
        let mut offsets = Vec::new();
        while let Some((offset, _)) = scanner.next().unwrap() {
            offsets.push(offset);
            assert!(offsets.len() <= 11);
        }
        assert!(offsets.is_sorted_by(|a, b| a < b));
    }
}

#[test]
fn a_manifest_decodes_to_what_encodes_it_or_not_at_all() {
    let (real, mut rng) = (manifest_of(&sample(false)), Rng::with_seed(3));
    assert_eq!(Manifest::decode(&real.encode()).as_ref(), Ok(&real));
    let encoded = Manifest { lineage: None, ..real }.encode();
    let mut accepted = 0;
    for round in 0..30_000 {
        let len = rng.usize(..300);
        let garbage = noise(&mut rng, len);
        assert_eq!(Manifest::decode(&garbage), Err(Unreadable::Damaged));
        let mut copy = encoded[..encoded.len() / 2 - 4].to_vec();
        match round % 4 {
            0 => drop(copy.splice(rng.usize(16..copy.len()).., garbage)),
            _ => scramble(&mut copy[16..], &mut rng),
        }
        if let Ok(manifest) = Manifest::decode(&envelop(copy)) {
            accepted += 1;
            assert_eq!(Manifest::decode(&manifest.encode()), Ok(manifest));
        }
    }
    assert!(accepted > 1000, "{accepted} accepted");
}

#[test]
fn a_flat_checkpoint_of_any_bytes_yields_its_entries_or_damage() {
    let mut rng = Rng::with_seed(4);
    for _ in 0..3000 {
        let (entries, sealed) = (rng.usize(1..40), rng.bool());
        let mut bytes = noise(&mut rng, entries * 16);
        let checksum = geometry().checksum(7, 0, &[&bytes]) ^ u32::from(!sealed);
        bytes.extend(checksum.to_le_bytes());
        let disk = with_file(&SimulatedDisk::default(), Name::Checkpoint(7), bytes);
        let claimed = [entries as u64, rng.u64(1..50), u64::MAX][rng.usize(..3)];
        let (pager, mut seen) = (Pager::without_cache(disk.mount(), geometry(), false), 0);
        let outcome = flat_checkpoint::read(&pager, (7, claimed), |_, _| {
            seen += 1;
            true
        });
        match sealed && claimed == entries as u64 {
            true => assert!(outcome.is_ok() && seen == entries),
            false => assert!(matches!(outcome, Err(Error::Damaged { .. })) && seen == 0),
        }
    }
}

#[test]
fn garbage_under_a_right_checksum_never_brings_the_store_down() {
    let (mut rng, mut opened) = (Rng::with_seed(5), 0);
    for disk in [sample(true), sample(false)] {
        let names = disk.state().platter.names();
        for _ in 0..1000 {
            let name = names[rng.usize(..names.len())];
            let mut bytes = bytes_of(&disk, name);
            match name {
                _ if bytes.len() < 32 => continue,
                Name::Segment(id) => {
                    let offset = rng.usize(..(bytes.len() / PAGE).min(16)) * PAGE;
                    scramble(&mut bytes[offset..offset + PAGE], &mut rng);
                    reseal(&mut bytes, id, offset);
                }
                Name::Copies(_) | Name::CopyIndex(_) | Name::QueryLog(_) => continue,
                Name::Counts(_) => scramble(&mut bytes, &mut rng),
                Name::Checkpoint(id) => {
                    let (body, checksum) = bytes.split_last_chunk_mut().unwrap();
                    scramble(body, &mut rng);
                    *checksum = geometry().checksum(id, 0, &[body]).to_le_bytes();
                }
                Name::Manifest(_) | Name::Draft(_) => {
                    bytes.truncate(bytes.len() / 2 - 4);
                    scramble(&mut bytes[16..], &mut rng);
                    bytes = envelop(bytes);
                }
            }
            opened += usize::from(exercise(&with_file(&disk, name, bytes)));
        }
    }
    assert!(opened > 500, "{opened} opened");
}

#[test]
fn every_reserved_bit_of_a_page_or_record_is_refused() {
    let disk = sample(true);
    let manifest = manifest_of(&disk);
    let id = largest_segment(&manifest);
    let real = bytes_of(&disk, Name::Segment(id));
    let trailer = geometry().claimed_bytes(&real) - 16;
    let record_flags = std::iter::once(6 * 8 + 7);
    let page_flags = (1..16).map(|bit| (trailer + 2) * 8 + bit);
    for bit in record_flags.chain(page_flags).chain((trailer + 8) * 8..(trailer + 12) * 8) {
        let mut bytes = real.clone();
        bytes[bit / 8] |= 1 << (bit % 8);
        reseal(&mut bytes, id, 0);
        let newer = with_file(&disk, Name::Segment(id), bytes);
        let engine =
            Engine::open(newer.mount(), &Settings { read_only: true, ..settings(64) }).unwrap();
        assert!(
            engine
                .scan_table(0)
                .unwrap()
                .any(|record| matches!(record, Err(Error::Unsupported(_)))),
            "bit {bit}"
        );
        // Without the checkpoint, opening meets the page.
        newer
            .state()
            .platter
            .remove(Name::Checkpoint(manifest.checkpoint.as_ref().unwrap().files()[0]));
        assert!(matches!(Engine::open(newer.mount(), &settings(64)), Err(Error::Unsupported(_))));
        assert_eq!(manifest_of(&newer), manifest);
    }
}
