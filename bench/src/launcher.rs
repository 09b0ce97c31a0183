//! How a simulation is given its ranks.

use std::num::NonZeroU32;

use crate::command::CommandLine;
use crate::error::{Error, Result};
use crate::values;

pub(crate) const WHERE_PREDICT_GOES: &str = "give --predict to `sweep` or `tune`, before the `--`";

#[derive(Clone, Debug, Default, clap::Args)]
pub(crate) struct Launcher {
    /// Start ranks with this instead of mpirun, such as "srun --cpu-bind=cores"
    ///
    /// `{np}` in it stands for the rank count. Without one, `-n COUNT` is added.
    #[arg(long, value_name = "COMMAND", value_parser = |text: &str| values::words(text).map(CommandLine::new))]
    launcher: Option<CommandLine>,

    /// Run ranks as threads, with no launcher
    #[arg(long, conflicts_with = "launcher")]
    threads: bool,
}

impl Launcher {
    /// The command that runs `simulation` on `ranks` ranks.
    pub(crate) fn launch(&self, ranks: NonZeroU32, simulation: CommandLine) -> CommandLine {
        if self.threads {
            simulation.with_option("ranks", ranks)
        } else {
            self.launch_processes(ranks, &simulation)
        }
    }

    /// For jobs that run side by side. Each `mpirun` would bind its ranks to the same first cores.
    pub(crate) fn unbound(&self) -> Self {
        let mpirun = || CommandLine::new(["mpirun", "--bind-to", "none", "-np", "{np}"]);
        Self {
            launcher: Some(self.launcher.clone().unwrap_or_else(mpirun)),
            ..*self
        }
    }

    /// Like `launch`, for a program that has no thread ranks.
    pub(crate) fn launch_processes(&self, ranks: NonZeroU32, program: &CommandLine) -> CommandLine {
        let ranks = ranks.to_string();
        let launcher = match &self.launcher {
            None => CommandLine::new(["mpirun", "-np", &ranks]),
            Some(given) if given.words().iter().any(|word| word.contains("{np}")) => {
                CommandLine::new(
                    given
                        .words()
                        .iter()
                        .map(|word| word.replace("{np}", &ranks)),
                )
            }
            Some(given) => given.clone().with_words(&["-n".to_owned(), ranks]),
        };
        launcher.with_words(program.words())
    }

    /// Fails if `simulation` plainly cannot be launched.
    pub(crate) fn check(&self, simulation: &CommandLine) -> Result<()> {
        check_options(simulation)?;
        // Another launcher may find the program where we cannot, such as in a container.
        if let Some(launcher) = &self.launcher {
            return launcher.check_program();
        }
        simulation.check_program()?;
        if !self.threads && which::which("mpirun").is_err() {
            return Err(Error::Usage(
                "mpirun is not on the PATH\n  install MPI, or use --launcher or --threads"
                    .to_owned(),
            ));
        }
        Ok(())
    }
}

/// Fails if `simulation` itself says where it runs.
pub(crate) fn check_options(simulation: &CommandLine) -> Result<()> {
    if simulation.option("ranks").is_some() {
        return Err(Error::Usage(
            "the command has --ranks\n  give the rank count as --np, and add --threads to run \
                 without a launcher"
                .to_owned(),
        ));
    }
    if simulation.option("predict").is_some() {
        return Err(Error::Usage(format!(
            "the command has --predict\n  {WHERE_PREDICT_GOES}"
        )));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_launcher_gets_the_rank_count() {
        let launch = |launcher: Option<&str>, threads| {
            let launcher = launcher.map(|text| CommandLine::new(text.split(' ')));
            let four = NonZeroU32::new(4).unwrap();
            Launcher { launcher, threads }
                .launch(four, CommandLine::new(["sim"]))
                .to_string()
        };
        assert_eq!(launch(None, false), "mpirun -np 4 sim");
        assert_eq!(launch(None, true), "sim --ranks=4");
        assert_eq!(launch(Some("srun -l"), false), "srun -l -n 4 sim");
        assert_eq!(
            launch(Some("srun --ntasks={np} -l"), false),
            "srun --ntasks=4 -l sim"
        );
    }
}
