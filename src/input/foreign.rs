//! Files that are not text: what each is, and how to get text out of it.

/// How much of a file's start [`describe`] needs. A tar archive has its mark at byte 257.
pub(super) const HEAD_BYTES: u64 = 265;

/// What to tell a user whose file starts with `head`, if it is in a format that is not read.
///
/// Each mark includes a byte that text does not have, so a key such as `PAR1` is still a key.
pub(super) fn describe(head: &[u8]) -> Option<&'static str> {
    let starts = |mark: &[u8]| head.starts_with(mark);
    let marks: [(bool, &str); 12] = [
        (
            starts(b"PAR1\x15"),
            "a Parquet file; convert it with: duckdb -c \"COPY (FROM 'in.parquet') TO 'out.jsonl'\"",
        ),
        (
            starts(b"\x93NUMPY"),
            "a NumPy .npy array; convert it with: python -c \"import numpy; \
             numpy.savetxt('out.txt', numpy.load('in.npy'), fmt='%s')\"",
        ),
        (
            matches!(head.get(257..263), Some(b"ustar\0" | b"ustar ")) && head[..257].contains(&0),
            "a tar archive; unpack it, or pipe one member in with: tar -xOf ARCHIVE MEMBER",
        ),
        (
            starts(b"PK\x03\x04"),
            "a zip archive or a spreadsheet workbook; unzip it, or save the sheet as CSV",
        ),
        (starts(b"\xd0\xcf\x11\xe0"), "an Excel 97 workbook; save the sheet as CSV"),
        (starts(b"7z\xbc\xaf"), "a 7-Zip archive; unpack it with: 7z x ARCHIVE"),
        (starts(b"\x04\x22\x4d\x18"), "an LZ4 file; pipe it in with: lz4 -dc FILE"),
        (
            starts(b"SQLite format 3\0"),
            "an SQLite database; convert it with: sqlite3 -header -csv FILE 'SELECT * FROM table'",
        ),
        (
            starts(b"ARROW1\0"),
            "an Arrow or Feather file; convert it with: python -c \"import pandas; \
             pandas.read_feather('in.arrow').to_csv('out.csv', index=False)\"",
        ),
        (starts(b"Obj\x01"), "an Avro file; convert it with: fastavro FILE > out.jsonl"),
        (starts(b"\x89HDF\r\n"), "an HDF5 file; write the dataset out as CSV or JSON Lines"),
        (starts(b"$HDT\x01"), "an HDT file; convert it with: hdt2rdf FILE out.nt"),
    ];
    marks.into_iter().find_map(|(found, advice)| found.then_some(advice))
}
