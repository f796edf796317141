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

fn triples(graph: &Graph) -> String {
    graph.iter().map(|[s, p, o]| format!("{s} {p} {o} . ")).collect()
}

fn answer(database: &Database, query: &Query) -> Vec<Vec<Option<String>>> {
    let Ok(QueryResults::Solutions { rows, .. }) = database.execute(query, &QueryOptions::new())
    else {
        panic!("{:?}", database.execute(query, &QueryOptions::new()));
    };
    rows.iter()
        .map(|row| row.values().iter().map(|term| Some(term.as_ref()?.to_string())).collect())
        .collect()
}

#[test]
fn the_optimised_and_the_literal_plan_agree_with_the_standard() {
    let (mut asked, mut answered) = (0, 0);
    for seed in seeds(40) {
        let mut random = Random::new(seed);
        let active = random.graph(24);
        let named: BTreeMap<_, _> = [0, 1].map(|name| (Term::Iri(name), random.graph(12))).into();
        let graphs =
            named.iter().map(|(name, graph)| format!("GRAPH {name} {{ {} }}", triples(graph)));
        let data = triples(&active) + &graphs.collect::<String>();
        let database = Database::in_memory();
        database.update(&format!("INSERT DATA {{ {data} }}")).unwrap();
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
            for (plan, query) in [("literal", query.clone().unoptimised()), ("optimised", query)] {
                let mut found = answer(&database, &query);
                if select.slice.is_none() {
                    found.sort();
                    expected.sort();
                }
                let explained = || database.explain(&query, &QueryOptions::new()).unwrap();
                assert_eq!(
                    found,
                    expected,
                    "\nseed {seed}, {plan} plan of\n{select}\n{}over {data}",
                    explained()
                );
            }
            asked += 1;
            answered += usize::from(expected.iter().flatten().any(Option::is_some));
        }
    }
    assert!(answered * 3 > asked, "only {answered} of {asked} queries had answers");
}
