//! A script's tables: what each should hold, and the steps that scan and transact.

use std::collections::{BTreeMap, BTreeSet};
use std::hint::black_box;
use std::ops::Bound;

use super::lookup::Cost;
use super::model::{Content, Id, Model};
use super::recorder::Recorder;
use crate::input::excerpt;
use crate::workload::{Observer, Result, Scan, StepReport, Transact, sum_value};
use crate::{Table, Value};

/// Which table the steps work on, and the models of the others. The unnamed table's name is empty.
#[derive(Default)]
pub struct Tables<'a> {
    pub current: &'a str,
    others: BTreeMap<&'a str, Model<'a>>,
    ordered: BTreeSet<&'a str>,
}

impl<'a> Tables<'a> {
    /// Makes a table current. `model` is always that of the current table.
    pub fn switch(&mut self, name: &'a str, ordered: bool, model: &mut Model<'a>) {
        self.others.insert(self.current, std::mem::take(model));
        (self.current, *model) = (name, self.others.remove(name).unwrap_or_default());
        self.ordered.extend(ordered.then_some(name));
    }

    /// Returns whether there was such a table. If it was current, the unnamed one now is.
    pub fn remove(&mut self, name: &str, model: &mut Model<'a>) -> bool {
        if name == self.current {
            self.switch("", false, model);
        }
        self.ordered.remove(name);
        self.others.remove(name).is_some()
    }

    pub fn is_ordered(&self) -> bool {
        self.ordered.contains(self.current)
    }
}

/// Applies a transaction to the model. Returns whether its conditions hold.
pub fn apply<'a>(step: &'a Transact, model: &mut Model<'a>) -> bool {
    let mut buffer = Vec::new();
    let holds = step.conditions().all(|(key, required)| {
        let id = model.name(key.as_str());
        model.value(id, key.as_bytes(), *model.versions(id).start(), &mut buffer) == required
    });
    let puts = step.put.iter().map(|(key, value)| (key, Content::Given(value)));
    let writes = puts.chain(step.delete.iter().map(|key| (key, Content::Absent)));
    for (key, content) in writes.filter(|_| holds) {
        model.set(key.as_str(), content);
    }
    holds
}

pub fn transact<'a>(
    step: &'a Transact,
    table: &Table,
    model: &mut Model<'a>,
) -> Result<StepReport> {
    let wrote = table.transaction(|tx| {
        let rows = tx.get_many(step.conditions().map(|(key, _)| key))?;
        if !rows.iter().eq(step.conditions().map(|(_, required)| required)) {
            return Ok(false);
        }
        step.put.iter().try_for_each(|(key, value)| tx.put(key, value))?;
        step.delete.iter().try_for_each(|key| tx.delete(key)).map(|()| true)
    })?;
    let first_wrong = (wrote != apply(step, model)).then(|| {
        format!(
            "the conditions {}",
            if wrote { "held, and should not" } else { "failed, and should hold" }
        )
    });
    Ok(StepReport {
        wrong_values: first_wrong.is_some().into(),
        first_wrong,
        ..StepReport::default()
    })
}

/// The records that a scan should find, in its order.
fn expected(step: &Scan, model: &mut Model<'_>) -> Vec<(Vec<u8>, Id)> {
    if let Some(keys) = &step.expect {
        return keys.iter().map(|key| (key.clone().into(), model.name(key.as_str()))).collect();
    }
    let (mut records, mut key) = (Vec::new(), Vec::new());
    for id in (0..model.numbered()).map(Id::Numbered).chain(model.live_names()) {
        key.clear();
        model.append_key(id, &mut key);
        records.extend(step.covers(&key).then(|| (key.clone(), id)));
    }
    records.sort_unstable_by(|a, b| if step.reverse { b.0.cmp(&a.0) } else { a.0.cmp(&b.0) });
    records.truncate(step.limit.unwrap_or(usize::MAX));
    records
}

pub fn scan(
    step: &Scan,
    table: &Table,
    model: &mut Model<'_>,
    observer: &dyn Observer,
) -> Result<StepReport> {
    let (expected, store) = (expected(step, model), table.store());
    let (mut recorder, mut buffer) = (Recorder::new(step.passes, store), Vec::new());
    let from = step.from.as_deref().map_or(Bound::Unbounded, Bound::Included);
    let to = step.to.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
    for pass in 1..=step.passes {
        let mut query = table.query();
        let (found, cost) = Cost::of(|| {
            let found = match &step.prefix {
                Some(prefix) => take(step, query.prefix(prefix))?,
                None => take(step, query.range::<&str, _>((from, to)))?,
            };
            Ok((found, query.report()))
        })?;
        recorder.record(&cost);
        drop(query);
        for at in 0..found.len().max(expected.len()) {
            let found = found.get(at).map(|(key, value)| (&**key, &**value));
            let Some((key, id)) =
                expected.get(at).filter(|it| found.is_none_or(|(key, _)| key == it.0))
            else {
                let (key, value) = found.unwrap_or_default();
                recorder.wrong(&excerpt(&String::from_utf8_lossy(key)), None, Some(value));
                break;
            };
            let value = model.value(*id, key, *model.versions(*id).start(), &mut buffer);
            if found.is_none() || value != found.map(|(_, value)| value) {
                recorder.wrong(
                    &model.label(*id),
                    value.or(Some(b"a record")),
                    found.map(|it| it.1),
                );
            }
        }
        if step.settle_every.is_some_and(|every| pass.is_multiple_of(every)) {
            store.settle()?;
        }
        observer.advance(pass);
    }
    Ok(recorder.finish())
}

/// As in any query, the time covers one pass over every value byte.
fn take(
    step: &Scan,
    mut range: impl DoubleEndedIterator<Item = crate::Result<(Value, Value)>>,
) -> Result<Vec<(Value, Value)>> {
    let records =
        std::iter::from_fn(|| if step.reverse { range.next_back() } else { range.next() });
    let found: Vec<_> =
        records.take(step.limit.unwrap_or(usize::MAX)).collect::<crate::Result<_>>()?;
    black_box(found.iter().map(|(_, value)| sum_value(value)).fold(0, u64::wrapping_add));
    Ok(found)
}
