//! Traffic that flows one way, over links whose delays differ and may be zero.

use std::collections::VecDeque;

use nodewarp::{Context, Links, Message, Model, Tally};

const STAGES: u64 = 256;
/// Of the link that leaves each stage, in rotation.
const DELAYS: [f64; 5] = [0.0, 0.05, 2.0, 0.3, 8.0];

/// Parts that pass through a row of stages, and queue at each
#[derive(clap::Args)]
pub(crate) struct Pipeline {}

#[derive(Clone, Copy, Debug, Message)]
pub(crate) enum Event {
    Arrive { made: f64 },
    Served,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Stage {
    /// When each waiting part was made.
    queue: VecDeque<f64>,
    served: u64,
    ages: f64,
}

/// The next stage, and the delay to it.
fn onward(lp: u64) -> Option<(u64, f64)> {
    (lp + 1 < STAGES).then_some((lp + 1, DELAYS[lp as usize % DELAYS.len()]))
}

fn serve(ctx: &mut Context<Pipeline>) {
    let mean = 0.5 + 0.15 * (ctx.lp() % 4) as f64;
    let service = ctx.rng().exponential(mean);
    ctx.send(ctx.lp(), service, Event::Served);
}

fn make_part(ctx: &mut Context<Pipeline>) {
    let gap = ctx.rng().exponential(1.0);
    let made = ctx.now() + gap;
    ctx.send(0, gap, Event::Arrive { made });
}

impl Model for Pipeline {
    type Time = f64;
    type Message = Event;
    type State = Stage;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        STAGES
    }

    fn links(&self, lp: u64, links: &mut Links<f64>) {
        if let Some((next, delay)) = onward(lp) {
            links.to(next, delay);
        }
    }

    fn init(&self, ctx: &mut Context<Self>) -> Stage {
        if ctx.lp() == 0 {
            make_part(ctx);
        }
        // The line starts full, so that every stage has work from the first.
        serve(ctx);
        Stage {
            queue: vec![0.0; 8].into(),
            ..Stage::default()
        }
    }

    fn forward(&self, stage: &mut Stage, event: &Event, ctx: &mut Context<Self>) {
        match *event {
            Event::Arrive { made } => {
                if ctx.lp() == 0 {
                    make_part(ctx);
                }
                if stage.queue.is_empty() {
                    serve(ctx);
                }
                stage.queue.push_back(made);
            }
            Event::Served => {
                let made = stage.queue.pop_front().expect("one is being served");
                stage.served += 1;
                stage.ages += ctx.now() - made;
                if let Some((next, delay)) = onward(ctx.lp()) {
                    ctx.send(next, delay, Event::Arrive { made });
                }
                if !stage.queue.is_empty() {
                    serve(ctx);
                }
            }
        }
    }

    fn finish(&self, _: u64, stage: &Stage, _: f64, tally: &mut Tally) {
        tally.add_count("served", stage.served);
        tally.add_sum("ages", stage.ages);
    }
}
