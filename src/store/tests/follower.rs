//! A read-only store that catches up while it is being read.

use crate::{Options, Placement};

#[test]
fn keys_that_share_a_hash_never_vanish_while_their_segment_is_cleaned() {
    let folder = tempfile::tempdir().unwrap();
    let mut options = Options::new().placement(Placement::Static).page_bytes(256);
    options.hash_mask = 0x3f;
    let writer = options.open(folder.path()).unwrap();
    let keys: Vec<[u8; 1]> = (0..=255).map(|key| [key]).collect();
    keys.iter().for_each(|key| writer.put(key, key).unwrap());
    writer.sync().unwrap();
    let follower = options.read_only(true).open(folder.path()).unwrap();
    std::thread::scope(|scope| {
        let cleaner = scope.spawn(|| {
            for _ in 0..20 {
                // The follower has every commit before the cleaning, which then brings none.
                writer.put(keys[0], keys[0]).unwrap();
                writer.sync().unwrap();
                follower.settle().unwrap();
                writer.compact().unwrap();
                follower.settle().unwrap();
            }
        });
        for key in keys.iter().cycle().take_while(|_| !cleaner.is_finished()) {
            assert_eq!(follower.get(key).unwrap().as_deref(), Some(&key[..]));
        }
    });
    assert_eq!((follower.len(), follower.iter().count()), (256, 256));
    assert_eq!(follower.stats().live_bytes, writer.stats().live_bytes);
}
