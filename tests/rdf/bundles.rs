//! A query that comes back gets its records in one read, and never a stale one.

use std::path::{Path, PathBuf};

use colocate::rdf::{Database, QueryOptions};
use colocate::{Options, Placement};

use crate::common::{load, rows, run, update};

const PEOPLE: usize = 4000;
const TEAMS: usize = 100;

fn team(number: usize) -> String {
    format!("SELECT ?who ?age ?town {{ ?who :team :t{number} ; :age ?age ; :town ?town }}")
}

/// Every seventh person has no town.
fn people() -> String {
    let person = |n: usize| {
        let town = if n.is_multiple_of(7) { String::new() } else { format!("; :town 'town {n}'") };
        format!(":p{n} :team :t{} ; :age {n} {town} .", n % TEAMS)
    };
    (0..PEOPLE).map(person).collect()
}

fn options() -> Options {
    Options::new().lockstep(true).seed(1)
}

fn open(options: Options, folder: &Path) -> Database {
    let database = Database::new(options.open(folder).unwrap()).unwrap();
    load(&database, &people()).unwrap();
    database
}

fn cold_requests(database: &Database, query: &str) -> u64 {
    database.store().clear_cache();
    run(database, query, &QueryOptions::new()).unwrap().reads.requests
}

/// Runs a query until it has a bundle, and returns the requests that it made at first.
fn bundle(database: &Database, query: &str) -> u64 {
    let requests = cold_requests(database, query);
    cold_requests(database, query);
    requests
}

fn bundle_files(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|it| it == "copies")).collect()
}

#[test]
fn a_query_that_comes_back_or_one_like_it_makes_one_request() {
    let folder = tempfile::tempdir().unwrap();
    let database = open(options(), folder.path());
    assert!(bundle(&database, &team(3)) > 5);
    assert_eq!(cold_requests(&database, &team(3)), 1);
    let alike = "SELECT ?t ?p { ?p :town ?t ; :age ?a ; :team :t3 } ORDER BY ?t";
    assert_eq!(cold_requests(&database, alike), 1);
    assert_eq!(run(&database, &team(3), &QueryOptions::new()).unwrap().reads.requests, 0);
    assert!(cold_requests(&database, &team(4)) > 5);

    database.store().clone().close().unwrap();
    assert!(bundle_files(folder.path()).is_empty());
}

#[test]
fn the_mover_writes_the_bundles_of_a_live_store() {
    let folder = tempfile::tempdir().unwrap();
    let database = open(Options::new(), folder.path());
    bundle(&database, &team(3));
    database.store().settle().unwrap();
    assert_eq!(cold_requests(&database, &team(3)), 1);
}

#[test]
fn nothing_is_bundled_without_misses_tuning_or_room() {
    let settings = [
        (options().placement(Placement::Static), true),
        (options().copy_share(0.0), true),
        (options(), false),
    ];
    for (options, is_cold) in settings {
        let folder = tempfile::tempdir().unwrap();
        let database = open(options, folder.path());
        cold_requests(&database, &team(3));
        for _ in 0..3 {
            if is_cold {
                database.store().clear_cache();
            }
            rows(&database, &team(3));
        }
        assert!(bundle_files(folder.path()).is_empty());
    }
}

#[test]
fn a_bundle_outlives_other_changes_and_shows_its_own() {
    let folder = tempfile::tempdir().unwrap();
    let (database, plain) = (open(options(), folder.path()), crate::common::database(&people()));
    let scattered = bundle(&database, &team(3));
    let change = |text: &str| {
        assert_eq!(update(&database, text).unwrap(), update(&plain, text).unwrap());
        assert_eq!(rows(&database, &team(3)), rows(&plain, &team(3)), "after {text}");
    };
    change("INSERT DATA { :somebody :likes :tea }");
    assert!(2 * cold_requests(&database, &team(3)) < scattered);

    // A value that changes, one that goes, one that was absent, and a longer set.
    change("DELETE DATA { :p3 :age 3 } ; INSERT DATA { :p3 :age 33 }");
    change("DELETE DATA { :p103 :town 'town 103' }");
    change("INSERT DATA { :p203 :town 'Bath' }");
    change("INSERT DATA { :new :team :t3 ; :age 1 ; :town 'Ely' }");

    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..40 {
        let who = 3 + TEAMS * random.usize(..PEOPLE / TEAMS);
        change(&format!(
            "DELETE WHERE {{ :p{who} :town ?t }} ; INSERT DATA {{ :p{who} :town {round} }}"
        ));
        cold_requests(&database, &team(3));
        if round % 10 == 9 {
            database.store().settle().unwrap();
        }
    }
    bundle(&database, &team(3));
    assert!(cold_requests(&database, &team(3)) <= 3);
}

#[test]
fn a_damaged_or_missing_bundle_costs_only_time() {
    let spoil: [fn(&Path); 3] = [
        |path| {
            let mut bytes = std::fs::read(path).unwrap();
            let at = bytes.windows(8).position(|it| it == b"town 103").unwrap();
            bytes[at] = b'd';
            std::fs::write(path, bytes).unwrap();
        },
        |path| std::fs::write(path, b"short").unwrap(),
        |path| std::fs::remove_file(path).unwrap(),
    ];
    for spoil in spoil {
        let folder = tempfile::tempdir().unwrap();
        let database = open(options(), folder.path());
        let right = rows(&database, &team(3));
        bundle(&database, &team(3));
        spoil(&bundle_files(folder.path())[0]);
        for _ in 0..4 {
            database.store().clear_cache();
            assert_eq!(rows(&database, &team(3)), right);
        }
        assert_eq!(cold_requests(&database, &team(3)), 1);
    }
}

#[test]
fn bundles_keep_to_their_share_and_are_not_written_in_vain() {
    let folder = tempfile::tempdir().unwrap();
    let database = open(options().copy_share(0.1), folder.path());
    let store = database.store();
    let (share, written) = (store.stats().live_bytes / 10, store.stats().bytes_written);
    // The share holds a few of these, so each is pushed out before its query returns.
    for query in (0..TEAMS).cycle().take(4 * TEAMS).map(team) {
        cold_requests(&database, &query);
        let on_disk =
            bundle_files(folder.path()).into_iter().map(|it| it.metadata().unwrap().len());
        assert!(on_disk.sum::<u64>() <= share);
    }
    let written = store.stats().bytes_written - written;
    assert!((share / 2..4 * share).contains(&written), "{written} bytes for a share of {share}");

    store.compact().unwrap();
    assert!(bundle_files(folder.path()).is_empty());
}
