//! Keeping the last credentials while new ones cannot be had.
//!
//! The client renews temporary keys five minutes before they expire. If that fails it fails the
//! request, with a status that looks like S3's own, although the keys are still good.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use object_store::CredentialProvider;
use object_store::aws::{AwsCredential, AwsCredentialProvider};

use super::failure::Failure;
use crate::locks::Mutex;

/// How long a request that has old keys waits for new ones. It is well under a request's own time.
const WAIT: Duration = Duration::from_secs(3);
/// How long the source is left alone after it has failed.
const REST: Duration = Duration::from_secs(2);

/// Once it has had keys it never fails. If they do expire, it is S3 that says so.
pub(super) struct Renewal {
    source: AwsCredentialProvider,
    last: Mutex<Option<Keys>>,
}

#[derive(Clone)]
struct Keys {
    keys: Arc<AwsCredential>,
    failed_at: Option<Instant>,
}

impl Renewal {
    pub fn new(source: AwsCredentialProvider) -> Self {
        Self { source, last: Mutex::default() }
    }

    fn keep(&self, keys: Arc<AwsCredential>, failed_at: Option<Instant>) -> Arc<AwsCredential> {
        *self.last.lock() = Some(Keys { keys: keys.clone(), failed_at });
        keys
    }
}

#[async_trait]
impl CredentialProvider for Renewal {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let last = self.last.lock().clone();
        let Some(Keys { keys: old, failed_at }) = last else {
            return Ok(self.keep(self.source.get_credential().await?, None));
        };
        if failed_at.is_some_and(|time| time.elapsed() < REST) {
            return Ok(old);
        }
        let failure = match tokio::time::timeout(WAIT, self.source.get_credential()).await {
            Ok(Ok(new)) => return Ok(self.keep(new, None)),
            Ok(Err(error)) => Failure::of(&error, &[]).of_credentials(),
            Err(_) => Failure::timeout(),
        };
        tracing::warn!(
            cause = failure.words,
            "could not renew the credentials; using the old ones"
        );
        Ok(self.keep(old, Some(Instant::now())))
    }
}

impl fmt::Debug for Renewal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Renewal").field(&self.source).finish()
    }
}
