//! The handle for a model's unit tests.

use nodewarp::{Context, Control, Model, Options, Rng, Sampling, Statistic, Stepper, Tally};

const PASSED: Statistic = Statistic::level("passed");

/// Each LP passes a number on, less one. It fails at 99, and stops the run at 77.
struct Countdown {
    start: u32,
}

impl Model for Countdown {
    type Time = u64;
    type Message = u32;
    type State = Vec<u32>;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        3
    }

    fn may_stop(&self) -> bool {
        true
    }

    fn init(&self, ctx: &mut Context<Self>) -> Vec<u32> {
        if self.start > 0 {
            ctx.send(ctx.lp(), 1, self.start);
        }
        Vec::new()
    }

    fn forward(&self, seen: &mut Vec<u32>, &number: &u32, ctx: &mut Context<Self>) {
        seen.push(number);
        ctx.change(PASSED, 1);
        let delay = ctx.rng().integer(0..4);
        match number {
            0 => {}
            77 => ctx.stop(),
            99 => panic!("too great"),
            _ => ctx.send((ctx.lp() + 1) % 3, delay, number - 1),
        }
    }

    fn statistics(&self) -> &[Statistic] {
        &[PASSED]
    }

    fn sampling(&self) -> Sampling<u64> {
        Sampling::Every(10)
    }

    fn control(&self, tally: &Tally, control: &mut Control<Self>) {
        control.send(0, tally.observed(PASSED).level() as u32 % 3);
    }

    fn finish(&self, _: u64, seen: &Vec<u32>, _: u64, tally: &mut Tally) {
        tally.add_count(
            "order",
            seen.iter()
                .fold(0, |all, &number| (all * 31 + u64::from(number)) % 1_000_003),
        );
    }
}

#[test]
fn stepping_gives_what_a_whole_run_gives() {
    let (model, options) = (
        Countdown { start: 60 },
        Options::new().seed(3).end(55).warm_up(12),
    );
    let whole = nodewarp::run(&model, &options.clone().ranks(1)).unwrap();
    let mut run = Stepper::new(&model, &options).unwrap();
    run.run_until(20).unwrap();
    assert_eq!(
        run.step().unwrap().map(|(time, lp, _)| (time, lp)),
        Some((20, 0))
    );
    run.tally().unwrap();
    while run.step().unwrap().is_some() {}
    run.run_until(900).unwrap();
    let tally = run.tally().unwrap();
    assert_eq!(tally.to_json(), whole.results);
    assert_eq!(
        tally.observed(PASSED).level() as u64,
        whole.events_committed
    );
    assert_eq!(
        tally.observed(PASSED).mean(),
        whole.statistics["passed"]["mean"].as_f64()
    );
}

#[test]
fn events_can_be_injected_until_the_model_stops_or_fails() {
    let model = Countdown { start: 0 };
    let mut run = Stepper::new(&model, &Options::new().sample_every(1000)).unwrap();
    assert_eq!(run.step(), Ok(None));
    run.run_until(4).unwrap();
    let refusal = |error: nodewarp::Error| (error.exit_code(), error.to_string());
    assert!(
        matches!(run.inject(0, 3, 0).map_err(refusal), Err((2, text)) if text.contains("the present, which is 4"))
    );
    assert!(
        matches!(run.inject(3, 4, 0).map_err(refusal), Err((2, text)) if text.contains("the last LP is 2"))
    );
    assert!(run.run_until(3).is_err() && run.state(3).is_none());
    [0, 77, 0]
        .into_iter()
        .for_each(|number| run.inject(2, 4, number).unwrap());
    run.run_until(9).unwrap();
    assert_eq!(
        (run.state(2), run.state(0)),
        (Some(&vec![0, 77]), Some(&vec![]))
    );

    let mut run = Stepper::new(&model, &Options::new()).unwrap();
    run.inject(1, 2, 99).unwrap();
    let error = run.step().unwrap_err();
    assert!(error.to_string().contains("too great") && error.to_string().contains("state: [99]"));
    assert_eq!(run.run_until(5), Err(error));
}

#[test]
fn samples_that_had_no_events_to_wait_for_are_not_taken_later() {
    let mut run = Stepper::new(&Countdown { start: 0 }, &Options::new()).unwrap();
    run.run_until(35).unwrap();
    run.inject(1, 42, 0).unwrap();
    assert_eq!(
        [run.step(), run.step()],
        [Ok(Some((40, 0, 0))), Ok(Some((42, 1, 0)))]
    );
}

#[test]
fn a_seeded_stream_depends_only_on_its_seed() {
    let draws = |seed| {
        let mut rng = Rng::seeded(seed);
        [(); 3].map(|()| rng.integer(0..1 << 30))
    };
    assert!(draws(0) == draws(0) && draws(0) != draws(1));
}
