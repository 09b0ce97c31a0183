//! What each build does in the environments that launchers leave.

use nodewarp_testbed::{Finished, SLURM};

use crate::NODEWARP;

const RUN: &str = "phold --lps=16 --end=5 --json";

fn run_in(variables: &str, args: &str) -> Finished {
    nodewarp_testbed::run_as_task(variables, NODEWARP, args)
}

#[test]
fn an_interactive_shell_a_batch_script_and_the_override_run_threads() {
    for more in [
        "SLURM_STEP_NUM_TASKS=1",
        "SLURM_STEP_NUM_TASKS=1 PMIX_RANK=0",
        "SLURM_STEP_NUM_TASKS=1 PALS_RANKID=0 PALS_APID=7.0",
        "SLURM_STEP_ID=4294967290 SLURM_NTASKS=4",
        "SLURM_STEP_NUM_TASKS=4 NODEWARP_LAUNCHER=threads",
    ] {
        let finished = run_in(&format!("{SLURM} {more}"), &format!("{RUN} --ranks=3"));
        assert_eq!(finished.expect(0).json()["ranks"], 3);
    }
    run_in(
        "SLURM_JOB_ID=7 SLURM_PROCID=0 SLURM_NTASKS=4",
        &format!("{RUN} --ranks=3"),
    )
    .expect(0);
}

#[test]
fn one_of_several_tasks_never_runs_the_whole_model() {
    let why = match cfg!(feature = "mpi") {
        true => "MPI sees only one",
        false => "this build has no MPI",
    };
    for variables in [
        "FLUX_TASK_RANK=3 FLUX_JOB_SIZE=4",
        "FLUX_TASK_RANK=0 FLUX_JOB_SIZE=4",
        "PALS_RANKID=3",
        "PALS_RANKID=0 PALS_LOCAL_SIZE=4",
        "PMI_RANK=3",
        "PMIX_RANK=3",
    ] {
        let finished = run_in(variables, RUN);
        assert_eq!(finished.stdout, "");
        finished.expect_error(2, &[why, "NODEWARP_LAUNCHER"]);
    }
}

#[test]
fn the_override_is_followed_or_refused_by_name() {
    run_in("NODEWARP_LAUNCHER=srun", RUN).expect_error(2, &["NODEWARP_LAUNCHER", "`srun`"]);
    let finished = run_in("NODEWARP_LAUNCHER=mpi", &format!("{RUN} --ranks=3"));
    match cfg!(feature = "mpi") {
        true => finished.expect_error(2, &["this one has 1 ranks"]),
        false => finished.expect_error(2, &["NODEWARP_LAUNCHER", "no MPI"]),
    };
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_refuses_to_be_one_of_several_ranks() {
    use nodewarp_testbed::{Job, Launch};

    let words = ["--features mpi"];
    let mut under_srun = Launch::Direct.command(NODEWARP, RUN);
    under_srun
        .env("SLURM_STEP_NUM_TASKS", "4")
        .env("SLURM_PROCID", "0");
    Job::start(&mut under_srun).wait().expect_error(2, &words);
    if nodewarp_testbed::is_open_mpi() {
        Launch::Mpirun(3).run(NODEWARP, RUN).expect_error(2, &words);
        Launch::Mpirun(1).run(NODEWARP, RUN).expect(0);
    }
}
