//! A store on disk learns that each customer's orders are read together, and remembers it.
//!
//! `cargo run --example embed`

use colocate::{Result, Store};

const CUSTOMERS: usize = 200;
/// This store fits in its cache, where only large batches gain from sharing pages.
const ORDERS: usize = 300;

fn orders_of(customer: usize) -> impl Iterator<Item = String> {
    (0..ORDERS).map(move |order| format!("customer/{customer}/order/{order}"))
}

fn pages_for(store: &Store, customer: usize) -> Result<u64> {
    Ok(store.get_many(orders_of(customer))?.report().pages)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let store = Store::open(folder.path())?;

    // Orders arrive in time order, so each customer's end up all over the store.
    let mut batch = store.batch();
    for order in 0..ORDERS {
        for customer in 0..CUSTOMERS {
            batch.put(format!("customer/{customer}/order/{order}"), "two teas and a scone")?;
        }
    }
    batch.commit()?;
    store.sync()?;
    let before = pages_for(&store, 7)?;

    for visit in 0..400 {
        pages_for(&store, visit % 10)?;
        // A real program never needs to wait like this: the store tunes in the background.
        store.settle()?;
    }
    store.close()?;

    let after = pages_for(&Store::open(folder.path())?, 7)?;
    println!(
        "A regular customer's {ORDERS} orders were on {before} pages, and are now on {after}."
    );
    assert!(after * 10 <= before);
    Ok(())
}
