//! The SeaweedFS server that `.ci/with-s3` starts.

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;

pub fn variable(name: &str) -> String {
    std::env::var(name).expect("run this through .ci/with-s3")
}

pub fn address() -> SocketAddr {
    variable("COLOCATE_TEST_S3").parse().unwrap()
}

pub fn fresh_url() -> String {
    format!("s3://colocate-test/{:016x}", RandomState::new().hash_one(0))
}

/// Dummy keys and a server on loopback, whatever the environment holds.
pub fn settings(server: SocketAddr) -> [(&'static str, String); 5] {
    assert!(server.ip().is_loopback());
    [
        ("AWS_ENDPOINT_URL", format!("http://{server}")),
        ("AWS_ACCESS_KEY_ID", "dummy-HUSH-id".into()),
        ("AWS_SECRET_ACCESS_KEY", "dummy-HUSH-key".into()),
        ("AWS_EC2_METADATA_DISABLED", "true".into()),
        ("AWS_EC2_METADATA_SERVICE_ENDPOINT", format!("http://{server}")),
    ]
}
