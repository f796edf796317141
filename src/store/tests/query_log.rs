//! The files of tuning's query log.

use crate::{Error, Store};

#[test]
fn a_store_that_takes_no_more_writes_refuses_the_query_log_and_says_why() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let engine = store.inner.engine.clone();
    store.close().unwrap();
    let refusal = engine.append_to_query_log(0, 0, vec![1]).unwrap_err();
    assert_eq!(refusal.to_string(), Error::Closed.to_string());
}
