//! What `vectors[ids]` does, in Rust, for `compare.py` to set beside it.
//!
//! `rows FOLDER MEMORY_BYTES WIDTH BATCH` reads big-endian ids from standard input. It fetches them
//! twice, and prints the seconds that the second pass took.

use std::error::Error;
use std::hint::black_box;
use std::io::{self, Read};
use std::time::Instant;

use colocate::{Options, Placement};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [folder, memory, width, batch] = &arguments[..] else {
        return Err("usage: rows FOLDER MEMORY_BYTES WIDTH BATCH".into());
    };
    let (row_bytes, batch) = (width.parse::<usize>()? * size_of::<f32>(), batch.parse()?);
    let mut ids = Vec::new();
    io::stdin().read_to_end(&mut ids)?;

    let options = Options::new().placement(Placement::Static).direct_io(true);
    let store = options.memory_budget(memory.parse()?).open(folder)?;
    let vectors = store.table("vectors")?;
    let pass = || -> Result<f64, Box<dyn Error>> {
        let started = Instant::now();
        for ids in ids.as_chunks::<8>().0.chunks(batch) {
            let mut matrix = Vec::with_capacity(ids.len() * row_bytes);
            for row in vectors.get_many(ids)?.iter() {
                matrix.extend_from_slice(row.ok_or("a row is missing")?);
            }
            black_box(matrix);
        }
        Ok(started.elapsed().as_secs_f64())
    };
    pass()?;
    println!("{}", pass()?);
    Ok(store.close()?)
}
