//! Cut the power before every call of a life, and fail every call of it in turn.

use std::sync::atomic::Ordering;

use fastrand::Rng;

use super::disk::{Fsync, SimulatedDisk};
use super::life::{Life, Moment, Verdict, settings};
use super::outages::{self, TROUBLES};
use super::platter::{Cut, Platter};
use super::script::{Step, WITH_EXTENSIONS, WITH_TABLES, script};
use crate::storage::backend::Name;
use crate::storage::insides::{Kind, Manifest};
use crate::storage::{Settings, check};

pub const CUTS: [Cut; 4] = [Cut::DropAll, Cut::EntriesOnly, Cut::Reorder, Cut::Tear];

/// More work, then the worst crash. It shows what a recovery got wrong without losing a record.
pub fn afterlife() -> [Step; 7] {
    let changes = vec![(1, None), (2, Some(b"after".to_vec())), (3, None)];
    let cut = Step::PowerCut(Cut::DropAll);
    [
        Step::Commit(changes),
        Step::Sync,
        Step::Upkeep,
        Step::Publish,
        cut,
        Step::LoseCheckpoint,
        Step::Open,
    ]
}

struct Sweep {
    settings: Settings,
    rng: Rng,
    ignored: Option<Fsync>,
    /// How many crashed disks have been reopened and compared.
    points: usize,
}

impl Sweep {
    fn new(hash_bits: u32) -> Self {
        Self {
            settings: settings(hash_bits),
            rng: Rng::with_seed(hash_bits.into()),
            ignored: None,
            points: 0,
        }
    }

    fn reopen(&mut self, platter: Platter, moment: &Moment) -> Verdict<Life> {
        self.points += 1;
        let mut life = Life::resume(&self.settings, platter, &moment.allowed).recorded();
        life.disk.state().ignored = self.ignored;
        life.run(&[Step::Open]).map(|()| life)
    }

    fn cut(&mut self, moment: &Moment, cut: Cut) -> Verdict<Life> {
        let platter = moment.platter.after(cut, &mut self.rng);
        self.reopen(platter, moment).map_err(|broken| format!("{cut:?}: {broken}"))
    }

    /// Cuts the power before each call of a recovery, and once it is over.
    fn cut_recovery(&mut self, life: &Life) -> Verdict {
        for moment in &life.moments {
            let cut = CUTS[self.rng.usize(..CUTS.len())];
            self.cut(moment, cut).map_err(|broken| format!("during recovery, {broken}"))?;
        }
        self.cut(&last_moment(life), Cut::DropAll).map(drop)
    }

    fn crash_at(&mut self, moment: &Moment, number: usize) -> Verdict {
        let mut lives =
            CUTS.iter().map(|&cut| self.cut(moment, cut)).collect::<Verdict<Vec<_>>>()?;
        let killed = self.reopen(moment.platter.clone(), moment);
        lives.push(killed.map_err(|broken| format!("killed: {broken}"))?);
        self.cut_recovery(&lives[4])?;
        // The costlier checks take turns among the other outcomes.
        self.cut_recovery(&lives[number % 4])?;
        lives[number % 5].run(&afterlife()).map_err(|broken| format!("later: {broken}"))
    }

    /// A crash is never damage: even a checkpoint, which could be rebuilt, is whole.
    fn check_at(&mut self, moment: &Moment) -> Verdict {
        let mut platter = moment.platter.clone();
        let life = Life::resume(&self.settings, platter.clone(), &moment.allowed);
        let manifest = Manifest::load(&*life.disk.mount()).map_err(|error| error.to_string())?;
        let is_lost = |id| platter.file(Name::Checkpoint(id)).is_none();
        if manifest
            .and_then(|it| it.checkpoint)
            .is_none_or(|it| it.files().into_iter().any(is_lost))
        {
            return Ok(());
        }
        // A writer that opened it would rebuild the checkpoint, and leave nothing to find.
        let disk = SimulatedDisk::holding(moment.platter.after(Cut::EntriesOnly, &mut self.rng));
        match check(&disk.mount(), &self.settings, None).map(|report| report.damage) {
            Ok(damage) if damage.is_empty() => Ok(()),
            other => Err(format!("check found {other:?}")),
        }
    }

    fn power_cuts(&mut self, mut life: Life, steps: &[Step]) -> Verdict {
        let mut number = 0;
        for (at, step) in steps.iter().enumerate() {
            life.run(std::slice::from_ref(step))?;
            let mut moments = std::mem::take(&mut life.moments);
            moments.extend((at + 1 == steps.len()).then(|| last_moment(&life)));
            for moment in &moments {
                number += 1;
                let verdict = self.crash_at(moment, number).and_then(|()| self.check_at(moment));
                verdict.map_err(|broken| format!("step {at}, moment {number}: {broken}"))?;
            }
        }
        Ok(())
    }
}

fn last_moment(life: &Life) -> Moment {
    Moment { platter: life.disk.state().platter.clone(), allowed: life.allowed.clone() }
}

fn power_cuts(seed: u64, hash_bits: u32) -> usize {
    let mut sweep = Sweep::new(hash_bits);
    sweep.power_cuts(Life::new(&sweep.settings).recorded(), &script(seed)).unwrap();
    println!("{} crash points", sweep.points);
    assert!(
        sweep.points >= if seed < WITH_TABLES { 10_000 } else { 3000 },
        "only {} crash points",
        sweep.points
    );
    sweep.points
}

#[test]
fn a_power_cut_at_any_call_leaves_a_prefix_with_every_synced_batch() {
    power_cuts(1, 64);
}

#[test]
fn a_power_cut_at_any_call_leaves_such_a_prefix_with_colliding_hashes() {
    power_cuts(2, 6);
}

#[test]
fn no_power_cut_makes_a_table_disagree_with_its_index_or_its_count() {
    power_cuts(WITH_TABLES, 64);
}

#[test]
fn no_failed_call_makes_a_table_disagree_with_its_index_or_its_count() {
    failed_calls(WITH_TABLES + 1, 64);
}

#[test]
fn no_power_cut_loses_a_wide_or_compressed_record_or_revives_an_expired_one() {
    power_cuts(WITH_EXTENSIONS, 64);
}

#[test]
fn no_failed_call_loses_a_wide_or_compressed_record_or_revives_an_expired_one() {
    failed_calls(WITH_EXTENSIONS + 1, 64);
}

#[test]
fn the_scripts_reach_every_mechanism() {
    for (seed, hash_bits) in [(1, 64), (2, 6)] {
        let mut life = Life::new(&settings(hash_bits));
        let (mut moved, mut cleaned, mut tombstones) = (false, false, Vec::new());
        let mut shared_hashes = 0;
        for step in script(seed) {
            let interruptions =
                life.interruptions + usize::from(matches!(step, Step::Interrupted(..)));
            life.run(std::slice::from_ref(&step)).unwrap();
            assert_eq!(life.interruptions, interruptions, "seed {seed}: {step:?}");
            let Some(engine) = &life.engine else { continue };
            life.expect_right_reads().unwrap();
            moved |= engine.insides().totals.moved.load(Ordering::Relaxed) > 0;
            cleaned |= engine.insides().totals.cleaned.load(Ordering::Relaxed) > 0;
            let manifest = Manifest::load(&*life.disk.mount()).unwrap().unwrap();
            let listings = manifest.segments.values().filter(|it| it.kind == Kind::Moved);
            tombstones.push(listings.map(|it| it.tally.tombstones).sum::<u64>());
            shared_hashes = manifest.shared_hashes.len();
        }
        assert!(moved && cleaned);
        assert!(tombstones.windows(2).any(|pair| pair[1] < pair[0]), "none is kept, then dropped");
        assert_eq!(shared_hashes > 0, hash_bits < 64);
        assert!(life.disk.state().longest_write >= 256 << 10, "the log is never zeroed ahead");
    }
}

#[test]
fn the_sweep_fails_without_any_one_of_the_syncs() {
    let steps = script(1);
    let mut honest = Life::new(&settings(64));
    honest.run(&steps).unwrap();
    // The first run learns the segments' kinds, so that the second can tell their syncs apart.
    let kinds = honest.disk.state().kinds.clone();
    let life = |ignored| {
        let life = Life::new(&settings(64)).recorded();
        let mut state = life.disk.state();
        (state.kinds, state.ignored) = (kinds.clone(), ignored);
        drop(state);
        life
    };
    let mut honest = life(None);
    honest.run(&steps).unwrap();
    let mut purposes: Vec<Fsync> = Vec::new();
    for sync in &honest.disk.state().syncs {
        purposes.extend((!purposes.contains(sync)).then_some(sync));
    }
    assert_eq!(purposes.len(), 10, "{purposes:?}");
    for sync in purposes {
        let verdict =
            Sweep { ignored: Some(sync), ..Sweep::new(64) }.power_cuts(life(Some(sync)), &steps);
        println!("{sync:?}: {verdict:?}");
        assert!(verdict.is_err(), "the store does without {sync:?}");
    }
}

/// Lives on for a few steps past the failure, and reopens as a user would if the store has stopped.
fn fail_call(settings: &Settings, steps: &[Step], call: usize) -> Verdict<bool> {
    let mut life = Life::new(settings);
    life.disk.state().failing_call = Some(call);
    let mut steps_since = 0;
    for step in steps {
        let outcome = life.step(step)?;
        let has_failed = life.disk.state().calls >= call;
        if !has_failed {
            outcome.map_err(|error| error.to_string())?;
            continue;
        }
        if life.engine.is_some() {
            life.expect_right_reads()?;
        }
        let has_stopped = life.engine.as_ref().is_some_and(|engine| engine.failure().is_some());
        if has_stopped {
            life.expect_writes_refused()?;
            life.step(&Step::Close)?.ok();
        }
        match outcome {
            Err(error) if !error.to_string().contains("an injected fault") => {
                return Err(format!("the error hides its cause: {error}"));
            }
            Err(_) if matches!(step, Step::Open | Step::Close) => life.run(&[Step::Open])?,
            _ if has_stopped => life.run(&[Step::Open])?,
            _ => {}
        }
        steps_since += 1;
        if steps_since == 4 {
            break;
        }
    }
    let has_failed = life.disk.state().failing_call.take().is_some() && steps_since > 0;
    life.run(&[Step::PowerCut(CUTS[call % 4]), Step::Open])?;
    life.run(&afterlife()).map(|()| has_failed)
}

fn failed_calls(seed: u64, hash_bits: u32) -> usize {
    let (settings, steps) = (settings(hash_bits), script(seed));
    let fails = |call: &usize| {
        fail_call(&settings, &steps, *call).unwrap_or_else(|broken| panic!("call {call}: {broken}"))
    };
    let calls = (1..).take_while(fails).count();
    println!("{calls} failed calls");
    assert!(calls >= if seed < WITH_TABLES { 500 } else { 300 }, "only {calls} calls");
    calls
}

#[test]
fn any_call_may_fail_and_nothing_synced_is_lost() {
    failed_calls(1, 64);
}

#[test]
fn any_call_may_fail_with_colliding_hashes() {
    failed_calls(2, 6);
}

#[test]
#[ignore = "takes minutes: cargo test --lib the_long_sweep -- --ignored --nocapture"]
fn the_long_sweep() {
    const LEAST_POINTS: usize = 200_000;
    let (mut crashes, mut failures, mut troubles) = (0, 0, 0);
    for seed in 3.. {
        let hash_bits = if seed % 3 == 0 { 6 } else { 64 };
        let seed = seed + [0, WITH_TABLES, 0, WITH_EXTENSIONS][seed as usize % 4];
        crashes += power_cuts(seed, hash_bits);
        failures += failed_calls(seed, hash_bits);
        troubles += TROUBLES.map(|it| outages::sweep(seed, hash_bits, it, 1)).iter().sum::<usize>();
        println!(
            "seed {seed}: {crashes} crash points, {failures} failed calls, {troubles} troubles"
        );
        if crashes >= LEAST_POINTS {
            return;
        }
    }
}
