//! Statistics, control and branches.

use std::fs;

use super::*;

#[test]
fn statistics_and_control_are_the_same_on_every_layout_and_obey_littles_law() {
    let summaries = assert_parallel_agrees("clinic --warm-up=20", "--balance=off", ROLLED_BACK);
    let figures = &summaries[0]["statistics"];
    assert!(
        summaries
            .iter()
            .all(|found| (&found["statistics"], &found["samples"])
                == (figures, &summaries[0]["samples"]))
    );
    // 24 visitors come in each unit of time, and their stays are exponential with a mean of 1.
    for (figure, expected) in [
        ("/stay/count", 24.0 * 380.0),
        ("/stay/mean", 1.0),
        ("/stay/variance", 1.0),
        ("/stay/p90", 10f64.ln()),
        ("/present/mean", 24.0),
    ] {
        let found = figures.pointer(figure).unwrap().as_f64().unwrap();
        // Three standard errors of the least certain figure, which is the variance.
        assert!((found / expected - 1.0).abs() < 0.09, "{figure} is {found}");
    }
    let samples = summaries[0]["samples"].as_array().unwrap();
    assert!(
        (samples
            .iter()
            .map(|sample| sample["time"].as_f64().unwrap()))
        .eq((0..=40).map(|number| f64::from(10 * number)))
    );
    let total = |samples: &[Value], path| {
        samples
            .iter()
            .map(|sample| count(sample, path))
            .sum::<u64>()
    };
    assert_eq!(
        total(samples, "statistics.stay.count"),
        count(figures, "stay.count")
    );
    assert_eq!(
        total(&samples[..40], "statistics.present.level"),
        count(&summaries[0], "results.notices")
    );
}

#[test]
fn the_table_of_statistics_is_whole_after_a_restart_on_another_layout() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path().display();
    let straight = ALONE.summary(
        TESTBED,
        &format!("clinic --end=75 --warm-up=50 --output={folder}/straight.csv"),
    );
    let rows = fs::read_to_string(scratch.path().join("straight.csv")).unwrap();
    let start = "time,stay.count,stay.mean,stay.variance,stay.min,stay.p50,stay.p90,stay.p99,stay.max,present.level,present.mean\n0.0,0,,,,,,,,0,\n";
    assert!(
        rows.starts_with(start) && rows.lines().count() == 10,
        "{rows}"
    );
    for launch in parallel() {
        let args = format!("clinic --warm-up=50 --output={folder}/rows.csv");
        launch.summary(
            TESTBED,
            &format!("{args} --end=55 --checkpoint={folder}/saved"),
        );
        let found = Launch::Threads(2).summary(
            TESTBED,
            &format!("{args} --end=75 --restart={folder}/saved"),
        );
        assert_eq!(found["statistics"], straight["statistics"]);
        assert_eq!(
            fs::read_to_string(scratch.path().join("rows.csv")).unwrap(),
            rows
        );
    }
}

#[test]
fn a_branch_goes_on_from_a_stop_with_other_options_or_seeds_and_leaves_its_checkpoint() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path().display();
    Launch::Threads(2).summary(
        TESTBED,
        &format!("clinic --stop-at=30 --checkpoint={folder}/warm --output={folder}/rows.csv"),
    );
    let manifest = || fs::read(scratch.path().join("warm/checkpoint.json")).unwrap();
    let (before, branch) = (
        manifest(),
        format!("clinic --branch={folder}/warm --warm-up=30"),
    );

    let same = ALONE.summary(TESTBED, &format!("{branch} --output={folder}/rows.csv"));
    let straight = ALONE.summary(TESTBED, "clinic --warm-up=30");
    assert_agrees(&same, &straight);
    assert_eq!(
        (&same["statistics"], &same["samples"]),
        (&straight["statistics"], &straight["samples"])
    );
    let rows = fs::read_to_string(scratch.path().join("rows.csv")).unwrap();
    assert!(
        rows.starts_with("time,") && rows.lines().nth(1).unwrap().starts_with("40.0,"),
        "{rows}"
    );

    let [one, two] = [1, 2].map(|seed| {
        assert_parallel_agrees(&format!("{branch} --seed={seed} --stay=3"), "", BOTH_ROUTES)
            .remove(0)
    });
    assert!(
        one["digest"] != two["digest"]
            && one["samples"][3] == two["samples"][3]
            && one["samples"][4] != two["samples"][4]
    );
    assert!((one["statistics"]["stay"]["mean"].as_f64().unwrap() - 3.0).abs() < 0.15);
    let shared = ALONE
        .run(TESTBED, &format!("clinic --branch={folder}/warm --seed=1"))
        .expect(0);
    assert!(
        shared.stderr.contains("--warm-up=30 leaves those out"),
        "{shared:#?}"
    );
    let finer = ALONE.summary(TESTBED, &format!("{branch} --sample-every=4 --end=40"));
    assert_eq!(finer["samples"][4]["time"], 32.0);

    for (flags, cause) in [
        (
            format!("--checkpoint={folder}/warm/."),
            "would replace the checkpoint of --branch",
        ),
        ("--warm-up=10".into(), "one after all of its events"),
        (format!("--restart={folder}/warm"), "cannot be used with"),
    ] {
        ALONE
            .run(TESTBED, &format!("{branch} {flags}"))
            .expect_error(2, &[cause]);
    }
    assert!(manifest() == before);
}

#[test]
fn bad_use_has_a_stated_outcome() {
    assert_same_error(
        "clinic --fault=control-lp",
        &[""],
        &["`control` at time 10 sent an event to LP 1844"],
    );
    for (args, code, cause) in [
        ("clinic --fault=nan", 1, "observed NaN for `stay`"),
        ("clinic --fault=kind", 1, "`stay`, which is not a level"),
        (
            "clinic --fault=undeclared",
            1,
            "`other`, which is not among",
        ),
        ("clinic --fault=late", 1, "has retired or was never made"),
        (
            "clinic --fault=control-kind",
            1,
            "`control` at time 10 changed `stay`",
        ),
        ("clinic --fault=control-panic", 1, "no orders"),
        ("clinic --fault=control-name", 1, "`other` is not among"),
        ("clinic --warm-up=inf", 2, "must be finite"),
        ("batons --warm-up=1", 2, "needs a model with `statistics`"),
    ] {
        Launch::Threads(2)
            .run(TESTBED, args)
            .expect_error(code, &[cause]);
    }
    let unsampled = ALONE.run(TESTBED, "clinic --fault=unsampled").expect(0);
    assert!(unsampled.stderr.contains("`control` is never called"));
    for (end, is_empty) in [(9, true), (10, false)] {
        let warnings = ALONE
            .run(TESTBED, &format!("clinic --end={end} --warm-up=9"))
            .expect(0);
        assert_eq!(
            warnings.stderr.contains("ends within its warm-up"),
            is_empty
        );
    }
    let all_warm_up = ALONE.summary(TESTBED, "clinic --end=5 --warm-up=9");
    assert!(
        all_warm_up["statistics"]["stay"]["count"] == 0
            && all_warm_up["statistics"]["present"]["mean"].is_null()
    );
}
