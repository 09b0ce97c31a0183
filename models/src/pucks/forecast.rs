//! The pucks that one sector knows, and what will next happen to each.
//!
//! Of the sectors that know a puck, or a pair, only the first predicts for it.

use serde::{Deserialize, Serialize};

use super::puck::Puck;
use super::rink::{Place, Rink};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Meeting {
    Line { axis: u8 },
    Puck { id: u32 },
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Prediction {
    pub(super) time: f64,
    pub(super) with: Meeting,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Entry {
    puck: Puck,
    /// The first meeting as of when this was made. One with a puck that has changed since is in the
    /// entry of that puck, or comes after what is there.
    next: Option<Prediction>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Forecast(Vec<Entry>);

impl Forecast {
    pub(super) fn pucks(&self) -> impl Iterator<Item = &Puck> {
        self.0.iter().map(|entry| &entry.puck)
    }

    /// What happens first, and to which puck.
    pub(super) fn first(&self) -> Option<(&Puck, Prediction)> {
        let predictions = (self.0.iter()).filter_map(|entry| Some((&entry.puck, entry.next?)));
        predictions.min_by(|(_, a), (_, b)| a.time.total_cmp(&b.time))
    }

    /// Takes in pucks that have changed, come or gone, for the sector at `place`.
    pub(super) fn revise(&mut self, changed: &[Puck], place: Place, rink: &Rink, now: f64) {
        let has_changed = |id| changed.iter().any(|puck| puck.id == id);
        self.0.retain(|entry| !has_changed(entry.puck.id));
        let unchanged = self.0.len();
        let known = changed.iter().filter(|puck| puck.is_known_at(place));
        self.0.extend(known.map(|&puck| Entry { puck, next: None }));
        for index in 0..self.0.len() {
            let with = self.0[index].next.map(|next| next.with);
            if index >= unchanged || matches!(with, Some(Meeting::Puck { id }) if has_changed(id)) {
                self.0[index].next = self.predict(&self.0[index].puck, place, rink, now);
            }
        }
    }

    fn predict(&self, puck: &Puck, place: Place, rink: &Rink, now: f64) -> Option<Prediction> {
        let mut first: Option<Prediction> = None;
        let mut offer = |time: Option<f64>, with| {
            if let Some(time) = time
                && time < first.map_or(f64::INFINITY, |first| first.time)
            {
                first = Some(Prediction { time, with });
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
