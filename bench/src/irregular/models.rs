//! The models of the benchmark, and the command that runs each.

use std::fmt::{self, Write};
use std::path::Path;

use clap::ValueEnum;

use crate::baseline::clcg4::Clcg4;
use crate::command::{CommandLine, sibling, text};
use crate::error::Result;
use crate::file;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Irregular {
    Memories,
    Incast,
    Islands,
    LinkedIslands,
    Maps,
    Hub,
    Pipeline,
    Monitors,
    Gates,
    Contagion,
    Queues,
    Visitors,
    Clocked,
    FanOut,
    Sets,
    Torus,
    Internet,
}

impl fmt::Display for Irregular {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

impl Irregular {
    /// About a third of a second on one rank.
    fn end(self) -> f64 {
        match self {
            Self::Memories => 150_000.0,
            Self::Incast => 400_000.0,
            Self::Islands | Self::LinkedIslands => 1000.0,
            Self::Maps => 4000.0,
            Self::Hub => 6000.0,
            Self::Pipeline => 8000.0,
            Self::Monitors => 5000.0,
            Self::Gates => 20_000.0,
            Self::Contagion => 600.0,
            Self::Queues => 2000.0,
            Self::Visitors => 10_000.0,
            Self::Clocked | Self::FanOut => 2500.0,
            Self::Sets => 2000.0,
            Self::Torus => 20_000_000.0,
            Self::Internet => 10_000_000.0,
        }
    }

    /// Any input that it needs is written to the directory `scratch`.
    pub(super) fn command(self, scale: f64, scratch: &Path) -> Result<CommandLine> {
        let start = |program, model: &str| -> Result<_> {
            Ok(CommandLine::new([text(&sibling(program))?, model]))
        };
        let command = match self {
            Self::Torus => start("nodewarp", "network")?.with_option("size", 8),
            Self::Internet => {
                let path = scratch.join("internet.csv");
                file::save(&path, internet())?;
                start("nodewarp", "network")?
                    .with_option("topology", text(&path)?)
                    .with_option("rate", 0.006)
            }
            _ => start("nodewarp-irregular", &self.to_string())?,
        };
        let end = (self.end() * scale).ceil();
        Ok(command.with_option("end", end).with_flag("--json"))
    }
}

/// An edge list with hubs: each new node joins one to three others, chosen by how many links they have.
fn internet() -> String {
    const NODES: usize = 1500;
    const MICROSECONDS: [u32; 8] = [1, 2, 5, 10, 20, 50, 100, 200];
    let mut streams = Clcg4::streams([11, 22, 33, 44]);
    let mut stream = streams.next().expect("there is no last stream");
    let mut below = |count: usize| (stream.uniform() * count as f64) as usize;

    let mut list = String::from("from,to,delay\n");
    // Each node, once for each of its links.
    let mut ends = vec![0];
    for node in 1..NODES {
        let mut others = Vec::from_iter((0..=below(3)).map(|_| ends[below(ends.len())]));
        others.sort_unstable();
        others.dedup();
        for other in others {
            let delay = MICROSECONDS[below(MICROSECONDS.len())];
            writeln!(list, "n{node},n{other},{delay}").expect("a string takes any text");
            ends.extend([node, other]);
        }
    }
    list
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn the_internet_has_a_few_hubs_among_small_nodes() {
        let (list, mut degrees) = (internet(), HashMap::<_, u32>::new());
        for link in list.lines().skip(1) {
            (link.split(',').take(2)).for_each(|node| *degrees.entry(node).or_default() += 1);
        }
        let over = |least| degrees.values().filter(|&&degree| degree > least).count();
        assert_eq!(degrees.len(), 1500);
        assert!(over(40) >= 2 && over(4) < 400, "{} {}", over(40), over(4));
    }
}
