//! Damage is reported, and never passes for data, an older value or an absent key.

use std::fs;
use std::io::{Seek, SeekFrom, Write};
use std::path::Path;

use colocate::{Error, Store};

use crate::support::*;

const KEYS: u32 = 24;

/// Two sessions, so that older values and deleted keys are still in the files.
fn small_store() -> (tempfile::TempDir, Model) {
    let folder = tempfile::tempdir().unwrap();
    let options = quiet().page_bytes(128);
    let store = options.open(folder.path()).unwrap();
    load(&store, 0..KEYS - 2, 12);
    store.put(key(10), value(10, 300)).unwrap();
    store.close().unwrap();
    let store = options.open(folder.path()).unwrap();
    (0..6).for_each(|number| store.put(key(number), "newer").unwrap());
    (6..9).for_each(|number| assert!(store.delete(key(number)).unwrap()));
    store.put(key(9), value(9, 300)).unwrap();
    let model = contents(&store);
    store.close().unwrap();
    (folder, model)
}

/// Reads every key in every way, and returns how many are lost. Each error must name `file`.
fn lost_keys(folder: &Path, file: &Path, model: &Model) -> usize {
    let names_it = |error: Error| {
        assert!(
            matches!(&error, Error::Damaged { file: named, .. } if named.ends_with(name_of(file))),
            "{error}"
        );
    };
    let store = quiet().read_only(true).open(folder).unwrap();
    let expected = |number| model.get(&key(number)[..]).map(Vec::as_slice);
    let mut lost = 0;
    for number in 0..KEYS {
        match store.get(key(number)).map_err(names_it) {
            Ok(found) => assert_eq!(found.as_deref(), expected(number)),
            Err(()) => lost += 1,
        }
    }
    match store.get_many((0..KEYS).map(key)).map_err(names_it) {
        Ok(rows) => assert!(rows.iter().eq((0..KEYS).map(expected))),
        Err(()) => assert!(lost > 0),
    }
    let readable: Vec<_> =
        store.iter().filter_map(|record| record.map_err(names_it).ok()).collect();
    assert!(readable.iter().all(|(key, value)| *value == model[&key[..]]));
    assert_eq!(readable.len() + lost, model.len());
    lost
}

fn assert_check_names(folder: &Path, file: &Path) {
    let damage = Store::check(folder).unwrap().damage;
    assert!(
        !damage.is_empty() && damage.iter().all(|fault| fault.contains(name_of(file))),
        "{damage:?}"
    );
}

fn overwrite(path: &Path, at: usize, byte: u8) {
    let mut file = fs::OpenOptions::new().write(true).open(path).unwrap();
    file.seek(SeekFrom::Start(at as u64)).unwrap();
    file.write_all(&[byte]).unwrap();
}

#[test]
fn flipping_any_byte_gives_the_right_value_or_an_error_that_names_the_file() {
    let (folder, model) = small_store();
    assert_eq!(Store::check(folder.path()).unwrap().damage, [""; 0]);
    let (mut flips, mut harmful) = (0, 0);
    for (path, bytes) in files(folder.path()) {
        for (at, &byte) in bytes.iter().enumerate() {
            for mask in [0xff, 1 << (at % 8)] {
                overwrite(&path, at, byte ^ mask);
                let lost = lost_keys(folder.path(), &path, &model);
                assert!(
                    lost <= if name_of(&path).ends_with(".segment") { 4 } else { 0 },
                    "over a page"
                );
                (flips, harmful) = (flips + 1, harmful + usize::from(lost > 0));
            }
            assert_check_names(folder.path(), &path);
            overwrite(&path, at, byte);
        }
    }
    println!("{flips} flips, {harmful} of them under a live record");
    assert!(harmful > 1000 && flips > harmful + 1000);
}

#[test]
fn a_file_cut_short_or_missing_is_named_and_the_rest_stays_readable() {
    let (folder, model) = small_store();
    for (path, bytes) in files(folder.path()).into_iter().filter(|file| !file.1.is_empty()) {
        let is_manifest = name_of(&path).ends_with(".manifest");
        let first_copy_bytes = || u32::from_le_bytes(bytes[12..16].try_into().unwrap()) as usize;
        for len in (0..bytes.len()).step_by(32).chain([bytes.len() - 1]).map(Some).chain([None]) {
            len.map_or_else(|| fs::remove_file(&path), |len| fs::write(&path, &bytes[..len]))
                .unwrap();
            if is_manifest && len.is_none_or(|len| len < first_copy_bytes()) {
                let before = files(folder.path());
                let error = Store::open(folder.path()).unwrap_err();
                assert!(
                    matches!(error, Error::Damaged { .. })
                        && error.to_string().contains("manifest")
                );
                assert_eq!(Store::check(folder.path()).unwrap().damage, [error.to_string()]);
                assert!(files(folder.path()) == before);
            } else {
                assert!(lost_keys(folder.path(), &path, &model) < model.len());
                assert_check_names(folder.path(), &path);
            }
        }
        fs::write(&path, bytes).unwrap();
    }
}

#[test]
fn salvage_copies_what_is_readable_and_changes_nothing() {
    let ((folder, model), to) = (small_store(), tempfile::tempdir().unwrap());
    let newest = files_ending(folder.path(), "segment").pop().unwrap();
    overwrite(&newest, 0, 0xee);
    let (lost, before) = (lost_keys(folder.path(), &newest, &model), files(folder.path()));
    let report = Store::salvage(folder.path(), to.path()).unwrap();
    let salvaged = contents(&Store::open(to.path()).unwrap());
    assert!(lost > 0 && report.damage.len() == 1);
    assert_eq!((report.records as usize, salvaged.len()), (model.len() - lost, model.len() - lost));
    assert!(salvaged.iter().all(|(key, value)| model[key] == *value));
    assert!(files(folder.path()) == before);
    assert!(matches!(Store::salvage(folder.path(), to.path()), Err(Error::Invalid(_))));
}

#[test]
fn damage_without_a_checkpoint_stops_the_open_and_salvage_warns_of_older_values() {
    let ((folder, model), to) = (small_store(), tempfile::tempdir().unwrap());
    fs::remove_file(&files_ending(folder.path(), "checkpoint")[0]).unwrap();
    overwrite(&files_ending(folder.path(), "segment").pop().unwrap(), 0, 0xee);
    assert!(matches!(Store::open(folder.path()), Err(Error::Damaged { .. })));
    let report = Store::salvage(folder.path(), to.path()).unwrap();
    assert!(report.damage.iter().any(|fault| fault.contains("as it was before")));
    let salvaged = contents(&Store::open(to.path()).unwrap());
    assert!(salvaged.keys().eq(model.keys()));
    assert_eq!(salvaged[&key(0)[..]], value(0, 12));
}

#[test]
fn a_salvage_that_cannot_start_leaves_no_store_behind() {
    let ((folder, _), to) = (small_store(), tempfile::tempdir().unwrap());
    fs::write(&files_ending(folder.path(), "manifest")[0], "ruined").unwrap();
    assert!(matches!(Store::salvage(folder.path(), to.path()), Err(Error::Damaged { .. })));
    assert!(matches!(quiet().create(false).open(to.path()), Err(Error::NotFound(_))));
}

#[test]
fn writing_over_damaged_records_mends_the_store() {
    let (folder, model) = small_store();
    overwrite(&files_ending(folder.path(), "segment")[0], 4 * 128, 0xee);
    let store = quiet().open(folder.path()).unwrap();
    let damaged: Vec<_> = model.iter().filter(|(key, _)| store.get(key).is_err()).collect();
    assert!(!damaged.is_empty());
    assert!(matches!(store.compact(), Err(Error::Damaged { .. })));
    damaged.into_iter().for_each(|(key, value)| store.put(key, value).unwrap());
    store.compact().unwrap();
    assert!(contents(&store) == model);
    store.close().unwrap();
    assert_eq!(Store::check(folder.path()).unwrap().damage, [""; 0]);
}

fn assert_refused_unchanged(folder: &Path, cause: &str) {
    let before = files(folder);
    let opens = [quiet(), quiet().read_only(true)].map(|options| options.open(folder).unwrap_err());
    for error in opens.into_iter().chain([Store::check(folder).unwrap_err()]) {
        assert!(
            matches!(error, Error::Unsupported(_)) && error.to_string().contains(cause),
            "{error}"
        );
    }
    assert!(files(folder) == before);
}

#[test]
fn somebody_elses_files_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let thesis = folder.path().join("thesis.tex");
    fs::write(&thesis, "the only copy").unwrap();
    assert!(matches!(Store::open(&thesis), Err(Error::Unsupported(_))));
    assert!(matches!(Store::in_memory().backup(folder.path()), Err(Error::Unsupported(_))));
    assert_refused_unchanged(folder.path(), "thesis.tex");
    assert_eq!(files(folder.path()).into_values().collect::<Vec<_>>(), [b"the only copy"]);
}

#[test]
fn a_newer_format_is_refused() {
    let (folder, _) = small_store();
    let mut copy = [&b"colocate"[..], &4u32.to_le_bytes(), &23u32.to_le_bytes(), b"new"].concat();
    copy.extend(crc32fast::hash(&copy).to_le_bytes());
    fs::write(&files_ending(folder.path(), "manifest")[0], copy.repeat(2)).unwrap();
    assert_refused_unchanged(folder.path(), "is in format 4");
}
