//! The hash functions under study.

use colocate::lsh::{Counters, Grouping, Shape, ZValue};

use crate::workload::{K, Workload};

#[derive(Clone, Copy, PartialEq)]
pub enum Hash {
    /// XXH3 of the utilisation vector.
    Plain,
    /// 2b bits of the vector, chosen at random.
    BitSampling,
    /// Tunable-LSH with f(t) = t mod b.
    Untuned,
    Tuned,
    Stable,
}

impl Hash {
    pub const ALL: [Self; 5] =
        [Self::Plain, Self::BitSampling, Self::Untuned, Self::Tuned, Self::Stable];

    pub fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain hash",
            Self::BitSampling => "bit sampling",
            Self::Untuned => "untuned f",
            Self::Tuned => "Tunable-LSH",
            Self::Stable => "stable f",
        }
    }

    /// A value for each warm record. Plain bits are wrapped in a `ZValue` too, which keeps their
    /// order.
    pub fn values(self, workload: &Workload, shape: Shape, seed: u64) -> Vec<ZValue> {
        let from_bits = |word: u128, bits: &[usize]| {
            let point: Vec<u16> = bits.iter().map(|bit| (word >> bit) as u16 & 1).collect();
            ZValue::new(&point, 1)
        };
        let mut bits: Vec<usize> = (0..K).collect();
        fastrand::Rng::with_seed(!seed).shuffle(&mut bits);
        let vectors = workload.warm.iter().map(|record| record.1);
        match self {
            Self::Plain => {
                let hashed =
                    vectors.map(|vector| xxhash_rust::xxh3::xxh3_128(&vector.to_le_bytes()));
                hashed.filter_map(|hash| from_bits(hash, &bits)).collect()
            }
            Self::BitSampling => {
                vectors.filter_map(|vector| from_bits(vector, &bits[..2 * shape.b()])).collect()
            }
            Self::Untuned | Self::Tuned | Self::Stable => {
                z_values(&self.counters(workload, shape, seed), workload)
            }
        }
    }

    pub fn counters(self, workload: &Workload, shape: Shape, seed: u64) -> Counters {
        let mut f = if self == Self::Stable {
            Grouping::stable(shape, seed)
        } else {
            Grouping::new(shape, seed)
        };
        let mut counters = Counters::new(shape);
        for (time, query) in workload.past.iter().enumerate() {
            let group = if self == Self::Untuned {
                time
            } else {
                f.assign(query.iter().map(|&record| record as u64))
            };
            counters.count(group, query.iter().copied());
        }
        counters
    }
}

pub fn z_values(counters: &Counters, workload: &Workload) -> Vec<ZValue> {
    workload.warm.iter().map(|record| counters.z_value(record.0)).collect()
}
