//! Reads postcard's format, and tells a [`Tracer`] what the type asks for at each step.

use std::any::type_name;

use postcard::de_flavors::Slice;
use postcard::{Error, Result};
use serde::Deserialize;
use serde::de::{
    DeserializeOwned, DeserializeSeed, Deserializer, EnumAccess, IntoDeserializer, MapAccess,
    SeqAccess, VariantAccess, Visitor,
};

use super::shape::{Form, Parts, Tracer};

/// Returns the value, and how many bytes are left over.
pub(super) fn read<T: DeserializeOwned>(bytes: &[u8], tracer: &mut Tracer) -> Result<(T, usize)> {
    let bytes = postcard::Deserializer::from_bytes(bytes);
    let mut input = Input { bytes, tracer };
    let value = T::deserialize(input.at(Tracer::ROOT))?;
    Ok((value, input.bytes.finalize()?.len()))
}

struct Input<'de, 't, 's> {
    bytes: postcard::Deserializer<'de, Slice<'de>>,
    tracer: &'t mut Tracer<'s>,
}

impl<'de, 't, 's> Input<'de, 't, 's> {
    fn at(&mut self, place: usize) -> Reader<'_, 'de, 't, 's> {
        Reader { input: self, place }
    }
}

/// Reads one value, which has this place in the shape.
struct Reader<'i, 'de, 't, 's> {
    input: &'i mut Input<'de, 't, 's>,
    place: usize,
}

impl<'i, 'de, 't, 's> Reader<'i, 'de, 't, 's> {
    #[inline]
    fn enter(&mut self, form: Form, rust_type: &'static str) -> Result<Parts> {
        let parts = self.input.tracer.enter(self.place, form, rust_type);
        parts.ok_or(Error::SerdeDeCustom)
    }

    /// Starts on `len` items, or on as many as the bytes say.
    #[inline]
    fn items(
        mut self,
        form: Form,
        rust_type: &'static str,
        len: Option<usize>,
    ) -> Result<Items<'i, 'de, 't, 's>> {
        let parts = self.enter(form, rust_type)?;
        let len = len.map_or_else(|| usize::deserialize(&mut self.input.bytes), Ok)?;
        Ok(Items {
            input: self.input,
            parts,
            next: 0,
            len,
        })
    }
}

macro_rules! scalars {
    ($($method:ident $name:literal),* $(,)?) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
            self.enter(Form::Scalar($name), $name)?;
            self.input.bytes.$method(visitor)
        }
    )*};
}

macro_rules! unsupported {
    ($($method:ident),*) => {$(
        fn $method<V: Visitor<'de>>(self, _: V) -> Result<V::Value> {
            Err(Error::WontImplement)
        }
    )*};
}

impl<'de> Deserializer<'de> for Reader<'_, 'de, '_, '_> {
    type Error = Error;

    scalars! {
        deserialize_bool "bool", deserialize_char "char", deserialize_unit "()",
        deserialize_i8 "i8", deserialize_i16 "i16", deserialize_i32 "i32",
        deserialize_i64 "i64", deserialize_i128 "i128",
        deserialize_u8 "u8", deserialize_u16 "u16", deserialize_u32 "u32",
        deserialize_u64 "u64", deserialize_u128 "u128",
        deserialize_f32 "f32", deserialize_f64 "f64",
        deserialize_str "a string", deserialize_string "a string",
        deserialize_bytes "bytes", deserialize_byte_buf "bytes",
    }
    unsupported!(
        deserialize_any,
        deserialize_identifier,
        deserialize_ignored_any
    );

    fn is_human_readable(&self) -> bool {
        false
    }

    fn deserialize_option<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        let parts = self.enter(Form::Option, type_name::<V::Value>())?;
        match u8::deserialize(&mut self.input.bytes)? {
            0 => visitor.visit_none(),
            1 => visitor.visit_some(self.input.at(parts.at(0))),
            _ => Err(Error::DeserializeBadOption),
        }
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        mut self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value> {
        self.enter(Form::Tuple(name, 0), type_name::<V::Value>())?;
        visitor.visit_unit()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        mut self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value> {
        let parts = self.enter(Form::Tuple(name, 1), type_name::<V::Value>())?;
        visitor.visit_newtype_struct(self.input.at(parts.at(0)))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_seq(self.items(Form::List, type_name::<V::Value>(), None)?)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_map(self.items(Form::Map, type_name::<V::Value>(), None)?)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_tuple_struct("", len, visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        len: usize,
        visitor: V,
    ) -> Result<V::Value> {
        let form = Form::Tuple(name, len);
        visitor.visit_seq(self.items(form, type_name::<V::Value>(), Some(len))?)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let form = Form::Struct(name, fields);
        visitor.visit_seq(self.items(form, type_name::<V::Value>(), Some(fields.len()))?)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let form = Form::Enum(name, variants);
        visitor.visit_enum(self.items(form, type_name::<V::Value>(), Some(1))?)
    }
}

/// Reads the parts of a value.
struct Items<'i, 'de, 't, 's> {
    input: &'i mut Input<'de, 't, 's>,
    parts: Parts,
    next: usize,
    len: usize,
}

impl<'de> Items<'_, 'de, '_, '_> {
    #[inline]
    fn read_next<S: DeserializeSeed<'de>>(
        &mut self,
        part: usize,
        seed: S,
    ) -> Result<Option<S::Value>> {
        if self.next == self.len {
            return Ok(None);
        }
        self.next += 1;
        let reader = self.input.at(self.parts.at(part));
        seed.deserialize(reader).map(Some)
    }
}

impl<'de> SeqAccess<'de> for Items<'_, 'de, '_, '_> {
    type Error = Error;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.read_next(self.next, seed)
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.len - self.next)
    }
}

impl<'de> MapAccess<'de> for Items<'_, 'de, '_, '_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.read_next(0, seed)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        seed.deserialize(self.input.at(self.parts.at(1)))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.len - self.next)
    }
}

impl<'i, 'de, 't, 's> EnumAccess<'de> for Items<'i, 'de, 't, 's> {
    type Error = Error;
    type Variant = Reader<'i, 'de, 't, 's>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self::Variant)> {
        let index = u32::deserialize(&mut self.input.bytes)?;
        let variant = seed.deserialize(index.into_deserializer())?;
        Ok((variant, self.input.at(self.parts.at(index as usize))))
    }
}

impl<'de> VariantAccess<'de> for Reader<'_, 'de, '_, '_> {
    type Error = Error;

    fn unit_variant(self) -> Result<()> {
        <()>::deserialize(self)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_tuple(len, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.deserialize_struct("", fields, visitor)
    }
}
