//! The command line.

use super::*;

#[test]
fn a_bad_option_or_value_exits_2_and_is_named() {
    let bad = [
        "--no-such-option",
        "--end=-1",
        "--end=NaN",
        "--end=5x",
        "--end=1e999",
        "--synch=7",
        "--synch=fast",
        "--ranks=0",
        "--ranks=-2",
        "--ranks=99999999",
        "--group-size=0",
        "--group-size=rack",
        "--gvt=tree",
        "--batch=0",
        "--batch=1.5",
        "--batch=99999999999",
        "--gvt-interval=0",
        "--max-opt-lookahead=-1",
        "--mapping=random",
        "--max-memory=lots",
        "--max-memory=512",
        "--max-memory=-1G",
        "--seed=-1",
        "--wall-limit=soon",
        "--wall-limit=-5",
        "--wall-limit=1e300",
        "--output=rows.txt",
        "--rng-seed1=5",
        "--rng-seed1=0 --rng-seed2=1 --rng-seed3=1 --rng-seed4=1",
        "--nkp=many",
        "--synch=sequential --ranks=2",
    ];
    for flags in bad {
        let option = flags.split(['=', ' ']).next().unwrap();
        Launch::Direct
            .run(TESTBED, &format!("case busy {flags}"))
            .expect_error(2, &[option]);
    }
    Launch::Direct
        .run(TESTBED, "bytes-1 --end=2.5")
        .expect_error(2, &["--end", "whole ticks"]);
    Launch::Direct
        .run(TESTBED, "case busy --lps=1000000000000000")
        .expect_error(2, &["1000000000000000 LPs"]);
}

#[test]
fn only_rank_0_prints_help_and_usage_errors() {
    for launch in parallel() {
        assert_eq!(
            launch
                .run(TESTBED, "case --help")
                .expect(0)
                .stdout
                .matches("Usage:")
                .count(),
            1
        );
        launch
            .run(TESTBED, "case busy --end x")
            .expect_error(2, &["--end"]);
    }
}

#[test]
fn tuning_flags_of_ross_are_accepted_with_one_line() {
    let finished = ALONE
        .run(
            TESTBED,
            "case busy --end 5 --nkp=16 --extramem 100000 --mult=1.4",
        )
        .expect(0);
    assert_eq!(
        finished.stderr,
        "note: --nkp, --extramem, --mult are not needed here, and ignored\n"
    );
}

#[test]
fn topology_shows_each_rank_with_its_group_and_pool() {
    for launch in parallel() {
        let ranks = &launch.summary(TESTBED, "topology --group-size=2")["ranks"];
        let pools = Vec::from_iter((0..3).map(|rank| ranks[rank]["pool_address"].as_str()));
        let alone = pools.iter().position(Option::is_none).unwrap();
        let (a, b) = ((alone + 1) % 3, (alone + 2) % 3);
        assert!(pools[a].is_some() && pools[a] == pools[b]);
        assert_eq!(
            [a, b, alone].map(|rank| count(&ranks[rank], "group")),
            [0, 0, 1]
        );
    }
    let crowd = (std::thread::available_parallelism().unwrap().get() * 64).min(4096);
    let table = Launch::Threads(crowd)
        .run(TESTBED, "topology --max-memory=1M")
        .expect(0)
        .stdout;
    assert!(
        table.starts_with("rank  host") && table.contains("is oversubscribed"),
        "{table}"
    );
}
