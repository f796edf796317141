//! Getting a request to the holder, whoever that is, and again to the next one if it gives no answer.

use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use super::Member;
use super::link::{Break, Link};
use super::member::LEAST_PATIENCE;
use super::parcel::Parcel;
use super::turns::{TurnId, Vigil};
use super::wire::{Commit, Outcome, Request};
use super::writer::{Progress, Writer};
use crate::Optimization;
use crate::error::{Error, Result};
use crate::storage::{Fate, ReceiptWord};

/// A holder that drops this many connections in a row, with the request unanswered, will not stop doing so.
const MOST_BREAKS: usize = 1000;

enum Route {
    Here(Arc<Writer>),
    Socket(Link),
}

/// The progress callback of a request that nobody watches.
pub(super) fn go_on(_: &Optimization) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

impl Member {
    fn vigil(&self) -> Vigil<'_> {
        Vigil::new(&self.board, TurnId::HOLDER, self.patience)
    }

    pub(super) fn stalled(&self, vigil: &Vigil<'_>) -> Error {
        Error::Locked(format!("{} ({})", self.place.display(), vigil.describe()))
    }

    fn route_at_hand(&self) -> Result<Route, Break> {
        if let Some(writer) = self.writer() {
            return Ok(Route::Here(writer));
        }
        let idle = self.idle_links.lock().pop();
        idle.map_or_else(|| Link::connect(&self.directory, self.patience), Ok).map(Route::Socket)
    }

    /// Finds the holder, or becomes it.
    fn route(&self, vigil: &mut Vigil<'_>) -> Result<Route> {
        loop {
            self.expect_writable()?;
            match self.route_at_hand() {
                // Only now can it be known whether the new holder has found commits missing.
                Ok(route) => return self.expect_no_loss().map(|()| route),
                Err(Break::Failed(cause)) => return Err(self.io(cause)),
                Err(Break::Gone) if self.try_to_hold()? => {}
                Err(Break::Gone) if !vigil.has_run_out() => vigil.nap(),
                Err(_) => return Err(self.stalled(vigil)),
            }
        }
    }

    fn send(
        &self,
        route: Route,
        (request, parcel): (&Request, &Parcel),
        vigil: &mut Vigil<'_>,
        progress: Progress<'_>,
    ) -> Result<Result<Outcome>, Break> {
        match route {
            Route::Here(writer) => Ok(writer.execute(
                request,
                &mut *parcel.read_from(0).map_err(Break::Failed)?,
                progress,
            )),
            Route::Socket(link) => link
                .exchange(request, parcel, vigil, progress)
                .inspect(|_| self.idle_links.lock().push(link)),
        }
    }

    fn gave_up(&self) -> Error {
        self.io(io::Error::other("the process that writes for the others keeps hanging up"))
    }

    /// For a request that does no harm if it is carried out twice.
    pub(super) fn call(&self, request: &Request) -> Result<Outcome> {
        self.call_with(request, &Parcel::default(), &mut go_on).map(|(outcome, _)| outcome)
    }

    /// Like `call`. It also returns whether an earlier holder may have carried the request out.
    pub(super) fn call_with(
        &self,
        request: &Request,
        parcel: &Parcel,
        progress: Progress<'_>,
    ) -> Result<(Outcome, bool)> {
        let mut vigil = self.vigil();
        for breaks in 0..MOST_BREAKS {
            match self.send(self.route(&mut vigil)?, (request, parcel), &mut vigil, progress) {
                Ok(answer) => return answer.map(|outcome| (outcome, breaks > 0)),
                Err(Break::Gone) => self.idle_links.lock().clear(),
                Err(Break::Stalled) => return Err(self.stalled(&vigil)),
                Err(Break::Failed(cause)) => return Err(self.io(cause)),
            }
        }
        Err(self.gave_up())
    }

    /// For a request that may as well be lost. It makes nobody the holder, and does not wait long.
    pub(super) fn offer(&self, request: &Request) {
        let idle = || self.idle_links.lock().pop();
        let link = || idle().or_else(|| Link::connect(&self.directory, LEAST_PATIENCE).ok());
        if let Some(route) = self.writer().map(Route::Here).or_else(|| link().map(Route::Socket)) {
            let mut vigil = Vigil::new(&self.board, TurnId::HOLDER, LEAST_PATIENCE);
            let _ = self.send(route, (request, &Parcel::default()), &mut vigil, &mut go_on);
        }
    }

    /// Has the commit take effect once, whoever dies meanwhile. Returns how many records it replaced.
    pub(super) fn commit(&self, commit: Commit, parcel: &Parcel) -> Result<u64> {
        self.expect_writable()?;
        let (durably, mut request) = (commit.durably, Request::Commit(commit));
        let number = self.turns.borrow_receipt().map_err(|cause| self.io(cause))?;
        let outcome = self.commit_on(number, &mut request, parcel, durably);
        self.turns.return_receipt(number);
        self.has_unsynced.fetch_or(!durably && outcome.is_ok(), SeqCst);
        outcome
    }

    fn commit_on(
        &self,
        number: usize,
        request: &mut Request,
        parcel: &Parcel,
        durably: bool,
    ) -> Result<u64> {
        let (word, mut vigil) = (self.board.receipt_word(number), self.vigil());
        for _ in 0..MOST_BREAKS {
            let route = self.route(&mut vigil)?;
            // If the holder dies during a commit of its own, nobody is left to ask.
            let ticket = matches!(route, Route::Socket(_)).then(|| self.board.ticket());
            ticket.inspect(|&ticket| word.open(ticket));
            if let Request::Commit(commit) = request {
                commit.receipt = ticket.map(|ticket| (number, ticket));
            }
            let cause = match self.send(route, (request, parcel), &mut vigil, &mut go_on) {
                Ok(answer) => return answer.map(|outcome| outcome.count),
                Err(Break::Failed(cause)) if ticket.is_none() => return Err(self.io(cause)),
                Err(cause) => cause,
            };
            self.idle_links.lock().clear();
            match (self.fate(&word, &cause, &mut vigil)?, cause) {
                (Some(replaced_any), Break::Stalled) => return Ok(replaced_any.into()),
                (Some(replaced_any), _) => {
                    return self.call(&Request::HandOver { durably }).map(|_| replaced_any.into());
                }
                (None, Break::Gone) => {}
                (None, Break::Stalled) => return Err(self.stalled(&vigil)),
                (None, Break::Failed(cause)) => return Err(self.io(cause)),
            }
        }
        Err(self.gave_up())
    }

    /// Of a commit that got no answer: `None` if it will never take effect, or else whether it replaced a record.
    fn fate(
        &self,
        word: &ReceiptWord,
        cause: &Break,
        vigil: &mut Vigil<'_>,
    ) -> Result<Option<bool>> {
        let in_doubt = |cause: Error| {
            let message = format!("the commit may or may not take effect: {cause}");
            self.io(io::Error::new(io::ErrorKind::TimedOut, message))
        };
        let mut holder_found_at = None;
        loop {
            match word.withdraw() {
                Fate::Void => return Ok(None),
                Fate::Done { replaced_any } => return Ok(Some(replaced_any)),
                Fate::Undecided if matches!(cause, Break::Stalled) => {
                    return Err(in_doubt(self.stalled(vigil)));
                }
                Fate::Undecided => {}
            }
            // A new holder settles every receipt before it can be found.
            self.route(vigil).map_err(in_doubt)?;
            if holder_found_at.get_or_insert_with(Instant::now).elapsed() > self.patience {
                return Err(in_doubt(self.gave_up()));
            }
            vigil.nap();
        }
    }
}
