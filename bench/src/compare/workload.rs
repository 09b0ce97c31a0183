//! The PHOLD workloads that programs are compared on.

use std::num::NonZeroU32;

use clap::{Parser, ValueEnum};

use super::options::{Options, Standard};
use crate::command::CommandLine;
use crate::error::{Error, Result};
use crate::phold::Phold;
use crate::values::{self, Named};

pub(super) struct Workload {
    /// Such as `medium 0.1`.
    pub(super) name: String,
    pub(super) phold: Phold,
    pub(super) ranks: NonZeroU32,
}

impl Workload {
    /// The total, which is the same for a program that runs on one rank.
    pub(super) fn lps(&self) -> u64 {
        self.phold.lps(self.ranks)
    }

    /// `program` with all of PHOLD's options but the LP count.
    pub(super) fn add_options(&self, program: CommandLine) -> CommandLine {
        let options = self.phold.options().into_iter();
        options.fold(program, |command, (name, value)| {
            command.with_option(name, value)
        })
    }
}

/// Each chosen workload at each remote rate, unless it sets its own.
pub(super) fn chosen(options: &Options) -> Result<Vec<Workload>> {
    let standard = match (&options.workload[..], &options.custom[..]) {
        ([], []) => Standard::value_variants(),
        (standard, _) => standard,
    };
    let definitions = standard
        .iter()
        .map(|size| size.definition())
        .chain(options.custom.clone());

    let mut workloads = Vec::new();
    for Named { name, words } in definitions {
        let phold = parse(&words).map_err(|why| Error::Usage(format!("--custom {name}: {why}")))?;
        let has_remote = words.iter().any(|word| word.starts_with("--remote"));
        for remote in if has_remote {
            vec![phold.remote]
        } else {
            options.remote.clone()
        } {
            let mut phold = phold.clone();
            phold.remote = remote;
            workloads.push(Workload {
                name: format!("{name} {remote:?}"),
                phold,
                ranks: options.np,
            });
        }
    }
    match values::repeated(workloads.iter().map(|workload| &workload.name)) {
        Some(name) => Err(Error::Usage(format!(
            "the workload \"{name}\" is given twice"
        ))),
        None => Ok(workloads),
    }
}

fn parse(words: &[String]) -> Result<Phold, String> {
    let phold = Phold::try_parse_from(words).map_err(|error| {
        let text = error.to_string();
        text.lines()
            .next()
            .unwrap_or_default()
            .trim_start_matches("error: ")
            .to_owned()
    })?;
    phold.check()?;
    Ok(phold)
}
