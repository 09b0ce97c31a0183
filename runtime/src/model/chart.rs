//! A model's own charts in the report.

/// A chart of lines for `--report`. See [`Model::charts`](crate::Model::charts).
#[derive(Clone, Debug)]
#[must_use]
pub struct Chart(pub(crate) nodewarp_page::Chart);

impl Chart {
    /// A chart with no lines yet. Give the unit in each label, as in `"wait (minutes)"`.
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self(nodewarp_page::Chart::lines(title, x_label, y_label))
    }

    /// Adds a line through these `(x, y)`, less any that are not finite. An empty name stays out of
    /// the legend.
    pub fn line(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self(self.0.series(name, points))
    }
}
