//! Mistakes fail at once, say what to do, and show no secret.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use colocate::Options;

use crate::{moto, options, proxy};

/// The error's text and the requests that it took, from a server that quotes each one back.
fn refused(
    status: u16,
    code: &str,
    url: &str,
    change: impl Fn(Options) -> Options,
) -> (String, usize) {
    let (requests, code) = (Arc::new(AtomicUsize::new(0)), code.to_owned());
    let count = requests.clone();
    let options = change(options(proxy::serve(move |request| {
        count.fetch_add(1, Ordering::SeqCst);
        proxy::refusal(status, &code, &request.head)
    })));
    let error = options.open(url).unwrap_err();
    assert!(!format!("{error} {error:?} {options:?}").contains("HUSH"), "{error:?}");
    (error.to_string(), requests.load(Ordering::SeqCst))
}

#[test]
fn a_refusal_takes_one_request() {
    for (status, code, advice) in [
        (403, "SignatureDoesNotMatch", "check the credentials"),
        (400, "ExpiredToken", "check the credentials"),
        (404, "NoSuchBucket", "the bucket does not exist"),
        (301, "PermanentRedirect", "set AWS_REGION"),
        (400, "dummy-HUSH-token", "(HTTP 400)"),
    ] {
        let (text, requests) = refused(status, code, "s3://bucket/a/", |options| options);
        assert!(text.starts_with("s3://bucket/a: ") && text.contains(advice), "{text}");
        assert_eq!(requests, 1);
    }
}

#[test]
fn a_wrong_url_or_setting_takes_none() {
    for (url, advice) in [
        ("s3://", "expected s3://bucket/prefix"),
        ("s3://my bucket/a", "expected s3://bucket/prefix"),
        ("s3://bucket/a//b", "no empty"),
        ("s3://bucket/../other", "no empty"),
        ("s3://id:HUSH/HUSH@bucket/a", "takes no keys"),
        ("https://id:HUSH@127.0.0.1/a", "not a https:// URL"),
    ] {
        let (text, requests) = refused(400, "", url, |options| options);
        assert!(text.contains(advice) && requests == 0, "{text}");
    }
    for (name, value, advice) in [
        ("AWS_ENDPOINT_URL", "127.0.0.1:1", "must be like https://"),
        ("AWS_ENDPOINT_URL", "http://id:HUSH@127.0.0.1:1", "must be like https://"),
        ("AWS_SESSION_TOKEN", "HUSH\nHUSH", "AWS_SESSION_TOKEN has a space"),
        ("AWS_SECRET_ACCESS_KEY", "", "SecretAccessKey"),
        ("region", "HUSH", "is not a setting"),
    ] {
        let (text, requests) = refused(400, "", "s3://bucket", |it| it.s3_setting(name, value));
        assert!(text.contains(advice) && requests == 0, "{text}");
    }
}

/// The metadata service here is the test's own server, and every other source is switched off.
#[test]
fn missing_credentials_are_named() {
    let unset = [
        "AWS_ACCESS_KEY_ID",
        "AWS_SECRET_ACCESS_KEY",
        "AWS_WEB_IDENTITY_TOKEN_FILE",
        "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
        "AWS_CONTAINER_CREDENTIALS_FULL_URI",
        "AWS_METADATA_ENDPOINT",
        "AWS_SKIP_SIGNATURE",
    ];
    let (text, requests) = refused(400, "", "s3://bucket", |options| {
        let options = options.s3_setting("AWS_EC2_METADATA_DISABLED", "true");
        unset.iter().fold(options, |options, name| options.s3_setting(*name, ""))
    });
    assert!(
        text.contains("found no credentials: set AWS_ACCESS_KEY_ID") && requests == 0,
        "{text}"
    );
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn a_missing_bucket_is_named() {
    assert_eq!(
        options(moto::address()).open("s3://no-such-bucket/a").unwrap_err().to_string(),
        "s3://no-such-bucket/a: the bucket does not exist (HTTP 404 NoSuchBucket)"
    );
}
