//! Formats a model's results for the plain summary, as named figures and tables.

use std::collections::BTreeMap;
use std::fmt;

use serde_json::{Map, Value};

/// A longer name does not widen the lines of the others.
const WIDEST_NAME: usize = 60;
const MOST_ROWS: usize = 50;
const MOST_COLUMNS: usize = 16;
const DIGITS: usize = 6;

fn has_null(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_null),
        Value::Object(fields) => fields.values().any(has_null),
        other => other.is_null(),
    }
}

/// `not_finite` has the text of the tally's figures that are `null` in JSON.
pub(super) fn show(
    results: &Value,
    not_finite: &BTreeMap<String, String>,
    f: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    let mut unshown = not_finite.clone();
    let mut has_other_nulls = false;
    match results {
        Value::Object(figures) if !figures.is_empty() => {
            writeln!(f, "results")?;
            let width = widest(figures.keys());
            for (name, value) in figures {
                if has_null(value) {
                    if let Some(text) = unshown.remove(name) {
                        writeln!(f, "  {name:<width$}  {text}")?;
                        continue;
                    }
                    has_other_nulls = true;
                }
                show_figure(name, value, 2, width, f)?;
            }
        }
        Value::Object(_) | Value::Null => {}
        other => {
            show_figure("results", other, 0, "results   ".len(), f)?;
            has_other_nulls = has_null(other);
        }
    }
    // A model's own `results` may have given them other names.
    if has_other_nulls && !unshown.is_empty() {
        writeln!(f, "not finite in the tally")?;
        (unshown.iter()).try_for_each(|(name, text)| writeln!(f, "  {name}  {text}"))?;
    }
    Ok(())
}

/// A table of the values, and one of the levels.
pub(super) fn show_statistics(statistics: &Value, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let Value::Object(all) = statistics else {
        return Ok(());
    };
    writeln!(f, "statistics")?;
    for is_level in [false, true] {
        let mut alike = all.clone();
        alike.retain(|_, figures| figures.get("level").is_some() == is_level);
        if let Some((header, rows)) = table(&alike.into()) {
            show_table(header, &rows, 2, f)?;
        }
    }
    Ok(())
}

fn widest<'a>(texts: impl Iterator<Item = &'a String>) -> usize {
    let lengths = texts.map(|text| text.chars().count());
    lengths.max().unwrap_or(0).min(WIDEST_NAME)
}

fn show_figure(
    name: &str,
    value: &Value,
    indent: usize,
    width: usize,
    f: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    match (table(value), value) {
        (Some((header, rows)), _) => {
            writeln!(f, "{:indent$}{name}", "")?;
            show_table(header, &rows, indent + 2, f)
        }
        (None, Value::Object(fields)) if !fields.is_empty() => {
            writeln!(f, "{:indent$}{name}", "")?;
            let width = widest(fields.keys());
            (fields.iter())
                .try_for_each(|(name, value)| show_figure(name, value, indent + 2, width, f))
        }
        _ => writeln!(f, "{:indent$}{name:<width$}  {}", "", cell(value)),
    }
}

type Row = Vec<String>;

/// Lays out a value as an optional header and rows. That works for a list of lists, and for a list
/// or map of similar objects.
fn table(value: &Value) -> Option<(Option<Row>, Vec<Row>)> {
    let (labels, items): (Vec<&String>, Vec<&Value>) = match value {
        Value::Array(items) => (Vec::new(), items.iter().collect()),
        Value::Object(fields) => fields.iter().unzip(),
        _ => return None,
    };
    if value.is_array() && items.first()?.is_array() {
        let row = |item: &&Value| Some(item.as_array()?.iter().map(cell).collect());
        return Some((None, items.iter().map(row).collect::<Option<_>>()?));
    }
    let objects: Option<Vec<&Map<_, _>>> = items.iter().map(|item| item.as_object()).collect();
    let (objects, mut columns) = (objects?, Vec::new());
    for name in objects.iter().flat_map(|object| object.keys()) {
        if columns.len() <= MOST_COLUMNS && !columns.contains(&name) {
            columns.push(name);
        }
    }
    let are_alike = value.is_array() || objects.iter().all(|object| object.len() == columns.len());
    if !are_alike || !(1..=MOST_COLUMNS).contains(&columns.len()) {
        return None;
    }
    let row = |(place, object): (usize, &&Map<_, _>)| {
        let cells = columns
            .iter()
            .map(|&name| object.get(name).map(cell).unwrap_or_default());
        labels
            .get(place)
            .map(|&label| label.clone())
            .into_iter()
            .chain(cells)
            .collect()
    };
    let corner = labels.first().map(|_| String::new());
    let header = corner
        .into_iter()
        .chain(columns.iter().map(|&name| name.clone()));
    Some((
        Some(header.collect()),
        objects.iter().enumerate().map(row).collect(),
    ))
}

/// Columns of numbers are aligned to the right.
fn show_table(
    header: Option<Row>,
    rows: &[Row],
    indent: usize,
    f: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    let shown = &rows[..rows.len().min(MOST_ROWS)];
    let lines = || header.iter().chain(shown);
    let layout = |column: usize| {
        let mut cells = shown.iter().filter_map(|row| row.get(column));
        let is_numeric =
            cells.all(|cell| matches!(&**cell, "" | "null") || cell.parse::<f64>().is_ok());
        (
            widest(lines().filter_map(|row| row.get(column))),
            is_numeric,
        )
    };
    let columns = Vec::from_iter((0..lines().map(Vec::len).max().unwrap_or(0)).map(layout));
    for row in lines() {
        let pad = |(cell, &(width, is_numeric)): (&String, &(usize, bool))| match is_numeric {
            true => format!("{cell:>width$}"),
            false => format!("{cell:<width$}"),
        };
        let line = Vec::from_iter(row.iter().zip(&columns).map(pad)).join("  ");
        writeln!(f, "{:indent$}{}", "", line.trim_end())?;
    }
    match rows.len() - shown.len() {
        0 => Ok(()),
        more => writeln!(f, "{:indent$}and {more} more, which --json prints", ""),
    }
}

/// A value on one line.
pub(super) fn cell(value: &Value) -> String {
    match value {
        Value::Number(number) if number.is_f64() => short(number.as_f64().unwrap_or(f64::NAN)),
        Value::String(text) if !text.is_empty() && !text.contains(char::is_control) => text.clone(),
        Value::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(cell)).join(", ")),
        Value::Object(fields) => {
            let fields = fields
                .iter()
                .map(|(name, value)| format!("{name}: {}", cell(value)));
            format!("{{{}}}", Vec::from_iter(fields).join(", "))
        }
        other => other.to_string(),
    }
}

/// Rounds to a few significant digits, but keeps all digits before the point unless they are very
/// many.
fn short(number: f64) -> String {
    let rounded: f64 = format!("{number:.*e}", DIGITS - 1)
        .parse()
        .unwrap_or(number);
    match rounded.abs() {
        1e6..1e15 => format!("{number:.0}"),
        0.0 | 1e-4..1e6 => rounded.to_string(),
        _ => format!("{rounded:e}"),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    struct Shown(Value);

    impl fmt::Display for Shown {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            show(&self.0, &BTreeMap::new(), f)
        }
    }

    #[test]
    fn nested_results_are_tables() {
        let results = json!({
            "bins": [[-1, 5], [10, 200]],
            "count": u64::MAX,
            "delay": { "mean": 0.1 + 0.2, "quartiles": [1.0, 2.5] },
            "links": [{ "name": "a-b", "use": 2.0 / 3.0 }, { "name": "c" }],
            "nodes": { "x": { "in": 1, "out": 20 }, "yy": { "in": 300, "out": 4 } },
            "none": [],
        });
        let expected = "\
results
  bins
    -1    5
    10  200
  count  18446744073709551615
  delay
    mean       0.3
    quartiles  [1, 2.5]
  links
    name       use
    a-b   0.666667
    c
  nodes
         in  out
    x     1   20
    yy  300    4
  none   []
";
        assert_eq!(Shown(results).to_string(), expected);
        let long = Shown(json!(vec![[1]; MOST_ROWS + 3])).to_string();
        assert!(long.ends_with("  1\n  and 3 more, which --json prints\n"));
    }

    #[test]
    fn floats_are_short_at_every_size() {
        let numbers = [0.0, -1.23456789e-7, 999_999.99, 123_456_789.25, 1.5e300];
        assert_eq!(
            numbers.map(short),
            ["0", "-1.23457e-7", "1000000", "123456789", "1.5e300"]
        );
    }
}
