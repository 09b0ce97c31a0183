//! What the program does in the environments that launchers leave.

use nodewarp_testbed::{Finished, Job};

use super::*;

const RUN: &str = "case busy --end=5 --json";
/// With these, Open MPI aborts in `MPI_Init`.
const SLURM: &str = "SLURM_JOB_ID=7 SLURM_JOBID=7 SLURM_STEP_ID=0 SLURM_STEPID=0 \
                     SLURM_NODELIST=localhost SLURM_PROCID=0";

fn run_in(variables: &str, args: &str) -> Finished {
    let mut command = Launch::Direct.command(TESTBED, args);
    command.envs(
        variables
            .split_whitespace()
            .flat_map(|pair| pair.split_once('=')),
    );
    // An MPI that starts alone needs no network.
    command
        .env("OMPI_MCA_pml", "ob1")
        .env("OMPI_MCA_btl", "self");
    command.env("OMPI_MCA_ess_singleton_isolated", "1");
    Job::start(&mut command).wait()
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
fn help_and_version_start_no_mpi_and_only_the_first_task_prints() {
    let step = format!("{SLURM} SLURM_STEP_NUM_TASKS=4");
    for args in ["--help", "case -h", "help case"] {
        assert!(run_in(&step, args).expect(0).stdout.contains("Usage:"));
        let other = run_in(&format!("{step} SLURM_PROCID=3"), args).expect(0);
        assert_eq!(other.stdout + &other.stderr, "");
    }
    // This program has no version.
    run_in(&step, "--version").expect_error(2, &["--version"]);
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

/// hwloc reads each rank's view from a file: two packages, of which its cpuset allows one.
#[cfg(feature = "mpi")]
#[test]
fn ranks_in_cpusets_of_their_own_are_grouped_by_the_nodes_packages() {
    let cpus = ALONE.summary(TESTBED, "topology")["ranks"][0]["cpus"].clone();
    if cpus[0] != 0 || cpus[1] != 1 {
        return eprintln!("SKIPPED: processors 0 and 1 are not both usable");
    }
    let object = |kind: &str, index: u32, cpus: u32, more: &str, inside: &str| {
        format!(
            r#"<object type="{kind}" os_index="{index}" cpuset="{cpus:#x}" complete_cpuset="{cpus:#x}" nodeset="0x1" complete_nodeset="0x1"{more}>{inside}</object>"#
        )
    };
    let package = |cpu| {
        object(
            "Package",
            cpu,
            1 << cpu,
            "",
            &object("PU", cpu, 1 << cpu, "", ""),
        )
    };
    let parts = object("NUMANode", 0, 3, "", "") + &package(0) + &package(1);
    let scratch = tempfile::tempdir().unwrap();
    let [first, second] = [0, 1].map(|cpu| {
        let allowed = format!(r#" allowed_cpuset="{:#x}" allowed_nodeset="0x1""#, 1 << cpu);
        let machine = object("Machine", 0, 3, &allowed, &parts);
        let file = scratch.path().join(format!("{cpu}.xml"));
        let xml = format!("<topology version=\"2.0\">\n{machine}\n</topology>\n");
        std::fs::write(&file, xml).unwrap();
        format!(
            "HWLOC_XMLFILE={} taskset -c {cpu} {TESTBED} topology --group-size=package --json",
            file.display()
        )
    });
    let finished = Launch::Mpirun(1).run("env", &format!("{first} : -np 1 env {second}"));
    let ranks = &finished.expect(0).json()["ranks"];
    assert_eq!([0, 1].map(|rank| count(&ranks[rank], "group")), [0, 1]);
}
