//! The points of a sweep: every combination of the varied values, and the command for each.

use std::num::NonZeroU32;

use super::axis::{Axis, MOST_RUNS, RANKS};
use super::options::Options;
use crate::command::CommandLine;
use crate::error::{Error, Result};
use crate::predict::Target;
use crate::process::Runner;
use crate::table::one_line;
use crate::{machine, values};

pub(super) struct Point {
    /// One for each axis.
    pub(super) values: Vec<String>,
    /// The command without its launcher, and with it.
    pub(super) simulation: CommandLine,
    pub(super) command: CommandLine,
}

pub(super) struct Plan {
    pub(super) axes: Vec<Axis>,
    /// The last axis changes fastest.
    pub(super) points: Vec<Point>,
    pub(super) repeats: u32,
    /// How many runs there are at once.
    pub(super) jobs: u32,
    /// The machine, if the runs are predictions.
    pub(super) target: Option<Target>,
}

impl Plan {
    pub(super) fn new(options: &Options, runner: &Runner) -> Result<Self> {
        let axes = axes(options)?;
        let (jobs, only_seeds) = (
            options.jobs.get(),
            !axes.is_empty() && axes.iter().all(Axis::is_seed),
        );
        let is_timed = options.predict.is_none() && jobs == 1 && !only_seeds;
        let repeats = (options.repeat).map_or(if is_timed { 3 } else { 1 }, NonZeroU32::get);
        let lengths = axes.iter().map(|axis| axis.values.len());
        if lengths.fold(repeats as usize, usize::saturating_mul) > MOST_RUNS {
            return Err(Error::Usage(format!(
                "--vary and --repeat make over {MOST_RUNS} runs"
            )));
        }

        let mut combinations = vec![Vec::new()];
        for axis in &axes {
            let extended = |start: &Vec<String>| -> Vec<_> {
                axis.values
                    .iter()
                    .map(|value| [&start[..], std::slice::from_ref(value)].concat())
                    .collect()
            };
            combinations = combinations.iter().flat_map(extended).collect();
        }
        let target = (options.predict.as_deref())
            .map(|machine| target(options, machine, &axes, runner))
            .transpose()?;
        let default_ranks = match &target {
            Some(target) => target.ranks,
            None => (options.np.first().copied()).unwrap_or_else(|| {
                NonZeroU32::new(machine::cores().get() / jobs).unwrap_or(NonZeroU32::MIN)
            }),
        };
        let point = |values: Vec<String>| {
            let mut command = filled_in(&options.command, &axes, &values);
            let mut ranks = default_ranks;
            for (axis, value) in axes.iter().zip(&values) {
                if axis.is_rank_count() {
                    ranks = rank_count(value)?;
                } else {
                    command = command.with_option(&axis.name, value);
                }
            }
            let simulation = command.with_flag("--json");
            let command = match &target {
                Some(target) => target.launch(ranks, simulation.clone()),
                None if jobs > 1 => options.launcher.unbound().launch(ranks, simulation.clone()),
                None => options.launcher.launch(ranks, simulation.clone()),
            };
            Ok(Point {
                values,
                simulation,
                command,
            })
        };
        let points = combinations.into_iter().map(point).collect::<Result<_>>()?;
        Ok(Self {
            axes,
            points,
            repeats,
            jobs,
            target,
        })
    }

    /// The title of a page or a chart, which says so if the runs are predictions.
    pub(super) fn title(&self, subject: &str) -> String {
        match &self.target {
            Some(target) => format!("Prediction for {}: {subject}", target.name),
            None => subject.to_owned(),
        }
    }

    /// What must be said of the rates, if anything.
    pub(super) fn notice(&self) -> Option<String> {
        let shared =
            || "Several runs shared the machine, so their rates are not comparable.".into();
        (self
            .target
            .as_ref()
            .map(|target| target.notice().to_string()))
        .or((self.jobs > 1).then(shared))
    }

    /// How far apart two points are that differ by one step along this axis.
    pub(super) fn stride(&self, axis: usize) -> usize {
        let later = self.axes[axis + 1..].iter();
        later.map(|axis| axis.values.len()).product()
    }

    /// Which of the axis's values a point has.
    pub(super) fn step(&self, point: usize, axis: usize) -> usize {
        point / self.stride(axis) % self.axes[axis].values.len()
    }

    /// Such as `remote=0.1 group-size=2`.
    pub(super) fn label(&self, point: usize) -> String {
        if self.axes.is_empty() {
            return "the command".to_owned();
        }
        self.partial_label(point, |_| true)
    }

    /// The label with only some axes.
    pub(super) fn partial_label(&self, point: usize, is_shown: impl Fn(usize) -> bool) -> String {
        let settings = self.axes.iter().zip(&self.points[point].values).enumerate();
        let kept = settings.filter(|&(index, _)| is_shown(index));
        let words: Vec<_> = kept
            .map(|(_, (axis, value))| format!("{}={value}", axis.name))
            .collect();
        one_line(&words.join(" "))
    }
}

/// The command with each `{NAME}` of an axis replaced by its value.
fn filled_in(words: &[String], axes: &[Axis], values: &[String]) -> CommandLine {
    let fill = |word: String, (axis, value): (&Axis, &String)| {
        word.replace(&format!("{{{}}}", axis.name), value)
    };
    CommandLine::new(
        words
            .iter()
            .map(|word| axes.iter().zip(values).fold(word.clone(), fill)),
    )
}

/// Asks about the machine with the first point's options, as the model may need them.
fn target(options: &Options, machine: &str, axes: &[Axis], runner: &Runner) -> Result<Target> {
    let (mut command, mut ranks) = (
        filled_in(
            &options.command,
            axes,
            &Vec::from_iter(axes.iter().map(|axis| axis.values[0].clone())),
        ),
        options.np.first().copied(),
    );
    for axis in axes {
        match axis.name.as_str() {
            RANKS => ranks = Some(rank_count(&axis.values[0])?),
            // A sequential run would have one rank, and not the node's cores.
            "synch" | "sync" => {}
            name => command = command.with_option(name, &axis.values[0]),
        }
    }
    Ok(Target::ask(runner, machine, ranks, &command, options.timeout)?.0)
}

fn axes(options: &Options) -> Result<Vec<Axis>> {
    let mut axes = options.vary.clone();
    if !options.np.is_empty() && axes.iter().any(Axis::is_rank_count) {
        return Err(Error::Usage(
            "--np and --vary both give the rank count".to_owned(),
        ));
    }
    if axes.iter().any(|axis| axis.name == "predict") {
        return Err(Error::Usage(
            "a sweep is of one machine, so --vary cannot name predict\n  give each machine a sweep of its own, with --predict".to_owned(),
        ));
    }
    if options.np.len() > 1 {
        let values = options.np.iter().map(ToString::to_string).collect();
        axes.insert(
            0,
            Axis {
                name: RANKS.to_owned(),
                values,
            },
        );
    }
    if let Some(name) = values::repeated(axes.iter().map(|axis| &axis.name)) {
        return Err(Error::Usage(format!("--vary names {name} twice")));
    }
    if let Some(axis) = axes.iter().find(|axis| axis.is_rank_count()) {
        let counts: Result<Vec<_>> = axis.values.iter().map(|value| rank_count(value)).collect();
        if let Some(count) = values::repeated(counts?) {
            return Err(Error::Usage(format!(
                "the rank count (--np) {count} is given twice"
            )));
        }
    }
    let is_varied = |name: &&String| axes.iter().any(|axis| axis.name == **name);
    if let Some(name) = options.same_digest.iter().find(|name| !is_varied(name)) {
        return Err(Error::Usage(format!(
            "--same-digest names {name}, which no --vary does"
        )));
    }
    Ok(axes)
}

fn rank_count(text: &str) -> Result<NonZeroU32> {
    text.parse()
        .map_err(|_| Error::Usage(format!("--vary {RANKS}: {text:?} is not a rank count")))
}
