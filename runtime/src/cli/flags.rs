//! The run options as command-line flags.

use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use nodewarp_input::ross::{self, INSTRUMENTATION, NOT_NEEDED, TAKE_TEXT};

use super::flag_values::{duration, group_size, lps, number, period, size, synch, time};
use crate::options::Seed;
use crate::{Cancellation, Error, GvtScope, Mapping, Options, Synch};

const TIE_SEEDS: [&str; 4] = [
    "core-rng-seed1",
    "core-rng-seed2",
    "core-rng-seed3",
    "core-rng-seed4",
];
const LANE_SEEDS: [&str; 4] = ["rng-seed1", "rng-seed2", "rng-seed3", "rng-seed4"];

/// An id that no model's option can have.
fn id(name: &str) -> String {
    format!("run {name}")
}

pub(super) fn is_run_flag(arg: &str) -> bool {
    arg.starts_with(&id(""))
}

fn flag(name: &'static str, value: &'static str, help: &'static str) -> Arg {
    Arg::new(id(name)).long(name).value_name(value).help(help)
}

fn switch(name: &'static str, help: &'static str) -> Arg {
    Arg::new(id(name))
        .long(name)
        .action(ArgAction::SetTrue)
        .help(help)
}

/// The flags that decide the layout, which `topology` takes too.
pub(super) fn layout_flags() -> Vec<Arg> {
    vec![
        flag(
            "ranks",
            "N",
            "Threads to run as ranks, without a launcher [default: the usable cores]",
        )
        .value_parser(value_parser!(usize)),
        flag(
            "group-size",
            "SIZE",
            "Ranks that share a pool: a number, l2, l3, numa, package or node [default: node]",
        )
        .value_parser(group_size),
        flag(
            "max-memory",
            "SIZE",
            "Event memory per rank, such as 512M [default: a share of the node's]",
        )
        .value_parser(size),
        switch("json", "Print one JSON object in place of the text"),
    ]
}

pub(super) fn run_flags() -> Vec<Arg> {
    let path = || value_parser!(PathBuf);
    let mut flags = vec![
        flag("synch", "MODE", "1 sequential, 2 conservative, 3 optimistic, 4 optimistic-debug, 5 optimistic-realtime, 6 rollback-check, null-message or deadlock-recovery [default: optimistic on several ranks]")
            .alias("sync")
            .value_parser(synch),
        flag("end", "TIME", "Events at or after this time do not run [default: the model's]").value_parser(time),
    ];
    flags.extend(layout_flags());
    flags.extend([
        flag(
            "seed",
            "N",
            "Seeds the random streams and the order of ties [default: ROSS's seeds]",
        )
        .value_parser(value_parser!(u64))
        .conflicts_with_all(LANE_SEEDS.map(id)),
        flag(
            "tie-seed",
            "N",
            "Seeds the order of ties alone, and leaves the streams as they are",
        )
        .value_parser(value_parser!(u64))
        .conflicts_with_all(TIE_SEEDS.map(id)),
        flag(
            "output",
            "FILE",
            "The model's committed records, as .csv or .jsonl; - for standard output, or DIR/ for a file per table",
        )
        .value_parser(path()),
        flag("sample-every", "TIME", "The period of the model's samples, in simulated time [default: the model's]").value_parser(period),
        flag("warm-up", "TIME", "The model's statistics leave out what comes before this time").value_parser(time),
        flag("report", "FILE", "An HTML page that shows how the run went").value_parser(path()),
        flag("stats", "FILE", "The figures of that page, as CSV").value_parser(path()),
        flag(
            "wall-limit",
            "TIME",
            "Stop cleanly after this long, such as 90s or 2h",
        )
        .value_parser(duration),
        flag("checkpoint", "DIR", "Write a checkpoint there when the run stops").value_parser(path()),
        flag("checkpoint-every", "TIME", "Also after each so long by the clock, such as 15m").value_parser(duration),
        flag("restart", "DIR", "Go on from the checkpoint there, on any layout").value_parser(path()),
        flag("branch", "DIR", "As --restart, with other model options or another seed; the output starts afresh").value_parser(path()).conflicts_with(id("restart")),
        flag("trace", "LP,...", "Print each committed event of these LPs, or of all, on standard error").value_parser(lps),
        flag("trace-from", "TIME", "Trace only from this time on").value_parser(time),
        flag("trace-to", "TIME", "Trace only before this time").value_parser(time),
        switch("verify", "Run the model in several ways, and name the first event at which two differ")
            .conflicts_with_all(["restart", "branch", "predict", "trace"].map(id)),
        flag("predict", "MACHINE", "Predict the speed of --ranks ranks on a machine: epyc-2x64, xeon-2x32, graviton3-64, or a file from `calibrate`").value_parser(path()),
        switch("quiet", "Show no progress"),
        flag("args-file", "FILE", "Read more options from this file").value_parser(path()),
        flag(
            "mapping",
            "RULE",
            "How LPs go to ranks [default: the model's]",
        )
        .value_parser(["block", "round-robin", "partition"]),
        flag("balance", "WHETHER", "Moves LPs between ranks to even out the load [default: on, if the model's LPs can move]").value_parser(["on", "off"]),
        flag(
            "cancellation",
            "WHEN",
            "When the sends of a rolled-back event are cancelled [default: aggressive]",
        )
        .value_parser(["aggressive", "lazy"]),
        flag(
            "gvt",
            "SCOPE",
            "Who joins the GVT Allreduce: one rank per node, or all [default: node]",
        )
        .value_parser(["node", "flat"]),
        flag("pack-by", "WHAT", "Whether an MPI message holds traffic for a whole node, or for one rank [default: node in a large job, unless the model has links]").value_parser(["node", "rank"]),
        flag(
            "batch",
            "N",
            "Events between looks at the queues [default: adapts]",
        )
        .value_parser(value_parser!(usize)),
        flag(
            "gvt-interval",
            "N",
            "Batches between GVT rounds; milliseconds with --synch=5",
        )
        .value_parser(value_parser!(u64)),
        flag(
            "max-opt-lookahead",
            "TIME",
            "How far past GVT to speculate [default: adapts]",
        )
        .value_parser(time),
    ]);
    flags.extend(LANE_SEEDS.map(|name| {
        flag(name, "N", "One of ROSS's four lane seeds; give all or none")
            .value_parser(value_parser!(u32))
    }));
    let of_ross = |name| flag(name, "N", "").hide(true);
    flags.push(of_ross("cons-lookahead").value_parser(time));
    flags.extend(TIE_SEEDS.map(|name| of_ross(name).value_parser(value_parser!(u32).range(1..))));
    flags.extend(ross::ignored().map(|name| match TAKE_TEXT.contains(&name) {
        true => of_ross(name),
        false => of_ross(name).value_parser(number),
    }));
    flags
}

/// Adds `flags` to a command. If the model has an option of the same name, it keeps the name and
/// the flag becomes `--run-NAME`, so that a new flag never breaks a program.
pub(super) fn extend(command: Command, flags: Vec<Arg>) -> Command {
    let command = command.args_override_self(true).mut_args(|arg| {
        let takes_values = arg.get_action().takes_values();
        arg.allow_negative_numbers(takes_values)
    });
    flags.into_iter().fold(command, |command, flag| {
        let name = flag.get_long().unwrap_or_default().to_owned();
        let is_taken = |name: &str| {
            command.get_arguments().any(|arg| {
                let aliases = arg.get_all_aliases().unwrap_or_default();
                arg.get_long() == Some(name) || aliases.contains(&name)
            })
        };
        let flag = match is_taken(&name) {
            true => flag.long(format!("run-{name}")),
            false => flag,
        };
        let flag = match flag.get_all_aliases().into_iter().flatten().any(is_taken) {
            true => flag.alias(None),
            false => flag,
        };
        let takes_values = flag.get_action().takes_values();
        command.arg(
            flag.allow_negative_numbers(takes_values)
                .help_heading("Run options"),
        )
    })
}

fn get<T: Clone + Send + Sync + 'static>(matches: &ArgMatches, name: &str) -> Option<T> {
    matches.try_get_one(&id(name)).ok().flatten().cloned()
}

pub(super) fn wants_json(matches: &ArgMatches) -> bool {
    get(matches, "json") == Some(true)
}

pub(super) fn wants_verify(matches: &ArgMatches) -> bool {
    get(matches, "verify") == Some(true)
}

/// A line for each kind of ROSS's flags that were given and have no effect.
pub(super) fn notes(matches: &ArgMatches) -> Vec<String> {
    let note = |names: &[&str], why: &str| {
        let is_given = |name: &&&str| matches.try_contains_id(&id(name)).unwrap_or(false);
        let given = Vec::from_iter(
            names
                .iter()
                .filter(is_given)
                .map(|name| format!("--{name}")),
        );
        let verb = if given.len() == 1 { "is" } else { "are" };
        (!given.is_empty()).then(|| format!("note: {} {verb} {why}", given.join(", ")))
    };
    let is_conservative = get(matches, "synch") == Some(Synch::Conservative);
    let is_predicted = get::<PathBuf>(matches, "predict").is_some();
    let notes = [
        note(&["output", "checkpoint"], "not written in a prediction").filter(|_| is_predicted),
        note(
            &[
                "synch",
                "ranks",
                "group-size",
                "wall-limit",
                "output",
                "report",
                "stats",
                "checkpoint",
            ],
            "not used by --verify",
        )
        .filter(|_| wants_verify(matches)),
        note(&NOT_NEEDED, "not needed here, and ignored"),
        note(
            &["cons-lookahead"],
            "not needed without --synch=conservative, and ignored",
        )
        .filter(|_| !is_conservative),
        note(
            &INSTRUMENTATION,
            "not needed here, and ignored: --stats, --report and --output take the place of ROSS's instrumentation",
        ),
    ];
    notes.into_iter().flatten().collect()
}

fn four_seeds(matches: &ArgMatches, names: [&str; 4]) -> Result<Option<[u32; 4]>, Error> {
    match names.map(|name| get(matches, name)) {
        [None, None, None, None] => Ok(None),
        [Some(a), Some(b), Some(c), Some(d)] => Ok(Some([a, b, c, d])),
        _ => Err(Error::usage(format!(
            "give all four of --{} to --{}, or none",
            names[0], names[3]
        ))),
    }
}

pub(super) fn options(matches: &ArgMatches) -> Result<Options, Error> {
    let lanes = four_seeds(matches, LANE_SEEDS)?.map(Seed::Lanes);
    let seed = lanes.or(get(matches, "seed").map(Seed::Number));
    Ok(Options {
        synch: get(matches, "synch"),
        #[cfg(test)]
        moves_by_starting_again: false,
        balance: get::<String>(matches, "balance").map(|whether| whether == "on"),
        cancellation: match get::<String>(matches, "cancellation").as_deref() {
            Some("lazy") => Cancellation::Lazy,
            _ => Cancellation::Aggressive,
        },
        end: get(matches, "end"),
        sample_every: get(matches, "sample-every"),
        ranks: get(matches, "ranks"),
        group_size: get(matches, "group-size").unwrap_or_default(),
        gvt: match get::<String>(matches, "gvt").as_deref() {
            Some("flat") => GvtScope::Flat,
            _ => GvtScope::Node,
        },
        packs_by_node: get::<String>(matches, "pack-by").map(|what| what == "node"),
        batch: get(matches, "batch"),
        gvt_interval: get(matches, "gvt-interval"),
        max_opt_lookahead: get(matches, "max-opt-lookahead"),
        mapping: get::<String>(matches, "mapping").map(|rule| match rule.as_str() {
            "block" => Mapping::block(),
            "partition" => Mapping::partition(),
            _ => Mapping::round_robin(),
        }),
        max_memory: get(matches, "max-memory"),
        seed,
        tie_seed: (get(matches, "tie-seed").map(Seed::Number))
            .or(four_seeds(matches, TIE_SEEDS)?.map(Seed::Lanes)),
        cons_lookahead: get(matches, "cons-lookahead"),
        wall_limit: get(matches, "wall-limit"),
        output: get(matches, "output"),
        output_is_text: false,
        report: get(matches, "report"),
        stats: get(matches, "stats"),
        checkpoint: get(matches, "checkpoint"),
        checkpoint_every: get(matches, "checkpoint-every"),
        restart: get(matches, "restart").or(get(matches, "branch")),
        is_branch: get::<PathBuf>(matches, "branch").is_some(),
        warm_up: get(matches, "warm-up"),
        trace: get(matches, "trace"),
        trace_from: get(matches, "trace-from"),
        trace_to: get(matches, "trace-to"),
        trace_file: None,
        predict: get(matches, "predict"),
        is_profile: false,
        origin: Default::default(),
        progress: get(matches, "quiet") != Some(true),
        interrupt: None,
        name: None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_models_options_and_aliases_outrank_the_run_options_and_theirs() {
        let model = Command::new("model")
            .arg(Arg::new("sync").long("sync"))
            .arg(Arg::new("queue").long("queue").alias("buffer-size"));
        let line = ["model", "--sync=1", "--buffer-size=2", "--synch=3"];
        let matches = extend(model, run_flags()).get_matches_from(line);
        let value = |id| matches.get_one::<String>(id).unwrap().as_str();
        assert_eq!([value("sync"), value("queue")], ["1", "2"]);
        assert_eq!(get(&matches, "synch"), Some(Synch::Optimistic));
        assert!(notes(&matches).is_empty());
    }
}
