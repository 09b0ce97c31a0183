//! All the runs of one model.

use std::fmt;
use std::time::Duration;

use super::models::Irregular;
use super::options::Options;
use crate::command::CommandLine;
use crate::error::Result;
use crate::process::Runner;
use crate::progress::Progress;
use crate::race::{self, Candidate};
use crate::summary::Summary;

/// Each mode's name in the table, and its option.
pub(super) const MODES: [(&str, &str); 6] = [
    ("optimistic", "--synch=optimistic"),
    ("lazy", "--cancellation=lazy"),
    ("optimistic-realtime", "--synch=optimistic-realtime"),
    ("conservative", "--synch=conservative"),
    ("null-message", "--synch=null-message"),
    ("deadlock-recovery", "--synch=deadlock-recovery"),
];
pub(super) const MAPPINGS: [&str; 3] = ["block", "round-robin", "partition"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Setting {
    Sequential,
    Defaults,
    ByHand {
        mode: &'static str,
        mapping: &'static str,
    },
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Sequential => f.write_str("sequential"),
            Self::Defaults => f.write_str("defaults"),
            Self::ByHand { mode, mapping } => write!(f, "{mode} {mapping}"),
        }
    }
}

/// Why a setting is not run again.
#[derive(PartialEq)]
pub(super) enum Dropped {
    Refused,
    TooSlow,
    /// It failed, or its result is not the sequential one.
    Problem(String),
}

pub(super) type Entry = Candidate<Setting, Dropped>;

impl Entry {
    /// The median. A setting that went wrong has none.
    pub(super) fn rate(&self) -> Option<f64> {
        let counts = matches!(self.dropped, None | Some(Dropped::TooSlow));
        Some(self.rates_so_far().filter(|_| counts)?.median)
    }

    /// Runs it once, and says how that went. The first summary of all becomes the `reference`.
    fn run(
        &mut self,
        runner: &Runner,
        timeout: Duration,
        reference: &mut Option<Summary>,
    ) -> Result<String> {
        if reference.is_none() && self.setting != Setting::Sequential {
            return Ok(race::SKIPPED.to_owned());
        }
        let by_hand = matches!(self.setting, Setting::ByHand { .. });
        let mut command = self.command.clone();
        if let Some(sequential) = reference.as_ref().filter(|_| by_hand) {
            let limit = 1.0 + 5.0 * (sequential.setup_seconds + sequential.run_seconds);
            command = command.with_option("wall-limit", format_args!("{limit:.1}s"));
        }
        let summary = match runner.simulate(&command, Some(timeout))? {
            Ok(summary) => summary,
            Err(failure) if by_hand && failure.is_usage() => {
                self.dropped = Some(Dropped::Refused);
                return Ok(format!("refused: {failure}"));
            }
            Err(failure) => return Ok(self.fail(failure.to_string())),
        };
        let sequential = reference.get_or_insert_with(|| summary.clone());
        if summary.stop_reason == "wall_limit" {
            self.dropped = Some(Dropped::TooSlow);
        } else if let Some(difference) = difference(&summary, sequential) {
            return Ok(self.fail(difference));
        }
        Ok(self.record(&summary))
    }

    fn fail(&mut self, problem: String) -> String {
        self.dropped = Some(Dropped::Problem(problem.clone()));
        problem
    }
}

fn difference(found: &Summary, sequential: &Summary) -> Option<String> {
    let outcome = |summary: &Summary| {
        [
            ("COUNT", summary.events_committed.to_string()),
            ("DIGEST", summary.digest.clone()),
            ("RESULT", summary.results.to_string()),
        ]
    };
    let mut pairs = outcome(found).into_iter().zip(outcome(sequential));
    pairs.find_map(|((what, found), (_, expected))| {
        race::difference(what, &found, "sequential", &expected)
    })
}

pub(super) struct Trial {
    pub(super) model: Irregular,
    /// The sequential one is first.
    pub(super) entries: Vec<Entry>,
}

impl Trial {
    pub(super) fn new(model: Irregular, start: &CommandLine, options: &Options) -> Self {
        let parallel = options.launcher.launch(options.np, start.clone());
        let sequential = start.clone().with_option("synch", "sequential");
        let mut entries = vec![
            Entry::new(Setting::Sequential, sequential),
            Entry::new(Setting::Defaults, parallel.clone()),
        ];
        for (mode, option) in MODES.into_iter().filter(|_| options.by_hand) {
            entries.extend(MAPPINGS.map(|mapping| {
                let command = parallel.clone().with_flag(option);
                let command = command.with_option("mapping", mapping);
                Entry::new(Setting::ByHand { mode, mapping }, command)
            }));
        }
        Self { model, entries }
    }

    /// Runs the settings in turn, `--repeat` times over.
    pub(super) fn run(
        &mut self,
        options: &Options,
        runner: &Runner,
        progress: &Progress,
    ) -> Result<()> {
        let mut reference = None;
        for _ in 0..options.repeat.get() {
            let label = |setting| format!("{}, {setting}", self.model);
            race::round(&mut self.entries, progress, label, |entry| {
                entry.run(runner, options.timeout, &mut reference).map(Some)
            })?;
        }
        Ok(())
    }

    pub(super) fn entry(&self, setting: Setting) -> &Entry {
        let found = self.entries.iter().find(|entry| entry.setting == setting);
        found.expect("the setting is one of the trial's")
    }

    pub(super) fn speed_up(&self, setting: Setting) -> Option<f64> {
        let ratio = self.entry(setting).rate()? / self.entry(Setting::Sequential).rate()?;
        ratio.is_finite().then_some(ratio)
    }

    /// The fastest parallel setting that ran to the end, and its speed-up.
    pub(super) fn best(&self) -> Option<(Setting, f64)> {
        (self.entries[1..].iter())
            .filter(|entry| entry.dropped.is_none())
            .filter_map(|entry| Some((entry.setting, self.speed_up(entry.setting)?)))
            .max_by(|a, b| a.1.total_cmp(&b.1))
    }

    pub(super) fn problems(&self) -> impl Iterator<Item = String> {
        let entries = self.entries.iter();
        entries.filter_map(|entry| match entry.dropped.as_ref()? {
            Dropped::Problem(problem) => {
                Some(format!("{}, {}: {problem}", self.model, entry.setting))
            }
            Dropped::Refused | Dropped::TooSlow => None,
        })
    }
}
