//! Mistakes fail at once, say what to do, and show no secret.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use colocate::Options;

use crate::{options, proxy, seaweed};

/// The error's text and the requests that it took, from a server that quotes each one back.
fn refused(
    status: u16,
    code: &str,
    url: &str,
    change: impl Fn(Options) -> Options,
) -> (String, usize) {
    let (requests, code) = (Arc::new(AtomicUsize::new(0)), code.to_owned());
    let count = requests.clone();
    let server = proxy::serve(move |request| {
        count.fetch_add(1, Ordering::SeqCst);
        proxy::refusal(status, &code, &request.head)
    });
    let options = change(options(server).s3_setting("AWS_SESSION_TOKEN", "dummy-HUSH-token"));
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
        ("AWS_VIRTUAL_HOSTED_STYLE_REQUEST", "true", "needs an endpoint with a host name"),
        ("region", "HUSH", "is not a setting"),
    ] {
        let (text, requests) = refused(400, "", "s3://bucket", |it| it.s3_setting(name, value));
        assert!(text.contains(advice) && requests == 0, "{text}");
    }
}

/// Switches off every source of credentials that the environment may name.
pub fn without_credentials(options: Options) -> Options {
    let unset = [
        "AWS_ACCESS_KEY_ID",
        "AWS_SECRET_ACCESS_KEY",
        "AWS_WEB_IDENTITY_TOKEN_FILE",
        "AWS_ROLE_ARN",
        "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
        "AWS_CONTAINER_CREDENTIALS_FULL_URI",
        "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
        "AWS_METADATA_ENDPOINT",
        "AWS_SKIP_SIGNATURE",
    ];
    unset.iter().fold(options, |options, name| options.s3_setting(*name, ""))
}

/// The metadata service here is the test's own server, so a request to it would be counted.
#[test]
fn missing_credentials_are_named_and_the_metadata_service_is_not_asked() {
    for (name, value, advice, expected_requests) in [
        ("AWS_REGION", "", "found no credentials: set AWS_ACCESS_KEY_ID", 0),
        ("AWS_WEB_IDENTITY_TOKEN_FILE", "token", "needs AWS_ROLE_ARN", 0),
        ("AWS_CONTAINER_CREDENTIALS_FULL_URI", "http://127.0.0.1:9", "its token in a file", 0),
        ("AWS_SKIP_SIGNATURE", "1", "the bucket does not exist", 1),
    ] {
        let change = |options| without_credentials(options).s3_setting(name, value);
        let (text, requests) = refused(404, "NoSuchBucket", "s3://bucket", change);
        assert!(text.contains(advice) && requests == expected_requests, "{text}");
    }
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn a_missing_bucket_is_named() {
    assert_eq!(
        options(seaweed::address()).open("s3://no-such-bucket/a").unwrap_err().to_string(),
        "s3://no-such-bucket/a: the bucket does not exist (HTTP 404 NoSuchBucket)"
    );
}

/// The pages together take longer than one request may.
#[test]
fn a_listing_is_followed_through_many_empty_pages() {
    const PAGES: usize = 45;
    let served = AtomicUsize::new(0);
    let server = proxy::serve(move |request| {
        let page = served.fetch_add(1, Ordering::SeqCst);
        let more = if page < PAGES {
            std::thread::sleep(std::time::Duration::from_millis(250));
            format!("<NextContinuationToken>{page}</NextContinuationToken>")
        } else {
            String::new()
        };
        let is_in_order = page == 0
            || page > PAGES
            || request.head.contains(&format!("continuation-token={}&", page - 1));
        match is_in_order {
            true => proxy::answer(200, &format!("<ListBucketResult>{more}</ListBucketResult>")),
            false => proxy::refusal(400, "StartedOver", ""),
        }
    });
    let error = options(server).read_only(true).open("s3://bucket/a").unwrap_err();
    assert!(matches!(error, colocate::Error::NotFound(_)), "{error}");
}
