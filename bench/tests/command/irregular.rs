use crate::sandbox::Sandbox;

const TINY: &str = "irregular --scale 0.005 --repeat 1";

/// The words of the first line of `text` that starts with `start`, after those.
#[track_caller]
fn row<'a>(text: &'a str, start: &[&str]) -> Vec<&'a str> {
    let mut rows = (text.lines()).map(|line| Vec::from_iter(line.split_whitespace()));
    let found = rows.find(|words| words.starts_with(start));
    found.unwrap_or_else(|| panic!("no {start:?} in\n{text}"))[start.len()..].to_vec()
}

fn is_figure(cell: &&str) -> bool {
    cell.trim_end_matches('*').parse::<f64>().is_ok()
}

#[test]
fn every_model_runs_agrees_and_gets_a_speed_up() {
    let table = Sandbox::new().run(0, &format!("{TINY} --threads")).stdout;
    let models = "memories incast islands linked-islands maps hub pipeline monitors torus internet";
    for model in models.split(' ') {
        let cells = row(&table, &[model]);
        assert!(cells.len() == 2 && cells.iter().all(is_figure), "{table}");
        assert!(cells[0].parse::<f64>().unwrap() > 0.0, "{table}");
    }
}

#[test]
fn by_hand_runs_what_a_model_allows_and_shows_the_rest_as_refused() {
    let arguments = format!("{TINY} --threads --by-hand --model pipeline,monitors");
    let table = Sandbox::new().run(0, &arguments).stdout;
    assert!(!table.contains("maps"));
    let allowed = |start| Vec::from_iter(row(&table, start).iter().map(is_figure));
    assert_eq!(allowed(&["monitors", "lazy"]), [true, true, false]);
    assert_eq!(row(&table, &["monitors", "null-message"]), ["refused"; 3]);
    assert_eq!(allowed(&["pipeline", "null-message"]), [true, false, true]);

    let number = |cell: &str| cell.parse::<f64>().unwrap();
    let first = row(&table, &["pipeline"]);
    let [_, defaults, .., best, over_best] = first[..] else {
        panic!("{table}");
    };
    assert!(number(defaults) <= number(best) && number(over_best) <= 1.0);
    let lazy = row(&table, &["pipeline", "lazy"]);
    let mut whole_runs = lazy.iter().filter(|cell| !cell.ends_with('*'));
    assert!(whole_runs.all(|cell| number(cell) <= number(best)));
}

#[test]
fn a_parallel_run_with_another_result_fails_the_benchmark() {
    let sandbox = Sandbox::new();
    for (what, change) in [
        ("COUNT", "--end=1"),
        (
            "DIGEST",
            r#"| sed 's/"digest":"[^"]*/"digest":"0123456789abcdef/'"#,
        ),
        ("RESULT", "| sed s/notices/others/"),
    ] {
        sandbox.write("launch.sh", format!(r#"shift 2; "$@" --ranks=2 {change}"#));
        let arguments = format!("{TINY} --model monitors --launcher 'sh launch.sh'");
        let output = sandbox.run(1, &arguments);
        assert_eq!(row(&output.stdout, &["monitors"])[1], "FAILED");
        output.expect_error(1, &[&format!("  monitors, defaults: {what} DIFFERS")]);
    }
}

#[test]
fn an_unknown_model_and_a_bad_scale_are_refused() {
    let sandbox = Sandbox::new();
    sandbox.refuses("irregular --model hubs", "linked-islands");
    sandbox.refuses("irregular --scale 0", "from 0.0001");
}

#[cfg(feature = "mpi")]
#[test]
fn the_models_run_under_mpirun() {
    let output = Sandbox::new().run(0, &format!("{TINY} --model hub --np 3"));
    assert!(output.stdout.starts_with("3 ranks"));
    assert!(row(&output.stdout, &["hub"]).iter().all(is_figure));
}
