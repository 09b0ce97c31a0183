//! Gives each node a name of its own.

use std::collections::{HashMap, HashSet};

use crate::draft::Draft;
use crate::lines::count;

pub(super) fn order(name: &str) -> (usize, &str) {
    (name.len(), name)
}

/// By node: its label, or else its id. A label that several have is followed by the id.
pub(super) fn of(draft: &mut Draft) -> Vec<String> {
    let ids = draft.nodes.iter().map(|node| node.id.to_string());
    if draft.nodes.iter().all(|node| node.label.is_none()) {
        return ids.collect();
    }
    let labels = draft
        .nodes
        .iter()
        .map(|node| node.label.as_deref().unwrap_or(&node.id));
    let mut uses = HashMap::<&str, usize>::new();
    for label in labels.clone() {
        *uses.entry(label).or_default() += 1;
    }
    let names = Vec::from_iter(
        labels
            .zip(ids.clone())
            .map(|(label, id)| match uses[label] {
                1 => label.to_owned(),
                _ => format!("{label} ({id})"),
            }),
    );
    if HashSet::<&String>::from_iter(&names).len() < names.len() {
        let ids = ids.collect();
        draft.ignore("the labels, which do not tell the nodes apart");
        return ids;
    }
    let shared: usize = uses.into_values().filter(|&uses| uses > 1).sum();
    if shared > 0 {
        let nodes = count(shared, "node");
        draft.notes.push(format!(
            "{nodes} share a label with another, and have their ids after it"
        ));
    }
    names
}
