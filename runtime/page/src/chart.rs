//! What a chart shows. `draw` decides how it looks.

/// One value of a series, with the range it was measured in if that is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    pub(crate) x: f64,
    pub(crate) y: f64,
    pub(crate) spread: Option<(f64, f64)>,
}

impl Point {
    /// On a chart with categories, `x` is the category's index.
    pub fn new(x: f64, y: f64) -> Self {
        Self { x, y, spread: None }
    }

    /// Adds a whisker from `min` to `max`. Stacked bars do not show it.
    #[must_use]
    pub fn spread(mut self, min: f64, max: f64) -> Self {
        self.spread = (min.is_finite() && max.is_finite()).then_some((min, max));
        self
    }
}

impl From<(f64, f64)> for Point {
    fn from((x, y): (f64, f64)) -> Self {
        Self::new(x, y)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Lines,
    Bands,
    Bars,
    StackedBars,
}

#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub(crate) name: String,
    /// Every coordinate is finite.
    pub(crate) points: Vec<Point>,
}

/// A chart of named series. Its y axis includes zero, and large or small ticks get an SI prefix.
///
/// Give the unit in each axis label, as in `"wall time (s)"`.
#[derive(Clone, Debug)]
pub struct Chart {
    pub(crate) kind: Kind,
    pub(crate) title: String,
    pub(crate) x_label: String,
    pub(crate) y_label: String,
    pub(crate) categories: Vec<String>,
    pub(crate) series: Vec<Series>,
}

impl Chart {
    /// A line for each series, over a numeric x axis unless [`Chart::categories`] is given.
    pub fn lines(title: &str, x_label: &str, y_label: &str) -> Self {
        Self::new(Kind::Lines, title, x_label, y_label)
    }

    /// Like [`Chart::lines`], with a shaded band in place of the whiskers.
    pub fn bands(title: &str, x_label: &str, y_label: &str) -> Self {
        Self::new(Kind::Bands, title, x_label, y_label)
    }

    /// In each category, the series' bars side by side. Bars too thin to see become lines.
    pub fn bars(title: &str, x_label: &str, y_label: &str) -> Self {
        Self::new(Kind::Bars, title, x_label, y_label)
    }

    /// In each category, the series' bars on top of each other.
    pub fn stacked_bars(title: &str, x_label: &str, y_label: &str) -> Self {
        Self::new(Kind::StackedBars, title, x_label, y_label)
    }

    fn new(kind: Kind, title: &str, x_label: &str, y_label: &str) -> Self {
        Self {
            kind,
            title: title.to_owned(),
            x_label: x_label.to_owned(),
            y_label: y_label.to_owned(),
            categories: Vec::new(),
            series: Vec::new(),
        }
    }

    /// Names the x positions 0, 1, 2 and so on. Without names, bars are numbered from 0.
    #[must_use]
    pub fn categories(mut self, names: impl IntoIterator<Item: ToString>) -> Self {
        self.categories = names.into_iter().map(|name| name.to_string()).collect();
        self
    }

    /// Adds a series of points or `(x, y)` pairs. An empty name stays out of the legend.
    #[must_use]
    pub fn series(mut self, name: &str, points: impl IntoIterator<Item: Into<Point>>) -> Self {
        let points = points.into_iter().map(Into::into);
        self.series.push(Series {
            name: name.to_owned(),
            points: points
                .filter(|point| point.x.is_finite() && point.y.is_finite())
                .collect(),
        });
        self
    }

    /// Adds a series with one value for each category, in order.
    #[must_use]
    pub fn values(self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let indexed = values.into_iter().enumerate();
        self.series(name, indexed.map(|(index, value)| (index as f64, value)))
    }
}
