//! Clients open sessions, which are LPs that come and go, and send them numbered requests that
//! all arrive at one time. Each request restarts a watchdog, which ends the session.

use clap::ValueEnum;
use nodewarp::{Context, Message, Model, Order, Tally, Timer};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Misuse {
    ForeignTimer,
    RetireFixed,
    BeyondIds,
    Unmakeable,
    /// Every session that is left at the end panics in `finish`.
    Unfinished,
}

#[derive(clap::Args)]
pub(crate) struct Sessions {
    #[arg(long, default_value_t = 12)]
    clients: u64,
    /// Each client's sessions take this many ids in turn.
    #[arg(long, default_value_t = 1 << 40)]
    ids: u64,
    #[arg(long)]
    fifo: bool,
    #[arg(long)]
    priority_first: bool,
    /// What client 5 does from time 20 on.
    #[arg(long)]
    misuse: Option<Misuse>,
}

const REQUESTS: u32 = 6;
const FIRST_SESSION: u64 = 1 << 59;
const UNMAKEABLE: u64 = FIRST_SESSION - 1;

#[derive(Clone, Copy, Debug, Message)]
pub(crate) enum Event {
    Open,
    Request(u32),
    Timeout,
    /// A session's last word to its client, with a timer that has run.
    Closed(Timer),
    /// Two of one time for a client; and the urgent one's zero-delay child.
    Urgent,
    Routine,
    Child,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Party {
    opened: u64,
    requests: Vec<u32>,
    client: u64,
    watchdog: Timer,
    timeouts: u64,
    awaits_child: bool,
    overtaken: u64,
}

impl Sessions {
    fn open(&self, party: &mut Party, ctx: &mut Context<Self>) {
        let session = FIRST_SESSION + (ctx.lp() << 40) + party.opened % self.ids;
        party.opened += 1;
        let delay = ctx.rng().exponential(0.3);
        (0..REQUESTS).for_each(|number| ctx.send(session, delay, Event::Request(number)));
        // It has run, which is how this event came about.
        ctx.cancel_timer(party.watchdog);
        let pause = 0.5 + ctx.rng().exponential(1.0);
        party.watchdog = ctx.set_timer(pause, Event::Open);
        ctx.send_with_priority(ctx.lp(), pause, -1, Event::Urgent);
        ctx.send(ctx.lp(), pause, Event::Routine);
    }
}

impl Model for Sessions {
    type Time = f64;
    type Message = Event;
    type State = Party;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        self.clients
    }

    fn order(&self) -> Order {
        let order = if self.fifo {
            Order::new().fifo()
        } else {
            Order::new()
        };
        if self.priority_first {
            order.priority_first()
        } else {
            order
        }
    }

    fn has_transient_lps(&self) -> bool {
        true
    }

    fn init(&self, ctx: &mut Context<Self>) -> Party {
        ctx.send(ctx.lp(), 0.0, Event::Open);
        Party::default()
    }

    fn make(&self, lp: u64) -> Party {
        assert!(lp != UNMAKEABLE, "no such session");
        Party::default()
    }

    fn forward(&self, party: &mut Party, event: &Event, ctx: &mut Context<Self>) {
        match *event {
            Event::Open => self.open(party, ctx),
            Event::Request(number) => {
                party.client = ctx.sender();
                party.requests.push(number);
                ctx.cancel_timer(party.watchdog);
                party.watchdog = ctx.set_timer(0.25, Event::Timeout);
            }
            Event::Timeout => {
                party.timeouts += 1;
                ctx.send(party.client, 0.0, Event::Closed(party.watchdog));
                ctx.retire();
            }
            Event::Closed(timer) => {
                match self.misuse.filter(|_| ctx.lp() == 5 && ctx.now() >= 20.0) {
                    Some(Misuse::ForeignTimer) => ctx.cancel_timer(timer),
                    Some(Misuse::RetireFixed) => ctx.retire(),
                    Some(Misuse::BeyondIds) => ctx.send(1 << 60, 1.0, Event::Open),
                    Some(Misuse::Unmakeable) => ctx.send(UNMAKEABLE, 1.0, Event::Open),
                    Some(Misuse::Unfinished) | None => {}
                }
            }
            Event::Urgent => {
                party.awaits_child = true;
                ctx.send_with_priority(ctx.lp(), 0.0, -1, Event::Child);
            }
            Event::Child => party.awaits_child = false,
            Event::Routine => party.overtaken += u64::from(party.awaits_child),
        }
    }

    fn finish(&self, lp: u64, party: &Party, _: f64, tally: &mut Tally) {
        assert!(
            self.misuse != Some(Misuse::Unfinished) || lp < FIRST_SESSION || party.timeouts > 0,
            "still open"
        );
        let reordered = party
            .requests
            .windows(2)
            .filter(|pair| (pair[0] + 1) % REQUESTS != pair[1]);
        tally.add_count("opened", party.opened);
        tally.add_count("lives", u64::from(lp >= FIRST_SESSION));
        tally.add_count("requests", party.requests.len() as u64);
        tally.add_count("reordered", reordered.count() as u64);
        tally.add_count("timeouts", party.timeouts);
        tally.add_count("overtaken", party.overtaken);
    }
}
