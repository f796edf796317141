//! Splits the records into parts that fit in memory, by passes over the log.
//!
//! It follows Kabiljo et al., "Social Hash Partitioner" (VLDB 2017): a record needs only its part
//! and one number. Each pass works on all parts at once, and each level splits them in two.

use std::io;

use super::ABSENT;
use super::graph::Extent;
use super::lessons::Lessons;
use super::swaps::SOFTNESS;

/// A record's word has its part above its place in the present order. The top bit is left to the
/// caller, and `ABSENT` falls in a part that is never split.
pub const ORDER_BITS: u32 = 21;
const MAX_LEVELS: u32 = 10;
const PARTS: usize = 1 << (u32::BITS - ORDER_BITS);
/// A part's quantiles are taken from this many of its records.
const QUANTILE_SAMPLE: usize = 1 << 10;

/// The passes that diffuse, and those that then move records between the sides. Twice as many gain
/// about 1%.
const DIFFUSIONS: usize = 4;
const ROUNDS: usize = 3;
/// Those passes read only the newest queries, up to this many reads for each record.
const SAMPLED_PINS_A_RECORD: usize = 8;
/// By how much a side may be off half of its part. Parts need not be equal, and a cut is better for it.
const SLACK: f32 = 0.05;
/// The share of a round's moves that is left out.
const SKIPPED: f32 = 0.25;
/// How far a record moves towards the mean of a group.
const PULL: f32 = 0.9;
/// A batch of pins, and its counters for each group and part, stay in the processor's cache.
const BATCH_PINS: usize = 1 << 9;
const CELLS: usize = 1 << 12;

#[inline]
pub fn part_of(word: u32) -> usize {
    (word >> ORDER_BITS) as usize
}

pub struct Splitter<'a> {
    lessons: &'a Lessons,
    /// The newest of them, which are enough for a coarse split.
    sample: Lessons,
    /// Each record's word: its part, and its place in the present order.
    words: &'a mut [u32],
    /// By record: its position while diffusing, and then how much it prefers the right side.
    values: Vec<f32>,
    /// By part of the last level: whether it is being split into the parts `2p` and `2p + 1`.
    is_split: Vec<bool>,
    rng: fastrand::Rng,
}

/// Sets each record's part in `words`, and returns the extent of each part's graph. A part is split
/// for as long as `is_too_large` says so.
pub async fn split(
    lessons: &Lessons,
    words: &mut [u32],
    seed: u64,
    is_too_large: impl Fn(&Extent) -> bool,
) -> io::Result<Vec<Extent>> {
    let records = words.iter().filter(|&&word| word != ABSENT).count();
    let sample = lessons.newest(SAMPLED_PINS_A_RECORD * lessons.frames.records.min(2 * records));
    let rng = fastrand::Rng::with_seed(seed);
    let mut splitter =
        Splitter { lessons, sample, words, values: Vec::new(), is_split: Vec::new(), rng };
    let mut level = 0;
    loop {
        let extents = splitter.measure(1 << level).await?;
        splitter.is_split = extents.iter().map(&is_too_large).collect();
        if level == MAX_LEVELS || !splitter.is_split.contains(&true) {
            return Ok(extents);
        }
        splitter.split_level().await?;
        level += 1;
    }
}

impl Splitter<'_> {
    async fn measure(&self, parts: usize) -> io::Result<Vec<Extent>> {
        let (mut extents, mut counts) = (vec![Extent::default(); PARTS], [0; PARTS]);
        let words = &*self.words;
        words.iter().for_each(|&word| extents[part_of(word)].vertices += 1);
        self.lessons
            .scan_groups(|group, _| {
                let parts = || group.iter().map(|&record| part_of(words[record as usize]));
                parts().for_each(|part| counts[part] += 1);
                for part in parts() {
                    let pins = std::mem::take(&mut counts[part]);
                    extents[part].edges += usize::from(pins > 1);
                    extents[part].pins += if pins > 1 { pins } else { 0 };
                }
            })
            .await?;
        extents.truncate(parts);
        Ok(extents)
    }

    async fn split_level(&mut self) -> io::Result<()> {
        self.values.resize(self.words.len(), 0.0);
        for (word, value) in self.words.iter_mut().zip(&mut self.values) {
            if *word != ABSENT {
                let order = *word & ((1 << ORDER_BITS) - 1);
                (*word, *value) = (2 * (*word - order) + order, order as f32 + self.rng.f32());
            }
        }
        for _ in 0..DIFFUSIONS {
            let medians = self.quantiles([0.5]);
            self.update(|part, _, value, _| *value -= medians[part][0]);
            self.diffuse().await?;
        }
        let medians = self.quantiles([0.5]);
        self.update(|part, word, value, _| set_side(word, *value > medians[part][0]));
        for _ in 0..ROUNDS {
            self.weigh_sides().await?;
            let bounds = self.quantiles([0.5 - SLACK, 0.5 + SLACK]);
            self.update(|part, word, value, rng| {
                let price = 0f32.max(bounds[part][0]).min(bounds[part][1]);
                // If all moved at once, two records that want to meet would swap places for ever.
                if *value != price && rng.f32() >= SKIPPED {
                    set_side(word, *value > price);
                }
            });
        }
        Ok(())
    }

    /// Visits each record of a part that is being split, with that part.
    fn update(&mut self, mut visit: impl FnMut(usize, &mut u32, &mut f32, &mut fastrand::Rng)) {
        for (word, value) in self.words.iter_mut().zip(&mut self.values) {
            let part = part_of(*word) / 2;
            if self.is_split.get(part) == Some(&true) {
                visit(part, word, value, &mut self.rng);
            }
        }
    }

    /// Of the values in each part that is being split.
    fn quantiles<const N: usize>(&mut self, shares: [f32; N]) -> Vec<[f32; N]> {
        let mut samples = vec![(0, Vec::new()); self.is_split.len()];
        self.update(|part, _, value, rng| {
            let (seen, sample) = &mut samples[part];
            *seen += 1;
            if *seen <= QUANTILE_SAMPLE {
                sample.push(*value);
            } else if let Some(kept) = sample.get_mut(rng.usize(..*seen)) {
                *kept = *value;
            }
        });
        let of_sample = |(_, mut sample): (usize, Vec<f32>)| {
            sample.sort_unstable_by(f32::total_cmp);
            shares.map(|share| {
                sample.get((share * sample.len() as f32) as usize).map_or(0.0, |it| *it)
            })
        };
        samples.into_iter().map(of_sample).collect()
    }

    /// Draws the records of each group towards their mean, which tends to the spectral order. A
    /// record moves once for each of its groups, so a few passes reach far.
    async fn diffuse(&mut self) -> io::Result<()> {
        let values = &mut self.values[..];
        let mut sums = vec![(0.0f32, 0.0f32); CELLS];
        let visit = |pins: &[Pin]| {
            for pin in pins {
                let sum = &mut sums[pin.cell()];
                *sum = (sum.0 + values[pin.record as usize], sum.1 + 1.0);
            }
            for pin in pins {
                let (value, (sum, count)) = (&mut values[pin.record as usize], sums[pin.cell()]);
                *value += PULL * pin.weight * (sum / count - *value);
            }
            pins.iter().for_each(|pin| sums[pin.cell()] = (0.0, 0.0));
        };
        scan_pins(&self.sample, self.words, 2 * self.is_split.len(), visit).await
    }

    /// Sets each value to what the record's groups gain if it is on the right and not on the left.
    async fn weigh_sides(&mut self) -> io::Result<()> {
        let (values, mut counts) = (&mut self.values[..], vec![0u32; CELLS]);
        values.fill(0.0);
        let visit = |pins: &[Pin]| {
            pins.iter().for_each(|pin| counts[pin.cell()] += 1);
            for pin in pins {
                let (cell, on_right) = (pin.cell(), pin.cell & 1);
                let left = (counts[cell & !1] + on_right) as f32 + SOFTNESS;
                let right = (counts[cell | 1] + 1 - on_right) as f32 + SOFTNESS;
                values[pin.record as usize] += pin.weight * (right - left) / (left * right);
            }
            pins.iter().for_each(|pin| counts[pin.cell()] = 0);
        };
        scan_pins(&self.sample, self.words, 2 * self.is_split.len(), visit).await
    }
}

/// One record of one group.
#[derive(Clone, Copy)]
struct Pin {
    record: u32,
    /// The same for the records of one group in one part. Its lowest bit is that of the part.
    cell: u32,
    weight: f32,
}

impl Pin {
    #[inline]
    fn cell(&self) -> usize {
        self.cell as usize % CELLS
    }
}

/// One pass that visits the pins of many groups at a time. A loop for each group would spend most of
/// its time on the mispredicted branch that ends it.
async fn scan_pins(
    lessons: &Lessons,
    words: &[u32],
    parts: usize,
    mut visit: impl FnMut(&[Pin]),
) -> io::Result<()> {
    let (mut pins, mut first_cell, parts) = (Vec::new(), 0, parts as u32);
    lessons
        .scan_groups(|group, weight| {
            // Records that have no part go to a pair of cells after those of the parts.
            let cell = |record: u32| first_cell + (words[record as usize] >> ORDER_BITS).min(parts);
            pins.extend(group.iter().map(|&record| Pin { record, cell: cell(record), weight }));
            first_cell += parts + 2;
            if first_cell + parts + 2 > CELLS as u32 || pins.len() >= BATCH_PINS {
                visit(&pins);
                pins.clear();
                first_cell = 0;
            }
        })
        .await?;
    visit(&pins);
    Ok(())
}

fn set_side(word: &mut u32, is_right: bool) {
    *word = *word & !(1 << ORDER_BITS) | u32::from(is_right) << ORDER_BITS;
}
