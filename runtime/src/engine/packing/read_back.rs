//! Reads back each state and message as it is packed, while the original is still there.
//!
//! A value that cannot be read fails the packing, so it never replaces a good checkpoint or leaves
//! its rank. Whether the copy equals the original can be told only from their `Debug` texts, which
//! are slow to make, so that is done for a sample.

use std::fmt::Debug;

use serde::{Deserialize, Serialize};

use super::items;
use crate::Error;
use crate::engine::checks::difference::{Excerpt, excerpt};
use crate::model::packing::{Codec, Shape, Tracer};

/// The texts of the first values are compared, up to this many bytes.
const FIRST_TEXT_BYTES: isize = 16 << 10;
/// After that, one byte of text is compared for this many packed bytes.
const PACKED_PER_TEXT_BYTE: isize = 64;
/// What a value counts for beside its own bytes, as text or packed.
const BYTES_PER_VALUE: isize = 16;

/// What reading back has shown. Checkpoints hold one.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Findings {
    pub(crate) shape: Shape,
    /// Something that serde does not give back, as a clause.
    pub(crate) loss: Option<String>,
}

impl Findings {
    #[must_use]
    pub(crate) fn merge(mut self, other: Self) -> Self {
        for (path, forms) in other.shape {
            self.shape.entry(path).or_default().extend(forms);
        }
        self.loss = self.loss.or(other.loss);
        self
    }
}

/// Packs values of one type: either states or messages.
pub(crate) struct ReadBack {
    /// The start of their paths, and what an error calls one.
    root: &'static str,
    what: &'static str,
    bytes: Vec<u8>,
    tracer: Tracer<'static>,
    /// Packed bytes earn this, and comparing texts spends it.
    credit: isize,
    loss: Option<String>,
}

impl ReadBack {
    pub(super) fn of_states() -> Self {
        Self::new(items::STATE, "the state")
    }

    pub(super) fn of_messages() -> Self {
        Self::new(items::MESSAGE, "a message")
    }

    fn new(root: &'static str, what: &'static str) -> Self {
        Self {
            root,
            what,
            bytes: Vec::new(),
            tracer: Tracer::new(root, None),
            credit: FIRST_TEXT_BYTES * PACKED_PER_TEXT_BYTE,
            loss: None,
        }
    }

    /// The bytes of `value`, which belongs to `lp`.
    #[inline]
    pub(in crate::engine) fn pack<T: Debug>(
        &mut self,
        codec: &Codec<T>,
        lp: u64,
        value: &T,
    ) -> Result<&[u8], Error> {
        let copy = (codec.write)(value, &mut self.bytes)
            .and_then(|()| (codec.read)(&self.bytes, &mut self.tracer))
            .map_err(|cause| items::refusal(self.what, lp, "packed", &cause))?;
        self.credit += self.bytes.len() as isize + BYTES_PER_VALUE;
        if self.credit > 0 {
            self.compare(lp, value, &copy);
        }
        Ok(&self.bytes)
    }

    #[cold]
    fn compare(&mut self, lp: u64, value: &dyn Debug, copy: &dyn Debug) {
        let Some((value, copy)) = excerpt(value).zip(excerpt(copy)) else {
            self.credit = isize::MIN;
            return;
        };
        self.credit -= (value.len() as isize + BYTES_PER_VALUE) * PACKED_PER_TEXT_BYTE;
        if let Some(difference) = Excerpt::difference(&value, &copy, self.root) {
            let what = self.what;
            self.loss = Some(format!(
                "serde does not give back all of {what} of LP {lp}: {difference}"
            ));
            self.credit = isize::MIN;
        }
    }

    pub(super) fn finish(self) -> Findings {
        let lost_order = self.tracer.ordered_table.map(|path| {
            format!("serde loses the order of `{path}`, a hash table with a fixed hasher")
        });
        Findings {
            shape: self.tracer.found,
            loss: self.loss.or(lost_order),
        }
    }
}
