use std::io::{self, Cursor, Read, Write};

use proptest::prelude::*;

use super::bytes::decompress;
use super::*;

/// Hands out one byte a call, as a slow pipe may.
struct Trickle(Cursor<Vec<u8>>);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&mut self.0).take(1).read(buffer)
    }
}

fn open(bytes: &[u8]) -> io::Result<Lines> {
    let text = decode_text(decompress(Trickle(Cursor::new(bytes.to_vec())))?)?;
    Ok(Lines::new(text, "f".into(), 1 << 20))
}

fn texts(bytes: &[u8]) -> io::Result<Vec<String>> {
    let mut lines = open(bytes)?;
    std::iter::from_fn(|| lines.next_line().transpose()).map(|line| Ok(line?.text)).collect()
}

fn rows(bytes: &[u8]) -> io::Result<Vec<[String; 2]>> {
    let mut table = Table::open(open(bytes)?, &["key", "value"])?;
    let columns = ["key", "value"].map(|name| table.column(name).unwrap());
    let rows = std::iter::from_fn(|| table.next_row().transpose());
    rows.map(|row| row.map(|row| columns.map(|at| row.fields[at].clone()))).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_way_to_save_a_text_gives_the_same_lines() {
    let clean = "café €\nb\n";
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| -> Vec<u8> {
        text.encode_utf16().flat_map(order).collect()
    };
    let marked = format!("\u{feff}{clean}");
    let forms = [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        b"caf\xe9 \x80\r\nb".to_vec(),
        clean.replace('\n', "\r").into_bytes(),
        [gzip("café €\n".as_bytes()), gzip(b"b\n")].concat(),
        zstd::encode_all(&utf16(&marked, u16::to_le_bytes)[..], 1).unwrap(),
    ];
    for form in forms {
        assert_eq!(texts(&form).unwrap(), ["café €", "b"], "{form:?}");
    }
}

#[test]
fn a_guessed_encoding_is_reported_and_an_unsafe_guess_refused() {
    let mut lines = open(b"a\ncaf\xe9\n").unwrap();
    lines.peek().unwrap();
    assert!(lines.warning().unwrap().contains("line 2 is not UTF-8"));
    let cyrillic = texts(b"a\n\xcf\xf0\xe8\xe2\xe5\xf2\n").unwrap_err();
    assert!(cyrillic.to_string().starts_with("f: line 2: the text is not UTF-8"));
}

#[test]
fn a_file_cut_short_is_an_error() {
    let text = "some keys\n".repeat(50);
    for whole in [gzip(text.as_bytes()), zstd::encode_all(text.as_bytes(), 1).unwrap()] {
        let error = texts(&whole[..whole.len() - 3]).unwrap_err();
        assert!(error.to_string().contains("cut short"), "{error}");
    }
    let error = texts(b"\xff\xfea\0\n\0b").unwrap_err();
    assert_eq!(error.to_string(), "f: line 2: the text is not valid UTF-16LE");
}

#[test]
fn an_endless_line_and_a_bomb_meet_their_limits() {
    let endless = decompress(io::repeat(b'a')).unwrap();
    let error = Lines::new(endless, "f".into(), 1 << 20).next_line().unwrap_err();
    assert!(error.to_string().contains("limit of 1 MiB"));

    let bomb = zstd::encode_all(&vec![b'\n'; 1 << 20][..], 1).unwrap().repeat(1000);
    let error = io::copy(&mut decompress(Cursor::new(bomb)).unwrap(), &mut io::sink()).unwrap_err();
    assert!(error.to_string().contains("400 times its size"));
}

#[test]
fn the_format_extension_lies_under_the_compression() {
    assert_eq!(format_extension("a/Log.CSV.Gz").as_deref(), Some("csv"));
    assert_eq!(format_extension("data.nt").as_deref(), Some("nt"));
    assert_eq!(format_extension("data.zst"), None);
}

#[test]
fn every_way_to_save_a_table_gives_the_same_rows() {
    for table in [
        "key,value\na,\"1,\n\"\"2\"\"\"\nb,\n",
        "Export of May\n\n Value ;KEY;\n\"1,\n\"\"2\"\"\";a;\n;;\n;b;\n",
        "sep=\t\nkey\tvalue\n# note\n a \t \"1,\n\"\"2\"\"\"\nkey\tvalue\nb\t",
    ] {
        assert_eq!(rows(table.as_bytes()).unwrap(), [["a", "1,\n\"2\""], ["b", ""]], "{table}");
    }
}

#[test]
fn a_bad_table_names_the_line_and_the_cause() {
    for (table, message) in [
        ("key,value\na,1\nb,\"2\nc,3\n", "line 3: a quote is never closed"),
        ("key,value\na,1,2\n", "line 2: expected 2 fields, found 3; a field that holds"),
        ("key,value\na\n", "line 2: expected 2 fields, found 1"),
        ("key,value\n\"a\"b,1\n", "line 2: text follows a closing quote"),
        ("key,value,Key\n", "line 1: two columns are named \"key\""),
        ("id,name\n", "no header row has the columns \"key\" and \"value\""),
    ] {
        let error = rows(table.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn sizes_take_units() {
    for (text, bytes) in [("4_096", 4096), ("64MiB", 64 << 20), ("1.5 kB", 1500), ("2k", 2048)] {
        assert_eq!(parse_size(text), Ok(bytes));
    }
    for text in ["", "-1", "1.5", "1,024", "2.000", "NaN", "inf", "3 pages", "99999TiB"] {
        assert!(parse_size(text).is_err(), "{text}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn quoted_fields_come_back_exactly(key in "[a\" ,\r\né#]{0,8}", value in "[a\" ,\r\né#]{0,8}") {
        let quote = |field: &str| format!("\"{}\"", field.replace('"', "\"\""));
        let table = format!("key,value\n{},{}\n", quote(&key), quote(&value));
        prop_assert_eq!(rows(table.as_bytes()).unwrap(), [[key, value]]);
    }
}
