//! Links the libraries that RocksDB's archive needs. The script `run` installs them beside it.

fn main() {
    println!("cargo::rerun-if-env-changed=ROCKSDB_LIB_DIR");
    let Ok(rocksdb) = std::env::var("ROCKSDB_LIB_DIR") else {
        println!("cargo::error=build this with `run --build`, which makes a RocksDB with io_uring");
        return;
    };
    let libraries = format!("{rocksdb}/conda/lib");
    // The archive needs a newer C++ library than the system may have.
    println!("cargo::rustc-link-search=native={libraries}");
    println!("cargo::rustc-link-arg=-Wl,-rpath,{libraries}");
    for library in ["snappy.so.1", "z.so.1", "lz4.so.1", "zstd.so.1"] {
        println!("cargo::rustc-link-arg={libraries}/lib{library}");
    }
    println!("cargo::rustc-link-arg=-luring");
}
