//! What the cache has counted, as the bytes that a writer leaves for the next process.
//! `docs/tuning.md` has the layout.

use bytes::{Buf, BufMut};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::forecast::{Experience, Forecast};
use super::sketch::Sketch;
use super::survey::Endings;

const MAGIC: &[u8; 8] = b"colocnt2";

/// `key` ties the bytes to one store.
pub(super) fn encode(forecasts: [&Forecast; 2], fetches: u64, key: u64) -> Vec<u8> {
    let mut bytes = MAGIC.to_vec();
    for forecast in forecasts {
        let Endings { hits, all } = forecast.endings(fetches);
        hits.as_flattened()
            .iter()
            .chain(all.as_flattened())
            .for_each(|&count| bytes.put_f32_le(count));
        bytes.put_u32_le(u32::try_from(forecast.counted()).unwrap_or(u32::MAX));
        bytes.put_u64_le(forecast.sketch.words().len() as u64);
        forecast.sketch.words().for_each(|word| bytes.put_u64_le(word));
    }
    bytes.put_u64_le(xxh3_64_with_seed(&bytes, key));
    bytes
}

/// `None` if the bytes are damaged, another store's or in a newer format.
pub(super) fn decode(bytes: &[u8], key: u64) -> Option<[Experience; 2]> {
    let (covered, checksum) = bytes.split_last_chunk()?;
    let mut body = covered.strip_prefix(MAGIC)?;
    if xxh3_64_with_seed(covered, key) != u64::from_le_bytes(*checksum) {
        return None;
    }
    let mut experience = || {
        let mut endings = Endings::default();
        for count in
            endings.hits.as_flattened_mut().iter_mut().chain(endings.all.as_flattened_mut())
        {
            *count = body.try_get_f32_le().ok().filter(|count| (0.0..1e9).contains(count))?;
        }
        let counted = body.try_get_u32_le().ok()? as usize;
        let len =
            usize::try_from(body.try_get_u64_le().ok()?).ok()?.checked_mul(size_of::<u64>())?;
        let words =
            body.split_off(..len)?.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
        Some(Experience { sketch: Sketch::from_words(words)?, counted, endings })
    };
    Some([experience()?, experience()?])
}

#[cfg(test)]
mod tests {
    use super::super::forecast::Scale;
    use super::*;

    #[test]
    fn reads_of_many_short_lives_add_up_to_a_halving() {
        let scale = Scale { entries: 100, counters: 1280, survey_places: 64, tick_shift: 3 };
        let mut forecast = Forecast::new(scale, None);
        let mut fullness = Vec::new();
        for life in 0..4 {
            for read in 0..200 {
                forecast.count_uncached(crate::hashing::mix(read, life), Some(0));
            }
            let [experience, _] = decode(&encode([&forecast; 2], 0, 7), 7).unwrap();
            forecast = Forecast::new(scale, Some(experience));
            fullness.push(forecast.fullness());
        }
        assert_eq!(fullness, [0, 0, 0, 1], "640 reads fill it");
    }
}
