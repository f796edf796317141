//! What the fuzz targets share.

use std::io::Write;

use tempfile::NamedTempFile;

/// A file with these bytes, for a decoder that takes a path.
pub fn file_of(bytes: &[u8], extension: &str) -> NamedTempFile {
    let mut file = NamedTempFile::with_suffix(extension).expect("a temporary file");
    file.write_all(bytes).expect("room for the input");
    file
}
