//! Device reads against memory, for choosing a budget.

use super::units::{bytes, number};
use super::{Comparison, MemoryLimit, Run};
use crate::Placement;

/// The size that is named saves at least this share of the reads that more memory can save.
const GOOD_SHARE: f64 = 0.8;

/// The workload at one size of memory.
#[derive(Clone, Debug)]
pub struct CurvePoint {
    pub limit: MemoryLimit,
    /// This is the size that the user gave, and these are the runs that the verdict is about.
    pub is_given: bool,
    pub runs: Vec<Run>,
}

/// One step of the workload at each size, smallest first.
pub struct Curve {
    pub placements: Vec<Placement>,
    pub rows: Vec<Row>,
}

pub struct Row {
    pub limit: MemoryLimit,
    pub is_given: bool,
    /// A query's device reads, under each placement.
    pub reads: Vec<f64>,
}

impl Curve {
    pub(super) fn of(step: &Comparison, points: &[CurvePoint]) -> Option<Self> {
        let placements: Vec<_> = points.first()?.runs.iter().map(|run| run.placement).collect();
        let row = |point: &CurvePoint| {
            let step = step.among(&point.runs)?;
            let reads = |&placement| Some(step.of(placement)?.steady.cache_misses_per_query);
            let reads = placements.iter().map(reads).collect::<Option<_>>()?;
            Some(Row { limit: point.limit, is_given: point.is_given, reads })
        };
        let rows = points.iter().map(row).collect::<Option<_>>()?;
        Some(Self { placements, rows })
    }

    /// Names the smallest size that gets most of what memory can give.
    pub fn advice(&self) -> Option<String> {
        let default = self.placements.iter().position(|&it| it == Placement::default());
        let at = default.unwrap_or(self.placements.len().checked_sub(1)?);
        let (smallest, placement) = (self.rows.first()?, self.placements[at]);
        let (most, least) = (
            smallest.reads[at],
            self.rows.iter().map(|row| row.reads[at]).fold(f64::MAX, f64::min),
        );
        let good =
            self.rows.iter().find(|row| most - row.reads[at] >= GOOD_SHARE * (most - least))?;
        let why = match most > least {
            true => format!(
                "against {} in {}. That is at least {:.0}% of all that more memory saved",
                number(most),
                bytes(smallest.limit.bytes as f64),
                GOOD_SHARE * 100.0
            ),
            false => "and more memory saved nothing".to_owned(),
        };
        let fixed = self.placements.iter().position(|&it| it == Placement::Static);
        let rival = fixed.filter(|&fixed| fixed != at).map_or(String::new(), |fixed| {
            format!(" At that size static makes {}.", number(good.reads[fixed]))
        });
        Some(format!(
            "A good size is {} {}. There a query makes {} device reads with {placement}, {why}.{rival}",
            good.limit.flag(),
            good.limit.text(),
            number(good.reads[at])
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_size_named_is_the_smallest_with_most_of_the_saving() {
        let advice = |reads: [f64; 4]| {
            let row = |(mib, reads): (u64, f64)| {
                let limit = MemoryLimit { bytes: mib << 20, is_budget: true };
                Row { limit, is_given: false, reads: vec![50.0, reads] }
            };
            let rows = [16, 32, 64, 128].into_iter().zip(reads).map(row).collect();
            Curve { placements: vec![Placement::Static, Placement::Adaptive], rows }
                .advice()
                .unwrap()
        };
        assert!(advice([11.0, 6.0, 2.5, 1.0]).starts_with("A good size is --memory-budget 64MiB."));
        assert!(advice([11.0, 1.5, 1.2, 1.0]).contains("32MiB. There a query makes 1.50 device"));
        assert!(advice([0.0; 4]).contains("16MiB"));
        assert!(advice([3.0, 2.0, 1.0, 0.0]).ends_with("At that size static makes 50.0."));
    }
}
