use crate::sandbox::{SHORT, Sandbox};

const TUNE: &str = "tune --threads --np 2";

#[test]
fn it_shows_its_evidence_and_a_command_that_runs() {
    let sandbox = Sandbox::new();
    let stdout = sandbox
        .run(0, &format!("{TUNE} --budget 20s -- {SHORT}"))
        .stdout;
    for setting in ["--group-size=1 ", "--batch=256 ", "--gvt-interval=64 "] {
        let row = stdout
            .lines()
            .find(|line| line.starts_with(setting))
            .expect(setting);
        assert_ne!(row.split_whitespace().nth(1), Some("0"), "{row}");
    }

    let command = stdout.lines().last().unwrap();
    assert!(
        command.starts_with(SHORT) && !command.contains("--wall-limit"),
        "{command}"
    );
    let command = command.strip_suffix(" --ranks=2").unwrap();
    sandbox.run(
        0,
        &format!("sweep --threads --np 2 --repeat 1 --out out -- {command}"),
    );
}

#[test]
fn a_clearly_faster_setting_is_chosen_and_kept_for_the_next_stage() {
    let sandbox = Sandbox::new();
    // The real summary, with a rate that depends only on the options.
    let script = r#"case "$*" in *--gvt-interval=4\ *) echo "error: no good" >&2; exit 1;;
        *--batch=64*) rate=2e6;; *) rate=1e6;; esac
        "$@" | sed -E "s/(\"event_rate\": *)[^,}]*/\1$rate/""#;
    sandbox.write("rate.sh", script);
    let command = format!("sh rate.sh {SHORT} --group-size=node");
    let stdout = sandbox
        .run(0, &format!("{TUNE} --budget 50s -- {command}"))
        .stdout;
    for said in [
        "Kept at node",
        "Use --batch=64: 2.00 times",
        "no good",
        "within the noise",
    ] {
        assert!(stdout.contains(said), "no {said:?} in {stdout}");
    }
    assert_eq!(
        stdout.lines().last().unwrap(),
        format!("{command} --batch=64 --ranks=2")
    );
}

#[test]
fn an_endless_model_is_tuned_in_short_runs_that_leave_its_files_alone() {
    let sandbox = Sandbox::new();
    sandbox.write("kept.csv", "earlier results");
    let endless = "nodewarp phold --end=1e12 --output kept.csv --checkpoint cut";
    let stdout = sandbox
        .run(0, &format!("{TUNE} --budget 2s -- {endless}"))
        .stdout;
    assert!(stdout.contains("raise --budget"), "{stdout}");
    assert!(stdout.lines().last().unwrap().starts_with(endless));
    assert_eq!(sandbox.read("kept.csv"), "earlier results");
    assert!(!sandbox.path("cut").exists());
}

#[test]
fn a_bad_option_or_budget_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.refuses(&format!("{TUNE} -- {SHORT} --remote=7"), "--remote");
    sandbox.refuses(&format!("{TUNE} --budget 0 -- {SHORT}"), "--budget");
    sandbox.refuses(
        &format!("{TUNE} --budget 0.1s -- sh -c 'sleep 100'"),
        "--budget",
    );
}
