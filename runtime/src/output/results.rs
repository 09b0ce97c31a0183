//! A model's results in the plain summary.

use std::collections::BTreeMap;
use std::fmt;

use serde_json::Value;

/// A longer name does not widen the lines of the others.
const WIDEST_NAME: usize = 60;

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
            let lengths = figures.keys().map(String::len);
            let width = lengths.max().unwrap_or(0).min(WIDEST_NAME);
            for (name, value) in figures {
                if has_null(value) {
                    if let Some(text) = unshown.remove(name) {
                        writeln!(f, "  {name:<width$}  {text}")?;
                        continue;
                    }
                    has_other_nulls = true;
                }
                match value {
                    Value::Array(items) if items.iter().any(Value::is_object) => {
                        writeln!(f, "  {name}")?;
                        items
                            .iter()
                            .try_for_each(|item| writeln!(f, "    {item}"))?;
                    }
                    _ => writeln!(f, "  {name:<width$}  {value}")?,
                }
            }
        }
        Value::Object(_) | Value::Null => {}
        other => {
            writeln!(f, "results     {other}")?;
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
