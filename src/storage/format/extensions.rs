//! The part of the manifest that format 3 adds. `docs/format.md` has the layout.

use std::collections::BTreeMap;
use std::ops::BitOr;

use bytes::{Buf, BufMut};

use super::record::LAST_TIME;

/// The table that holds a store's dictionaries. No user can give a table this name, or open it.
pub(crate) const DICTIONARY_TABLE: &str = "\u{1}dictionaries";

/// A set of the kinds of record that format 2 lacks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Features(pub u8);

impl Features {
    pub const NONE: Self = Self(0);
    pub const WIDE: Self = Self(1);
    pub const COMPRESSION: Self = Self(2);
    pub const EXPIRY: Self = Self(4);
    const ALL: Self = Self(7);

    #[inline]
    pub fn has(self, all_of: Self) -> bool {
        self.0 & all_of.0 == all_of.0
    }

    #[inline]
    pub fn only_if(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }
}

impl BitOr for Features {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extensions {
    /// What the store has ever used. Without any, it is in format 2.
    pub features: Features,
    /// By table number: the milliseconds that a plain put lives.
    pub ttls: BTreeMap<u32, u64>,
    /// By segment id: when to look for expired records in it.
    pub reap_times: BTreeMap<u64, u64>,
}

impl Extensions {
    pub fn is_used(&self) -> bool {
        self.features != Features::NONE
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        if !self.is_used() {
            return;
        }
        out.put_u32_le(self.features.0.into());
        out.put_u32_le(self.ttls.len() as u32);
        out.put_u32_le(self.reap_times.len() as u32);
        for (&table, &ttl) in &self.ttls {
            out.put_u32_le(table);
            out.put_u64_le(ttl);
        }
        for (&segment, &time) in &self.reap_times {
            out.put_u64_le(segment);
            out.put_u64_le(time);
        }
    }

    pub fn decode(body: &mut &[u8]) -> Option<Self> {
        let mut number = || body.try_get_u32_le().ok();
        let (features, ttls, reap_times) = (number()?, number()?, number()?);
        let features = Features(u8::try_from(features).ok()?);
        let time = |body: &mut &[u8]| body.try_get_u64_le().ok().filter(|&it| it <= LAST_TIME);
        let ttls = (0..ttls).map(|_| Some((body.try_get_u32_le().ok()?, time(body)?)));
        let ttls = ttls.collect::<Option<_>>()?;
        let reap_times = (0..reap_times).map(|_| Some((body.try_get_u64_le().ok()?, time(body)?)));
        let extensions = Self { features, ttls, reap_times: reap_times.collect::<Option<_>>()? };
        (extensions.is_used() && Features::ALL.has(features)).then_some(extensions)
    }
}
