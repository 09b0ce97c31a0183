//! The numbers in a model's results, each under a name of its own.

use serde_json::{Number, Value};

use crate::table::one_line;

/// A longer list is data such as a histogram, which would bury the other columns.
const LONGEST_LIST: usize = 32;

/// In the model's order. A name is the way to its number, as in `busiest_links.0.utilisation`.
pub(super) type Numbers = Vec<(String, Number)>;

pub(super) fn of(results: &Value, statistics: &Value) -> Numbers {
    let mut numbers = Vec::new();
    collect(results, "", &mut numbers);
    collect(statistics, "", &mut numbers);
    let mut taken = std::collections::HashSet::new();
    for (name, _) in &mut numbers {
        // A field may itself have a point in its name.
        while name.is_empty() || !taken.insert(name.clone()) {
            name.push('_');
        }
    }
    numbers
}

fn collect(value: &Value, path: &str, numbers: &mut Numbers) {
    let mut enter = |step: &str, value| {
        let joint = if path.is_empty() { "" } else { "." };
        let path = format!("{path}{joint}{}", one_line(step).trim());
        collect(value, &path, numbers);
    };
    match value {
        Value::Object(fields) => fields.iter().for_each(|(name, value)| enter(name, value)),
        Value::Array(items) if items.len() <= LONGEST_LIST => {
            (items.iter().enumerate()).for_each(|(at, item)| enter(&at.to_string(), item));
        }
        Value::Number(number) => numbers.push((path.to_owned(), number.clone())),
        _ => {}
    }
}

/// Whether the name leads into a list, past its first item.
pub(super) fn is_later_item(name: &str) -> bool {
    (name.split('.').skip(1)).any(|step| step.parse().is_ok_and(|at: u8| at > 0))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_number_keeps_its_digits_under_a_name_of_its_own() {
        let results = json!({
            "a": { "b": 0.1, "none": null }, "a.b": u64::MAX, "top": [["x", -2]], "bins": vec![1; 33],
        });
        let text = |(name, number)| format!("{name}={number}");
        let found = Vec::from_iter(
            of(&results, &json!({ "wait": { "mean": 2 } }))
                .into_iter()
                .map(text),
        );
        assert_eq!(
            found,
            [
                "a.b=0.1",
                "a.b_=18446744073709551615",
                "top.0.1=-2",
                "wait.mean=2"
            ]
        );
    }
}
