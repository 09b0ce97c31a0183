//! The pucks that one sector knows, and what will next happen to each.
//!
//! Of the sectors that know a puck, or a pair, only the first predicts for it.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::puck::Puck;
use super::rink::{Place, Rink};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Meeting {
    Nothing,
    Line { axis: u8 },
    Puck { id: u32 },
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Prediction {
    pub(super) time: f64,
    pub(super) with: Meeting,
}

const NEVER: Prediction = Prediction {
    time: f64::INFINITY,
    with: Meeting::Nothing,
};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Entry {
    puck: Puck,
    /// The first meeting as of when this was made. One with a puck that has changed since is in the
    /// entry of that puck, or comes after what is there.
    next: Prediction,
}

enum Edit {
    Added,
    Replaced(usize, Entry),
    Removed(usize, Entry),
}

/// What a revision has overwritten.
#[derive(Default)]
pub(super) struct Revision {
    edits: SmallVec<[Edit; 2]>,
    /// Of the pucks that did not change, by their indices after the edits.
    predictions: SmallVec<[(usize, Prediction); 3]>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Forecast(Vec<Entry>);

impl Forecast {
    pub(super) fn pucks(&self) -> impl Iterator<Item = &Puck> {
        self.0.iter().map(|entry| &entry.puck)
    }

    /// What happens first, and to which puck.
    pub(super) fn first(&self) -> Option<(&Puck, Prediction)> {
        let (mut first, mut time) = (None, NEVER.time);
        for entry in &self.0 {
            if entry.next.time < time {
                (first, time) = (Some(entry), entry.next.time);
            }
        }
        first.map(|entry| (&entry.puck, entry.next))
    }

    /// Takes in pucks that have changed, come or gone, for the sector at `place`.
    pub(super) fn revise(
        &mut self,
        changed: &[Puck],
        place: Place,
        rink: &Rink,
        now: f64,
    ) -> Revision {
        let mut revision = Revision::default();
        for &puck in changed {
            let entry = Entry { puck, next: NEVER };
            let index = self.pucks().position(|known| known.id == puck.id);
            revision.edits.push(match (index, puck.is_known_at(place)) {
                (Some(index), true) => {
                    Edit::Replaced(index, std::mem::replace(&mut self.0[index], entry))
                }
                (Some(index), false) => Edit::Removed(index, self.0.swap_remove(index)),
                (None, true) => {
                    self.0.push(entry);
                    Edit::Added
                }
                (None, false) => continue,
            });
        }
        let has_changed = |id| changed.iter().any(|puck| puck.id == id);
        for index in 0..self.0.len() {
            let Entry { puck, next } = &self.0[index];
            if !has_changed(puck.id) {
                match next.with {
                    Meeting::Puck { id } if has_changed(id) => {
                        revision.predictions.push((index, *next))
                    }
                    _ => continue,
                }
            }
            self.0[index].next = self.predict(puck, place, rink, now);
        }
        revision
    }

    /// Takes back the last revision.
    pub(super) fn restore(&mut self, revision: Revision) {
        for (index, next) in revision.predictions {
            self.0[index].next = next;
        }
        for edit in revision.edits.into_iter().rev() {
            match edit {
                Edit::Added => self.0.truncate(self.0.len() - 1),
                Edit::Replaced(index, entry) => self.0[index] = entry,
                Edit::Removed(index, entry) => {
                    let last = self.0.len();
                    self.0.push(entry);
                    self.0.swap(index, last);
                }
            }
        }
    }

    fn predict(&self, puck: &Puck, place: Place, rink: &Rink, now: f64) -> Prediction {
        let mut first = NEVER;
        let mut offer = |time: Option<f64>, with| {
            if let Some(time) = time.filter(|&time| time < first.time) {
                first = Prediction { time, with };
            }
        };
        if puck.first == place {
            for axis in [0, 1] {
                offer(puck.reaches_line(axis.into(), rink), Meeting::Line { axis });
            }
        }
        // It does not approach itself.
        for other in self.pucks().filter(|other| puck.first_with(other) == place) {
            offer(puck.meets(other, now), Meeting::Puck { id: other.id });
        }
        first
    }
}
