//! Testing that a server can keep two writers apart.
//!
//! Some servers ignore `If-None-Match`. Others check it and then write, so that two puts that
//! overlap both succeed. Only a race shows the second kind.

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
    let names: Vec<Path> = (0..RACES).map(|_| bucket.layout.probe(&nonce())).collect();
    let mut races = names.iter().map(|name| bucket.link.run(|it| is_atomic(it, name.clone())));
    let Some(fault) = races.find(|outcome| !matches!(outcome, Ok(true))) else {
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
async fn is_atomic(session: Arc<Session>, name: Path) -> io::Result<bool> {
    let wins = || async {
        let body = PutPayload::from(Bytes::from_static(&BODY));
        let put = || session.store.put_opts(&name, body.clone(), PutMode::Create.into());
        match session.retrying(put).await {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
            outcome => outcome.map(|_| true),
        }
    };
    let mut racers: FuturesUnordered<_> = (0..RACERS).map(|_| wins()).collect();
    let (start, mut has_loser) = (Instant::now(), false);
    while let Some(won) = racers.next().await
        && !won?
    {
        has_loser = true;
    }
    let end = start + 2 * start.elapsed() + STRAGGLERS;
    while let Ok(Some(won)) = timeout_at(end, racers.next()).await {
        if won? {
            return Ok(false);
        }
        has_loser = true;
    }
    Ok(has_loser || !wins().await?)
}

fn delete_old_probes(bucket: &Bucket) -> io::Result<()> {
    let mut probes = bucket.objects(bucket.layout.probes(), None, TIDIED)?;
    let newest = probes.iter().map(|probe| probe.last_modified).max().unwrap_or_default();
    probes
        .retain(|it| bucket.layout.is_probe(&it.location) && it.last_modified + KEPT_FOR < newest);
    bucket.delete_objects(probes.into_iter().map(|probe| probe.location))
}
