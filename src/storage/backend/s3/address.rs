//! From an `s3://` URL and the AWS variables to a client.

use std::collections::BTreeMap;
use std::sync::Arc;

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path;
use object_store::{Certificate, ClientOptions, RetryConfig};

use super::link::{Link, Patience};
use crate::error::{Error, Result};

/// Variables that the AWS tools know and `object_store` does not.
const CA_BUNDLE: &str = "AWS_CA_BUNDLE";
const METADATA_DISABLED: &str = "AWS_EC2_METADATA_DISABLED";
const METADATA_ENDPOINT: &str = "AWS_EC2_METADATA_SERVICE_ENDPOINT";

const KEY_ID: &str = "AWS_ACCESS_KEY_ID";
const SECRETS: [&str; 4] =
    [KEY_ID, "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_SSE_CUSTOMER_KEY_BASE64"];
/// The first that is set counts.
const ENDPOINTS: [&str; 3] = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];
/// Any of these names a source of credentials other than the instance's metadata service.
const CREDENTIAL_SOURCES: [&str; 6] = [
    KEY_ID,
    "AWS_SECRET_ACCESS_KEY",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
];
const HOW_TO_SIGN_IN: &str = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY";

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
        let client = Arc::new(variables.client(&self.bucket).map_err(refuse)?);
        let link = Link::new(client.clone(), variables.secrets(), Patience::DEFAULT)
            .map_err(|cause| Error::io(self.url(), cause))?;
        if !variables.is_true("AWS_SKIP_SIGNATURE") {
            link.run(move |session| async move {
                session.briefly(|| client.credentials().get_credential()).await
            })
            .map_err(|cause| {
                let why = format!("found no credentials ({cause}): {HOW_TO_SIGN_IN}");
                Error::io(self.url(), std::io::Error::other(why))
            })?;
        }
        Ok(link)
    }
}

/// The environment's `AWS_` variables, under the caller's own. An empty one counts as unset.
struct Variables(BTreeMap<String, String>);

impl Variables {
    fn gather(overrides: &[(String, String)]) -> Result<Self, String> {
        let mut all: BTreeMap<String, String> = std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
            .filter(|(name, _)| name.starts_with("AWS_"))
            .collect();
        // Settings that belong together are replaced together, so that the environment's token or
        // endpoint never goes with the caller's keys or outranks the caller's endpoint.
        for family in [&SECRETS[..3], &ENDPOINTS] {
            if overrides.iter().any(|(name, _)| family.contains(&name.as_str())) {
                all.retain(|name, _| !family.contains(&name.as_str()));
            }
        }
        for (name, value) in overrides {
            let is_ours =
                [CA_BUNDLE, METADATA_DISABLED, METADATA_ENDPOINT].contains(&name.as_str());
            if !is_ours && config_key(name).is_none() {
                return Err(format!("{name:?} is not a setting; names are like AWS_REGION"));
            }
            all.insert(name.clone(), value.clone());
        }
        // A value read from a file often ends in a line break.
        all.values_mut().for_each(|value| *value = value.trim().into());
        all.retain(|_, value| !value.is_empty());
        Ok(Self(all))
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    fn is_true(&self, name: &str) -> bool {
        self.get(name).is_some_and(|value| value.eq_ignore_ascii_case("true"))
    }

    fn secrets(&self) -> Vec<String> {
        SECRETS.iter().filter_map(|name| self.get(name)).map(String::from).collect()
    }

    /// Refuses what the client would panic on, without repeating the value.
    fn validate(&self) -> Result<(), String> {
        for name in SECRETS.iter().chain(&["AWS_REGION", "AWS_DEFAULT_REGION"]) {
            if self.get(name).is_some_and(|value| !value.bytes().all(|it| it.is_ascii_graphic())) {
                return Err(format!("{name} has a space or a character that is not ASCII"));
            }
        }
        let is_plain = |url: reqwest::Url| {
            ["http", "https"].contains(&url.scheme()) && !url.authority().contains('@')
        };
        for name in ENDPOINTS.iter().chain(&[METADATA_ENDPOINT]) {
            if self.get(name).is_some_and(|value| !value.parse().is_ok_and(is_plain)) {
                return Err(format!("{name} must be like https://host:port, with no user name"));
            }
        }
        let has_source = CREDENTIAL_SOURCES.iter().any(|name| self.get(name).is_some());
        if !has_source && self.is_true(METADATA_DISABLED) {
            return Err(format!("found no credentials: {HOW_TO_SIGN_IN}"));
        }
        Ok(())
    }

    fn client(&self, bucket: &str) -> Result<AmazonS3, String> {
        self.validate()?;
        // The HTTP client takes the process's provider. One that the application chose stays.
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds quickly")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let endpoint = ENDPOINTS.iter().find_map(|name| self.get(name));
        let is_http = endpoint.is_some_and(|url| url.to_ascii_lowercase().starts_with("http:"));
        // The link times each request by its size, and does the retrying.
        let mut options = ClientOptions::new()
            .with_timeout_disabled()
            .with_allow_http(is_http)
            .with_no_system_certificates(is_http && self.get(KEY_ID).is_some());
        if let Some(file) = self.get(CA_BUNDLE).filter(|_| !is_http) {
            let unreadable =
                |cause: &dyn ToString| format!("{CA_BUNDLE}: {file}: {}", cause.to_string());
            let pem = std::fs::read(file).map_err(|cause| unreadable(&cause))?;
            let roots = Certificate::from_pem_bundle(&pem).map_err(|cause| unreadable(&cause))?;
            options = roots.into_iter().fold(options, ClientOptions::with_root_certificate);
        }
        let mut builder = AmazonS3Builder::new()
            .with_client_options(options)
            .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() })
            .with_config(AmazonS3ConfigKey::DisableBulkDelete, "true");
        if let Some(url) = self.get(METADATA_ENDPOINT) {
            builder = builder.with_metadata_endpoint(url.trim_end_matches('/'));
        }
        for (key, value) in self.0.iter().filter_map(|(name, it)| Some((config_key(name)?, it))) {
            builder = builder.with_config(key, value);
        }
        builder
            .with_bucket_name(bucket)
            .build()
            .map_err(|error| super::failure::redact(error.to_string(), &self.secrets()))
    }
}

fn config_key(name: &str) -> Option<AmazonS3ConfigKey> {
    Some(name).filter(|name| name.starts_with("AWS_"))?.to_ascii_lowercase().parse().ok()
}
