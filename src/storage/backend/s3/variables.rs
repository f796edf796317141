//! The `AWS_` variables, and the client that they describe.

use std::collections::BTreeMap;
use std::sync::Arc;

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::{Certificate, ClientOptions, RetryConfig};
use reqwest::Url;

use super::renewal::Renewal;

/// Variables that the AWS tools know and `object_store` does not.
const CA_BUNDLE: &str = "AWS_CA_BUNDLE";
pub(super) const METADATA_DISABLED: &str = "AWS_EC2_METADATA_DISABLED";
const METADATA_ENDPOINT: &str = "AWS_EC2_METADATA_SERVICE_ENDPOINT";

pub(super) const KEY_ID: &str = "AWS_ACCESS_KEY_ID";
const SECRETS: [&str; 4] =
    [KEY_ID, "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_SSE_CUSTOMER_KEY_BASE64"];
const VIRTUAL_HOSTED: &str = "AWS_VIRTUAL_HOSTED_STYLE_REQUEST";
/// The first that is set counts.
const ENDPOINTS: [&str; 3] = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];

/// The environment's `AWS_` variables, under the caller's own. An empty one counts as unset.
pub(super) struct Variables(BTreeMap<String, String>);

impl Variables {
    pub fn gather(overrides: &[(String, String)]) -> Result<Self, String> {
        let environment = std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
            .filter(|(name, _)| name.starts_with("AWS_"));
        Self::new(environment.collect(), overrides)
    }

    pub fn new(
        mut all: BTreeMap<String, String>,
        overrides: &[(String, String)],
    ) -> Result<Self, String> {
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

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// It takes the spellings that the client takes.
    pub fn is_true(&self, name: &str) -> bool {
        let value = self.get(name).unwrap_or_default().to_ascii_lowercase();
        ["1", "true", "on", "yes", "y"].contains(&value.as_str())
    }

    pub fn secrets(&self) -> Vec<String> {
        SECRETS.iter().filter_map(|name| self.get(name)).map(String::from).collect()
    }

    /// Refuses what the client would panic on, without repeating the value.
    fn validate(&self) -> Result<(), String> {
        for name in SECRETS.iter().chain(&["AWS_REGION", "AWS_DEFAULT_REGION"]) {
            if self.get(name).is_some_and(|value| !value.bytes().all(|it| it.is_ascii_graphic())) {
                return Err(format!("{name} has a space or a character that is not ASCII"));
            }
        }
        let is_plain =
            |url: Url| ["http", "https"].contains(&url.scheme()) && !url.authority().contains('@');
        for name in ENDPOINTS.iter().chain(&[METADATA_ENDPOINT]) {
            if self.get(name).is_some_and(|value| !value.parse().is_ok_and(is_plain)) {
                return Err(format!("{name} must be like https://host:port, with no user name"));
            }
        }
        Ok(())
    }

    pub fn client(&self, bucket: &str) -> Result<AmazonS3, String> {
        self.validate()?;
        // The HTTP client takes the process's provider. One that the application chose stays.
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds quickly")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let endpoint = ENDPOINTS.iter().find_map(|name| self.get(name));
        let is_http = endpoint.is_some_and(|url| url.to_ascii_lowercase().starts_with("http:"));
        // The link times each request, and does the retrying.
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
        if let Some(url) = endpoint.filter(|_| self.is_true(VIRTUAL_HOSTED)) {
            builder = builder.with_config(AmazonS3ConfigKey::S3Endpoint, host_of(bucket, url)?);
        }
        let builder = builder.with_bucket_name(bucket);
        let build = |builder: AmazonS3Builder| {
            builder.build().map_err(|it| super::failure::redact(it.to_string(), &self.secrets()))
        };
        if self.get(KEY_ID).is_some() || self.is_true("AWS_SKIP_SIGNATURE") {
            return build(builder);
        }
        // Only a finished client shows the source that it has chosen.
        let source = build(builder.clone())?.credentials().clone();
        build(builder.with_credentials(Arc::new(Renewal::new(source))))
    }
}

fn config_key(name: &str) -> Option<AmazonS3ConfigKey> {
    Some(name).filter(|name| name.starts_with("AWS_"))?.to_ascii_lowercase().parse().ok()
}

/// The endpoint with the bucket in its host name. In this style the client takes an endpoint as it
/// is, and would otherwise ignore the bucket.
fn host_of(bucket: &str, endpoint: &str) -> Result<String, String> {
    let refuse = || format!("{VIRTUAL_HOSTED} needs an endpoint with a host name, not an address");
    let mut url: Url = endpoint.parse().map_err(|_| refuse())?;
    let host = url.domain().ok_or_else(refuse)?;
    let bucket = bucket.to_ascii_lowercase();
    if host != bucket && !host.starts_with(&format!("{bucket}.")) {
        url.set_host(Some(&format!("{bucket}.{host}"))).map_err(|_| refuse())?;
    }
    Ok(url.as_str().trim_end_matches('/').into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_virtual_host_names_the_bucket_of_the_url() {
        let host = |endpoint| host_of("shop", endpoint);
        assert_eq!(host("https://s3.example:9000/").unwrap(), "https://shop.s3.example:9000");
        assert_eq!(host("https://shop.s3.example").unwrap(), "https://shop.s3.example");
        assert_eq!(host("https://shopping.example").unwrap(), "https://shop.shopping.example");
        assert!(
            host("http://127.0.0.1:9000").unwrap_err().contains("needs an endpoint with a host")
        );
    }
}
