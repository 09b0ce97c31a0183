//! A tally's figures of one kind, by name.
//!
//! A sample looks a name up for each LP, and mostly by the same few literals. So the address of a name gives
//! a guess at its figure, and a short name is compared as two words.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The ends of a name. With its length, they tell it from every other if it is no longer than this.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Ends(u64, u64);

const SHORT: usize = size_of::<Ends>();

impl Ends {
    #[inline(always)]
    fn of(name: &str) -> Self {
        let (bytes, len) = (name.as_bytes(), name.len());
        if let (Some(&first), Some(&last)) = (bytes.first_chunk(), bytes.last_chunk()) {
            Self(u64::from_le_bytes(first), u64::from_le_bytes(last))
        } else if let (Some(&first), Some(&last)) = (bytes.first_chunk(), bytes.last_chunk()) {
            Self(
                u32::from_le_bytes(first).into(),
                u32::from_le_bytes(last).into(),
            )
        } else if let [first, ..] = *bytes {
            Self(
                u16::from_le_bytes([first, bytes[len / 2]]).into(),
                bytes[len - 1].into(),
            )
        } else {
            Self(0, 0)
        }
    }
}

const GUESSES: usize = 64;

#[derive(Clone, Debug)]
pub(super) struct Named<F> {
    figures: Vec<(Ends, String, F)>,
    places: FxHashMap<String, usize>,
    /// Places in `figures`, by the address of the name that was last used for them.
    guesses: [u16; GUESSES],
}

#[inline(always)]
fn guess_for(name: &str) -> usize {
    let address = name.as_ptr().addr();
    (address ^ (address / GUESSES)) % GUESSES
}

impl<F> Named<F> {
    pub(super) fn get(&self, name: &str) -> Option<&F> {
        self.places.get(name).map(|&place| &self.figures[place].2)
    }

    /// Changes the figure with this name, which starts as `first` gives it.
    #[inline(always)]
    pub(super) fn update(
        &mut self,
        name: &str,
        first: impl FnOnce() -> F,
        change: impl FnOnce(&mut F),
    ) {
        match self
            .figures
            .get_mut(usize::from(self.guesses[guess_for(name)]))
        {
            Some((ends, its_name, figure))
                if its_name.len() == name.len()
                    && *ends == Ends::of(name)
                    && (name.len() <= SHORT || its_name == name) =>
            {
                change(figure)
            }
            _ => change(self.get_or_add(name, first)),
        }
    }

    #[inline(never)]
    pub(super) fn get_or_add(&mut self, name: &str, first: impl FnOnce() -> F) -> &mut F {
        let place = self.places.get(name).copied().unwrap_or_else(|| {
            self.places.insert(name.to_owned(), self.figures.len());
            self.figures
                .push((Ends::of(name), name.to_owned(), first()));
            self.figures.len() - 1
        });
        self.guesses[guess_for(name)] = place as u16;
        &mut self.figures[place].2
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, &F)> {
        self.figures
            .iter()
            .map(|(_, name, figure)| (name.as_str(), figure))
    }
}

impl<F> Default for Named<F> {
    fn default() -> Self {
        Self {
            figures: Vec::new(),
            places: FxHashMap::default(),
            guesses: [0; GUESSES],
        }
    }
}

impl<F: Serialize> Serialize for Named<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

impl<'de, F: Deserialize<'de>> Deserialize<'de> for Named<F> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut all = Self::default();
        for (name, figure) in BTreeMap::<String, F>::deserialize(deserializer)? {
            all.get_or_add(&name, || figure);
        }
        Ok(all)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_differ_in_one_byte_or_in_length_are_kept_apart() {
        let with_b_at =
            |len, place| String::from_iter((0..len).map(|at| if at == place { 'b' } else { 'a' }));
        let names = Vec::from_iter(
            (0..40).flat_map(|len| (0..=len).map(move |place| with_b_at(len, place))),
        );
        let mut all = Named::default();
        // Each name is at the address of the one before it.
        let mut text = String::with_capacity(40);
        for (number, name) in names.iter().enumerate() {
            text.clone_from(name);
            all.update(&text, || 0, |sum| *sum += number);
        }
        assert!((names.iter().enumerate()).all(|(number, name)| all.get(name) == Some(&number)));
    }
}
