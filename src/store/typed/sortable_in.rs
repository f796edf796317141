//! Decoding a key that [`sortable_out`](super::sortable_out) has encoded.

use std::fmt;

use serde::de::{self, DeserializeOwned, DeserializeSeed, IntoDeserializer, Visitor};

use super::sortable_out::{END, ESCAPED, Fault, LONG_INDEX, MORE};

impl de::Error for Fault {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self(cause.to_string())
    }
}

/// The key, and the bytes after it.
pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, &[u8]), Fault> {
    let mut decoder = Decoder(bytes);
    T::deserialize(&mut decoder).map(|key| (key, decoder.0))
}

struct Decoder<'de>(&'de [u8]);

impl Decoder<'_> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        let (&bytes, rest) =
            self.0.split_first_chunk().ok_or_else(|| Fault("it ends too early".into()))?;
        self.0 = rest;
        Ok(bytes)
    }

    fn flag(&mut self) -> Result<bool, Fault> {
        match self.take()? {
            [END] => Ok(false),
            [MORE] => Ok(true),
            [other] => Err(Fault(format!("it has {other} where 0 or 1 belongs"))),
        }
    }

    fn string(&mut self) -> Result<Vec<u8>, Fault> {
        let mut bytes = Vec::new();
        loop {
            let [byte] = self.take()?;
            match if byte == 0 { self.take()? } else { [ESCAPED] } {
                [ESCAPED] => bytes.push(byte),
                [0] => return Ok(bytes),
                _ => return Err(Fault("a string in it has a stray zero".into())),
            }
        }
    }
}

macro_rules! integers {
    ($($method:ident $visit:ident: $type:ty),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
            visitor.$visit(<$type>::from_be_bytes(self.take()?) ^ <$type>::MIN)
        }
    )*};
}

/// Writes methods that take some arguments besides the visitor.
macro_rules! methods {
    ($this:ident, $visitor:ident: $($method:ident($($name:tt: $type:ty),*) => $body:expr;)*) => {$(
        fn $method<V: Visitor<'de>>($this, $($name: $type,)* $visitor: V) -> Result<V::Value, Fault> {
            $body
        }
    )*};
}

type Names = &'static [&'static str];

impl<'de> de::Deserializer<'de> for &mut Decoder<'de> {
    type Error = Fault;

    integers!(deserialize_u8 visit_u8: u8, deserialize_u16 visit_u16: u16);
    integers!(deserialize_u32 visit_u32: u32, deserialize_u64 visit_u64: u64);
    integers!(deserialize_i8 visit_i8: i8, deserialize_i16 visit_i16: i16);
    integers!(deserialize_i32 visit_i32: i32, deserialize_i64 visit_i64: i64);
    integers!(deserialize_u128 visit_u128: u128, deserialize_i128 visit_i128: i128);

    methods! { self, visitor:
        deserialize_bool() => visitor.visit_bool(self.flag()?);
        deserialize_f32() => {
            let bits = i32::from_be_bytes(self.take()?) ^ i32::MIN;
            visitor.visit_f32(f32::from_bits(if bits < 0 { bits ^ i32::MAX } else { bits } as u32))
        };
        deserialize_f64() => {
            let bits = i64::from_be_bytes(self.take()?) ^ i64::MIN;
            visitor.visit_f64(f64::from_bits(if bits < 0 { bits ^ i64::MAX } else { bits } as u64))
        };
        deserialize_char() => {
            let letter = char::try_from(u32::from_be_bytes(self.take()?));
            visitor.visit_char(letter.map_err(de::Error::custom)?)
        };
        deserialize_str() => self.deserialize_string(visitor);
        deserialize_string() => {
            visitor.visit_string(String::from_utf8(self.string()?).map_err(de::Error::custom)?)
        };
        deserialize_bytes() => self.deserialize_byte_buf(visitor);
        deserialize_byte_buf() => visitor.visit_byte_buf(self.string()?);
        deserialize_option() => {
            if self.flag()? { visitor.visit_some(self) } else { visitor.visit_none() }
        };
        deserialize_unit() => visitor.visit_unit();
        deserialize_unit_struct(_: &str) => visitor.visit_unit();
        deserialize_newtype_struct(_: &str) => visitor.visit_newtype_struct(self);
        deserialize_seq() => visitor.visit_seq(Elements(self, None));
        deserialize_map() => visitor.visit_map(Elements(self, None));
        deserialize_tuple(len: usize) => visitor.visit_seq(Elements(self, Some(len)));
        deserialize_tuple_struct(_: &str, len: usize) => self.deserialize_tuple(len, visitor);
        deserialize_struct(_: &str, fields: Names) => self.deserialize_tuple(fields.len(), visitor);
        deserialize_enum(_: &str, _: Names) => visitor.visit_enum(self);
        deserialize_identifier() => self.deserialize_any(visitor);
        deserialize_ignored_any() => self.deserialize_any(visitor);
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Fault> {
        Err(Fault("the type needs a format that describes itself".into()))
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

/// So many fields, or else elements that are each marked.
struct Elements<'a, 'de>(&'a mut Decoder<'de>, Option<usize>);

impl<'de> de::SeqAccess<'de> for Elements<'_, 'de> {
    type Error = Fault;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Fault> {
        let has_more = match &mut self.1 {
            Some(left) => std::mem::replace(left, left.saturating_sub(1)) > 0,
            None => self.0.flag()?,
        };
        has_more.then(|| seed.deserialize(&mut *self.0)).transpose()
    }
}

impl<'de> de::MapAccess<'de> for Elements<'_, 'de> {
    type Error = Fault;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Fault> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Fault> {
        seed.deserialize(&mut *self.0)
    }
}

impl<'de> de::EnumAccess<'de> for &mut Decoder<'de> {
    type Error = Fault;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Self), Fault> {
        let index = match self.take()? {
            [LONG_INDEX] => u32::from_be_bytes(self.take()?),
            [index] => index.into(),
        };
        Ok((seed.deserialize(IntoDeserializer::<Fault>::into_deserializer(index))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for &mut Decoder<'de> {
    type Error = Fault;

    fn unit_variant(self) -> Result<(), Fault> {
        Ok(())
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value, Fault> {
        seed.deserialize(self)
    }

    methods! { self, visitor:
        tuple_variant(len: usize) => visitor.visit_seq(Elements(self, Some(len)));
        struct_variant(fields: Names) => visitor.visit_seq(Elements(self, Some(fields.len())));
    }
}
