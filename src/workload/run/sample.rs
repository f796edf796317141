//! A few of a step's queries and records, and where those records lie before and after it.

use foldhash::{HashMap, HashSet};

use super::model::{Id, Model};
use crate::Table;
use crate::workload::Result;
use crate::workload::report::{Matrix, MatrixRow};

const ROWS: u64 = 60;
const COLUMNS: usize = 180;

pub struct Sample {
    /// Each query's number and records.
    queries: Vec<(u64, Vec<Id>)>,
    records: Vec<Id>,
    before: HashMap<Id, usize>,
}

impl Sample {
    /// Takes the last queries: where the pattern drifts, the final layout is meant for them.
    pub fn new(
        source: impl Iterator<Item = Result<Vec<Id>>>,
        total: u64,
        table: &Table,
        model: &Model,
    ) -> Result<Self> {
        let last = (1..).zip(source).filter(|&(number, _)| number > total.saturating_sub(ROWS));
        let queries: Vec<_> =
            last.map(|(number, ids)| Ok((number, ids?))).collect::<Result<_>>()?;
        // Drawing from the accesses favours the records that many queries read, as the store does.
        let mut records: Vec<Id> = queries.iter().flat_map(|(_, ids)| ids).copied().collect();
        fastrand::Rng::with_seed(0).shuffle(&mut records);
        let mut taken = HashSet::default();
        records.retain(|&id| taken.len() < COLUMNS && model.exists(id) && taken.insert(id));
        let before = columns(&records, table, model)?;
        Ok(Self { queries, records, before })
    }

    pub fn finish(self, table: &Table, model: &Model) -> Result<Matrix> {
        let after = columns(&self.records, table, model)?;
        let row = |(number, ids): &(u64, Vec<Id>)| {
            let cells = |columns: &HashMap<Id, usize>| {
                let mut cells: Vec<usize> =
                    ids.iter().filter_map(|id| columns.get(id)).copied().collect();
                cells.sort_unstable();
                cells
            };
            let keys: Vec<String> = ids.iter().take(3).map(|&id| model.label(id)).collect();
            let more =
                if ids.len() > 3 { format!(" and {} more", ids.len() - 3) } else { String::new() };
            let label = format!("query {number}: {}{more}", keys.join(", "));
            MatrixRow { label, before: cells(&self.before), after: cells(&after) }
        };
        Ok(Matrix { columns: self.records.len(), rows: self.queries.iter().map(row).collect() })
    }
}

/// Each record's rank in page order.
fn columns(records: &[Id], table: &Table, model: &Model) -> Result<HashMap<Id, usize>> {
    let page = |&id: &Id| {
        let mut key = Vec::new();
        model.append_key(id, &mut key);
        Ok((table.page_of(key)?, id))
    };
    let mut pages: Vec<_> = records.iter().map(page).collect::<Result<_>>()?;
    pages.sort_by_key(|&(page, _)| page);
    Ok(pages.into_iter().map(|(_, id)| id).zip(0..).collect())
}
