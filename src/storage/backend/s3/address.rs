//! From an `s3://` URL and the AWS variables to a client.

use std::sync::Arc;

use object_store::path::Path;

use super::credentials::{HOW_TO_SIGN_IN, Source};
use super::failure::Failure;
use super::link::Link;
use super::retry::{FEW_TRIES, Patience};
use super::session::Client;
use super::variables::Variables;
use crate::error::{Error, Result};

#[derive(Debug)]
pub(super) struct Address {
    bucket: String,
    pub prefix: Path,
}

impl Address {
    /// `rest` is what follows `s3://`.
    pub fn parse(rest: &str) -> Result<Self> {
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        // A secret key may itself contain a slash, so the colon is as telling as the at sign.
        if bucket.contains(['@', ':']) {
            return Err(Error::Invalid(format!(
                "an s3:// URL takes no keys and no port: {HOW_TO_SIGN_IN}, and AWS_ENDPOINT_URL"
            )));
        }
        let refuse = |why: &str| Error::Invalid(format!("s3://{}: {why}", rest.escape_debug()));
        let is_plain = |letter: char| letter.is_ascii_alphanumeric() || ".-_".contains(letter);
        if !bucket.starts_with(|it: char| it.is_ascii_alphanumeric())
            || !bucket.chars().all(is_plain)
        {
            return Err(refuse("expected s3://bucket/prefix"));
        }
        let prefix = Path::parse(prefix).map_err(|_| {
            refuse("a prefix has no empty, `.` or `..` part and no control character")
        })?;
        Ok(Self { bucket: bucket.into(), prefix })
    }

    pub fn url(&self) -> String {
        format!("s3://{}/{}", self.bucket, self.prefix).trim_end_matches('/').into()
    }

    /// Makes a client, and has it fetch its credentials.
    pub fn connect(&self, overrides: &[(String, String)]) -> Result<Link> {
        let refuse = |why: String| Error::Invalid(format!("{}: {why}", self.url()));
        let variables = Variables::gather(overrides).map_err(refuse)?;
        let source = Source::of(&variables).map_err(refuse)?;
        let client = Arc::new(variables.client(&self.bucket).map_err(refuse)?);
        let (secrets, can_skip) = (variables.secrets(), !variables.is_true("AWS_S3_EXPRESS"));
        let link =
            Link::new(Client { store: client.clone(), secrets, can_skip }, Patience::DEFAULT)
                .map_err(|cause| Error::io(self.url(), cause))?;
        if source != Source::Unsigned {
            link.run(move |session| async move {
                let fetch = || async {
                    let keys = session.step(client.credentials().get_credential()).await;
                    keys.map_err(Failure::of_credentials)
                };
                session.insist(FEW_TRIES, fetch).await
            })
            .map_err(|cause| {
                let why = format!("found no credentials ({cause}): {HOW_TO_SIGN_IN}");
                Error::io(self.url(), std::io::Error::other(why))
            })?;
        }
        Ok(link)
    }
}
