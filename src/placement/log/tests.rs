use super::*;

const NO_LIMIT: usize = 1 << 20;

fn random_queries(seed: u64, count: usize) -> Vec<Vec<u64>> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let query = |_| {
        let mut records: Vec<u64> = (0..rng.usize(2..40)).map(|_| rng.u64(..20_000)).collect();
        records.extend([u64::MAX - rng.u64(..2), 1 << 40]);
        records.sort_unstable();
        records.dedup();
        records
    };
    (0..count).map(query).collect()
}

fn push(
    log: &mut QueryLog,
    records: &[u64],
    most_records: usize,
    most_in_a_group: usize,
) -> Logged {
    let query = Spooled {
        hashes: records.to_vec(),
        weight: 1,
        is_badly_served: false,
        may_be_a_union: records.len() > most_in_a_group,
    };
    log.push(&query, most_records, |hashes| hashes.iter().map(|hash| hash / 10).collect()).unwrap()
}

fn write(files: &Arc<MemoryFiles>, queries: &[Vec<u64>]) -> QueryLog {
    let mut log = QueryLog::open(files.clone()).unwrap();
    for query in queries {
        push(&mut log, query, NO_LIMIT, NO_LIMIT);
    }
    log.flush().unwrap();
    log
}

/// Each group's hashes, in rising order.
fn groups(log: &mut QueryLog) -> Vec<Vec<u64>> {
    let (frames, mut hashes, mut groups) = (log.snapshot().unwrap(), Vec::new(), Vec::new());
    for frame in frames.of_kind(Kind::Hashes) {
        frames.read_hashes(frame, |_, hash| hashes.push(hash)).unwrap();
    }
    let hashes_of = |group: &[u32]| group.iter().map(|&it| hashes[it as usize]).collect::<Vec<_>>();
    for frame in frames.of_kind(Kind::Queries) {
        frames
            .read_queries(frame, |_, query| groups.extend(query.groups().map(hashes_of)))
            .unwrap();
    }
    groups.iter_mut().for_each(|group| group.sort_unstable());
    groups
}

#[test]
fn a_log_goes_on_after_each_of_many_restarts_in_few_files_and_bytes() {
    let (files, queries) = (Arc::default(), random_queries(1, 12_000));
    queries.chunks(300).for_each(|queries| drop(write(&files, queries)));
    let mut log = write(&files, &[]);
    assert!(groups(&mut log) == queries);
    assert!(files.list().unwrap().len() <= MAX_FILES);
    assert!(log.bytes() - 8 * log.records() < 2 * log.pins());
}

#[test]
fn a_log_that_is_cut_off_or_damaged_anywhere_keeps_what_came_before() {
    let (files, queries) = (Arc::default(), random_queries(2, 3000));
    let mut bytes = vec![0; write(&files, &queries).bytes()];
    assert_eq!(files.read(0, 0, &mut bytes).unwrap(), bytes.len());
    let mut kept = Vec::new();
    for at in (0..bytes.len()).step_by(bytes.len() / 12) {
        let mut flipped = bytes.clone();
        flipped[at] ^= 1;
        for harmed in [flipped, bytes[..at].to_vec()] {
            let files = Arc::new(MemoryFiles::default());
            files.append(0, 0, harmed).unwrap();
            drop(write(&files, &queries[..1]));
            let mut found = groups(&mut write(&files, &[]));
            assert_eq!(found.pop().as_ref(), queries.first());
            assert!(queries.starts_with(&found) && found.len() < queries.len());
            kept.push(found.len());
        }
    }
    assert!(kept.is_sorted() && kept[kept.len() - 1] > 1000, "{kept:?}");
}

#[test]
fn cutting_a_log_keeps_its_newest_queries_and_only_their_records() {
    let (files, queries) = (Arc::default(), random_queries(3, 4000));
    let mut log = write(&files, &queries);
    log.keep_newest(log.pins() / 2).unwrap();
    let kept = groups(&mut write(&files, &[]));
    assert!(queries.ends_with(&kept) && (1000..=2000).contains(&kept.len()), "{}", kept.len());
    let distinct: std::collections::BTreeSet<_> = kept.iter().flatten().collect();
    assert_eq!(log.records(), distinct.len());
    log.keep_newest(0).unwrap();
    assert!(files.list().unwrap().is_empty());
}

#[test]
fn a_full_dictionary_refuses_new_records_and_notes_the_pages_that_they_pin() {
    let mut log = write(&Arc::default(), &[]);
    let logged = push(&mut log, &[10, 20, 30, 31, 40], 3, NO_LIMIT);
    assert_eq!((logged.pins, logged.refused, log.query.pinned_pages), (3, 2, 1));
    assert_eq!(groups(&mut log), [[10, 20, 30]]);
}

#[test]
fn a_union_of_groups_is_cut_up_and_a_cluster_is_not() {
    let group = |number: u64| Vec::from_iter(10 * number..10 * number + 10);
    let union = Vec::from_iter(0..80);
    let mut log = write(&Arc::default(), &[]);
    for number in 0..8 {
        push(&mut log, &[group(number), group(100 + number)].concat(), NO_LIMIT, 16);
    }
    for _ in 0..2 {
        push(&mut log, &union, NO_LIMIT, 16);
    }
    assert_eq!(groups(&mut log)[8..], Vec::from_iter((0..8).map(group).chain([union])));
}

#[test]
fn no_bytes_decode_to_a_record_past_the_limit() {
    let (mut rng, mut query, mut decoded) = (fastrand::Rng::with_seed(4), Query::default(), 0);
    for _ in 0..100_000 {
        let bytes: Vec<u8> = (0..rng.usize(..40)).map(|_| rng.u8(..) >> rng.u32(..8)).collect();
        if query.decode(&mut &bytes[..], 1 << 24).is_some() {
            assert!(query.records.iter().all(|&record| record < 1 << 24));
            decoded += query.records.len();
        }
    }
    assert!(decoded > 1000);
}

#[test]
fn a_spool_gives_back_what_earlier_processes_put_in_it_and_holds_no_more_memory_as_it_grows() {
    let (files, queries): (Arc<MemoryFiles>, _) = (Arc::default(), random_queries(5, 3000));
    for queries in queries.chunks(1000) {
        let mut log = QueryLog::open(files.clone()).unwrap();
        for (number, hashes) in queries.iter().cloned().enumerate() {
            let query = Spooled { hashes, weight: 1 + number as u32 % 2, ..Spooled::default() };
            log.spool.push(&query, 4096).unwrap();
        }
        assert!(log.spool.memory_bytes() - log.spool.bytes() <= 4096);
        log.flush().unwrap();
    }
    let mut log = QueryLog::open(files).unwrap();
    let distinct = std::collections::BTreeSet::from_iter(queries.iter().flatten()).len();
    assert!(log.spool.records().abs_diff(distinct) < distinct / 2);
    let (frames, mut found) = (log.spool.take().unwrap(), Vec::new());
    for frame in frames.of_kind(Kind::Spooled) {
        frames
            .read_spooled(frame, |query| {
                found.push((query.hashes.clone(), query.weight));
                Ok(())
            })
            .unwrap();
    }
    assert!(found == Vec::from_iter(queries.into_iter().zip([1, 2].into_iter().cycle())));
    assert_eq!(log.spool.queries(), 0);
}
