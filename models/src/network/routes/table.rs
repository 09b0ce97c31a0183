//! The ports that one search finds: those of one switch to all targets, or of all to one.
//!
//! Both give the same answers. Of equal paths, the single one is that which, going back from its
//! destination, always leaves by the first port that it can.

use std::collections::HashMap;

use super::backbone::Backbone;

pub(super) enum Table {
    /// A port for each entry.
    Single(Box<[u16]>),
    /// For each entry, where its set is in `sets`: a count, and that many ports.
    Equal {
        starts: Box<[u32]>,
        sets: Box<[u16]>,
    },
}

impl Table {
    /// An entry for each of `targets`.
    pub(super) fn single_from(backbone: &Backbone, source: u32, targets: &[u32]) -> Self {
        let paths = backbone.paths_from(source);
        let mut ports = vec![0; backbone.nodes.len()];
        for &switch in &paths.order[1..] {
            let (_, step) = paths.ways_in(switch).next().expect("a path led here");
            ports[switch as usize] = match step.to == source {
                true => step.back as u16,
                false => ports[step.to as usize],
            };
        }
        Self::Single(targets.iter().map(|&to| ports[to as usize]).collect())
    }

    /// An entry for each switch. Depth first, so that each is reached by the first ports.
    pub(super) fn single_to(backbone: &Backbone, target: u32) -> Self {
        const UNREACHED: u16 = u16::MAX;
        let paths = backbone.paths_from(target);
        let mut ports = vec![UNREACHED; backbone.nodes.len()];
        let mut trail = vec![(target, backbone.steps(target).iter())];
        while let Some((switch, steps)) = trail.last_mut() {
            let next = steps.find(|&&step| {
                ports[step.to as usize] == UNREACHED && paths.leads_out(*switch, step)
            });
            match next {
                Some(step) => {
                    ports[step.to as usize] = step.back as u16;
                    trail.push((step.to, backbone.steps(step.to).iter()));
                }
                None => drop(trail.pop()),
            }
        }
        Self::Single(ports.into())
    }

    pub(super) fn equal_from(backbone: &Backbone, source: u32, targets: &[u32]) -> Self {
        let paths = backbone.paths_from(source);
        // For each switch, a bit for each port of the source.
        let words = backbone.steps(source).len().div_ceil(64);
        let mut bits = vec![0u64; backbone.nodes.len() * words];
        for &switch in &paths.order[1..] {
            let own = switch as usize * words;
            for (_, step) in paths.ways_in(switch) {
                if step.to == source {
                    bits[own + step.back as usize / 64] |= 1 << (step.back % 64);
                }
                for word in 0..words {
                    bits[own + word] |= bits[step.to as usize * words + word];
                }
            }
        }
        Self::of_sets(targets.iter().map(|&target| {
            let own = bits[target as usize * words..][..words].iter().enumerate();
            own.flat_map(|(at, &word)| {
                let rests =
                    std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
                let rests = rests.take_while(|&rest| rest != 0);
                rests.map(move |rest| at * 64 + rest.trailing_zeros() as usize)
            })
        }))
    }

    pub(super) fn equal_to(backbone: &Backbone, target: u32) -> Self {
        let paths = backbone.paths_from(target);
        let ports = |switch| paths.ways_in(switch).map(|(port, _)| port);
        Self::of_sets(backbone.switches().map(ports))
    }

    /// Few sets differ, so each is kept once.
    fn of_sets(entries: impl Iterator<Item: Iterator<Item = usize>>) -> Self {
        let (mut sets, mut set) = (Vec::new(), Vec::new());
        let mut known = HashMap::<Vec<u16>, u32>::new();
        let starts = entries.map(|ports| {
            set.clear();
            set.extend(ports.map(|port| port as u16));
            known.get(&set).copied().unwrap_or_else(|| {
                let start = sets.len() as u32;
                sets.push(set.len() as u16);
                sets.extend(&set);
                known.insert(set.clone(), start);
                start
            })
        });
        Self::Equal {
            starts: starts.collect(),
            sets: sets.into(),
        }
    }

    pub(super) fn ports(&self, entry: u32) -> &[u16] {
        match self {
            Self::Single(ports) => std::slice::from_ref(&ports[entry as usize]),
            Self::Equal { starts, sets } => {
                let start = starts[entry as usize] as usize;
                &sets[start + 1..][..sets[start].into()]
            }
        }
    }
}
