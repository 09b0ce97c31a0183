//! The links that cross ranks, merged into one *channel* for each pair. Only these limit the
//! horizon.

use serde::{Deserialize, Serialize};

use crate::tuning::throttle::Coupling;

/// All the links from one rank to another, represented by the one with the least delay.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Channel {
    pub(crate) to_rank: usize,
    /// Raw time.
    pub(crate) delay: u64,
    /// The LPs at the ends of that link, if it is a declared one.
    pub(crate) link: Option<[u64; 2]>,
}

/// One rank's view of them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Channels {
    /// The least raw delay between any two ranks of the run. `None` if they never talk.
    pub(crate) lookahead: Option<u64>,
    /// Whether each cycle of ranks is known to have a delay, so that waiting can get somewhere.
    pub(crate) has_delay_on_cycles: bool,
    /// `outbound` and `inbound` are filled in only for null messages, in order of rank.
    pub(crate) outbound: Vec<Channel>,
    pub(crate) inbound: Vec<usize>,
}

impl Channels {
    pub(crate) fn coupling(&self) -> Coupling {
        match (self.lookahead, self.has_delay_on_cycles) {
            (None, _) => Coupling::None,
            (_, true) => Coupling::Delayed,
            (_, false) => Coupling::Instant,
        }
    }
}

impl Channel {
    /// For an error message.
    pub(crate) fn describe(&self, from_rank: usize) -> String {
        let ranks = format!("rank {from_rank} to rank {}", self.to_rank);
        match self.link {
            Some([from, to]) => format!("{ranks} (LP {from} to LP {to})"),
            None => ranks,
        }
    }
}

/// A cycle of channels with no delay, each with the rank that it leaves, if there is one.
pub(crate) fn instant_cycle(outbound: &[Vec<Channel>]) -> Option<Vec<(usize, Channel)>> {
    let instant = |rank: usize| outbound[rank].iter().filter(|channel| channel.delay == 0);
    // Strip the ranks that lead nowhere, until each one left leads to another that is left.
    let mut exits = Vec::from_iter((0..outbound.len()).map(|rank| instant(rank).count()));
    let mut sources = vec![Vec::new(); outbound.len()];
    for rank in 0..outbound.len() {
        instant(rank).for_each(|channel| sources[channel.to_rank].push(rank));
    }
    let mut dead_ends = Vec::from_iter((0..exits.len()).filter(|&rank| exits[rank] == 0));
    while let Some(dead_end) = dead_ends.pop() {
        for &source in &sources[dead_end] {
            exits[source] -= 1;
            dead_ends.extend((exits[source] == 0).then_some(source));
        }
    }
    let (mut rank, mut path) = (exits.iter().position(|&count| count > 0)?, Vec::new());
    loop {
        if let Some(start) = path.iter().position(|&(seen, _)| seen == rank) {
            return Some(path.split_off(start));
        }
        let onward = *instant(rank).find(|channel| exits[channel.to_rank] > 0)?;
        path.push((rank, onward));
        rank = onward.to_rank;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cycle(channels: &[(usize, usize, u64)]) -> Option<Vec<usize>> {
        let mut outbound = vec![Vec::new(); 5];
        for &(from, to_rank, delay) in channels {
            outbound[from].push(Channel {
                to_rank,
                delay,
                link: None,
            });
        }
        instant_cycle(&outbound).map(|cycle| cycle.iter().map(|(rank, _)| *rank).collect())
    }

    #[test]
    fn only_a_cycle_with_no_delay_anywhere_is_found() {
        assert_eq!(cycle(&[(0, 1, 0), (1, 2, 0), (0, 2, 0), (2, 0, 1)]), None);
        let with_tails = [(0, 1, 0), (1, 4, 0), (1, 2, 0), (2, 3, 0), (3, 1, 0)];
        assert_eq!(cycle(&with_tails), Some(vec![1, 2, 3]));
    }
}
