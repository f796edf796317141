//! The same answers as `spareval` over a plain dataset, while records move.

use colocate::rdf::oxrdf::{Dataset, Quad, Term};
use colocate::rdf::{Database, QueryResults, QuerySolution, RdfFormat};
use colocate::{Options, Placement};
use oxrdfio::RdfParser;
use spareval::{DeleteInsertQuad, QueryEvaluator};
use spargebra::{GraphUpdateOperation, SparqlParser};

use crate::common::{PREFIXES, seeds};
use crate::generate::Generator;

struct Pair {
    ours: Database,
    reference: Dataset,
    evaluator: QueryEvaluator,
    answered: usize,
}

fn solution(row: &QuerySolution) -> String {
    let mut cells: Vec<_> =
        row.iter().map(|(variable, term): (_, &Term)| format!("{variable}={term}")).collect();
    cells.sort();
    cells.join(" ")
}

fn sorted(lines: impl Iterator<Item = String>) -> Vec<String> {
    let mut lines: Vec<_> = lines.collect();
    lines.sort();
    lines
}

impl Pair {
    fn new(seed: u64, evaluator: QueryEvaluator) -> Pair {
        let placement = [Placement::Adaptive, Placement::TunableLsh][seed as usize % 2];
        let store =
            Options::new().placement(placement).page_records(8).seed(seed).in_memory().unwrap();
        Pair {
            ours: Database::new(store).unwrap(),
            reference: Dataset::new(),
            evaluator,
            answered: 0,
        }
    }

    fn update(&mut self, text: &str) {
        let text = format!("{PREFIXES}{text}");
        let mut changes = [Vec::new(), Vec::new()];
        let quads_of = |text: &str| {
            let body = &text[text.find('{').unwrap() + 1..text.rfind('}').unwrap()];
            let trig = format!("{PREFIXES}{body}");
            RdfParser::from_format(RdfFormat::TriG)
                .for_slice(&trig)
                .map(Result::unwrap)
                .collect::<Vec<Quad>>()
        };
        match SparqlParser::new().parse_update(&text).unwrap().operations.remove(0) {
            GraphUpdateOperation::DeleteData { .. } => changes[0] = quads_of(&text),
            GraphUpdateOperation::InsertData { .. } => changes[1] = quads_of(&text),
            GraphUpdateOperation::DeleteInsert { delete, insert, using, pattern } => {
                let prepared =
                    self.evaluator.prepare_delete_insert(delete, insert, None, using, &pattern);
                for change in prepared.execute(&self.reference).unwrap() {
                    match change.unwrap() {
                        DeleteInsertQuad::Delete(quad) => changes[0].push(quad),
                        DeleteInsertQuad::Insert(quad) => changes[1].push(quad),
                    }
                }
            }
            other => panic!("not generated: {other}"),
        }
        let deleted = changes[0].iter().filter(|quad| self.reference.remove(*quad)).count();
        let inserted = changes[1].iter().filter(|quad| self.reference.insert(*quad)).count();
        let report = self.ours.update(&text).unwrap();
        assert_eq!((report.deleted, report.inserted), (deleted as u64, inserted as u64), "{text}");
        assert_eq!(self.ours.len().unwrap(), self.reference.len() as u64);
    }

    fn query(&mut self, text: &str) {
        let text = format!("{PREFIXES}{text}");
        let query = SparqlParser::new().parse_query(&text).unwrap();
        let expected = match self.evaluator.prepare(&query).execute(&self.reference).unwrap() {
            spareval::QueryResults::Solutions(rows) => {
                sorted(rows.map(|row| solution(&row.unwrap())))
            }
            spareval::QueryResults::Boolean(answer) => Vec::from_iter(answer.then(String::new)),
            spareval::QueryResults::Graph(triples) => {
                sorted(triples.map(|triple| triple.unwrap().to_string()))
            }
        };
        let found = match self.ours.query(&text).unwrap_or_else(|error| panic!("{text}: {error}")) {
            QueryResults::Solutions { rows, .. } => sorted(rows.iter().map(solution)),
            QueryResults::Boolean(answer) => Vec::from_iter(answer.then(String::new)),
            QueryResults::Graph(triples) => sorted(triples.iter().map(ToString::to_string)),
        };
        let difference = found.iter().zip(&expected).find(|(found, expected)| found != expected);
        assert!(
            found == expected,
            "{text}: {} rows for {}; {difference:?}",
            found.len(),
            expected.len()
        );
        self.answered += usize::from(!found.is_empty());
    }

    fn same_quads(&self) {
        let mut dump = Vec::new();
        self.ours.dump(None, RdfFormat::NQuads, &mut dump).unwrap();
        let ours = RdfParser::from_format(RdfFormat::NQuads).for_slice(&dump);
        assert!(
            sorted(ours.map(|q| q.unwrap().to_string()))
                == sorted(self.reference.iter().map(|q| q.to_string()))
        );
    }
}

#[test]
fn the_whole_algebra_over_small_datasets() {
    let (mut moved, mut answered, mut asked) = (0, 0, 0);
    for seed in seeds(12) {
        let mut generator = Generator { rng: fastrand::Rng::with_seed(seed), nodes: 9 };
        let mut pair = Pair::new(seed, QueryEvaluator::new().without_optimizations());
        pair.update(&format!("INSERT DATA {{ {} }}", generator.quads(50)));
        for round in 0..8 {
            for _ in 0..20 {
                pair.query(&generator.query());
                asked += 1;
            }
            pair.update(&generator.update(6));
            if round % 2 == 0 {
                pair.ours.store().settle().unwrap();
            }
        }
        moved += pair.ours.store().stats().records_moved;
        pair.ours.compact().unwrap();
        pair.same_quads();
        answered += pair.answered;
    }
    assert!(moved > 0, "no record moved");
    assert!(answered * 3 > asked, "only {answered} of {asked} queries had answers");
}

/// Large enough for chunked sets, several batches, intersections and hash joins.
#[test]
fn basic_graph_patterns_over_long_sets() {
    const PATTERNS: [&str; 12] = [
        "?a :p :n0 . ?a :q :n1",
        "?a :p :n0 . ?a :n1 ?b",
        ":n0 :p ?a . ?a :kind ?b",
        "?a :q :n1 . ?a :rare ?b . ?b :kind ?c",
        "?a :rare ?b . ?b :p :n0",
        "?a :rare ?b . :n1 :q ?b . :n0 ?c ?b",
        "?a :p ?b . ?b :q ?a",
        "?a :p ?a . ?a :r ?b . ?b :kind :n1",
        ":n0 ?a ?b",
        "?a ?b :n1 . ?a :rare ?c",
        "?a :kind ?b . ?a :r :n0 OPTIONAL { ?a :rare ?c }",
        "GRAPH ?g { :n0 :p ?a } ?a :rare ?b",
    ];
    for seed in seeds(2) {
        let mut generator = Generator { rng: fastrand::Rng::with_seed(seed), nodes: 3000 };
        let mut pair = Pair::new(seed, QueryEvaluator::new());
        let kinds = (0..3000).map(|i| format!(":n{i} :kind :n{} . ", i % 3));
        let rare = (0..40).map(|i| format!(":n{} :rare :n{} . ", i * 7, i * 11));
        pair.update(&format!("INSERT DATA {{ {} }}", generator.quads(24_000)));
        pair.update(&format!("INSERT DATA {{ {} }}", kinds.chain(rare).collect::<String>()));
        for _ in 0..3 {
            for pattern in PATTERNS {
                pair.query(&format!("SELECT * {{ {pattern} }}"));
            }
            pair.ours.store().settle().unwrap();
            pair.update(&format!("DELETE DATA {{ {} }}", generator.quads(3000)));
            pair.update(&generator.update(3000));
            // Empties whole chunks at the start of some sets, which later inserts fill again.
            pair.update(
                "DELETE { :n0 :p ?a } WHERE { :n0 :p ?a FILTER(STR(?a) < 'http://e/n28') }",
            );
            pair.update(&format!("INSERT DATA {{ {} }}", generator.quads(6000)));
        }
        assert!(pair.answered > 30);
        pair.same_quads();
    }
}
