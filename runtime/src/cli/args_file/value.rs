//! Checks values with their options' own parsers, and reads decimal commas.

use std::error::Error as _;

use clap::{Arg, Command};
use nodewarp_input::text::{Fault, Marked};

use super::entry::Entry;

/// Checks every value. A comma becomes a point only in a number that its option refuses as it
/// stands, so that a list or a file name keeps its commas.
pub(super) fn check_all(entries: &mut [Entry]) -> Result<(), Fault> {
    let mut has_decimal_comma = false;
    for Entry {
        line,
        arg,
        flag,
        values,
    } in entries.iter_mut()
    {
        let refuse = |cause| Fault { line: *line, cause };
        for value in values {
            let Err(mut cause) = check(arg, value) else {
                continue;
            };
            if may_be_thousands(value, ',') {
                return Err(refuse(ambiguous(flag, value, ',')));
            }
            if Marked::at(',', value).is_some() {
                let with_point = value.replace(',', ".");
                match check(arg, &with_point) {
                    Ok(()) => {
                        (*value, has_decimal_comma) = (with_point, true);
                        continue;
                    }
                    Err(other) => cause = other,
                }
            }
            return Err(refuse(format!(
                "invalid value '{value}' for {flag}: {cause}"
            )));
        }
    }
    // Someone who writes decimal commas may also group thousands with a point.
    for entry in entries.iter().filter(|_| has_decimal_comma) {
        if let Some(value) = entry
            .values
            .iter()
            .find(|value| may_be_thousands(value, '.'))
        {
            let (line, cause) = (entry.line, ambiguous(&entry.flag, value, '.'));
            return Err(Fault { line, cause });
        }
    }
    Ok(())
}

/// Parses the value on its own, ignoring what the option requires of other options.
fn check(arg: &Arg, value: &str) -> Result<(), String> {
    let alone = Arg::new("value")
        .value_parser(arg.get_value_parser().clone())
        .value_delimiter(arg.get_value_delimiter())
        .ignore_case(arg.is_ignore_case_set());
    let parsed = Command::new("check")
        .arg(alone)
        .try_get_matches_from(["check", "--", value]);
    parsed.map(drop).map_err(|error| {
        let choices = arg.get_possible_values();
        let choices = Vec::from_iter(choices.iter().map(|choice| choice.get_name()));
        match error.source() {
            Some(cause) => cause.to_string(),
            None if choices.is_empty() => error.kind().to_string(),
            None => format!("expected one of: {}", choices.join(", ")),
        }
    })
}

fn may_be_thousands(value: &str, mark: char) -> bool {
    Marked::at(mark, value).is_some_and(|number| number.may_be_thousands())
}

fn ambiguous(flag: &str, value: &str, mark: char) -> String {
    format!(
        "the value '{value}' for {flag} is ambiguous\n  \
         write {} for thousands, or give a fraction a fourth decimal",
        value.replace(mark, "")
    )
}
