//! Which points of a sweep are joined by a line on a chart.

use super::plan::Plan;

/// More lines than this cannot be told apart, so they go on to another chart.
pub(super) const LINES_PER_CHART: usize = 8;

/// The points along one axis at which every other axis is fixed.
pub(super) struct Line {
    pub(super) name: String,
    /// The x position and the point's index, from left to right.
    pub(super) points: Vec<(f64, usize)>,
}

/// The lines along `axis`, one for each combination of the `shown` axes. Other axes stay at their
/// first value.
pub(super) fn lines(plan: &Plan, axis: usize, shown: &[usize]) -> Vec<Line> {
    let numbers = plan.axes[axis].positions();
    let is_named = |other| other != axis && shown.contains(&other);
    let line = |first: usize| {
        let x = |step: usize| numbers.as_ref().map_or(step as f64, |all| all[step]);
        let mut points: Vec<_> = (0..plan.axes[axis].values.len())
            .map(|step| (x(step), first + step * plan.stride(axis)))
            .collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        Line {
            name: plan.partial_label(first, is_named),
            points,
        }
    };
    let is_first = |&point: &usize| {
        (0..plan.axes.len()).all(|other| is_named(other) || plan.step(point, other) == 0)
    };
    (0..plan.points.len()).filter(is_first).map(line).collect()
}

pub(super) fn all_lines(plan: &Plan, axis: usize) -> Vec<Line> {
    lines(plan, axis, &Vec::from_iter(0..plan.axes.len()))
}
