//! Packs a model's states and messages as bytes that do not depend on the compiler.

mod reader;
mod shape;
#[cfg(test)]
mod tests;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use self::shape::{Shape, Tracer};
use crate::Model;

/// Whether a model's LPs can be packed as bytes. See [`Model::PACKING`].
pub struct Packing<M: Model>(Option<Codecs<M>>);

impl<M: Model> Packing<M> {
    /// The LPs cannot be packed.
    pub const NONE: Self = Self(None);

    /// Whether the model opts in. It is a constant, so that no packing code is compiled for other
    /// models.
    pub(crate) const IS_OFFERED: bool = M::PACKING.0.is_some();

    pub(crate) fn codecs() -> Codecs<M> {
        M::PACKING.0.expect("only a model that opts in is packed")
    }
}

impl<M: Model> Packing<M>
where
    M::State: Serialize + DeserializeOwned,
    M::Message: Serialize + DeserializeOwned,
{
    /// By the `Serialize` and `Deserialize` of the state and the message.
    ///
    /// They must preserve all that a handler could tell apart, so skip no field that matters.
    /// Fields are stored in order and without names, which rules out serde's `flatten`, `tag`,
    /// `untagged` and `skip_serializing_if`. Every value is read back as it is packed, and a
    /// restart refuses a checkpoint that was written with different fields or types.
    pub const SERDE: Self = Self(Some(Codecs {
        state: Codec::SERDE,
        message: Codec::SERDE,
    }));
}

pub(crate) struct Codecs<M: Model> {
    pub(crate) state: Codec<M::State>,
    pub(crate) message: Codec<M::Message>,
}

/// Writes and reads a `T`. An error is a reason, worded to end a sentence.
pub(crate) struct Codec<T> {
    /// Replaces the buffer's contents by the packed value.
    pub(crate) write: fn(&T, &mut Vec<u8>) -> Result<(), String>,
    pub(crate) read: fn(&[u8], &mut Tracer) -> Result<T, String>,
}

impl<T: Serialize + DeserializeOwned> Codec<T> {
    const SERDE: Self = Self {
        write: |value, bytes| {
            bytes.clear();
            postcard::to_io(value, bytes).map(drop).map_err(describe)
        },
        read: |bytes, tracer| match (reader::read(bytes, tracer), &tracer.mismatch) {
            (_, Some(mismatch)) => Err(mismatch.clone()),
            (Ok((value, 0)), _) => Ok(value),
            (Ok(_), _) => Err("it has more bytes than the type reads".into()),
            (Err(error), _) => Err(describe(error)),
        },
    };
}

#[cold]
fn describe(error: postcard::Error) -> String {
    use postcard::Error::*;
    match error {
        WontImplement | SerializeSeqLengthUnknown => {
            "the type needs a format with names, as serde's `flatten`, `tag` and `untagged` do"
                .into()
        }
        DeserializeUnexpectedEnd => {
            "it has fewer bytes than the type reads, as with serde's `skip_serializing_if`".into()
        }
        SerdeSerCustom | SerdeDeCustom => "the type's serde code refuses it".into(),
        error => error.to_string().to_lowercase(),
    }
}
