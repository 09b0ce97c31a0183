//! What must be the same at a restart, for the result to be that of one straight run.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::engine::Plan;
use crate::options::Origin;
use crate::{Options, SimTime};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Identity {
    model: String,
    #[serde(flatten)]
    origin: Origin,
    /// By names that fit an error message. Both names and values are part of the format.
    rules: BTreeMap<String, String>,
}

const LPS: &str = "number of LPs";

impl Identity {
    pub(crate) fn new<T: SimTime>(model: String, options: &Options, plan: &Plan<T>) -> Self {
        let (rules, order) = (&plan.rules, plan.rules.order);
        let period = (plan.sample_period).map_or("none".into(), |period| period.to_string());
        let either = |holds: bool, yes: &str, no: &str| if holds { yes } else { no }.to_owned();
        let rules = [
            (LPS, rules.lp_count.to_string()),
            ("unit of time", either(T::NEVER == u64::MAX, "u64", "f64")),
            ("seed", plan.seeds.map(|lane| lane.to_string()).join(",")),
            ("seed of ties", rules.tie_seed.to_string()),
            ("streams per LP", rules.streams_per_lp.to_string()),
            (
                "order of sends",
                either(order == order.fifo(), "fifo", "seeded"),
            ),
            (
                "first rule of order",
                either(order == order.priority_first(), "priority", "depth"),
            ),
            (
                "kind of LPs",
                either(rules.has_transients, "transient", "fixed"),
            ),
            ("period of samples", period),
        ];
        Self {
            model,
            origin: options.origin.clone(),
            rules: rules.map(|(name, value)| (name.to_owned(), value)).into(),
        }
    }

    /// An error is the first way in which this run is not the one that was `saved`.
    pub(super) fn check(&self, saved: &Self) -> Result<(), String> {
        if self.model != saved.model {
            let (then, now) = (&saved.model, &self.model);
            return Err(format!("it is of the model {then}, and this is {now}"));
        }
        self.check_options(&saved.origin)?;
        self.check_files(&saved.origin)?;
        for (name, then) in &saved.rules {
            let now = self.rules.get(name).map_or("unknown", String::as_str);
            if now != then {
                let advice = match name.as_str() {
                    LPS => "the model must not depend on the number of ranks",
                    _ => "give the --seed, --tie-seed and --sample-every that it was written with",
                };
                return Err(format!(
                    "its {name} is {then}, and this run's is {now}\n  {advice}"
                ));
            }
        }
        Ok(())
    }

    fn check_options(&self, saved: &Origin) -> Result<(), String> {
        let origin = &self.origin;
        for name in saved.options.keys().chain(origin.options.keys()) {
            let [then, now] = [saved, origin].map(|origin| origin.options.get(name));
            let agrees = match (then, now) {
                (Some(then), Some(now)) => {
                    then.len() == now.len() && then.iter().zip(now).all(|(a, b)| are_same(a, b))
                }
                // The model has gained the option since.
                (None, _) => origin.defaults.contains(name),
                (_, None) => false,
            };
            if !agrees {
                let [then, now] = [then, now].map(|values| match values {
                    Some(values) => format!("{name}={}", values.join(",")),
                    None => format!("no {name}"),
                });
                return Err(format!(
                    "it was written with {then}, and this run has {now}\n  \
                     a restart needs the same model options"
                ));
            }
        }
        Ok(())
    }

    fn check_files(&self, saved: &Origin) -> Result<(), String> {
        let (then, now) = (&saved.files, &self.origin.files);
        let cause = match then.iter().zip(now).find(|(then, now)| then.1 != now.1) {
            Some(((then, _), (now, _))) if then == now => {
                format!("the input file {now} has changed since it was written")
            }
            Some(((then, _), (now, _))) => {
                format!("it was written with the input file {then}, and {now} has another text")
            }
            None if then.len() == now.len() => return Ok(()),
            None => {
                let (then, now) = (then.len(), now.len());
                format!("it was written with {then} input files, and this run has {now}")
            }
        };
        Err(cause + "\n  a restart needs the same input files")
    }
}

/// A number may be spelt in another way.
fn are_same(a: &str, b: &str) -> bool {
    match (a.parse::<i128>(), b.parse::<i128>()) {
        (Ok(a), Ok(b)) => a == b,
        _ => a == b || a.parse::<f64>().is_ok_and(|a| b.parse() == Ok(a)),
    }
}
