//! The mean of independent runs, and how far it can be trusted.

#[derive(Clone, Copy)]
pub(crate) struct Interval {
    pub(crate) count: usize,
    pub(crate) mean: f64,
    /// Half the width of the 95% confidence interval. One value has none.
    margin: Option<f64>,
}

/// The 97.5th percentile of Student's t: a table, and then the Cornish-Fisher series.
fn student(freedom: usize) -> f64 {
    let first = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365];
    let n = freedom as f64;
    let series = 1.959_964 + (2.372_272 + (2.822_499 + 2.555_85 / n) / n) / n;
    first.get(freedom - 1).copied().unwrap_or(series)
}

/// To five significant digits.
pub(crate) fn short(number: f64) -> String {
    let rounded = format!("{number:.4e}").parse().unwrap_or(number);
    match rounded.abs() {
        0.0 | 1e-4..1e15 => rounded.to_string(),
        _ => format!("{rounded:e}"),
    }
}

impl Interval {
    /// `None` if there are no values.
    pub(crate) fn of(values: &[f64]) -> Option<Self> {
        let (first, count) = (*values.first()?, values.len() as f64);
        // From the first value, so that equal ones have no margin at all.
        let mean = first + values.iter().map(|value| value - first).sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        let margin = (values.len() > 1)
            .then(|| student(values.len() - 1) * (squares / (count - 1.0) / count).sqrt());
        Some(Self {
            count: values.len(),
            mean,
            margin,
        })
    }

    pub(crate) fn bounds(self) -> Option<[f64; 2]> {
        self.margin
            .map(|margin| [self.mean - margin, self.mean + margin])
    }

    pub(crate) fn point(self, x: f64) -> nodewarp_page::Point {
        let (mean, point) = (self.mean, nodewarp_page::Point::new(x, self.mean));
        (self.margin).map_or(point, |margin| point.spread(mean - margin, mean + margin))
    }

    pub(crate) fn cell(self) -> String {
        match self.margin.filter(|&margin| margin != 0.0) {
            Some(margin) => format!("{} ± {}", short(self.mean), short(margin)),
            None => short(self.mean),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_margin_is_students_t_times_the_standard_error() {
        let cell = |values: &[f64]| Interval::of(values).map(Interval::cell);
        assert_eq!(cell(&[1.0, 2.0, 3.0]).unwrap(), "2 ± 2.4843");
        assert_eq!(cell(&[0.1; 3]).unwrap(), "0.1");
        assert_eq!(cell(&[7.0]).unwrap(), "7");
        assert_eq!(cell(&[]), None);
        for (freedom, tabled) in [(8, 2.306), (10, 2.228), (30, 2.042), (120, 1.980)] {
            assert!((student(freedom) - tabled).abs() < 0.001, "{freedom}");
        }
    }
}
