//! Every public operation against every promise.
//!
//! The rows are in `operations`. Each runs on a plain table and on an ordered one, in the writer and in a
//! follower. A follower's cell for a write has the writer make it, and the follower catch up. The columns
//! are the tests in `simulated`, `processes` and `sharing`. `COLOCATE_TEST_SCALE=10` makes the tables ten times as large.

mod operations;
#[cfg(target_os = "linux")]
mod processes;
mod scene;
#[cfg(target_os = "linux")]
mod sharing;
mod simulated;

use std::panic::{AssertUnwindSafe, catch_unwind};

use operations::{Needs, OPERATIONS, Operation};

#[derive(Clone, Copy)]
struct Cell {
    operation: &'static Operation,
    is_ordered: bool,
    in_follower: bool,
}

impl Cell {
    fn all() -> impl Iterator<Item = Self> {
        let only = std::env::var("COLOCATE_TEST_OPERATION").ok();
        let rows =
            OPERATIONS.iter().filter(move |it| only.as_ref().is_none_or(|only| it.name == only));
        let cells = rows.flat_map(|operation| {
            [(false, false), (false, true), (true, false), (true, true)]
                .map(|(is_ordered, in_follower)| Self { operation, is_ordered, in_follower })
        });
        cells.filter(|cell| cell.is_ordered || !cell.operation.needs_order)
    }

    fn row(name: &str) -> &'static Operation {
        OPERATIONS.iter().find(|operation| operation.name == name).unwrap()
    }

    fn name(self) -> String {
        let (table, role) = (
            ["plain", "ordered"][self.is_ordered as usize],
            ["writer", "follower"][self.in_follower as usize],
        );
        format!("{} ({table}, {role})", self.operation.name)
    }

    fn writes(self) -> bool {
        self.operation.needs != Needs::Nothing
    }
}

fn scale() -> u32 {
    std::env::var("COLOCATE_TEST_SCALE").map_or(1, |scale| scale.parse().unwrap())
}

/// Runs a column, and names every cell that fails.
fn column(test: impl Fn(Cell)) {
    part_of_column(|_| true, test);
}

fn part_of_column(is_tried: impl Fn(&Cell) -> bool, test: impl Fn(Cell)) {
    let has_failed = |&cell: &Cell| {
        println!("{}", cell.name());
        catch_unwind(AssertUnwindSafe(|| test(cell))).is_err()
    };
    let failed: Vec<String> =
        Cell::all().filter(is_tried).filter(has_failed).map(Cell::name).collect();
    assert!(failed.is_empty(), "{failed:?}");
}
