//! Finds out whether a launcher such as `mpirun` or `srun` started this process.
//!
//! The only evidence is in environment variables. Those are inherited, so launchers are tried from
//! the innermost to the outermost, and `NODEWARP_LAUNCHER` overrides a wrong guess.

use std::time::Duration;

use crate::Error;
use crate::console::print_error;

const OVERRIDE: &str = "NODEWARP_LAUNCHER";
/// Slurm's step ids from here up stand for a batch script, `salloc`'s shell or an adopted login.
const FIRST_SPECIAL_STEP: u64 = 0xffff_fff0;

/// This process as a task of a job. It must join the others through MPI, or refuse to run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Task {
    pub(super) rank: u64,
    /// `None` if the launcher does not say.
    size: Option<u64>,
    /// Whether it was started by an MPI's own launcher, which ends all tasks as soon as one fails.
    under_mpirun: bool,
}

impl Task {
    #[cfg(feature = "mpi")]
    pub(super) fn is_one_of_several(&self) -> bool {
        self.rank > 0 || self.size.is_some_and(|size| size > 1)
    }

    #[cfg(not(feature = "mpi"))]
    pub(super) fn is_alone(&self) -> bool {
        self.rank == 0 && self.size == Some(1)
    }

    /// Reports `error` when there is no MPI to agree on which task prints it. Returns the exit
    /// code.
    pub(super) fn refuse(&self, error: &Error) -> u8 {
        if self.rank > 0 && self.under_mpirun {
            // Rank 0 is ended as soon as another rank fails, so give it time to print.
            std::thread::sleep(Duration::from_secs(1));
        } else {
            print_error(error);
        }
        error.exit_code()
    }
}

/// The error for a launcher whose ranks this build's MPI does not see.
#[cfg(feature = "mpi")]
pub(super) fn mismatch() -> Error {
    Error::usage(
        "the launcher started several ranks, but MPI sees only one\n  \
         use the launcher of the MPI that this program was built with\n  \
         NODEWARP_LAUNCHER=threads ignores the launcher",
    )
}

/// `None` if the ranks are to be threads.
pub(super) fn detect() -> Result<Option<Task>, Error> {
    let variable = |name: &str| Some(std::env::var_os(name)?.to_string_lossy().into_owned());
    let environment = Environment {
        variable: &variable,
        process: std::process::id().into(),
        has_terminal: &|| std::fs::File::open("/dev/tty").is_ok(),
    };
    environment.choose()
}

struct Environment<'a> {
    variable: &'a dyn Fn(&str) -> Option<String>,
    process: u64,
    has_terminal: &'a dyn Fn() -> bool,
}

impl Environment<'_> {
    fn has(&self, name: &str) -> bool {
        (self.variable)(name).is_some()
    }

    fn number(&self, name: &str) -> Option<u64> {
        (self.variable)(name)?.trim().parse().ok()
    }

    fn task(&self, rank: &str, size: Option<&str>) -> Option<Task> {
        let (rank, size) = (self.number(rank), size.and_then(|size| self.number(size)));
        rank.or(size).map(|_| Task {
            rank: rank.unwrap_or(0),
            size,
            under_mpirun: false,
        })
    }

    fn choose(&self) -> Result<Option<Task>, Error> {
        match (self.variable)(OVERRIDE).as_deref() {
            None | Some("") => Ok(self.innermost()),
            Some("threads") => Ok(None),
            Some("mpi") if cfg!(not(feature = "mpi")) => Err(Error::usage(format!(
                "{OVERRIDE} is `mpi`, but this build has no MPI\n  build with `--features mpi`"
            ))),
            Some("mpi") => Ok(self.innermost().or(Some(Task {
                rank: 0,
                size: None,
                under_mpirun: false,
            }))),
            Some(other) => Err(Error::usage(format!(
                "{OVERRIDE} is `{other}`, but must be `mpi` or `threads`"
            ))),
        }
    }

    fn innermost(&self) -> Option<Task> {
        let pmi = self.task("PMI_RANK", Some("PMI_SIZE"));
        let pmi = pmi.or_else(|| self.task("PMI_ID", None));
        let mpirun = (self.task("OMPI_COMM_WORLD_RANK", Some("OMPI_COMM_WORLD_SIZE")))
            .or_else(|| self.task("MV2_COMM_WORLD_RANK", Some("MV2_COMM_WORLD_SIZE")))
            // Hydra, the launcher of MPICH and Intel MPI.
            .or(pmi.filter(|_| self.has("MPI_LOCALNRANKS")));
        if let Some(task) = mpirun {
            return Some(Task {
                under_mpirun: true,
                ..task
            });
        }

        let pmix = self.task("PMIX_RANK", None);
        let flux = self.task("FLUX_TASK_RANK", Some("FLUX_JOB_SIZE"));
        let (cray, slurms_cray) = match self.cray() {
            cray if self.is_slurms_pals() => (None, cray),
            cray => (cray, None),
        };
        if flux.is_some() || cray.is_some() {
            let several = flux.filter(|task| task.rank > 0 || task.size != Some(1));
            let sized = pmi.filter(|task| task.size.is_some());
            return sized.or(several).or(cray).or(pmi).or(pmix);
        }

        let Some(step) = self.slurm_step() else {
            return pmi.or(pmix);
        };
        // Slurm offers PMI, PMIx or PALS to every step, even to a shell, and later steps inherit them.
        let is_slurms = |task: &Task| match task.size {
            Some(1) => true,
            size => task.rank == step.rank && (size.is_none() || size == step.size),
        };
        let namespace = (self.variable)("PMIX_NAMESPACE");
        let is_foreign = namespace.is_some_and(|name| !name.starts_with("slurm.pmix."));
        let offers_mpi = pmi.or(pmix).or(slurms_cray).is_some();
        (pmi.filter(|task| !is_slurms(task)))
            .or(pmix.filter(|task| is_foreign || !is_slurms(task)))
            .or_else(|| (!self.runs_alone_in(step, offers_mpi)).then_some(step))
    }

    /// This process as a task of Cray's PALS or ALPS. Neither gives the job's size, but PALS counts
    /// the tasks on this node.
    fn cray(&self) -> Option<Task> {
        let task = (self.task("PALS_RANKID", None)).or_else(|| self.task("ALPS_APP_PE", None))?;
        let size = self.number("PALS_LOCAL_SIZE").filter(|&here| here > 1);
        Some(Task { size, ..task })
    }

    /// Whether PALS's variables were set by `srun --mpi=cray_shasta`. Its id is `JOB.STEP`, whereas
    /// PALS itself gives a UUID.
    fn is_slurms_pals(&self) -> bool {
        let id = (self.variable)("PALS_APID").unwrap_or_default();
        let is_number = |text: &str| text.parse::<u64>().is_ok();
        (id.split_once('.')).is_some_and(|(job, step)| is_number(job) && is_number(step))
    }

    /// This process as a task of a Slurm step. A batch script is not one, though it has a
    /// `SLURM_PROCID` of 0 and the job's `SLURM_NTASKS`.
    fn slurm_step(&self) -> Option<Task> {
        let size = match self.has("SLURM_STEP_ID") && !self.has("SLURM_STEP_NUM_TASKS") {
            true => "SLURM_NTASKS",
            false => "SLURM_STEP_NUM_TASKS",
        };
        let task = self.task("SLURM_PROCID", Some(size))?;
        (task.rank > 0 || task.size.is_some()).then_some(task)
    }

    /// Whether no other task of the step runs this program, and `srun` did not ask for one MPI rank.
    fn runs_alone_in(&self, step: Task, offers_mpi: bool) -> bool {
        let is_the_task = self.number("SLURM_TASK_PID") == Some(self.process);
        let is_special = self.number("SLURM_STEP_ID") >= Some(FIRST_SPECIAL_STEP);
        // `srun --pty` gives only task 0 a terminal. Steps started from there inherit the variable.
        let is_typed = !is_the_task && self.has("SLURM_PTY_PORT") && (self.has_terminal)();
        let is_single = step.size == Some(1) && !(is_the_task && offers_mpi);
        step.rank == 0 && (is_special || is_typed || is_single)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHELL: &str = "SLURM_STEP_ID=0 SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1 SLURM_TASK_PID=5";
    const SHASTA: &str = "PALS_RANKID=0 PALS_APID=7.0";

    /// The rank and size that process 9 finds. The last of a repeated variable counts.
    fn found(variables: &str) -> Option<(u64, Option<u64>)> {
        let variable = |name: &str| {
            let mut pairs = variables.split(' ').filter_map(|pair| pair.split_once('='));
            Some(pairs.rfind(|(key, _)| *key == name)?.1.to_owned())
        };
        let environment = Environment {
            variable: &variable,
            process: 9,
            has_terminal: &|| variable("terminal").is_some(),
        };
        let task = environment.choose().unwrap();
        task.map(|task| (task.rank, task.size))
    }

    #[test]
    fn shells_and_batch_scripts_run_threads() {
        for variables in [
            "",
            "SLURM_JOB_ID=7 SLURM_NTASKS=64",
            "SLURM_JOB_ID=7 SLURM_NTASKS=64 SLURM_PROCID=0 SLURM_TASK_PID=5",
            "SLURM_STEP_ID=4294967290 SLURM_NTASKS=64 SLURM_PROCID=0",
            SHELL,
            &format!("{SHELL} SLURM_TASK_PID=9"),
            &format!("{SHELL} PMI_RANK=0 PMI_SIZE=1"),
            &format!("{SHELL} PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0"),
            &format!("{SHELL} SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=1 PMIX_RANK=0 terminal="),
            &format!("{SHELL} {SHASTA}"),
            &format!("{SHELL} {SHASTA} PMI_RANK=0 PMI_SIZE=1"),
            &format!("{SHELL} {SHASTA} SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=1 terminal="),
            &format!("{SHELL} {SHASTA} FLUX_TASK_RANK=0 FLUX_JOB_SIZE=1"),
            &format!("{SHASTA} SLURM_JOB_ID=8 SLURM_NTASKS=64 SLURM_PROCID=0"),
            "FLUX_URI=local:///run/flux",
            &format!("{SHELL} SLURM_STEP_NUM_TASKS=4 FLUX_TASK_RANK=0 FLUX_JOB_SIZE=1"),
            "PMI_RANK=3 PMI_SIZE=4 NODEWARP_LAUNCHER=threads",
        ] {
            assert_eq!(found(variables), None, "{variables}");
        }
    }

    #[test]
    fn each_launcher_is_found_also_inside_a_slurm_shell() {
        for (variables, rank, size) in [
            ("OMPI_COMM_WORLD_RANK=0 OMPI_COMM_WORLD_SIZE=1", 0, Some(1)),
            ("MV2_COMM_WORLD_RANK=1 MV2_COMM_WORLD_SIZE=2", 1, Some(2)),
            ("PMI_RANK=0 PMI_SIZE=1 MPI_LOCALNRANKS=1", 0, Some(1)),
            ("PMI_RANK=0 PMI_SIZE=4", 0, Some(4)),
            ("PMI_RANK=3", 3, None),
            ("PMI_ID=3", 3, None),
            ("PMIX_RANK=3", 3, None),
            ("PMIX_RANK=0 PMIX_NAMESPACE=prterun-host-1@1", 0, None),
            ("FLUX_TASK_RANK=3 FLUX_JOB_SIZE=4", 3, Some(4)),
            ("FLUX_TASK_RANK=0 FLUX_JOB_SIZE=4 PMIX_RANK=0", 0, Some(4)),
            ("PALS_RANKID=3", 3, None),
            ("PALS_RANKID=0 PALS_LOCAL_SIZE=1", 0, None),
            ("PALS_RANKID=0 PALS_LOCAL_SIZE=2 PMI_RANK=0", 0, Some(2)),
            ("PALS_RANKID=0 PALS_APID=5a2ecfa0-c99b-47f4", 0, None),
            ("ALPS_APP_PE=3", 3, None),
            ("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=4", 0, Some(4)),
            #[cfg(feature = "mpi")]
            ("NODEWARP_LAUNCHER=mpi", 0, None),
        ] {
            for outer in ["", SHELL] {
                let variables = format!("{outer} {variables}");
                assert_eq!(found(&variables), Some((rank, size)), "{variables}");
            }
        }
    }

    #[test]
    fn the_tasks_of_a_step_are_not_taken_for_the_shell_that_started_it() {
        let step = format!("{SHELL} SLURM_PTY_PORT=1 PMI_RANK=0 PMI_SIZE=1 SLURM_STEP_NUM_TASKS=4");
        for (more, rank, size) in [
            ("", 0, 4),
            ("SLURM_PROCID=2", 2, 4),
            ("SLURM_TASK_PID=9 terminal=", 0, 4),
            ("SLURM_TASK_PID=9 SLURM_STEP_NUM_TASKS=1", 0, 1),
        ] {
            for plugin in ["", SHASTA] {
                let variables = format!("{step} {plugin} {more}");
                assert_eq!(found(&variables), Some((rank, Some(size))), "{variables}");
            }
        }
    }
}
