//! An option that a sweep varies.

use nodewarp_page::Chart;

use crate::values;

/// The axis that is the rank count.
pub(super) const RANKS: &str = "np";

pub(super) const MOST_RUNS: usize = 100_000;

/// An option and the values that it takes.
#[derive(Clone, Debug)]
pub(super) struct Axis {
    pub(super) name: String,
    pub(super) values: Vec<String>,
}

fn is_seed(name: &str) -> bool {
    name == "seed" || name.ends_with("-seed")
}

impl Axis {
    /// Parses `NAME=A,B,C`, where seeds and rank counts may be ranges such as `1..200`. Any other option
    /// gets such a value as it is, as it may take ranges itself.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let (name, list) = text
            .split_once('=')
            .ok_or("expected NAME=VALUE,VALUE,...")?;
        let name = name.trim_start_matches('-');
        if name.is_empty()
            || !name
                .chars()
                .all(|c| c.is_alphanumeric() || "-_.".contains(c))
        {
            return Err(format!("{name:?} is not the name of an option"));
        }
        let name = if name == "ranks" { RANKS } else { name };
        let mut values = Vec::new();
        for value in list.split(',').map(str::trim) {
            let ends = value
                .split_once("..")
                .map(|(first, last)| (first.parse::<u64>(), last.parse::<u64>()));
            match ends.filter(|_| name == RANKS || is_seed(name)) {
                Some((Ok(first), Ok(last))) if first > last => {
                    return Err(format!(
                        "the range {value} is empty; give its first value and then its last"
                    ));
                }
                Some((Ok(first), Ok(last)))
                    if (last - first).saturating_add(values.len() as u64) >= MOST_RUNS as u64 =>
                {
                    return Err(format!("the range {value} makes over {MOST_RUNS} runs"));
                }
                Some((Ok(first), Ok(last))) => {
                    values.extend((first..=last).map(|number| number.to_string()))
                }
                _ => values.push(value.to_owned()),
            }
        }
        if values.iter().any(String::is_empty) {
            return Err("a value is empty".to_owned());
        }
        if let Some(value) = values::repeated(&values) {
            return Err(format!("{value:?} is given twice"));
        }
        Ok(Self {
            name: name.to_owned(),
            values,
        })
    }

    pub(super) fn is_seed(&self) -> bool {
        is_seed(&self.name)
    }

    pub(super) fn is_rank_count(&self) -> bool {
        self.name == RANKS
    }

    /// The values as x positions, unless they read better evenly spaced: names, and whole numbers,
    /// which often double from one to the next.
    pub(super) fn positions(&self) -> Option<Vec<f64>> {
        let parse = |value: &String| value.parse().ok().filter(|number: &f64| number.is_finite());
        let numbers: Vec<f64> = self.values.iter().map(parse).collect::<Option<_>>()?;
        (numbers.iter().any(|number| number.fract() != 0.0)).then_some(numbers)
    }

    /// Names the values along the chart's x axis, if they are evenly spaced.
    pub(super) fn named_on(&self, chart: Chart) -> Chart {
        match self.positions() {
            Some(_) => chart,
            None => chart.categories(&self.values),
        }
    }
}
