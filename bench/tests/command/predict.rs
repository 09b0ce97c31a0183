use crate::sandbox::{SHORT, Sandbox, column};

const SWEEP: &str = "sweep --predict epyc-2x64 --out out";

#[test]
fn all_that_a_predicted_sweep_writes_names_the_machine() {
    let sandbox = Sandbox::new();
    let sweep = format!("{SWEEP} --np 2,4 --vary group-size=1,l3 -- {SHORT}");
    let stdout = sandbox.run(0, &sweep).stdout;
    assert!(stdout.starts_with("Predicted for epyc-2x64"), "{stdout}");
    for file in ["report.html", "rate-group-size.svg", "speedup-np.svg"] {
        let text = sandbox.read(&format!("out/{file}"));
        assert!(text.contains("Prediction for epyc-2x64"), "{file}");
    }
    let rows = sandbox.rows("out/results.csv");
    assert_eq!(column(&rows, "predicted_machine"), ["epyc-2x64"; 4]);
    assert_eq!(column(&rows, "groups"), ["2", "1", "4", "1"]);
    // The same table, now from the file.
    assert_eq!(sandbox.run(0, &sweep).stdout, stdout);
}

#[test]
fn the_rank_count_defaults_to_the_cores_of_the_predicted_node() {
    let sandbox = Sandbox::new();
    let sweep = "sweep --predict graviton3-64 --out out -- nodewarp phold --end=3";
    sandbox.run(0, sweep);
    assert_eq!(column(&sandbox.rows("out/results.csv"), "ranks"), ["64"]);
}

#[test]
fn a_folder_holds_runs_of_one_kind_and_one_machine() {
    let sandbox = Sandbox::new();
    let sweep = |how: &str, out: &str| format!("sweep {how} --np 2 --out {out} -- {SHORT}");
    sandbox.run(0, &sweep("--predict epyc-2x64", "p"));
    sandbox.run(0, &sweep("--threads", "m"));
    let files = [
        "p/results.csv",
        "p/report.html",
        "m/results.csv",
        "m/report.html",
    ];
    let before = files.map(|file| sandbox.read(file));
    assert!(!before[2].contains("predicted"));
    sandbox.refuses(&sweep("--threads", "p"), "holds predictions");
    sandbox.refuses(
        &sweep("--predict xeon-2x32", "p"),
        "predictions for epyc-2x64",
    );
    sandbox.refuses(&sweep("--predict epyc-2x64", "m"), "holds measured runs");
    assert_eq!(files.map(|file| sandbox.read(file)), before);
}

#[test]
fn a_bad_machine_or_a_misplaced_option_is_refused_before_any_run() {
    let sandbox = Sandbox::new();
    for job in ["sweep --out out", "tune"] {
        let refuses = |options: &str, own: &str, cause| {
            sandbox.refuses(&format!("{job} {options} -- {SHORT} {own}"), cause);
        };
        refuses("--predict nonesuch", "", "no such file or built-in machine");
        refuses("--predict epyc-2x64 --threads", "", "--threads");
        refuses("--threads", "--predict epyc-2x64", "before the `--`");
    }
    let varied = format!("sweep --threads --vary predict=epyc-2x64 --out out -- {SHORT}");
    sandbox.refuses(&varied, "one machine");
    assert!(!sandbox.path("out").exists());

    sandbox.write("args", "--predict=epyc-2x64\n");
    let hidden = format!("sweep --threads --np 2 --out out -- {SHORT} --args-file args");
    sandbox.refuses(&hidden, "made a prediction");
    assert!(sandbox.rows("out/results.csv").is_empty());
}

#[test]
fn tune_takes_the_fewest_ranks_that_are_nearly_the_fastest() {
    let sandbox = Sandbox::new();
    // The real summary, with a speed-up that depends only on the options.
    let script = r#"case "$*" in *=1\ *--ranks=16) s=10;; *--ranks=64) s=10.3;; *) s=2;; esac
        "$@" | sed -E "s/(\"speedup\": *)[^,}]*/\1$s/""#;
    sandbox.write("speedup.sh", script);
    let command = "sh speedup.sh nodewarp phold --lps=64 --end=3";
    let stdout = sandbox
        .run(0, &format!("tune --predict graviton3-64 -- {command}"))
        .stdout;
    assert!(stdout.starts_with("Predicted for graviton3-64"), "{stdout}");
    assert!(stdout.contains("of 16, with --group-size=1: predicted 10.0 times"));
    let expected = format!("mpirun -np 16 {command} --group-size=1");
    assert_eq!(stdout.lines().last().unwrap(), expected, "{stdout}");
}
