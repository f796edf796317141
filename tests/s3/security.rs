//! Signatures and TLS, as a real server checks them.

use crate::{options, seaweed};

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn a_wrong_key_or_no_signature_is_denied() {
    let (url, signed) = (seaweed::fresh_url(), options(seaweed::address()));
    signed.open(&url).unwrap().close().unwrap();
    let wrong_key = signed.clone().s3_setting("AWS_SECRET_ACCESS_KEY", "dummy-HUSH-other");
    for options in [wrong_key, signed.s3_setting("AWS_SKIP_SIGNATURE", "1")] {
        let text = options.open(&url).unwrap_err().to_string();
        assert!(text.contains("access is denied") && !text.contains("HUSH"), "{text}");
    }
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn tls_works_with_a_trusted_root_and_not_without() {
    let endpoint = format!("https://{}", seaweed::variable("COLOCATE_TEST_S3_TLS"));
    let untrusting = options(seaweed::address()).s3_setting("AWS_ENDPOINT_URL", endpoint);
    let root = seaweed::variable("COLOCATE_TEST_S3_ROOT");
    let (url, trusting) =
        (seaweed::fresh_url(), untrusting.clone().s3_setting("AWS_CA_BUNDLE", root));

    let writer = trusting.open(&url).unwrap();
    let follower = trusting.read_only(true).open(&url).unwrap();
    writer.put("large", vec![7; 3 << 20]).and_then(|()| writer.sync()).unwrap();
    follower.settle().unwrap();
    assert!(follower.get("large").unwrap().unwrap() == vec![7; 3 << 20]);

    let text = untrusting.open(&url).unwrap_err().to_string();
    assert!(text.contains("certificate"), "{text}");
}
