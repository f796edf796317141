//! The order in which the parts of a group are joined, and how each is.

use foldhash::HashMap;

use super::conditions::Condition;
use super::estimate::UNANCHORED;
use super::origin::Origin;
use super::schema::Schema;
use super::seeds::{Seed, Target};
use super::{PlanDraft, Planner};
use crate::rdf::Result;
use crate::rdf::algebra::{Element, Group, Node, Var, VarSet};
use crate::rdf::layout::Id;

/// Parts that commute.
#[derive(Default)]
pub struct Joined<'a> {
    /// Each variable with its one value, and whether that is an IRI.
    pub constants: Vec<(Var, Id, bool)>,
    pub triples: Vec<[Node; 3]>,
    pub others: Vec<&'a Element>,
    /// The groups of `OPTIONAL`s whose failure would not pass the filters.
    pub groups: Vec<&'a Group>,
}

pub enum Kind<'a> {
    /// Triples that are connected by variables.
    Triples(Vec<[Node; 3]>),
    Group(&'a Group),
    Other(&'a Element),
}

pub struct Part<'a> {
    pub kind: Kind<'a>,
    pub certain: VarSet,
    pub possible: VarSet,
    pub mentioned: VarSet,
    /// An estimate of its solutions on its own, once that is needed.
    size: Option<f64>,
    /// The variables that nothing reads after it, if repeats do not count.
    spent: VarSet,
}

impl Part<'_> {
    fn touches(&self, schema: &Schema) -> bool {
        self.certain.iter().any(|&var| schema.has(var))
    }
}

/// Splits triples into those that are connected by variables, other than the constants of `schema`.
pub fn components(triples: &[[Node; 3]], schema: &Schema) -> Vec<(Vec<[Node; 3]>, VarSet)> {
    let vars = |triple: [Node; 3]| {
        triple.into_iter().filter_map(Node::var).filter(|&var| schema.constant(var).is_none())
    };
    let mut uses: HashMap<Var, Vec<usize>> = HashMap::default();
    for (number, &triple) in triples.iter().enumerate() {
        vars(triple).for_each(|var| uses.entry(var).or_default().push(number));
    }
    let (mut found, mut taken) = (Vec::new(), vec![false; triples.len()]);
    for first in 0..triples.len() {
        let (mut members, mut open, mut bound) = (Vec::new(), vec![first], VarSet::new());
        while let Some(number) = open.pop() {
            if !std::mem::replace(&mut taken[number], true) {
                members.push(number);
                bound.extend(vars(triples[number]));
                open.extend(vars(triples[number]).filter_map(|var| uses.remove(&var)).flatten());
            }
        }
        members.sort_unstable();
        if !members.is_empty() {
            found.push((members.into_iter().map(|number| triples[number]).collect(), bound));
        }
    }
    found
}

fn parts<'a>(joined: &Joined<'a>, schema: &Schema) -> Vec<Part<'a>> {
    let part = |kind, certain, possible, mentioned| Part {
        kind,
        certain,
        possible,
        mentioned,
        size: None,
        spent: VarSet::new(),
    };
    let triples = components(&joined.triples, schema).into_iter();
    let triples = triples
        .map(|(triples, vars)| part(Kind::Triples(triples), vars.clone(), vars.clone(), vars));
    let others = joined.others.iter().map(|&it| (Kind::Other(it), it.scope()));
    let groups = joined.groups.iter().map(|&it| (Kind::Group(it), it.scope().clone()));
    triples
        .chain(
            others
                .chain(groups)
                .map(|(kind, it)| part(kind, it.certain, it.possible, it.mentioned)),
        )
        .collect()
}

impl<'a> Planner<'a> {
    /// Starts from the smallest part, and goes on with the smallest that shares a variable.
    pub(super) fn join_all(
        &self,
        joined: Joined<'a>,
        pending: &mut Vec<Condition<'a>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        let planner = self.bind_constants(&joined, draft)?;
        planner.apply_ready(pending, draft)?;
        let local = planner.local_to(&joined.triples, &joined.others, &draft.schema);
        let mut parts = parts(&joined, &draft.schema);
        if parts.len() > 1 {
            for part in &mut parts {
                part.size = Some(planner.size_of_part(part, pending, &draft.schema)?);
            }
        }
        while !parts.is_empty() {
            self.cx.session.budget.check()?;
            let rank = |part: &Part<'_>| {
                let size = part.size.unwrap_or(1.0);
                (size > 1.0 && !part.touches(&draft.schema), size)
            };
            let ranks = parts.iter().map(rank).enumerate();
            let next = ranks.min_by(|a, b| a.1.0.cmp(&b.1.0).then(a.1.1.total_cmp(&b.1.1)));
            let mut part = parts.remove(next.map_or(0, |next| next.0));
            let is_needed = |var: &Var| parts.iter().any(|later| later.mentioned.contains(var));
            part.spent = local.iter().copied().filter(|var| !is_needed(var)).collect();
            planner.join_part(&part, pending, draft)?;
            planner.apply_ready(pending, draft)?;
            if !parts.is_empty() {
                planner.thin(|_, var| part.spent.contains(&var), draft);
            }
        }
        Ok(())
    }

    /// Binds the variables that have, or that filters allow, only one value. The planner that it
    /// returns knows them.
    fn bind_constants(
        &self,
        joined: &Joined<'a>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<Planner<'a>> {
        joined
            .constants
            .iter()
            .for_each(|&(var, id, is_iri)| self.constant(var, id, is_iri, draft));
        let mut planner = self.resolved(&draft.schema);
        if planner.narrowed().is_empty() {
            return Ok(planner);
        }
        let parts = parts(joined, &draft.schema);
        // One constant may give another its value, and that a third.
        loop {
            let width = draft.schema.width();
            for var in planner.narrowed() {
                if let Some(part) = parts.iter().find(|part| part.certain.contains(&var))
                    && !draft.schema.has(var)
                    && let origin = planner.origin_in_part(part, var, &draft.schema)?
                    && let Some((id, is_iri)) = planner.only_term(var, origin.as_ref())?
                {
                    planner.constant(var, id, is_iri, draft);
                }
            }
            if draft.schema.width() == width {
                return Ok(planner);
            }
            self.cx.session.budget.check()?;
            planner = planner.resolved(&draft.schema);
        }
    }

    fn size_of_part(
        &self,
        part: &Part<'a>,
        pending: &[Condition<'a>],
        schema: &Schema,
    ) -> Result<f64> {
        match &part.kind {
            _ if let Some(size) = part.size => Ok(size),
            Kind::Triples(triples) => {
                Ok(self.effort_of_triples(triples, pending, &schema.constants())?.0)
            }
            Kind::Group(group) => self.size_of_group(group),
            Kind::Other(element) => self.size_of(element),
        }
    }

    pub(super) fn origin_in_part(
        &self,
        part: &Part<'a>,
        var: Var,
        schema: &Schema,
    ) -> Result<Option<Origin>> {
        match &part.kind {
            Kind::Triples(triples) => Ok(self.origin_in_triples(triples, var, schema)),
            Kind::Group(group) => self.origin_in_group(group, var),
            Kind::Other(element) => self.origin_in(element, var),
        }
    }

    pub(super) fn join_part(
        &self,
        part: &Part<'a>,
        pending: &mut Vec<Condition<'a>>,
        draft: &mut PlanDraft<'a>,
    ) -> Result<()> {
        if self.optimise {
            self.join_by_identity(part, pending, draft)?;
            if let Some(seed) = self.seed_for(part, pending, &draft.schema)? {
                self.sow(seed, draft)?;
                self.apply_ready(pending, draft)?;
            }
            if !draft.schema.single
                && !part.touches(&draft.schema)
                && self.join_apart(part, pending, draft)?
            {
                return Ok(());
            }
        }
        match &part.kind {
            Kind::Triples(triples) => self.triples(triples, &part.spent, pending, draft),
            Kind::Group(group) => self.join_group(group, &[], draft),
            Kind::Other(Element::Closure(path)) => self.closure(path, part.spent.clone(), draft),
            Kind::Other(element) => self.element(element, pending, draft),
        }
    }

    /// A seed for a part that the rows have no variable of. Triples find their own, wherever they
    /// are nested. So this is for the ends of paths, the names of graphs, and for choosing between
    /// looking up each row's terms and solving the part once to hash it.
    fn seed_for(
        &self,
        part: &Part<'a>,
        pending: &[Condition<'a>],
        schema: &Schema,
    ) -> Result<Option<Seed<'a>>> {
        let is_plain_start = schema.single && matches!(part.kind, Kind::Triples(_));
        let mut vars = self.narrowed();
        vars.retain(|var| part.certain.contains(var) && !is_plain_start);
        let is_bound = |&var: &Var| schema.has(var) && schema.constant(var).is_none();
        let is_unanchored =
            |ends: &[Node; 2]| ends.iter().all(|end| end.var().is_some_and(|var| !schema.has(var)));
        let mut best: Option<Seed<'a>> = None;
        for var in
            vars.into_iter().filter(|&var| !schema.has(var) && !part.certain.iter().any(is_bound))
        {
            let finds_none = match part.kind {
                Kind::Other(Element::Closure(path)) => is_unanchored(&path.ends),
                Kind::Other(Element::Graph(name, _)) => *name == Node::Var(var),
                _ => false,
            };
            if !finds_none && !self.depends_on_row(var) {
                continue;
            }
            let worth = match part.kind {
                _ if self.eager => f64::MAX,
                Kind::Other(Element::Closure(_)) if finds_none => UNANCHORED,
                // Hashing reads a text for each row on both sides.
                _ => 2.0 * (self.size_of_part(part, pending, schema)? + schema.rows),
            };
            let (origin, stored_only) =
                (self.origin_in_part(part, var, schema)?, matches!(part.kind, Kind::Triples(_)));
            for seed in
                self.seeds(Target { var, origin: origin.as_ref(), stored_only, worth }, schema)?
            {
                let cost = |seed: &Seed<'_>| seed.cost + schema.rows * seed.terms;
                if (finds_none || seed.depends_on_row())
                    && cost(&seed) < best.as_ref().map_or(worth, cost)
                {
                    best = Some(seed);
                }
            }
        }
        Ok(best)
    }
}
