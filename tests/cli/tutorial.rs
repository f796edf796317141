//! The tutorial's program, on the log and the records that its commands make.

use std::process::Command;

use crate::support::Sandbox;

const PAGE: &str = include_str!("../../docs/tutorial.md");

/// Returns how many pages a request has fetched from the disk, for each 2,000 requests.
fn serve(folder: &std::path::Path) -> Result<Vec<f64>, Box<dyn std::error::Error>> {
    let store = colocate::Options::new().memory_budget(6 << 20).open(folder.join("shop"))?;
    let log = std::fs::read_to_string(folder.join("access.csv"))?;
    let rows: Vec<_> = log.lines().skip(1).filter_map(|line| line.split_once(',')).collect();
    let requests: Vec<_> = rows.chunk_by(|a, b| a.0 == b.0).collect();
    let mut means = Vec::new();
    for period in requests.chunks(2000) {
        let before = store.stats().cache_misses;
        for burst in period.chunks(50) {
            for request in burst {
                store.get_many(request.iter().map(|row| row.1))?;
            }
            // A server has pauses in which tuning catches up. This loop has none, so it waits.
            store.settle()?;
        }
        means.push((store.stats().cache_misses - before) as f64 / period.len() as f64);
    }
    store.close()?;
    Ok(means)
}

fn blocks(language: &str) -> Vec<&'static str> {
    let blocks = PAGE.split("```").skip(1).step_by(2);
    blocks.filter_map(|block| block.strip_prefix(language)).collect()
}

#[test]
fn the_tutorial_shows_the_program_above() {
    assert!(include_str!("tutorial.rs").contains(blocks("rust\n")[0]));
}

#[test]
#[ignore = "needs bash and awk"]
fn pages_fall_for_a_reader_who_follows_the_tutorial() {
    let sandbox = Sandbox::new();
    let binaries = std::path::Path::new(env!("CARGO_BIN_EXE_colocate")).parent().unwrap();
    let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
    for block in blocks("sh\n").into_iter().filter(|block| !block.contains("colocate replay")) {
        let mut shell = Command::new("bash");
        shell.args(["-ec", block]).env("PATH", &path).current_dir(sandbox.path("."));
        assert!(shell.output().unwrap().status.success(), "{block}");
    }
    let value_bytes = sandbox.run("get shop product-20000 --raw").stdout.len();
    assert!((380..=420).contains(&value_bytes), "step 2 assumes 400 bytes, not {value_bytes}");
    let pages = serve(&sandbox.path(".")).unwrap();
    assert!(pages[0] > 2.0 * pages[pages.len() - 1], "{pages:?}");
}
