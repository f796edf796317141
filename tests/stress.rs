//! Readers, writers and deleters on many threads while records move.
#![allow(clippy::unwrap_used)]

use std::path::Path;
use std::time::Duration;

use colocate::Placement;
use colocate::workload::Stress;

/// Runs longer and longer until there was real work to check, however slow the machine is.
fn stress(placement: Placement, dir: Option<&Path>) {
    let mut stress = Stress::default();
    (stress.placement, stress.dir) = (placement, dir.map(Path::to_owned));
    let busy = [2, 8, 32].into_iter().any(|seconds| {
        stress.duration = Duration::from_secs(seconds);
        let report = stress.run(&()).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(report.first_fault, None, "{report}");
        report.records_moved > 1000
            && report.queries > 1000
            && report.deletes > 100
            && report.transactions > 200
    });
    assert!(busy, "too few records moved");
}

#[test]
fn tunable_lsh_in_memory() {
    stress(Placement::TunableLsh, None);
}

#[test]
fn adaptive_in_memory() {
    stress(Placement::Adaptive, None);
}

fn stress_on_disk(placement: Placement) {
    let dir = tempfile::tempdir().unwrap();
    stress(placement, Some(dir.path()));
    assert_eq!(dir.path().read_dir().unwrap().count(), 0);
}

#[test]
fn tunable_lsh_on_disk() {
    stress_on_disk(Placement::TunableLsh);
}

#[test]
fn adaptive_on_disk() {
    stress_on_disk(Placement::Adaptive);
}
