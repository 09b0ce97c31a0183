//! Finds the group sizes that divide this node in different ways.

use super::trials::Trials;
use crate::command::CommandLine;
use crate::error::Result;
use crate::summary::Summary;

/// From the widest to the narrowest, so that of two names for one grouping the wider is kept.
const BOUNDARIES: [&str; 4] = ["package", "numa", "l3", "l2"];

/// The sizes worth trying beside the default, and remarks on those left out.
#[derive(Debug, Default, PartialEq)]
pub(super) struct GroupSizes {
    pub(super) sizes: Vec<String>,
    pub(super) remarks: Vec<String>,
}

/// Asks the program itself: only it sees where its launcher puts ranks.
pub(super) fn discover(
    trials: &Trials,
    command: &CommandLine,
    default: &Summary,
) -> Result<GroupSizes> {
    choose(default.ranks, default.nodes, default.groups, |boundary| {
        let probe = trials.probe(&command.clone().with_option("group-size", boundary))?;
        Ok(probe
            .map(|summary| summary.groups)
            .map_err(|failure| failure.to_string()))
    })
}

/// Boundaries nest, so two that give as many groups give the same groups.
pub(super) fn choose(
    ranks: u64,
    nodes: u64,
    default_groups: u64,
    mut count_groups: impl FnMut(&'static str) -> Result<Result<u64, String>>,
) -> Result<GroupSizes> {
    let mut found = GroupSizes::default();
    if default_groups == ranks {
        found
            .remarks
            .push("Each rank is in a group of its own already.".to_owned());
        return Ok(found);
    }

    let mut known = vec![(default_groups, "the default, node"), (ranks, "1")];
    let mut refusals = Vec::new();
    for boundary in BOUNDARIES {
        let groups = match count_groups(boundary)? {
            Ok(groups) => groups,
            Err(cause) => {
                refusals.push(format!("{boundary} is not available: {cause}"));
                continue;
            }
        };
        match known.iter().find(|&&(count, _)| count == groups) {
            Some((_, twin)) => found
                .remarks
                .push(format!("{boundary} groups ranks like {twin}.")),
            None => {
                known.push((groups, boundary));
                found.sizes.push(boundary.to_owned());
            }
        }
    }
    if refusals.len() == BOUNDARIES.len() {
        refusals = vec![format!("No named boundary can be tried. {}", refusals[0])];
        // Caches and packages nearly always hold a half, a quarter... of a node's cores.
        let halve = |&size: &u64| (size.is_multiple_of(2) && size > 2).then_some(size / 2);
        let halves = std::iter::successors(Some(ranks.div_ceil(nodes.max(1))), halve).skip(1);
        found.sizes.extend(halves.map(|size| size.to_string()));
    }
    found.remarks.extend(refusals);
    found.sizes.push("1".to_owned());
    Ok(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_distinct_boundary_is_tried_once() {
        let groups = |boundary: &str| match boundary {
            "package" => Ok(Ok(2)),
            "numa" | "l3" => Ok(Ok(8)),
            _ => Ok(Ok(64)),
        };
        let found = choose(64, 1, 1, groups).unwrap();
        assert_eq!(found.sizes, ["package", "numa", "1"]);
        assert_eq!(
            found.remarks,
            ["l3 groups ranks like numa.", "l2 groups ranks like 1."]
        );
    }

    #[test]
    fn without_a_topology_the_node_is_halved() {
        let found = choose(48, 2, 2, |_| Ok(Err("no hwloc".to_owned()))).unwrap();
        assert_eq!(found.sizes, ["12", "6", "3", "1"]);
    }

    #[test]
    fn one_rank_to_a_node_leaves_nothing_to_try() {
        assert!(choose(4, 4, 4, |_| Ok(Ok(4))).unwrap().sizes.is_empty());
    }
}
