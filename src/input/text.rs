//! Turns any marked or declared encoding into UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::{BUFFER_BYTES, invalid, read_head};

/// Drops a byte-order mark and turns UTF-16 into UTF-8. Any other bytes pass through unchecked.
pub fn decode_text(reader: impl BufRead + Send + 'static) -> io::Result<Box<dyn BufRead + Send>> {
    decode_as(reader, None)
}

/// Turns text in the `declared` encoding into UTF-8. A byte-order mark wins, as in a browser.
pub fn decode_as(
    mut reader: impl BufRead + Send + 'static,
    declared: Option<&'static Encoding>,
) -> io::Result<Box<dyn BufRead + Send>> {
    let mut head = read_head(&mut reader, 4)?;
    if matches!(head[..], [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff]) {
        return Err(invalid("this is UTF-32 text; save it as UTF-8"));
    }
    let unmarked = match head[..] {
        [1..=255, 0, 1..=255, 0] => UTF_16LE,
        [0, 1..=255, 0, 1..=255] => UTF_16BE,
        _ => UTF_8,
    };
    let (encoding, mark) = Encoding::for_bom(&head).unwrap_or((declared.unwrap_or(unmarked), 0));
    head.drain(..mark);
    let source = Cursor::new(head).chain(reader);
    if encoding == UTF_8 {
        return Ok(Box::new(source));
    }
    let transcoder = Transcoder {
        source,
        decoder: encoding.new_decoder_without_bom_handling(),
        decoded: Cursor::default(),
        state: State::Reading,
    };
    Ok(Box::new(BufReader::with_capacity(BUFFER_BYTES, transcoder)))
}

enum State {
    Reading,
    Ended,
    Malformed,
}

struct Transcoder<R> {
    source: R,
    decoder: Decoder,
    decoded: Cursor<Vec<u8>>,
    state: State,
}

impl<R: BufRead> Transcoder<R> {
    fn refill(&mut self) -> io::Result<()> {
        let input = self.source.fill_buf()?;
        let last = input.is_empty();
        let output = self.decoded.get_mut();
        output.resize(BUFFER_BYTES, 0);
        let (result, read, written) =
            self.decoder.decode_to_utf8_without_replacement(input, output, last);
        output.truncate(written);
        self.decoded.set_position(0);
        self.source.consume(read);
        self.state = match result {
            DecoderResult::Malformed(..) => State::Malformed,
            DecoderResult::InputEmpty if last => State::Ended,
            _ => State::Reading,
        };
        Ok(())
    }
}

impl<R: BufRead> Read for Transcoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // The text before a fault is handed out first, so that the caller's line number is right.
        while self.decoded.fill_buf()?.is_empty() {
            match self.state {
                State::Reading => self.refill()?,
                State::Ended => break,
                State::Malformed => {
                    let name = self.decoder.encoding().name();
                    return Err(invalid(format!("the text is not valid {name}")));
                }
            }
        }
        self.decoded.read(buffer)
    }
}
