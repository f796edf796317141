//! Where the client will look for credentials.
//!
//! `object_store` passes over a source that is only half set up, and ends at the instance's
//! metadata service. That would sign in as somebody else, so its choice is worked out here first.

use super::variables::{KEY_ID, METADATA_DISABLED, Variables};

pub(super) const HOW_TO_SIGN_IN: &str = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY";

const SECRET_KEY: &str = "AWS_SECRET_ACCESS_KEY";
const IDENTITY_FILE: &str = "AWS_WEB_IDENTITY_TOKEN_FILE";
const ROLE: &str = "AWS_ROLE_ARN";
const RELATIVE_URI: &str = "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI";
const FULL_URI: &str = "AWS_CONTAINER_CREDENTIALS_FULL_URI";
const TOKEN_FILE: &str = "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    Unsigned,
    Keys,
    WebIdentity,
    /// An ECS task's role.
    Task,
    /// A URL and a token file, as EKS Pod Identity sets them.
    Pod,
    InstanceMetadata,
}

impl Source {
    /// Makes no request.
    pub fn of(variables: &Variables) -> Result<Self, String> {
        let has = |name| variables.get(name).is_some();
        if variables.is_true("AWS_SKIP_SIGNATURE") {
            Ok(Self::Unsigned)
        } else if has(KEY_ID) || has(SECRET_KEY) {
            Ok(Self::Keys)
        } else if has(IDENTITY_FILE) && has(ROLE) {
            Ok(Self::WebIdentity)
        } else if has(RELATIVE_URI) {
            Ok(Self::Task)
        } else if has(FULL_URI) && has(TOKEN_FILE) {
            Ok(Self::Pod)
        } else if has(IDENTITY_FILE) {
            Err(format!("{IDENTITY_FILE} needs {ROLE} as well"))
        } else if has(FULL_URI) {
            Err(format!("{FULL_URI} needs its token in a file, named by {TOKEN_FILE}"))
        } else if variables.is_true(METADATA_DISABLED) {
            Err(format!("found no credentials: {HOW_TO_SIGN_IN}"))
        } else {
            Ok(Self::InstanceMetadata)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOWHERE: &str = "http://127.0.0.1:9";

    fn variables<'a>(set: impl IntoIterator<Item = (&'a str, &'a str)>) -> Variables {
        let fixed = [
            ("AWS_ENDPOINT_URL", NOWHERE),
            ("AWS_ENDPOINT_URL_STS", NOWHERE),
            ("AWS_EC2_METADATA_SERVICE_ENDPOINT", NOWHERE),
            ("AWS_DISABLE_SYSTEM_CERTIFICATES", "true"),
        ];
        let all = set.into_iter().chain(fixed).map(|(name, value)| (name.into(), value.into()));
        Variables::new(all.collect(), &[]).unwrap()
    }

    /// The clients are built and looked at, and never used.
    #[test]
    fn the_source_is_the_one_that_the_client_takes() {
        let names = [IDENTITY_FILE, ROLE, RELATIVE_URI, FULL_URI, TOKEN_FILE];
        for subset in 0..64 {
            let chosen = (0..5).filter(|bit| subset >> bit & 1 == 1).map(|bit| names[bit]);
            let keys = [KEY_ID, SECRET_KEY].into_iter().filter(|_| subset >= 32);
            let variables = variables(chosen.chain(keys).map(|name| (name, "/dummy")));
            let provider = match Source::of(&variables) {
                Ok(Source::Keys) => "StaticCredentialProvider",
                Ok(Source::WebIdentity) => "WebIdentityProvider",
                Ok(Source::Task) => "TaskCredentialProvider",
                Ok(Source::Pod) => "EKSPodCredentialProvider",
                Ok(Source::Unsigned) => unreachable!(),
                Ok(Source::InstanceMetadata) | Err(_) => "InstanceCredentialProvider",
            };
            let taken = format!("{:?}", variables.client("bucket").unwrap().credentials());
            assert!(taken.contains(provider), "subset {subset}: {taken}");
        }
    }

    #[test]
    fn a_source_that_is_half_set_up_never_leads_to_the_metadata_service() {
        let source = |set: &[_]| Source::of(&variables(set.iter().copied()));
        let inline = [(FULL_URI, NOWHERE), ("AWS_CONTAINER_AUTHORIZATION_TOKEN", "dummy")];
        assert!(source(&inline).unwrap_err().contains(TOKEN_FILE));
        assert!(source(&[(IDENTITY_FILE, "/dummy")]).unwrap_err().contains(ROLE));
        for yes in ["1", "TRUE", "yes"] {
            assert_eq!(source(&[("AWS_SKIP_SIGNATURE", yes)]), Ok(Source::Unsigned));
            assert!(source(&[(METADATA_DISABLED, yes), ("AWS_SKIP_SIGNATURE", "0")]).is_err());
        }
        assert_eq!(source(&[]), Ok(Source::InstanceMetadata));
    }
}
