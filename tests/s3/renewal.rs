//! Temporary credentials, from a source that fails for a while.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use crate::refusals::without_credentials;
use crate::{options, proxy, seaweed};

/// They have expired already, so the client asks for new ones before every request.
const KEYS: &str = r#"{"AccessKeyId": "dummy-HUSH-id", "SecretAccessKey": "dummy-HUSH-key",
    "Token": "", "Expiration": "2020-01-01T00:00:00Z"}"#;

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn the_old_keys_serve_while_new_ones_are_refused() {
    for refusal in [400, 404] {
        let (status, asked) = (Arc::new(AtomicU16::new(200)), Arc::new(AtomicUsize::new(0)));
        let (answer, count) = (status.clone(), asked.clone());
        let source = proxy::serve(move |_| {
            count.fetch_add(1, Ordering::SeqCst);
            match answer.load(Ordering::SeqCst) {
                200 => proxy::answer(200, KEYS),
                status => proxy::refusal(status, "Throttling", ""),
            }
        });
        let token = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&token, "dummy").unwrap();
        let store = without_credentials(options(seaweed::address()).cache_bytes(0))
            .s3_setting("AWS_CONTAINER_CREDENTIALS_FULL_URI", format!("http://{source}"))
            .s3_setting("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", token.path().to_str().unwrap())
            .open(seaweed::fresh_url())
            .unwrap();
        store.put("a", "1").and_then(|()| store.sync()).unwrap();

        status.store(refusal, Ordering::SeqCst);
        let (before, started) = (asked.load(Ordering::SeqCst), Instant::now());
        store.put("b", "2").and_then(|()| store.sync()).unwrap();
        // The source is asked again after a rest.
        while asked.load(Ordering::SeqCst) < before + 2 {
            assert!(started.elapsed() < Duration::from_secs(60));
            assert_eq!(store.get("a").unwrap().unwrap(), "1");
            std::thread::sleep(Duration::from_millis(50));
        }
        store.close().unwrap();
    }
}

#[test]
fn a_refusal_of_the_first_keys_is_not_taken_for_a_missing_object() {
    let (source, token) =
        (proxy::serve(|_| proxy::refusal(404, "", "")), tempfile::NamedTempFile::new().unwrap());
    let error = without_credentials(options(source))
        .s3_setting("AWS_CONTAINER_CREDENTIALS_FULL_URI", format!("http://{source}"))
        .s3_setting("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", token.path().to_str().unwrap())
        .open("s3://bucket/a")
        .unwrap_err();
    assert!(error.to_string().contains("their source answered HTTP 404, after 3 tries"), "{error}");
}
