//! Microbenchmarks of the generator, the pending set, rollback and a GVT round.

use std::hint::black_box;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion};
use nodewarp::__benchmarked::{Calendar, Tied, TimeKind, rng};
use nodewarp::{Context, GvtScope, Model, Options, Rng, Saving, Synch};

fn generator(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("generator");
    let mut rng = rng();
    group.bench_function("uniform", |b| b.iter(|| rng.uniform()));
    group.bench_function("exponential", |b| {
        b.iter(|| rng.exponential(black_box(1.0)))
    });
    group.bench_function("normal", |b| b.iter(|| rng.normal(0.0, black_box(1.0))));
}

/// An entry, by its number. Its tie-break is a hash of that.
#[derive(Clone, Copy)]
struct Held(u32);

impl Tied for Held {
    fn tie_break(&self) -> [u64; 3] {
        [0, u64::from(self.0).wrapping_mul(0x9e37_79b9_7f4a_7c15), 0]
    }
}

type Delay = fn(&mut Rng) -> f64;

/// Pops the least entry and pushes it again, a delay later.
fn hold(criterion: &mut Criterion) {
    let delays: [(&str, Delay); 3] = [
        ("exponential", |rng| rng.exponential(1.0)),
        ("tied", |_| 1.0),
        ("bimodal", |rng| {
            let mean = if rng.uniform() < 0.9 { 0.001 } else { 1000.0 };
            rng.exponential(mean)
        }),
    ];
    let mut group = criterion.benchmark_group("hold");
    for (name, delay) in delays {
        // Drawn beforehand, so that the generator is not measured. A prime number of them.
        let mut rng = rng();
        let delays = Vec::from_iter((0..1_000_003).map(|_| delay(&mut rng)));
        for len in (3..=7).map(|power| 10u32.pow(power)) {
            let mut next = delays.iter().cycle();
            let mut filled = None;
            group.bench_function(BenchmarkId::new(name, len), |bencher| {
                let (calendar, times) = filled.get_or_insert_with(|| {
                    let times = Vec::from_iter(next.by_ref().take(len as usize).copied());
                    let mut calendar = Calendar::<Held>::new(TimeKind::Real);
                    (0..)
                        .zip(&times)
                        .for_each(|(id, time)| calendar.push(time.to_bits(), Held(id)));
                    (calendar, times)
                });
                bencher.iter(|| {
                    let held = calendar.pop().expect("the population is constant");
                    let time = &mut times[held.0 as usize];
                    *time += next.next().expect("they cycle");
                    calendar.push(time.to_bits(), held);
                });
            });
        }
    }
}

/// Each LP passes an event to the next, one tick later.
struct Relay {
    lps: u64,
    /// How many of the LPs start with an event.
    events: u64,
    saving: Saving,
}

impl Model for Relay {
    type Time = u64;
    type Message = ();
    type State = [u64; 8];
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        self.lps
    }

    fn lookahead(&self) -> u64 {
        1
    }

    fn init(&self, ctx: &mut Context<Self>) -> [u64; 8] {
        if ctx.lp() < self.events {
            ctx.send(ctx.lp(), 0, ());
        }
        [0; 8]
    }

    fn saving(&self, _: &[u64; 8], (): &()) -> Saving {
        self.saving
    }

    fn forward(&self, state: &mut [u64; 8], (): &(), ctx: &mut Context<Self>) {
        state[0] += 1;
        ctx.send((ctx.lp() + 1) % self.lps, 1, ());
    }

    fn reverse(&self, state: &mut [u64; 8], (): &(), (): ()) {
        state[0] -= 1;
    }
}

/// The time of `iterations` of what `count` counts, from whole runs.
fn time_each(
    iterations: u64,
    model: &Relay,
    options: &Options,
    count: fn(&nodewarp::Summary) -> u64,
) -> Duration {
    let (mut seconds, mut counted) = (0.0, 0);
    while counted < iterations {
        let summary = nodewarp::run(model, options).expect("the model is sound");
        (seconds, counted) = (seconds + summary.run_seconds, counted + count(&summary));
    }
    Duration::from_secs_f64(seconds * iterations as f64 / counted as f64)
}

/// One event run, undone and cancelled; and, to compare, one only run.
fn rollback(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("rollback");
    for (name, synch, saving) in [
        ("none", Synch::Sequential, Saving::Reverse),
        ("reverse", Synch::OptimisticDebug, Saving::Reverse),
        ("copy", Synch::OptimisticDebug, Saving::Copy),
    ] {
        let model = Relay {
            lps: 64,
            events: 64,
            saving,
        };
        let options = Options::new().synch(synch).end(200u64);
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|events| {
                time_each(events, &model, &options, |run| run.events_processed)
            });
        });
    }
}

/// One event at a time on two threads, conservatively, so that a run is nothing but rounds.
fn gvt_round(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("gvt round");
    let model = Relay {
        lps: 2,
        events: 1,
        saving: Saving::Reverse,
    };
    for (name, scope) in [("board", GvtScope::Node), ("flat", GvtScope::Flat)] {
        let options = Options::new()
            .synch(Synch::Conservative)
            .ranks(2)
            .gvt(scope)
            .end(10_000u64);
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|rounds| time_each(rounds, &model, &options, |run| run.gvt.rounds));
        });
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_secs(1))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    for benchmark in [generator, hold, rollback, gvt_round] {
        benchmark(&mut criterion);
    }
    criterion.final_summary();
}
