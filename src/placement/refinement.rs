//! The slow tier: one run of the partitioner over the log, cut into slices.

use super::bisection::Bisection;
use super::config::Geometry;
use super::gain::GainCheck;
use super::graph::Builder;
use super::log::Log;
use super::polish::Polish;
use super::records::Records;
use super::survey::Survey;
use super::{Layout, Plan};

/// The operations in one slice. An operation is about one visit to a pin.
const SLICE: usize = 1 << 20;

pub(super) struct Refinement {
    capacity: u32,
    spare_bytes: usize,
    seed: u64,
    /// The time of the latest query when this began. A slot that changed hands since is left out of
    /// the plan.
    began: u32,
    /// The time of the first query that the plan does not see.
    held_out_from: u32,
    horizon: f64,
    stage: Stage,
}

enum Stage {
    Survey(Box<Survey>),
    Build(Box<Builder>),
    Bisect(Box<Bisection>),
    Polish(Box<Polish>),
    Check(Box<GainCheck>),
}

pub(super) enum Outcome {
    Unfinished(Refinement),
    /// `by_far` if there was nothing to improve, or the whole plan would have made things clearly
    /// worse.
    Rejected {
        by_far: bool,
    },
    Accepted {
        plan: Plan,
        saved_share: f64,
    },
}

impl Refinement {
    pub fn new(
        log: &Log,
        records: &Records,
        geometry: Geometry,
        spare_bytes: usize,
        seed: u64,
    ) -> Self {
        let queries = log.entries.len();
        // The newest queries are the best test, but also the best teachers, so few are held out.
        let taught = queries - (queries / 64).max((queries / 4).min(32));
        let survey = Survey::new(log, taught, records);
        Self {
            spare_bytes,
            began: log.entries.back().map_or(0, |entry| entry.time),
            capacity: geometry.capacity,
            seed,
            held_out_from: log.entries.get(taught).map_or(u32::MAX, |entry| entry.time),
            horizon: survey.horizon,
            stage: Stage::Survey(Box::new(survey)),
        }
    }

    pub fn step(
        mut self,
        log: &Log,
        records: &mut Records,
        layout: &dyn Layout,
        allowance: f64,
    ) -> Outcome {
        let finished = match &mut self.stage {
            Stage::Survey(survey) => survey.step(records, layout, SLICE),
            Stage::Build(builder) => builder.step(SLICE),
            Stage::Bisect(bisection) => bisection.step(SLICE),
            Stage::Polish(polish) => polish.step(SLICE),
            Stage::Check(check) => check.step(log, records, layout, SLICE),
        };
        if !finished {
            return Outcome::Unfinished(self);
        }
        self.stage = match self.stage {
            Stage::Survey(survey) => {
                let builder = Builder::new(*survey, self.capacity);
                if builder.graph.vertices.is_empty() {
                    return Outcome::Rejected { by_far: true };
                }
                Stage::Build(Box::new(builder))
            }
            Stage::Build(builder) => {
                Stage::Bisect(Box::new(Bisection::new(builder.graph, self.seed)))
            }
            Stage::Bisect(done) => {
                Stage::Polish(Box::new(Polish::new(done.graph, done.pages, self.spare_bytes)))
            }
            Stage::Polish(done) => {
                let held_out =
                    self.held_out_from..=log.entries.back().map_or(0, |entry| entry.time);
                Stage::Check(Box::new(GainCheck::new(
                    &done.graph,
                    &done.pages,
                    self.began,
                    self.horizon,
                    held_out,
                )))
            }
            Stage::Check(check) => {
                let rejected = Outcome::Rejected { by_far: check.is_harmful() };
                let verdict = check.verdict(records, allowance);
                return verdict.map_or(rejected, |(plan, saved_share)| Outcome::Accepted {
                    plan,
                    saved_share,
                });
            }
        };
        Outcome::Unfinished(self)
    }

    pub fn memory_bytes(&self) -> usize {
        match &self.stage {
            Stage::Survey(survey) => survey.memory_bytes(),
            Stage::Build(builder) => builder.memory_bytes(),
            Stage::Bisect(bisection) => bisection.memory_bytes(),
            Stage::Polish(polish) => polish.memory_bytes(),
            Stage::Check(check) => check.memory_bytes(),
        }
    }
}
