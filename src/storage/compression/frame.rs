//! Decompressing a frame whose header may lie about its length.

use super::codec::{Dictionary, decompress, length_of};

/// Why a frame could not be decompressed.
#[derive(Debug, PartialEq, Eq)]
#[allow(dead_code, reason = "a build without compression has no use for `NoRoom`")]
pub(crate) enum Failure {
    /// The value is longer than the room that it was given.
    NoRoom,
    Malformed,
}

/// The most memory that a frame of this size is given on the word of its header alone.
#[inline]
pub(crate) fn trusted_bytes(frame: &[u8]) -> usize {
    (64 << 10).max(16 * frame.len())
}

/// Decompresses a frame of any length. Its memory grows only as the frame proves to fill it, so a false
/// length costs little.
pub(crate) fn decompress_alone(frame: &[u8], dictionary: Option<&Dictionary>) -> Option<Vec<u8>> {
    let (len, mut room) = (length_of(frame)?, trusted_bytes(frame));
    loop {
        let mut value = vec![0; room.min(len)];
        match decompress(frame, dictionary, &mut value) {
            Ok(()) => return Some(value),
            Err(Failure::NoRoom) if room < len => room *= 4,
            Err(_) => return None,
        }
    }
}

#[cfg(test)]
#[cfg(feature = "compression")]
mod tests {
    use super::super::codec::compress;
    use super::*;

    fn frame_of(value: &[u8], dictionary: Option<&Dictionary>) -> Vec<u8> {
        let mut frame = vec![0; value.len() + 64];
        let len = compress(value, dictionary, &mut frame).unwrap();
        frame[..len].to_vec()
    }

    #[test]
    fn a_true_length_is_reached_however_small_the_frame_and_a_false_one_is_not_believed() {
        let value = vec![7; 3 << 20];
        let mut frame = frame_of(&value, None);
        assert!(trusted_bytes(&frame) < value.len() / 40);
        assert!(decompress_alone(&frame, None).unwrap() == value);
        let at = frame.windows(4).position(|bytes| bytes == (3u32 << 20).to_le_bytes()).unwrap();
        for claim in [1, 60 << 20, u32::MAX] {
            frame[at..at + 4].copy_from_slice(&claim.to_le_bytes());
            assert!(decompress_alone(&frame, None).is_none(), "{claim}");
        }
    }

    #[test]
    fn scrambled_frames_and_dictionaries_give_a_value_of_the_claimed_length_or_none() {
        let mut rng = fastrand::Rng::with_seed(1);
        let text = |rng: &mut fastrand::Rng| {
            format!("Package: lib{}, Section: libs, Priority: optional", rng.u16(..))
        };
        let values: Vec<String> = (0..200).map(|_| text(&mut rng)).collect();
        let lens: Vec<usize> = values.iter().map(String::len).collect();
        let dictionary = Dictionary::train(values.concat().as_bytes(), &lens, 600).unwrap();
        let mut decoded = 0;
        for _ in 0..5000 {
            let (mut frame, mut bytes) =
                (frame_of(text(&mut rng).as_bytes(), Some(&dictionary)), dictionary.bytes.to_vec());
            let scrambled = if rng.bool() { &mut frame } else { &mut bytes };
            let at = rng.usize(..scrambled.len());
            scrambled[at] = rng.u8(..);
            if let Some(value) = decompress_alone(&frame, Dictionary::new(&bytes).as_ref()) {
                assert_eq!(Some(value.len()), length_of(&frame));
                decoded += 1;
            }
        }
        assert!((500..4500).contains(&decoded), "{decoded}");
    }
}
