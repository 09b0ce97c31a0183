//! What the program does in the environments that launchers leave.

use nodewarp_testbed::SLURM;

use super::*;

fn run_in(variables: &str, args: &str) -> Finished {
    nodewarp_testbed::run_as_task(variables, TESTBED, args)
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
