//! The way into a basic graph pattern: as it stands, by a seed, or by a seed for each operand of
//! an `||`.

use super::Planner;
use super::conditions::Condition;
use super::schema::Schema;
use super::seeds::{Seed, Target};
use crate::rdf::Result;
use crate::rdf::algebra::{Expr, Node, Var};
use crate::rdf::bgp::{CHEAP, Plan};

/// Each variable takes a plan of its own to weigh, so only this many are.
const MOST_SEEDED: usize = 8;

pub enum Way<'a> {
    Direct,
    Seeded(Box<Seed<'a>>),
    /// The operands of the pending condition with this place are each solved by themselves.
    Split(usize, &'a [Expr]),
}

pub struct Entry<'a> {
    pub way: Way<'a>,
    /// Estimates of the lookups, and of the most rows at any step.
    pub cost: f64,
    pub widest: f64,
}

impl<'a> Entry<'a> {
    fn of(way: Way<'a>, plan: Option<&Plan>) -> Entry<'a> {
        let widest =
            plan.map_or(0.0, |plan| plan.steps().iter().map(|step| step.rows).fold(1.0, f64::max));
        Entry { way, cost: plan.map_or(0.0, |plan| plan.cost), widest }
    }
}

impl<'a> Planner<'a> {
    /// The cheapest way into some triples, whose plan as they stand is `direct`.
    pub(super) fn entry(
        &self,
        triples: &[[Node; 3]],
        direct: Option<&Plan>,
        pending: &[Condition<'a>],
        schema: &Schema,
    ) -> Result<Entry<'a>> {
        let mut best = Entry::of(Way::Direct, direct);
        if self.eager && direct.is_some() {
            best.cost = f64::MAX;
        }
        if best.cost <= CHEAP || !self.optimise {
            return Ok(best);
        }
        best = self.seeded(triples, best.cost, pending, schema)?.unwrap_or(best);
        let is_bound = |var: &Var| {
            schema.is_certain(*var) || triples.iter().flatten().any(|node| *node == Node::Var(*var))
        };
        for (place, condition) in pending.iter().enumerate() {
            if let Some(disjuncts) = self.disjuncts(condition)
                && condition.is_plain()
                && condition.vars.iter().all(is_bound)
                && let Some((cost, widest)) =
                    self.effort_of_each(disjuncts, triples, best.cost, schema)?
            {
                best = Entry { way: Way::Split(place, disjuncts), cost, widest };
            }
        }
        Ok(best)
    }

    /// The cheapest way by a seed, if that costs less than `worth`.
    fn seeded(
        &self,
        triples: &[[Node; 3]],
        mut worth: f64,
        pending: &[Condition<'a>],
        schema: &Schema,
    ) -> Result<Option<Entry<'a>>> {
        let (mut best, open) = (None, self.narrowed().into_iter().filter(|&var| !schema.has(var)));
        let origins =
            open.filter_map(|var| Some((var, self.origin_in_triples(triples, var, schema)?)));
        for (var, origin) in origins.take(MOST_SEEDED) {
            let target = Target { var, origin: Some(&origin), stored_only: true, worth };
            for seed in self.seeds(target, schema)? {
                if seed.cost >= worth {
                    continue;
                }
                let mut seeded = Schema { rows: schema.rows * seed.terms, ..schema.clone() };
                seeded.push(Some(var), true);
                let plan = self.plan_patterns(
                    &self.patterns(triples, &seeded, self.as_set),
                    pending,
                    &seeded,
                )?;
                let (cost, mut entry) =
                    (seed.cost, Entry::of(Way::Seeded(seed.into()), plan.as_ref()));
                (entry.cost, entry.widest) = (entry.cost + cost, entry.widest.max(seeded.rows));
                if entry.cost < worth {
                    (worth, best) = (entry.cost, Some(entry));
                }
            }
        }
        Ok(best)
    }

    /// The summed cost and rows of solving the triples by a seed for each disjunct, if that costs
    /// less than `worth`.
    fn effort_of_each(
        &self,
        disjuncts: &'a [Expr],
        triples: &[[Node; 3]],
        worth: f64,
        schema: &Schema,
    ) -> Result<Option<(f64, f64)>> {
        let (mut cost, mut widest) = (0.0, 0.0);
        for disjunct in disjuncts {
            let entry =
                self.for_disjunct(disjunct, schema).seeded(triples, worth - cost, &[], schema)?;
            let Some(entry) = entry else { return Ok(None) };
            (cost, widest) = (cost + entry.cost, widest + entry.widest);
        }
        Ok(Some((cost, widest)))
    }
}
