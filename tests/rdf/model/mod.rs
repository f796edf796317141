//! Random queries against a plain evaluator that shares no code with the database, not even a parser.

mod evaluate;
mod random;
mod syntax;

use std::cell::Cell;
use std::collections::BTreeMap;

use colocate::rdf::{Database, Query, QueryOptions, QueryResults};

use crate::common::seeds;
use evaluate::{Graph, Model, Solution};
use random::Random;
use syntax::Term;

/// What `explain` says of each plan that the optimiser may choose. All must come up.
const PLANS: [&str; 20] = [
    "set ?",
    "in the terms that filters list",
    "in the terms that filters give, for each row",
    "in the index of values (",
    "in the index of values, for each row",
    "in the matches of EXISTS",
    "for each side of ||",
    "an optional part that the filters need",
    "in the order of the index of values",
    "drop rows that differ only in",
    "search from any ",
    "or backwards",
    "match in any graph",
    "graphs that have the subject",
    "find the graphs with a first step",
    "find the graphs with a solution of",
    "for the large graphs",
    "in their merge",
    "count the triples of",
    "hash join with",
];

fn triples(graph: &Graph) -> String {
    graph.iter().map(|[s, p, o]| format!("{s} {p} {o} . ")).collect()
}

fn answer(database: &Database, query: &Query, options: &QueryOptions) -> Vec<Vec<Option<String>>> {
    let Ok(QueryResults::Solutions { rows, .. }) = database.execute(query, options) else {
        panic!("{:?}", database.execute(query, options));
    };
    rows.iter()
        .map(|row| row.values().iter().map(|term| Some(term.as_ref()?.to_string())).collect())
        .collect()
}

#[test]
fn every_plan_agrees_with_the_standard() {
    let (mut asked, mut answered, mut uses) = (0, 0, [0; PLANS.len()]);
    for seed in seeds(60) {
        let mut random = Random::new(seed);
        let mut active = random.graph(24);
        // Two graphs stand apart. Of ten, the small ones are pooled.
        let sizes: &[usize] =
            [&[12, 12][..], &[16, 4, 4, 4, 4, 4, 4, 4, 4, 4], &[4; 10]][seed as usize % 3];
        let named: BTreeMap<_, _> =
            (0..).zip(sizes).map(|(name, &size)| (Term::Iri(name), random.graph(size))).collect();
        let graphs =
            named.iter().map(|(name, graph)| format!("GRAPH {name} {{ {} }}", triples(graph)));
        let created = named.keys().map(|name| format!("CREATE GRAPH {name} ; "));
        let data = triples(&active) + &graphs.collect::<String>();
        let database = Database::in_memory();
        database
            .update(&format!("{} INSERT DATA {{ {data} }}", created.collect::<String>()))
            .unwrap();
        let is_union = seed % 5 == 4;
        active.extend(named.values().flatten().filter(|_| is_union).cloned());
        let options = QueryOptions::new().union_default_graph(is_union);
        for _ in 0..100 {
            let (select, fuel) = (random.query(), Cell::new(20_000));
            let model =
                Model { active: &active, named: &named, given: &Solution::new(), fuel: &fuel };
            let row = |row: Solution| {
                select.columns().iter().map(|var| row.get(var).map(Term::to_string)).collect()
            };
            let mut expected: Vec<Vec<_>> = model.select(&select).into_iter().map(row).collect();
            if fuel.get() == 0 {
                continue;
            }
            let query =
                Query::parse(&select.to_string(), None).unwrap_or_else(|error| panic!("{error}"));
            let explain = |query: &Query| database.explain(query, &options).unwrap();
            let (literal, eager) = (query.clone().unoptimised(), query.clone().overoptimised());
            for (plan, query) in [("literal", &literal), ("cheapest", &query), ("eager", &eager)] {
                let mut found = answer(&database, query, &options);
                if select.slice.is_none() {
                    found.sort();
                    expected.sort();
                }
                assert_eq!(
                    found,
                    expected,
                    "\nseed {seed}, {plan} plan of\n{select}\n{}over {data}",
                    explain(query)
                );
            }
            asked += 1;
            if expected.iter().flatten().any(Option::is_some) {
                answered += 1;
                let plan = explain(&eager);
                (0..PLANS.len()).for_each(|n| uses[n] += usize::from(plan.contains(PLANS[n])));
            }
        }
    }
    assert!(answered * 4 > asked, "only {answered} of {asked} queries had answers");
    assert!(uses.iter().all(|&count| count >= 3), "{:#?}", Vec::from_iter(PLANS.iter().zip(uses)));
}
