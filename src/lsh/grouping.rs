//! The function *f*, which sends similar queries to the same counter (the paper's algorithm 5).

use super::{Mds, MinHash, Shape, mix};

const STABLE_HASH_FUNCTIONS: usize = 16;

/// Sorts queries into *b* groups by the records that they read.
#[derive(Clone, Debug)]
pub struct Grouping {
    shape: Shape,
    seed: u64,
    minhash: MinHash,
    mds: Mds,
    /// Only when groups keep their ids: the group of query `t`, at `t % k`.
    groups: Option<Vec<usize>>,
}

impl Grouping {
    /// The paper's *f*: one MinHash function, and a group named by the hash of its centroid.
    /// Two groups may get the same name.
    pub fn new(shape: Shape, seed: u64) -> Self {
        Self {
            shape,
            seed,
            minhash: MinHash::new(1, seed),
            mds: Mds::new(shape, seed),
            groups: None,
        }
    }

    /// An *f* whose groups keep their names. It uses 16 MinHash functions, and starts a query
    /// beside the most similar one. The query joins the group of its like on the line, or else the
    /// emptiest group.
    pub fn stable(shape: Shape, seed: u64) -> Self {
        Self {
            minhash: MinHash::new(STABLE_HASH_FUNCTIONS, seed),
            groups: Some(Vec::new()),
            ..Self::new(shape, seed)
        }
    }

    /// Tunes *f* to one more query, and returns that query's group, which is below *b*.
    pub fn assign(&mut self, records: impl IntoIterator<Item = u64>) -> usize {
        let signature = self.minhash.signature(records);
        let query = match self.groups {
            Some(_) => self.mds.push_beside_nearest(signature),
            None => self.mds.push(signature),
        };
        let line = self.mds.line();
        let rank = line.iter().position(|point| point.0 == query).unwrap_or(0);
        let (k, b, period) = (self.shape.k() as u64, self.shape.b(), self.shape.period());

        let Some(groups) = &mut self.groups else {
            let size = line.len().div_ceil(b);
            let members = line.iter().skip(rank / size * size).take(size);
            let centroid =
                members.map(|point| point.0).min_by_key(|&member| mix(member, self.seed));
            return (mix(centroid.unwrap_or(query), !self.seed) % b as u64) as usize;
        };

        let mut likeness = vec![0.0; b];
        for &(other, _) in line.iter().take(rank + period + 1).skip(rank.saturating_sub(period)) {
            if other != query {
                likeness[groups[(other % k) as usize]] +=
                    (1.0 - self.mds.distance(query, other)).powi(2);
            }
        }
        let mut members = vec![0usize; b];
        groups.iter().for_each(|&group| members[group] += 1);
        let better = |&x: &usize, &y: &usize| {
            f32::total_cmp(&likeness[x], &likeness[y]).then(members[y].cmp(&members[x]))
        };
        let group = (0..b).max_by(better).unwrap_or(0);
        match groups.get_mut((query % k) as usize) {
            Some(oldest) => *oldest = group,
            None => groups.push(group),
        }
        group
    }
}
