//! Places LPs on ranks by their links.
//!
//! The aims, in order: even load, no zero-delay link cut, a long least delay among the links that are
//! cut, and little traffic cut. The ends of short links are joined, and METIS divides what remains.
//! A huge graph trades quality for bounded work: see `EXACT_LPS` and `MAX_LINKS`.

mod balance;
mod bisect;
mod groups;
mod link;
#[cfg(test)]
mod tests;

use groups::{Groups, TOLERANCE};
use link::Link;

/// Replaces [`TOLERANCE`] where that leaves every zero-delay link uncut.
const ZERO_DELAY_TOLERANCE: f64 = 0.15;
/// Where zero-delay links must be cut, their traffic counts this many times.
const ZERO_DELAY_COST: f64 = 8.0;
/// A smaller ratio between two lookaheads, or two cuts, makes no difference.
const NOTABLE: f64 = 1.15;
/// A cut of this fraction of all traffic is not worth improving.
const SLIGHT_CUT: f64 = 0.025;
/// With more LPs than this, a node of the graph is a run of consecutive LPs.
const EXACT_LPS: u64 = 1 << 19;
/// With more links between nodes than this, only load counts.
const MAX_LINKS: usize = 1 << 22;

/// A link from an LP.
pub(crate) struct Edge {
    pub(crate) to: u64,
    pub(crate) traffic: f64,
    pub(crate) delay: f64,
}

/// What crosses between ranks.
#[derive(Clone, Copy)]
struct Cut {
    traffic: f64,
    lookahead: f64,
}

impl Cut {
    fn new(links: &[Link], owner: impl Fn(usize) -> u32) -> Self {
        let mut cut = Self {
            traffic: 0.0,
            lookahead: f64::INFINITY,
        };
        for link in links {
            let [a, b] = link.ends().map(&owner);
            if a != b {
                cut.traffic += link.traffic;
                cut.lookahead = cut.lookahead.min(link.delay);
            }
        }
        cut
    }

    /// Whether this cut is clearly better. Having any lookahead is worth any traffic, and a longer
    /// lookahead is worth twice the traffic.
    fn beats(self, other: Self) -> bool {
        let buys = |a: Self, b: Self| b.lookahead == 0.0 || a.traffic <= 2.0 * b.traffic;
        if self.lookahead > other.lookahead * NOTABLE {
            buys(self, other)
        } else if other.lookahead > self.lookahead * NOTABLE {
            !buys(other, self)
        } else {
            self.traffic * NOTABLE < other.traffic
        }
    }
}

/// The LPs of a model, with their loads and links.
pub(crate) struct Graph {
    lps: u64,
    /// The node of an LP is its id shifted right by this.
    shift: u32,
    /// The load of each LP.
    loads: Vec<f64>,
    /// `None` once there are too many.
    links: Option<Vec<Link>>,
    /// For each node, the index of the last link to it.
    last_link: Vec<u32>,
    traffic: f64,
}

impl Graph {
    pub(crate) fn new(lps: u64) -> Self {
        let shift = if lps > EXACT_LPS {
            (lps / EXACT_LPS).ilog2() + 3
        } else {
            0
        };
        let last_link = vec![0; lps.div_ceil(1 << shift) as usize];
        Self {
            lps,
            shift,
            loads: Vec::new(),
            links: Some(Vec::new()),
            last_link,
            traffic: 0.0,
        }
    }

    /// Called once for each LP, in order of id. Links are directed, and may repeat or be one-way.
    /// Load and traffic are finite and not negative.
    pub(crate) fn add(&mut self, load: f64, links: impl Iterator<Item = Edge>) {
        let from = (self.loads.len() as u64 >> self.shift) as u32;
        self.loads.push(load.abs());
        for edge in links.filter(|edge| edge.to < self.lps) {
            let Some(known) = &mut self.links else {
                continue;
            };
            // The cap keeps sums finite.
            let cost = if edge.delay == 0.0 {
                ZERO_DELAY_COST
            } else {
                1.0
            };
            let traffic = edge.traffic.min(1e290) * cost;
            self.traffic += traffic;
            let to = (edge.to >> self.shift) as u32;
            if to == from {
                continue;
            }
            let (ends, last) = ([from, to], &mut self.last_link[to as usize]);
            if let Some(link) = known
                .get_mut(*last as usize)
                .filter(|link| link.ends == ends)
            {
                link.traffic += traffic;
                link.delay = link.delay.min(edge.delay);
            } else if known.len() < MAX_LINKS {
                *last = known.len() as u32;
                known.push(Link {
                    ends,
                    traffic,
                    delay: edge.delay,
                });
            } else {
                self.links = None;
            }
        }
    }

    /// The rank of each LP. `None` if blocks of consecutive LPs, the first `lps % ranks` of them one
    /// longer, do about as well: they are cheaper to address.
    pub(crate) fn partition(self, ranks: usize) -> Option<Vec<u32>> {
        let Self {
            mut loads, shift, ..
        } = self;
        let (lps, links) = (loads.len(), self.links.unwrap_or_default());
        if ranks < 2 || lps <= ranks {
            return None;
        }
        balance::to_shares(&mut loads, ranks);
        let block =
            |rank| std::iter::repeat_n(rank as u32, lps / ranks + usize::from(rank < lps % ranks));
        let blocks: Vec<_> = (0..ranks).flat_map(block).collect();
        let blocks_peak = balance::peak(&loads, &blocks, ranks);
        let blocks_cut = Cut::new(&links, |node| blocks[node << shift]);
        drop(blocks);

        let best_peak = if blocks_peak < 1.01 {
            blocks_peak
        } else {
            balance::attainable(&loads, ranks).min(blocks_peak)
        };
        let nodes = Nodes::new(&loads, shift, links, ranks);
        let zero_delay_peak = nodes.peak(ANY_DELAY);
        let (least, limit) = if zero_delay_peak <= best_peak + ZERO_DELAY_TOLERANCE {
            (
                ANY_DELAY,
                (best_peak + TOLERANCE).max(zero_delay_peak + 0.001),
            )
        } else {
            (0.0, best_peak + TOLERANCE)
        };
        let thresholds = nodes.thresholds(least, limit);
        let blocks_are_even = blocks_peak <= limit;
        let blocks_cut_little = blocks_cut.traffic <= SLIGHT_CUT * self.traffic;
        let longest = thresholds.last().map_or(least, |&delay| delay);
        if blocks_are_even && blocks_cut_little && blocks_cut.lookahead * NOTABLE >= longest {
            return None;
        }

        let (mut owners, mut cut) = nodes.divide(least, limit);
        // The longest threshold leaves little freedom to balance, so it may cut much more traffic
        // than a shorter one. Try one from the middle too.
        for index in [
            thresholds.len().saturating_sub(1),
            thresholds.len().saturating_sub(1) / 2,
        ] {
            if let Some(&threshold) = thresholds
                .get(index)
                .filter(|&&delay| delay > cut.lookahead * NOTABLE)
            {
                let (other_owners, other_cut) = nodes.divide(threshold, limit);
                if other_cut.beats(cut) {
                    (owners, cut) = (other_owners, other_cut);
                }
            }
        }
        if blocks_are_even && !cut.beats(blocks_cut) {
            return None;
        }
        // One node may hold several heavy LPs, which only levelling LP by LP can separate.
        let owners = (0..lps).map(|lp| owners[lp >> shift]).collect();
        let owners = balance::level(&loads, owners, ranks, limit);
        (balance::peak(&loads, &owners, ranks) <= limit.max(blocks_peak)).then_some(owners)
    }

    /// Like `partition`, but it cuts no link without delay, however uneven that leaves the ranks.
    /// `None` if such links join all LPs.
    pub(crate) fn partition_around_instant_links(mut self, ranks: usize) -> Option<Vec<u32>> {
        let lps = self.loads.len();
        if lps > 1 {
            balance::to_shares(&mut self.loads, ranks.min(lps));
        }
        let nodes = Nodes::new(&self.loads, self.shift, self.links?, ranks);
        let (owners, _) = nodes.divide(ANY_DELAY, nodes.peak(ANY_DELAY) + TOLERANCE);
        let is_divided = owners.windows(2).any(|pair| pair[0] != pair[1]);
        is_divided.then(|| (0..lps).map(|lp| owners[lp >> self.shift]).collect())
    }
}

/// The threshold that only zero is below.
const ANY_DELAY: f64 = 0.0_f64.next_up();

/// The graph to divide. No link with a delay below a *threshold* is cut.
struct Nodes {
    loads: Vec<f64>,
    links: Vec<Link>,
    ranks: usize,
}

impl Nodes {
    /// Each node is a run of 2^`shift` of the LPs that have these `loads`.
    fn new(loads: &[f64], shift: u32, links: Vec<Link>, ranks: usize) -> Self {
        let loads = loads
            .chunks(1 << shift)
            .map(|run| run.iter().sum())
            .collect();
        Self {
            loads,
            links,
            ranks,
        }
    }

    fn peak(&self, threshold: f64) -> f64 {
        balance::attainable(
            &Groups::new(&self.loads, &self.links, threshold).loads,
            self.ranks,
        )
    }

    /// The delays from `least` up that, as thresholds, let every rank keep within `limit`.
    fn thresholds(&self, least: f64, limit: f64) -> Vec<f64> {
        let mut delays: Vec<_> = self
            .links
            .iter()
            .map(|link| link.delay)
            .filter(|&delay| delay >= least)
            .collect();
        delays.push(f64::INFINITY);
        delays.sort_unstable_by(f64::total_cmp);
        delays.dedup_by(|next, kept| *next <= *kept * 1.02);
        delays.truncate(delays.partition_point(|&delay| self.peak(delay) <= limit));
        delays
    }

    fn divide(&self, threshold: f64, limit: f64) -> (Vec<u32>, Cut) {
        let owners =
            Groups::new(&self.loads, &self.links, threshold).divide(&self.links, self.ranks, limit);
        let cut = Cut::new(&self.links, |node| owners[node]);
        (owners, cut)
    }
}
