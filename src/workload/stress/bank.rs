//! Transactions that keep three rules, each of which a weaker isolation would break.
//!
//! - Transfers keep each branch's total, over two tables. A lost update changes it.
//! - One of each ward's two doctors is on call. Write skew sends both home.
//! - A room has only so many bookings. A phantom overbooks it.

use fastrand::Rng;

use super::StressReport;
use crate::{Error, Result, Store, Table, Transaction, Value};

const BRANCHES: u8 = 16;
/// Each has a current account and a savings account.
const CUSTOMERS: u8 = 32;
const OPENING_BALANCE: i64 = 1000;
/// An account is padded, so that a branch is on many pages until it has been moved.
const ACCOUNT_BYTES: usize = 100;
/// Few, so that threads meet.
const WARDS: u8 = 2;
const ROOMS: u8 = 2;
const MAX_BOOKINGS: usize = 3;

/// The rule that a transaction found broken, if any.
type Breach = Option<String>;

pub struct Bank {
    current: Table,
    savings: Table,
    on_call: Table,
    bookings: Table,
}

fn account(balance: i64) -> Vec<u8> {
    let mut bytes = balance.to_le_bytes().to_vec();
    bytes.resize(ACCOUNT_BYTES, 0);
    bytes
}

/// A missing account holds nothing, which the next audit notices.
fn balance(account: Option<&[u8]>) -> i64 {
    account.and_then(<[u8]>::first_chunk).map_or(0, |&bytes| i64::from_le_bytes(bytes))
}

impl Bank {
    pub fn open(store: &Store) -> Result<Self> {
        Ok(Self {
            current: store.ordered_table("current")?,
            savings: store.table("savings")?,
            on_call: store.table("on call")?,
            bookings: store.ordered_table("bookings")?,
        })
    }

    pub fn load(&self) -> Result<()> {
        let mut batch = self.current.batch();
        for key in
            (0..CUSTOMERS).flat_map(|customer| (0..BRANCHES).map(move |branch| [branch, customer]))
        {
            batch.put(key, account(OPENING_BALANCE))?;
            batch.put_in(&self.savings, key, account(OPENING_BALANCE))?;
        }
        (0..WARDS).try_for_each(|ward| batch.put_in(&self.on_call, [ward, 0], ""))?;
        batch.commit()
    }

    /// Runs one transaction.
    pub fn act(&self, rng: &mut Rng, counts: &mut StressReport) -> Result<()> {
        let (kind, branch) = (rng.u32(..8), rng.u8(..BRANCHES));
        self.run(counts, |tx| {
            let breach = match kind {
                0..4 => self.audit_branch(tx, branch),
                4..6 => self.transfer(tx, branch, rng).map(|()| None),
                6 => self.change_shift(tx, rng.u8(..WARDS), rng.u8(..2)),
                _ => self.book(tx, rng.u8(..ROOMS), rng.u8(..)),
            };
            // On few cores, this is what lets another transaction in before the commit.
            std::thread::yield_now();
            breach
        })
    }

    /// Checks every rule.
    pub fn audit(&self, counts: &mut StressReport) -> Result<()> {
        (0..BRANCHES)
            .try_for_each(|branch| self.run(counts, |tx| self.audit_branch(tx, branch)))?;
        (0..WARDS).try_for_each(|ward| self.run(counts, |tx| self.change_shift(tx, ward, 0)))?;
        (0..ROOMS).try_for_each(|room| self.run(counts, |tx| self.book(tx, room, 0)))
    }

    fn run(
        &self,
        counts: &mut StressReport,
        mut work: impl FnMut(&mut Transaction) -> Result<Breach>,
    ) -> Result<()> {
        let mut runs = 0;
        let outcome = self.current.transaction(|tx| {
            runs += 1;
            work(tx)
        });
        counts.conflicts += runs - u64::from(outcome.is_ok());
        let breach = match outcome {
            // Giving up breaks no rule.
            Err(Error::Conflict) => return Ok(()),
            outcome => outcome?,
        };
        counts.transactions += 1;
        counts.anomalies += u64::from(breach.is_some());
        counts.first_fault = counts.first_fault.take().or(breach);
        Ok(())
    }

    fn transfer(&self, tx: &mut Transaction, branch: u8, rng: &mut Rng) -> Result<()> {
        let amount = rng.i64(1..100);
        for change in [-amount, amount] {
            let table = if rng.bool() { &self.current } else { &self.savings };
            // Some accounts are busy, and others rest long enough to be moved.
            let key = [branch, (rng.f64().powi(3) * f64::from(CUSTOMERS)) as u8];
            let before = balance(tx.get_in(table, key)?.as_deref());
            tx.put_in(table, key, account(before + change))?;
        }
        Ok(())
    }

    fn audit_branch(&self, tx: &mut Transaction, branch: u8) -> Result<Breach> {
        let current: Vec<(Value, Value)> =
            tx.prefix_in(&self.current, [branch]).collect::<Result<_>>()?;
        let savings = tx.get_many_in(&self.savings, current.iter().map(|(key, _)| key))?;
        let total: i64 = current
            .iter()
            .map(|(_, value)| Some(&**value))
            .chain(savings.iter())
            .map(balance)
            .sum();
        let expected = 2 * i64::from(CUSTOMERS) * OPENING_BALANCE;
        Ok((total != expected)
            .then(|| format!("lost update: branch {branch} holds {total}, not {expected}")))
    }

    /// A doctor who is off comes on call. One who is on goes home, if the other is on.
    fn change_shift(&self, tx: &mut Transaction, ward: u8, doctor: u8) -> Result<Breach> {
        let rows = tx.get_many_in(&self.on_call, [[ward, doctor], [ward, 1 - doctor]])?;
        let (is_on, other_is_on) = (rows.get(0).is_some(), rows.get(1).is_some());
        if !is_on {
            tx.put_in(&self.on_call, [ward, doctor], "")?;
        } else if other_is_on {
            tx.delete_in(&self.on_call, [ward, doctor])?;
        }
        Ok((!is_on && !other_is_on)
            .then(|| format!("write skew: nobody is on call in ward {ward}")))
    }

    /// Books a room that has space, and otherwise cancels its first booking.
    fn book(&self, tx: &mut Transaction, room: u8, guest: u8) -> Result<Breach> {
        let booked: Vec<(Value, Value)> =
            tx.prefix_in(&self.bookings, [room]).collect::<Result<_>>()?;
        match booked.len() {
            ..MAX_BOOKINGS => tx.put_in(&self.bookings, [room, guest], "")?,
            _ => tx.delete_in(&self.bookings, &booked[0].0)?,
        }
        let count = booked.len();
        Ok((count > MAX_BOOKINGS).then(|| format!("phantom: room {room} has {count} bookings")))
    }
}
