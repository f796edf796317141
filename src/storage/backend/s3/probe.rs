//! Testing that a server can keep two writers apart.
//!
//! Some servers ignore `If-None-Match`, though they may refuse puts that overlap. Two puts in a row
//! show those. Others check it and then write, so that two puts that overlap both succeed. Only a
//! race shows those.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use object_store::path::Path;
use object_store::{PutMode, PutPayload};
use tokio::time::{Instant, timeout_at};

use super::Bucket;
use super::session::{Session, nonce};
use crate::error::{Error, Result};

/// The first race also opens the connections, which spreads its puts out. The second does not.
const RACES: usize = 2;
const RACERS: usize = 6;
/// Storing a body lengthens the time between a faulty server's check and its write.
static BODY: [u8; 4096] = [0; 4096];
/// A second winner finishes at about the same time as the first, while a sound server may keep a
/// loser waiting for seconds. So a race ends this long after twice the winner's time.
const STRAGGLERS: Duration = Duration::from_millis(100);
/// Deleting a race's object could let one of its stragglers win too. A later writer deletes it,
/// once it is this much older than the newest.
const KEPT_FOR: Duration = Duration::from_secs(300);
/// How many earlier objects each writer looks at.
const TIDIED: usize = 32;

/// Refuses a server on which two conditional puts can take one name.
pub(super) fn expect_atomic_puts(bucket: &Bucket) -> Result<()> {
    let names: Vec<Path> = (0..=RACES).map(|_| bucket.layout.probe(&nonce())).collect();
    let mut tests = names.iter().cloned().enumerate().map(|(at, name)| match at {
        ..RACES => bucket.link.run(|session| has_one_winner(session, name)),
        _ => bucket.link.run(|session| refuses_a_second_put(session, name)),
    });
    let Some(fault) = tests.find(|outcome| !matches!(outcome, Ok(true))) else {
        // One that is left behind does no harm.
        let _ = delete_old_probes(bucket);
        return Ok(());
    };
    let how = match fault {
        Ok(_) => "lets several conditional puts (If-None-Match) take one name",
        Err(cause) if cause.kind() == ErrorKind::Unsupported => {
            "has no conditional puts (If-None-Match)"
        }
        Err(cause) => return Err(Error::io(&bucket.url, cause)),
    };
    let _ = bucket.delete_objects(names);
    let url = &bucket.url;
    Err(Error::Unsupported(format!("{url}: the server {how}, so it cannot keep two writers apart")))
}

/// A winner whose answer is lost counts as a loser, so a sound server is never refused.
async fn wins(session: &Session, name: &Path) -> io::Result<bool> {
    let body = PutPayload::from(Bytes::from_static(&BODY));
    let put = || session.store.put_opts(name, body.clone(), PutMode::Create.into());
    match session.retrying(put).await {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
        outcome => outcome.map(|_| true),
    }
}

async fn has_one_winner(session: Arc<Session>, name: Path) -> io::Result<bool> {
    let mut racers: FuturesUnordered<_> = (0..RACERS).map(|_| wins(&session, &name)).collect();
    let start = Instant::now();
    while let Some(won) = racers.next().await
        && !won?
    {}
    let end = start + 2 * start.elapsed() + STRAGGLERS;
    while let Ok(Some(won)) = timeout_at(end, racers.next()).await {
        if won? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The name is a fresh one, so that no straggler of a race can overlap with the second put.
async fn refuses_a_second_put(session: Arc<Session>, name: Path) -> io::Result<bool> {
    session.create(&name, PutPayload::from(Bytes::from_static(&BODY))).await?;
    Ok(!wins(&session, &name).await?)
}

fn delete_old_probes(bucket: &Bucket) -> io::Result<()> {
    let mut probes = bucket.objects(bucket.layout.probes(), None, TIDIED)?;
    probes.truncate(TIDIED);
    let newest = probes.iter().map(|probe| probe.last_modified).max().unwrap_or_default();
    probes
        .retain(|it| bucket.layout.is_probe(&it.location) && it.last_modified + KEPT_FOR < newest);
    bucket.delete_objects(probes.into_iter().map(|probe| probe.location))
}
