//! The programs in a comparison: how each is started, and how its output is read.

use std::env;
use std::num::NonZeroU32;

use super::options::Options;
use super::reading::Reading;
use super::ross;
use super::workload::Workload;
use crate::command::{CommandLine, sibling, text};
use crate::error::{Error, Result};
use crate::launcher::Launcher;
use crate::summary::{Summary, last_json_object};
use crate::values::{self, Named};

/// The values of `--synch` that run on one rank.
const ONE_RANK_MODES: [&str; 6] = [
    "1",
    "sequential",
    "4",
    "optimistic-debug",
    "6",
    "rollback-check",
];
const PLACEHOLDERS: [&str; 9] = [
    "np",
    "lps",
    "nlp",
    "start-events",
    "remote",
    "mean",
    "lookahead",
    "stagger",
    "end",
];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Nodewarp,
    Baseline,
    Ross,
    Peer,
}

pub(super) struct Program {
    pub(super) name: String,
    pub(super) kind: Kind,
    /// Without the workload's options. For a peer, the template.
    start: CommandLine,
}

impl Program {
    pub(super) fn command(
        &self,
        workload: &Workload,
        launcher: &Launcher,
    ) -> Result<CommandLine, String> {
        let start = self.start.clone();
        let ours = |start: CommandLine| {
            workload
                .add_options(start.with_option("lps", workload.lps()))
                .with_flag("--json")
        };
        Ok(match self.kind {
            Kind::Baseline => ours(start),
            Kind::Nodewarp
                if start
                    .option("synch")
                    .or(start.option("sync"))
                    .is_some_and(|mode| ONE_RANK_MODES.contains(&mode)) =>
            {
                ours(start)
            }
            Kind::Nodewarp => launcher.launch(workload.ranks, ours(start)),
            Kind::Ross => {
                let (path, extra) = start.words().split_at(1);
                let chosen = ross::command(CommandLine::new(path), workload)?;
                let overridden = extra
                    .iter()
                    .filter_map(|word| word.strip_prefix("--")?.split('=').next());
                let command = overridden.fold(chosen, CommandLine::without_option);
                launcher.launch_processes(workload.ranks, &command.with_words(extra))
            }
            Kind::Peer => CommandLine::new(start.words().iter().map(|word| fill(word, workload))),
        })
    }

    pub(super) fn read(&self, output: &str) -> Result<Reading, String> {
        match self.kind {
            Kind::Nodewarp => Summary::parse(output).map(|summary| Reading {
                events_committed: Some(summary.events_committed),
                run_seconds: Some(summary.run_seconds),
                digest: Some(summary.digest),
            }),
            Kind::Baseline => last_json_object(output),
            Kind::Ross => ross::read(output),
            Kind::Peer
                if output.contains("\"run_seconds\"")
                    || output.contains("\"events_committed\"") =>
            {
                last_json_object(output)
            }
            Kind::Peer => Ok(Reading::default()),
        }
    }
}

/// nodewarp first: the others are measured against it.
pub(super) fn chosen(options: &Options) -> Result<Vec<Program>> {
    let this = env::current_exe().map_err(Error::io("find this program"))?;
    let nodewarp = (options.nodewarp.clone()).unwrap_or_else(|| sibling("nodewarp"));
    let nodewarp = CommandLine::new([text(&nodewarp)?, "phold"]);

    let program = |name: &str, kind, start| Program {
        name: name.to_owned(),
        kind,
        start,
    };
    let mut programs = vec![program("nodewarp", Kind::Nodewarp, nodewarp.clone())];
    for Named { name, words } in &options.variant {
        programs.push(program(
            name,
            Kind::Nodewarp,
            nodewarp.clone().with_words(words),
        ));
    }
    for program in &programs {
        options.launcher.check(&program.start)?;
        let mut fixed = PLACEHOLDERS
            .iter()
            .filter(|name| program.start.option(name).is_some());
        if let Some(option) = fixed.next() {
            let name = &program.name;
            return Err(Error::Usage(format!(
                "--variant {name}: --{option} belongs in --custom"
            )));
        }
    }
    if !options.no_baseline {
        programs.push(program(
            "baseline",
            Kind::Baseline,
            CommandLine::new([text(&this)?, "baseline"]),
        ));
    }
    if let Some(path) = &options.ross {
        // It runs in another directory, so the path must be absolute.
        let path = std::path::absolute(path).and_then(|path| path.metadata().map(|_| path));
        let path = path.map_err(|cause| Error::Usage(format!("--ross: {cause}")))?;
        let start = CommandLine::new([text(&path)?]).with_words(&options.ross_option);
        start.check_program()?;
        options
            .launcher
            .launch_processes(NonZeroU32::MIN, &start)
            .check_program()?;
        programs.push(program("ROSS", Kind::Ross, start));
    }
    for Named { name, words } in &options.peer {
        let template = CommandLine::new(words);
        template.check_program()?;
        check_placeholders(words).map_err(|why| Error::Usage(format!("--peer {name}: {why}")))?;
        programs.push(program(name, Kind::Peer, template));
    }
    match values::repeated(programs.iter().map(|program| &program.name)) {
        Some(name) => Err(Error::Usage(format!("two programs are named \"{name}\""))),
        None => Ok(programs),
    }
}

fn fill(word: &str, workload: &Workload) -> String {
    let (lps, ranks) = (workload.lps(), u64::from(workload.ranks.get()));
    let sizes = [("np", ranks), ("lps", lps), ("nlp", lps.div_ceil(ranks))];
    let sizes = sizes.map(|(name, size)| (name, size.to_string()));
    let values = sizes.into_iter().chain(workload.phold.options());
    values.fold(word.to_owned(), |word, (name, value)| {
        word.replace(&format!("{{{name}}}"), &value)
    })
}

/// Catches a misspelt placeholder. Other uses of braces are left alone.
fn check_placeholders(words: &[String]) -> Result<(), String> {
    let opened = words.iter().flat_map(|word| word.split('{').skip(1));
    let is_name = |name: &&str| {
        !name.is_empty()
            && name
                .chars()
                .all(|c| c.is_ascii_lowercase() || "-_".contains(c))
    };
    let mut names = opened
        .filter_map(|rest| Some(rest.split_once('}')?.0))
        .filter(is_name);
    match names.find(|name| !PLACEHOLDERS.contains(name)) {
        Some(name) => Err(format!(
            "{{{name}}} is not one of {{{}}}",
            PLACEHOLDERS.join("}, {")
        )),
        None => Ok(()),
    }
}
