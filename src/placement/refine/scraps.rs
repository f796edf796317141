//! Which records deserve a second copy: those that queries fetch from pages of little other use.

use std::io;

use super::lessons::Lessons;
use super::task::pause;
use super::usage::{Present, Sharing};
use super::{ABSENT, Job};
use crate::placement::log::{Frames, Kind, Query, Writer};

/// Scores are counted in this many classes to find the best.
const CLASSES: usize = 1 << 12;
/// What a read of a page for one record alone adds to its score.
const ALONE: f32 = 16.0;

/// A query's scraps are its records on pages that answer no more than this many of them.
const MOST_SHARING: u16 = 4;

/// Keeps in `present` the records that are scraps most often, as far as they fit in `size` and number
/// at most `records`. Returns what each query has of them, in a scratch file.
pub async fn gather(
    job: &Job,
    lessons: &Lessons,
    present: &mut Present,
    size: u64,
    records: usize,
) -> io::Result<Lessons> {
    let mut sharing = Sharing::new(std::mem::take(&mut present.addresses).len());
    let mut scores = vec![0u16; present.pages.len()];
    lessons
        .scan(|query, weight| {
            sharing.visit(&present.pages, &query.records, |record, _, records| {
                if records <= MOST_SHARING {
                    let score = (ALONE * weight / f32::from(records)) as u16;
                    scores[record] = scores[record].saturating_add(score);
                }
            });
        })
        .await?;
    let least = least_score(&scores, &present.sizes, size, records);
    // One scrap alone is no reason for a copy.
    let least = least.max(ALONE as usize + 1);

    let mut frames = Frames::new(job.log.files().clone());
    frames.records = job.log.records;
    let (mut writer, mut scraps) = (Writer::new(frames, job.scratch_file), Query::default());
    let (mut is_scrap, mut outcome) = (Vec::new(), Ok(()));
    scraps.weight = 1;
    for frame in job.log.of_kind(Kind::Queries) {
        job.log.read_queries(frame, |_, query| {
            is_scrap.clear();
            sharing.visit(&present.pages, &query.records, |record, _, records| {
                is_scrap.push(records <= MOST_SHARING && usize::from(scores[record]) >= least);
            });
            let mut is_scrap = is_scrap.iter();
            scraps.clear();
            for group in query.groups() {
                let placed = group.iter().filter(|&&it| present.pages[it as usize] != ABSENT);
                scraps.records.extend(placed.filter(|_| is_scrap.next() == Some(&true)));
                scraps.end_group();
            }
            if outcome.is_ok() {
                outcome = writer.add_query(&scraps);
            }
        })?;
        pause().await;
    }
    outcome.and_then(|()| writer.flush())?;
    let passed_over = present.pages.iter_mut().zip(scores).filter(|it| usize::from(it.1) < least);
    passed_over.for_each(|(page, _)| *page = ABSENT);
    Ok(Lessons { frames: writer.frames, ..*lessons })
}

/// The lowest score down to which all records fit.
pub fn least_score(scores: &[u16], sizes: &[u16], mut size: u64, mut records: usize) -> usize {
    let mut classes = vec![(0, 0); CLASSES];
    for (&score, &size) in scores.iter().zip(sizes) {
        let class = &mut classes[usize::from(score).min(CLASSES - 1)];
        *class = (class.0 + u64::from(size), class.1 + 1);
    }
    let fitting = classes.iter().rev().map_while(|class| {
        (size, records) = (size.checked_sub(class.0)?, records.checked_sub(class.1)?);
        Some(())
    });
    match fitting.count() {
        0 => usize::MAX,
        fitting => CLASSES - fitting,
    }
}
