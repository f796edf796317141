//! Encoding a key so that its bytes sort as a derived `Ord` sorts it. `docs/format.md` has the rules.

use std::fmt;

use serde::ser::{self, Serialize};

/// Comes before each element of a sequence or map, and for `Some`.
pub(super) const MORE: u8 = 1;
/// Ends a sequence or map, and stands for `None`.
pub(super) const END: u8 = 0;
/// Follows a zero byte that is part of a string. Another zero there ends the string.
pub(super) const ESCAPED: u8 = 0xff;
/// Comes before the four bytes of a variant's index, if that is this or more.
pub(super) const LONG_INDEX: u8 = 0xff;

/// Why a key could not be encoded or decoded.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Fault(pub String);

impl ser::Error for Fault {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self(cause.to_string())
    }
}

type Done = Result<(), Fault>;

pub(super) fn encode<T: Serialize + ?Sized>(key: &T) -> Result<Vec<u8>, Fault> {
    let mut encoder = Encoder(Vec::new());
    key.serialize(&mut encoder).map(|()| encoder.0)
}

struct Encoder(Vec<u8>);

impl Encoder {
    fn put(&mut self, bytes: &[u8]) -> Done {
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    fn marked<T: Serialize + ?Sized>(&mut self, item: &T) -> Done {
        self.0.push(MORE);
        item.serialize(self)
    }

    fn variant(&mut self, index: u32) -> Result<&mut Self, Fault> {
        self.0.push(index.min(LONG_INDEX.into()) as u8);
        if index >= LONG_INDEX.into() {
            self.0.extend(index.to_be_bytes());
        }
        Ok(self)
    }
}

/// Flipping the sign bit puts negative numbers first. The least unsigned number has no bit set.
macro_rules! integers {
    ($($method:ident: $type:ty),*) => {$(
        fn $method(self, number: $type) -> Done {
            self.put(&(number ^ <$type>::MIN).to_be_bytes())
        }
    )*};
}

impl ser::Serializer for &mut Encoder {
    type Ok = ();
    type Error = Fault;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    integers!(serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64);
    integers!(serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64);
    integers!(serialize_u128: u128, serialize_i128: i128);

    fn serialize_bool(self, flag: bool) -> Done {
        self.put(&[flag.into()])
    }

    fn serialize_f32(self, number: f32) -> Done {
        let bits = number.to_bits() as i32;
        self.serialize_i32(if bits < 0 { bits ^ i32::MAX } else { bits })
    }

    fn serialize_f64(self, number: f64) -> Done {
        let bits = number.to_bits() as i64;
        self.serialize_i64(if bits < 0 { bits ^ i64::MAX } else { bits })
    }

    fn serialize_char(self, letter: char) -> Done {
        self.serialize_u32(letter.into())
    }

    fn serialize_str(self, text: &str) -> Done {
        self.serialize_bytes(text.as_bytes())
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Done {
        for piece in bytes.split_inclusive(|&byte| byte == 0) {
            self.0.extend_from_slice(piece);
            self.0.extend(piece.ends_with(&[0]).then_some(ESCAPED));
        }
        self.put(&[0, 0])
    }

    fn serialize_none(self) -> Done {
        self.put(&[END])
    }

    fn serialize_some<T: Serialize + ?Sized>(self, item: &T) -> Done {
        self.marked(item)
    }

    fn serialize_unit(self) -> Done {
        Ok(())
    }

    fn serialize_unit_struct(self, _: &str) -> Done {
        Ok(())
    }

    fn serialize_unit_variant(self, _: &str, index: u32, _: &str) -> Done {
        self.variant(index).map(drop)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, item: &T) -> Done {
        item.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        index: u32,
        _: &str,
        item: &T,
    ) -> Done {
        item.serialize(self.variant(index)?)
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Self, Fault> {
        Ok(self)
    }

    fn serialize_tuple(self, _: usize) -> Result<Self, Fault> {
        Ok(self)
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<Self, Fault> {
        Ok(self)
    }

    fn serialize_tuple_variant(
        self,
        _: &str,
        index: u32,
        _: &str,
        _: usize,
    ) -> Result<Self, Fault> {
        self.variant(index)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Self, Fault> {
        Ok(self)
    }

    fn serialize_struct(self, _: &str, _: usize) -> Result<Self, Fault> {
        Ok(self)
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        index: u32,
        _: &str,
        _: usize,
    ) -> Result<Self, Fault> {
        self.variant(index)
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

/// A fixed number of fields follow each other with nothing between or after them.
macro_rules! fields {
    ($($kind:ident::$method:ident($($name:ty)?)),*) => {$(
        impl ser::$kind for &mut Encoder {
            type Ok = ();
            type Error = Fault;

            fn $method<T: Serialize + ?Sized>(&mut self, $(_: $name,)? field: &T) -> Done {
                field.serialize(&mut **self)
            }

            fn end(self) -> Done {
                Ok(())
            }
        }
    )*};
}

fields!(
    SerializeTuple::serialize_element(),
    SerializeTupleStruct::serialize_field(),
    SerializeTupleVariant::serialize_field(),
    SerializeStruct::serialize_field(&'static str),
    SerializeStructVariant::serialize_field(&'static str)
);

impl ser::SerializeSeq for &mut Encoder {
    type Ok = ();
    type Error = Fault;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, element: &T) -> Done {
        self.marked(element)
    }

    fn end(self) -> Done {
        self.put(&[END])
    }
}

impl ser::SerializeMap for &mut Encoder {
    type Ok = ();
    type Error = Fault;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Done {
        self.marked(key)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        value.serialize(&mut **self)
    }

    fn end(self) -> Done {
        self.put(&[END])
    }
}
