//! Opens a file or standard input and undoes its compression.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{BUFFER_BYTES, foreign, invalid, read_head};

/// Compressed input may expand to this size whatever its ratio.
const FREE_BYTES: u64 = 256 << 20;
/// Real logs and RDF dumps compress 5 to 100 times; gzip cannot pass about 1,030.
const MAX_RATIO: u64 = 400;
/// The most memory that a header may ask of the xz decoder. `xz -9` asks for 65 MiB.
const MAX_XZ_MEMORY_KIB: u32 = 512 << 10;
/// The largest zstd window, as a power of two. `zstd --long` uses 27.
const MAX_ZSTD_WINDOW_LOG: u32 = 29;

/// Opens `path` (`-` is standard input), undoing gzip, zstd, bzip2 or xz whatever the file's name.
///
/// Input that expands past 256 MiB and 400 times its size fails as a decompression bomb.
/// Errors do not name the path: the caller does, along with the line.
pub fn open_bytes(path: impl AsRef<Path>) -> io::Result<Box<dyn BufRead + Send>> {
    let path = path.as_ref();
    if path == Path::new("-") { decompress(io::stdin()) } else { decompress(File::open(path)?) }
}

/// The extension that names a file's format, in lower case: `csv` for `Log.CSV.gz`.
pub fn format_extension(path: impl AsRef<Path>) -> Option<String> {
    let lower = |path: &Path| Some(path.extension()?.to_str()?.to_ascii_lowercase());
    let path = path.as_ref();
    match lower(path)?.as_str() {
        "gz" | "gzip" | "zst" | "zstd" | "bz2" | "bzip2" | "xz" => {
            lower(Path::new(path.file_stem()?))
        }
        other => Some(other.to_owned()),
    }
}

pub(super) fn decompress(
    mut source: impl Read + Send + 'static,
) -> io::Result<Box<dyn BufRead + Send>> {
    let head = read_head(&mut source, 10)?;
    let source = Cursor::new(head.clone()).chain(source);
    let consumed = Arc::new(AtomicU64::new(0));
    let counted = |source| Counted { source, consumed: Arc::clone(&consumed) };
    let (format, decoder): (_, Box<dyn Read + Send>) = match head[..] {
        [0x1f, 0x8b, ..] => ("gzip", Box::new(flate2::read::MultiGzDecoder::new(counted(source)))),
        // The second form is the skippable frame that parallel compressors write first.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            let mut decoder = zstd::Decoder::new(counted(source))?;
            decoder.window_log_max(MAX_ZSTD_WINDOW_LOG)?;
            ("zstd", Box::new(decoder))
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            let source = BufReader::with_capacity(BUFFER_BYTES, counted(source));
            ("xz", Box::new(lzma_rust2::XzReader::new_mem_limit(source, true, MAX_XZ_MEMORY_KIB)))
        }
        // The mark of a first block, or of the end of an empty stream.
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', b'&', b'S', b'Y']
        | [b'B', b'Z', b'h', _, 0x17, ..] => {
            ("bzip2", Box::new(bzip2::read::MultiBzDecoder::new(counted(source))))
        }
        _ => return text_only(source),
    };
    text_only(Expanding { format, decoder, consumed, produced: 0 })
}

/// Refuses the binary formats that people take for data files.
fn text_only(mut source: impl Read + Send + 'static) -> io::Result<Box<dyn BufRead + Send>> {
    let head = read_head(&mut source, foreign::HEAD_BYTES)?;
    if let Some(advice) = foreign::describe(&head) {
        return Err(invalid(format!("this is {advice}")));
    }
    Ok(Box::new(BufReader::with_capacity(BUFFER_BYTES, Cursor::new(head).chain(source))))
}

struct Counted<R> {
    source: R,
    consumed: Arc<AtomicU64>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.source.read(buffer)?;
        self.consumed.fetch_add(len as u64, Ordering::Relaxed);
        Ok(len)
    }
}

struct Expanding {
    format: &'static str,
    decoder: Box<dyn Read + Send>,
    consumed: Arc<AtomicU64>,
    produced: u64,
}

impl Read for Expanding {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.decoder.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::Interrupted => error,
            _ => invalid(format!("the {} data is damaged or cut short ({error})", self.format)),
        })?;
        self.produced += len as u64;
        let consumed = self.consumed.load(Ordering::Relaxed);
        if self.produced > FREE_BYTES.max(consumed.saturating_mul(MAX_RATIO)) {
            return Err(invalid(format!(
                "the {} data expands past {} MiB and {MAX_RATIO} times its size, which is the \
                 limit; if you trust it, decompress it first",
                self.format,
                FREE_BYTES >> 20
            )));
        }
        Ok(len)
    }
}
