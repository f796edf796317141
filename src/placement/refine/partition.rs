//! Gives records their pages: by streaming down to parts that fit in memory, then a part at a time.

use std::io;

use super::bisection::Bisection;
use super::graph::{Edges, Extent, Graph};
use super::lessons::Lessons;
use super::local_search::LocalSearch;
use super::stream::{self, ORDER_BITS, part_of};
use super::task::{OPERATIONS_A_PAUSE, pause};
use super::usage::Present;
use super::{ABSENT, Job};

/// Set in the word of a record that has its page.
const PLACED: u32 = 1 << 31;
const ORDER_MASK: u32 = (1 << ORDER_BITS) - 1;
/// A part of fewer records is not split by streaming, which knows nothing of page boundaries. If its
/// graph is too large, it learns from the newest queries only.
const MIN_SPLIT_RECORDS: usize = 1 << 10;

/// A new layout.
pub struct Planned {
    /// By record: its page, or `ABSENT`. Related pages have adjacent numbers.
    pub pages: Vec<u32>,
    pub page_count: usize,
}

/// Places the records that have a page in `present`. `progress` is the share of the job that is done
/// before and after.
pub async fn partition(
    job: &Job,
    lessons: &Lessons,
    present: Present,
    progress: [f64; 2],
) -> io::Result<Planned> {
    let Present { pages: mut words, sizes, .. } = present;
    let members = || words.iter().filter(|&&word| word != ABSENT);
    let (records, last_page) = (members().count(), members().max().map_or(0, |&page| page));
    let shift = (u32::BITS - last_page.leading_zeros()).saturating_sub(ORDER_BITS);
    words.iter_mut().filter(|word| **word != ABSENT).for_each(|word| *word >>= shift);

    let held = size_of_val(&words[..]) + size_of_val(&sizes[..]);
    let room = job.memory_bytes.saturating_sub(held).max(job.memory_bytes / 4);

    let is_too_large = |extent: &Extent| {
        extent.vertices > ORDER_MASK as usize
            || (extent.bytes() > room && extent.vertices >= MIN_SPLIT_RECORDS)
    };
    let extents = stream::split(lessons, &mut words, job.seed, is_too_large).await?;
    tracing::debug!("placing {records} records in up to {} parts", extents.len());

    let (mut page_count, mut placed) = (0, 0);
    for (part, extent) in extents.iter().enumerate().filter(|(_, extent)| extent.vertices > 0) {
        let done = (records + 2 * placed) as f64 / (3 * records) as f64;
        job.port.report_progress(progress[0] + done * (progress[1] - progress[0]));

        let graph = load(job, lessons, &mut words, &sizes, part, extent.within(room)).await?;
        let mut bisection = Bisection::new(graph, job.seed.wrapping_add(part as u64));
        while !bisection.step(OPERATIONS_A_PAUSE) {
            pause().await;
        }
        let mut search = LocalSearch::new(bisection.finish());
        while !search.step(OPERATIONS_A_PAUSE) {
            pause().await;
        }
        for page in search.pages.iter().filter(|page| !page.is_empty()) {
            for &vertex in page {
                words[search.graph.vertices[vertex as usize].record as usize] = PLACED | page_count;
            }
            page_count += 1;
        }
        placed += extent.vertices;
    }
    words.iter_mut().filter(|word| **word != ABSENT).for_each(|word| *word &= !PLACED);
    Ok(Planned { pages: words, page_count: page_count as usize })
}

/// One part's graph, with as many of the newest groups as `extent` has room for.
async fn load(
    job: &Job,
    lessons: &Lessons,
    words: &mut [u32],
    sizes: &[u16],
    part: usize,
    extent: Extent,
) -> io::Result<Graph> {
    let mut records = Vec::with_capacity(extent.vertices);
    records.extend((0..words.len() as u32).filter(|&it| part_of(words[it as usize]) == part));
    records.sort_by_key(|&record| words[record as usize]);
    // One bit a record stays in the processor's cache, and most records of the log are not members.
    let mut is_member = vec![0u64; words.len().div_ceil(64)];
    for (&record, vertex) in records.iter().zip(0..) {
        words[record as usize] = (part as u32) << ORDER_BITS | vertex & ORDER_MASK;
        is_member[record as usize / 64] |= 1 << (record % 64);
    }
    let (mut edges, mut vertices) = (Edges::new(extent), Vec::new());
    lessons
        .scan_groups(|group, weight| {
            let is_member =
                |record: &&u32| is_member[**record as usize / 64] >> (**record % 64) & 1 == 1;
            if group.iter().filter(is_member).count() > 1 {
                vertices.clear();
                vertices.extend(
                    group.iter().filter(is_member).map(|&it| words[it as usize] & ORDER_MASK),
                );
                edges.add(&vertices, weight, group.len());
            }
        })
        .await?;
    let vertices = records.into_iter().map(|record| (record, u32::from(sizes[record as usize])));
    Ok(Graph::new(vertices, edges, job.geometry.capacity))
}
