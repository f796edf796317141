//! Any bytes as a node of an ordered table's tree: refused, or searches stay inside it.

#![no_main]

#[allow(dead_code)]
#[path = "../../src/storage/format/node.rs"]
mod node;

use node::{KeyList, Node};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some(node) = Node::parse(bytes) else { return };
    let mut keys = KeyList::default();
    node.copy_keys(0..node.len(), &mut keys);
    let is_sorted = keys.iter().is_sorted_by(|a, b| a < b);
    for (at, key) in keys.iter().enumerate() {
        assert!(!is_sorted || node.search(key) == Ok(at));
        assert!(node.count_below(key) <= node.count_through(key));
        assert!(node.count_through(key) <= node.len());
        if node.level > 0 {
            node.child(node.count_through(key));
        }
    }
});
