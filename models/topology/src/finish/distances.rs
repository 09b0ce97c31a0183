//! Gives a delay to each link that has none, from its `dist` or from where its ends are.

use crate::draft::{Draft, Node};
use crate::lines::count;

const EARTH_RADIUS_KM: f64 = 6371.0;
/// A `dist` this near to the great circle is the same length with fewer digits.
const SAME_LENGTH: f64 = 0.01;

pub(super) fn estimate(draft: &mut Draft, ignores_coordinates: bool) {
    let is_off_the_globe = |node: &&Node| {
        let mut axes = node.coordinates.into_iter().zip([90.0, 360.0]);
        axes.any(|(degrees, most)| degrees.is_some_and(|degrees| degrees.abs() > most))
    };
    let stray = draft
        .nodes
        .iter()
        .find(is_off_the_globe)
        .map(|node| node.line);
    if let Some(line) = stray {
        draft.ignore(&format!(
            "the coordinates, which are not degrees, as line {line} shows"
        ));
    } else if ignores_coordinates && draft.nodes.iter().any(|node| node.place().is_some()) {
        draft.ignore("the coordinates");
    }
    let are_degrees = stray.is_none() && !ignores_coordinates;

    let mut by_dist = 0;
    for edge in (draft.edges.iter_mut()).filter(|edge| edge.link.delay.is_none()) {
        let circle = match edge.link.ends.map(|end| draft.nodes[end as usize].place()) {
            [Some(a), Some(b)] if are_degrees => great_circle(a, b),
            _ => 0.0,
        };
        if edge.dist > 0.0 && (edge.dist - circle).abs() > SAME_LENGTH * edge.dist {
            edge.span(edge.dist);
            by_dist += 1;
        } else {
            edge.span(circle);
            draft.uses_coordinates |= edge.is_estimated;
        }
    }
    if by_dist > 0 {
        let links = count(by_dist, "link");
        draft
            .notes
            .push(format!("took the `dist` of {links} as km"));
    }
}

/// In kilometres, by the haversine formula.
fn great_circle(a: [f64; 2], b: [f64; 2]) -> f64 {
    let haversine = |axis: usize| ((a[axis] - b[axis]).abs().to_radians() / 2.0).sin().powi(2);
    let narrowing = a[0].to_radians().cos() * b[0].to_radians().cos();
    2.0 * EARTH_RADIUS_KM
        * (haversine(0) + narrowing * haversine(1))
            .sqrt()
            .min(1.0)
            .asin()
}
