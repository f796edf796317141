//! Troubles that pass: a full disk, no descriptors, and calls that are refused for a while.

use super::disk::Outage;
use super::life::{Life, Verdict, settings};
use super::platter::Cut;
use super::script::{KEYS, Step, WITH_TABLES, script};
use super::sweep::{CUTS, afterlife};
use crate::storage::Settings;

#[derive(Clone, Copy, Debug)]
pub enum Trouble {
    /// For this many calls.
    Outage(Outage, usize),
    /// Someone else takes all but this many bytes of the disk.
    FullDisk(usize),
}

pub const TROUBLES: [Trouble; 6] = [
    Trouble::Outage(Outage::NoDescriptors, 1),
    Trouble::Outage(Outage::NoDescriptors, 9),
    Trouble::Outage(Outage::Passing, 1),
    Trouble::Outage(Outage::Passing, 9),
    Trouble::FullDisk(0),
    Trouble::FullDisk(700),
];

/// How many steps the store lives on from the first refusal.
const STEPS_AFTER: usize = 5;

impl Trouble {
    fn arrange(self, life: &Life, call: usize) {
        let mut state = life.disk.state();
        match self {
            Self::Outage(outage, calls) => state.outage = Some((outage, call..call + calls)),
            Self::FullDisk(room) => state.fills_at = Some((call, room)),
        }
    }
}

/// Has `trouble` begin at a call, and lives on. Returns whether the life had that many calls.
fn live_through(
    settings: &Settings,
    steps: &[Step],
    trouble: Trouble,
    call: usize,
) -> Verdict<bool> {
    let mut life = Life::new(settings);
    trouble.arrange(&life, call);
    let mut steps_after = 0;
    for step in steps {
        let outcome = life.step(step)?;
        if life.disk.state().calls < call {
            outcome.map_err(|error| error.to_string())?;
            continue;
        }
        steps_after += 1;
        let is_over = matches!(step, Step::Open | Step::Close) && outcome.is_err();
        if is_over || steps_after == STEPS_AFTER {
            break;
        }
        if life.engine.is_some() {
            life.expect_right_reads()?;
        }
        // Only a shared hash has a commit read records once it is in the log.
        let failure = life.engine.as_ref().and_then(|engine| engine.failure().cloned());
        match failure {
            Some(_) if settings.hash_mask != u64::MAX => break,
            Some(failure) => return Err(format!("the store stopped at {step:?}: {failure}")),
            None => {}
        }
    }
    let mut state = life.disk.state();
    (state.outage, state.capacity, state.fills_at) = (None, None, None);
    drop(state);
    if life.engine.as_ref().is_some_and(|engine| engine.expect_writable().is_ok()) {
        let commit = Step::Commit(vec![(0, Some(b"the trouble is over".to_vec()))]);
        life.run(&[commit, Step::Upkeep, Step::Sync])?;
        life.expect_right_reads()?;
    }
    life.run(&[Step::PowerCut(CUTS[call % CUTS.len()]), Step::Open])?;
    life.run(&afterlife()).map(|()| steps_after > 0)
}

/// Begins `trouble` at every `stride`th call. Returns how many lives that made.
pub fn sweep(seed: u64, hash_bits: u32, trouble: Trouble, stride: usize) -> usize {
    let (settings, steps) = (settings(hash_bits), script(seed));
    let is_reached = |call: &usize| {
        live_through(&settings, &steps, trouble, *call)
            .unwrap_or_else(|broken| panic!("seed {seed}, {trouble:?} at call {call}: {broken}"))
    };
    (1..).step_by(stride).take_while(is_reached).count()
}

#[test]
fn a_trouble_that_passes_neither_stops_the_store_nor_loses_a_synced_write() {
    for trouble in TROUBLES {
        assert!(sweep(1, 64, trouble, 3) > 150);
    }
}

#[test]
fn a_trouble_that_passes_loses_nothing_with_colliding_hashes() {
    for trouble in TROUBLES {
        assert!(sweep(2, 6, trouble, 11) > 40);
    }
}

#[test]
fn a_trouble_that_passes_leaves_tables_whole() {
    for trouble in TROUBLES {
        assert!(sweep(WITH_TABLES, 64, trouble, 7) > 40);
    }
}

#[test]
fn a_store_that_has_filled_its_disk_reopens_deletes_compacts_and_takes_writes_again() {
    let mut life = Life::new(&Settings { segment_bytes: Some(64 << 10), ..settings(64) });
    life.disk.state().capacity = Some(4 << 20);
    life.run(&[Step::Open]).unwrap();
    let put = |number: u8| Step::Commit(vec![(number % KEYS, Some(vec![number; 120_000]))]);
    let refusal = (0..KEYS).find_map(|number| life.step(&put(number)).unwrap().err()).unwrap();
    assert!(refusal.to_string().contains("the disk is full"), "{refusal}");
    let deletes = Step::Commit((0..KEYS).step_by(2).map(|number| (number, None)).collect());
    life.run(&[Step::Sync, Step::PowerCut(Cut::DropAll), Step::Open, deletes, Step::Compact])
        .unwrap();
    life.run(&[put(0), put(2), put(4), Step::Close, Step::Open]).unwrap();
    life.expect_right_reads().unwrap();
}
