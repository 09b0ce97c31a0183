//! The horizon follows its rules, and has the figures of the papers where those are right.

use nodewarp_testbed::{Launch, assert_agrees, count};
use serde::Deserialize;

use crate::NODEWARP;
use crate::model_checks::{
    Lookahead, MOST_TRIES, assert_near, assert_refuses, assert_same_on_every_layout, results,
    results_and_records,
};

#[derive(Deserialize)]
struct LocalTime {
    step: f64,
    lp: usize,
    time: f64,
}

fn figure(args: &str, name: &str) -> f64 {
    results(&format!("horizon {args}"))[name].as_f64().unwrap()
}

#[test]
fn every_layout_agrees() {
    for scheme in [
        "conservative --end=100",
        "optimistic --end=10",
        "freeze-and-shift --block=8 --end=100",
    ] {
        let args = format!("horizon --size=50 --scheme={scheme}");
        assert_same_on_every_layout(&args, Lookahead::Positive);
    }
}

#[test]
fn exactly_those_advance_that_the_rules_allow() {
    const STEPS: usize = 200;
    // The LPs that are frozen before and after a shift.
    let schemes: [(usize, &str, [&[usize]; 2]); 4] = [
        (2, "conservative", [&[], &[]]),
        (30, "conservative", [&[], &[]]),
        (
            12,
            "freeze-and-shift --block=4",
            [&[0, 3, 4, 7, 8, 11], &[1, 2, 5, 6, 9, 10]],
        ),
        (
            23,
            "freeze-and-shift --block=9",
            [&[0, 10, 11, 22], &[4, 5, 16, 17]],
        ),
    ];
    for (size, scheme, frozen) in schemes {
        let args = format!("horizon --size={size} --end={STEPS} --scheme={scheme}");
        let (found, rows) = results_and_records::<LocalTime>(&args);
        let free = |times: &[f64], shifts: usize| {
            let is_least = |lp: usize| {
                [1, size - 1]
                    .iter()
                    .all(|by| times[lp] <= times[(lp + by) % size])
            };
            Vec::from_iter(
                (0..size).filter(|&lp| is_least(lp) && !frozen[shifts % 2].contains(&lp)),
            )
        };
        let (mut times, mut shifts, mut variances) = (vec![0.0; size], 0, Vec::new());
        for step in 0..STEPS {
            let rows = rows.iter().filter(|row| row.step == step as f64);
            let mut advanced = Vec::from_iter(rows.clone().map(|row| row.lp));
            advanced.sort();
            assert_eq!(advanced, free(&times, shifts), "step {step} of {args}");
            rows.for_each(|row| times[row.lp] = row.time);
            shifts += usize::from(free(&times, shifts).is_empty());
            let mean = times.iter().sum::<f64>() / size as f64;
            variances
                .push(times.iter().map(|time| (time - mean).powi(2)).sum::<f64>() / size as f64);
        }
        assert_eq!(found["shifts"].as_u64().unwrap_or(0), shifts as u64);
        let late = rows.iter().filter(|row| row.step >= 50.0).count() as f64;
        let share = late / (150 * size) as f64;
        assert_near("utilisation", &found["utilisation"], share, 1e-12);
        let marks = ((52..64).step_by(2).chain((64..128).step_by(4))).chain((128..=200).step_by(8));
        let marked = Vec::from_iter(marks.map(|mark| variances[mark - 1]));
        let width = (marked.iter().sum::<f64>() / marked.len() as f64).sqrt();
        assert_near("width", &found["width"], width, 1e-9);
    }
}

// Each tolerance is four standard deviations of the figure over seeds, and what the small size adds.

#[test]
fn a_conservative_ring_uses_just_under_a_quarter_of_its_steps() {
    let found = figure("--size=1000 --end=8000", "utilisation");
    assert_near("utilisation", &found.into(), 0.246410, 0.0025);
}

#[test]
fn the_width_saturates_as_the_root_of_the_size() {
    // Differences leave out the part of the variance that even the smallest ring has.
    let [small, middle, large] =
        [4, 24, 144].map(|size| figure(&format!("--size={size} --end=40000"), "width").powi(2));
    let exponent = ((large - middle) / (middle - small)).log(6.0) / 2.0;
    assert_near("exponent", &exponent.into(), 0.5, 0.2);
}

#[test]
fn optimistic_progress_stops_near_a_share_of_advances_of_0_23() {
    // The utilisation, and the earliest local time at the end.
    let run = |share: f64| {
        let flags = format!("--size=200 --rollbacks={}", 1.0 / share - 1.0);
        let args = format!("horizon --scheme=optimistic {flags} --end=1001 --sample-every=1000");
        let found = Launch::Threads(1).summary(NODEWARP, &args);
        let earliest = found["samples"][0]["tally"]["earliest"].as_f64();
        (found["results"]["utilisation"].clone(), earliest.unwrap())
    };
    assert_near("with no rollbacks", &run(1.0).0, 1.0, 0.015);
    assert!(run(0.26).1 > 0.0);
    let (utilisation, earliest) = run(0.21);
    assert_near("when stalled", &utilisation, 0.0, 0.0005);
    assert_eq!(earliest, 0.0);
}

#[test]
fn a_block_makes_a_quarter_of_its_length_squared_in_advances_but_in_far_fewer_steps() {
    for length in [40.0, 160.0] {
        let flags = format!(
            "--block={length} --size={} --end={}",
            40.0 * length,
            3.0 * length
        );
        let found = results(&format!("horizon --scheme=freeze-and-shift {flags}"));
        assert_eq!(count(&found, "shifts"), 1);
        let estimate = length * length / 4.0;
        assert_near(
            "advances",
            &found["advances_per_block"],
            estimate,
            0.2 * estimate,
        );
        assert_near(
            "steps",
            &found["steps_per_shift"],
            2.3 * length,
            0.6 * length,
        );
    }
}

#[test]
fn the_shortest_runs_have_results() {
    assert_eq!(figure("--end=1", "utilisation"), 1.0);
    assert_near("width", &figure("--end=1", "width").into(), 1.0, 0.2);
    assert!(results("horizon --end=0")["utilisation"].is_null());
}

#[test]
fn bad_options_are_refused() {
    let options = [
        "--size=1",
        "--size=9999999999",
        "--scheme=x",
        "--rollbacks=2",
        "--block=8",
    ];
    assert_refuses("horizon", &options);
    let options = ["--rollbacks=-1", "--rollbacks=inf"];
    assert_refuses("horizon --scheme=optimistic", &options);
    let options = ["--block=3", "--block=1001", "--size=3"];
    assert_refuses("horizon --scheme=freeze-and-shift", &options);
}

/// `horizon` has no `reverse` of its own, and it would be copied without the attribute.
#[test]
fn a_generated_reverse_takes_back_the_events_of_a_real_job() {
    let args = "horizon --scheme=optimistic --size=30 --end=100";
    let sequential = Launch::Threads(1).summary(NODEWARP, args);
    let launch = if cfg!(feature = "mpi") {
        Launch::Mpirun(3)
    } else {
        Launch::Threads(3)
    };
    let rolls_back = |_| {
        let found = launch.summary(NODEWARP, &format!("{args} --group-size=2 --balance=off"));
        assert_agrees(&found, &sequential);
        assert!(count(&found, "sends.mpi") > 0 && count(&found, "sends.pool") > 0);
        assert_eq!(count(&found, "state_copies"), 0);
        count(&found, "events_rolled_back") > 0
    };
    assert!((0..MOST_TRIES).any(rolls_back));
}
