//! Records what must be the same at a restart for the result to be that of one straight run, and
//! checks it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Options;
use crate::data::time::TimeKind;
use crate::engine::Plan;
use crate::options::{Origin, Seed};
use crate::random::clcg4::DEFAULT_SEEDS;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(super) model: String,
    #[serde(flatten)]
    origin: Origin,
    /// The rules of the run, under names that fit into an error message. Both names and values are
    /// part of the checkpoint's format.
    rules: BTreeMap<String, String>,
    /// The flags that gave the seeds, for an error message. Format 1 has none.
    #[serde(default)]
    seed_flags: Option<String>,
}

const LPS: &str = "number of LPs";
const SEED: &str = "seed";
const TIE_SEED: &str = "seed of ties";
const NO_SEED: &str = "no --seed";
const PERIOD: &str = "period of samples";

impl Identity {
    pub(crate) fn new(model: String, options: &Options, plan: &Plan) -> Self {
        let (rules, order) = (&plan.rules, plan.rules.order);
        let period = (plan.sample_period)
            .map_or("none".into(), |period| rules.time.value(period).to_string());
        let either = |holds: bool, yes: &str, no: &str| if holds { yes } else { no }.to_owned();
        let rules = [
            (LPS, rules.lp_count.to_string()),
            (
                "unit of time",
                either(rules.time == TimeKind::Ticks, "u64", "f64"),
            ),
            (SEED, plan.seeds.map(|lane| lane.to_string()).join(",")),
            (TIE_SEED, rules.tie_seed.to_string()),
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
            (PERIOD, period),
        ];
        let flags = [
            options.seed.map(|seed| flag_of(seed, "seed", "rng-seed")),
            (options.tie_seed).map(|seed| flag_of(seed, "tie-seed", "core-rng-seed")),
        ];
        let flags = flags
            .into_iter()
            .flatten()
            .reduce(|a, b| format!("{a} {b}"));
        Self {
            seed_flags: Some(flags.unwrap_or(NO_SEED.into())),
            model,
            origin: options.origin.clone(),
            rules: rules.map(|(name, value)| (name.to_owned(), value)).into(),
        }
    }

    /// Compares this run with the one that was `saved`. An error describes the first difference that is not
    /// allowed, where more is allowed if the run `is_branch`.
    pub(super) fn check(&self, saved: &Self, is_branch: bool) -> Result<(), String> {
        if self.model != saved.model {
            let (then, now) = (&saved.model, &self.model);
            return Err(format!("it is of the model {then}, and this is {now}"));
        }
        if !is_branch {
            self.check_options(&saved.origin)?;
            self.check_files(&saved.origin)?;
        }
        for (name, then) in &saved.rules {
            let now = self.rules.get(name).map_or("unknown", String::as_str);
            let advice = match name.as_str() {
                _ if now == then => continue,
                SEED | TIE_SEED | PERIOD if is_branch => continue,
                LPS if is_branch => {
                    "a branch may change only options that leave the LPs as they are"
                }
                SEED | TIE_SEED => {
                    let (then, now) = (saved.seed_flags(), self.seed_flags());
                    return Err(format!(
                        "it was written with another {name}: with {then}, and this run has {now}\n  \
                         a restart needs the same --seed and --tie-seed; --branch allows others"
                    ));
                }
                LPS => "the model must not depend on the number of ranks",
                PERIOD => "give the --sample-every that it was written with",
                _ => "restart with the build that wrote it",
            };
            return Err(format!(
                "its {name} is {then}, and this run's is {now}\n  {advice}"
            ));
        }
        Ok(())
    }

    pub(super) fn has_seed_of(&self, other: &Self) -> bool {
        self.rules.get(SEED) == other.rules.get(SEED)
    }

    pub(super) fn tie_seed(&self) -> Option<u64> {
        self.rules.get(TIE_SEED)?.parse().ok()
    }

    /// The flags that gave the seeds. For format 1 they are rebuilt from the four lane seeds.
    fn seed_flags(&self) -> String {
        let from_lanes = || {
            let lanes = self
                .rules
                .get(SEED)?
                .split(',')
                .map(|lane| lane.parse().ok());
            Some(
                match lanes.collect::<Option<Vec<u32>>>()?.try_into().ok()? {
                    DEFAULT_SEEDS => NO_SEED.into(),
                    lanes => flag_of(Seed::Lanes(lanes), "seed", "rng-seed"),
                },
            )
        };
        self.seed_flags
            .clone()
            .or_else(from_lanes)
            .unwrap_or_default()
    }

    fn check_options(&self, saved: &Origin) -> Result<(), String> {
        let origin = &self.origin;
        for name in saved.options.keys().chain(origin.options.keys()) {
            let [then, now] = [saved, origin].map(|origin| origin.options.get(name));
            let agrees = match (then, now) {
                (Some(then), Some(now)) => {
                    then.len() == now.len() && then.iter().zip(now).all(|(a, b)| are_same(a, b))
                }
                // The model has gained this option since the checkpoint, so it must have its
                // default.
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
                     a restart needs the same model options; --branch allows others"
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

/// A seed as the command line gives it: by one flag, or by four numbered ones.
fn flag_of(seed: Seed, whole: &str, lane: &str) -> String {
    match seed {
        Seed::Number(number) => format!("--{whole}={number}"),
        Seed::Lanes(lanes) => {
            let flags = (1..)
                .zip(lanes)
                .map(|(number, seed)| format!("--{lane}{number}={seed}"));
            Vec::from_iter(flags).join(" ")
        }
    }
}

/// Compares two values of an option. Numbers are equal however they are spelt.
fn are_same(a: &str, b: &str) -> bool {
    match (a.parse::<i128>(), b.parse::<i128>()) {
        (Ok(a), Ok(b)) => a == b,
        _ => a == b || a.parse::<f64>().is_ok_and(|a| b.parse() == Ok(a)),
    }
}
