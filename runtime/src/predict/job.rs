//! What the ranks of a predicted run share, and the prediction that their accounts add up to.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;
use std::time::Instant;

use super::cores::{Account, Activity, Cores};
use super::costs;
use super::network::Network;
use super::profile::Profile;
use crate::Summary;
use crate::launch::in_process::OfferTable;
use crate::launch::limits::{self, Kind, Limit};
use crate::launch::threads::stack_bytes;
use crate::report::predicted::{Predicted, Shares};

pub(super) struct Job {
    pub(super) cores: Rc<Cores>,
    pub(super) profile: Profile,
    /// The instant that simulated wall time starts from.
    pub(super) start: Instant,
    pub(super) network: Rc<RefCell<Network>>,
    /// By rank, once it is done.
    pub(super) accounts: RefCell<Vec<Account>>,
    /// The whole job's, and then each node's.
    pub(super) rendezvous: Vec<Rendezvous>,
    /// Each node's share of what this process may map, as its pools are real.
    pub(super) limits: Vec<Limit>,
}

pub(super) struct Rendezvous {
    pub(super) ranks: Range<usize>,
    pub(super) offers: RefCell<OfferTable>,
    /// When the last rank came.
    pub(super) latest: Cell<f64>,
}

impl Job {
    pub(super) fn new(cores: Rc<Cores>, ranks: usize, profile: Profile, start: Instant) -> Self {
        let per_node = cores.machine.cores();
        let nodes = (0..ranks)
            .step_by(per_node)
            .map(|first| first..ranks.min(first + per_node));
        let rendezvous = |ranks| Rendezvous {
            ranks,
            offers: RefCell::default(),
            latest: Cell::default(),
        };
        let mapped = limits::find()
            .into_iter()
            .filter(|limit| limit.kind != Kind::Resident);
        let stacks = (ranks * stack_bytes(ranks)) as u64;
        let share = |limit: Limit| Limit {
            bytes: limit.bytes.saturating_sub(stacks) / nodes.len() as u64,
            ..limit
        };
        Self {
            limits: mapped.map(share).collect(),
            cores,
            profile,
            start,
            network: Rc::default(),
            accounts: vec![Account::default(); ranks].into(),
            rendezvous: std::iter::once(0..ranks)
                .chain(nodes)
                .map(rendezvous)
                .collect(),
        }
    }
}

/// What the prediction comes to, once every rank is done.
pub(super) fn conclude(job: &Job, summary: &Summary) -> Predicted {
    let mut all = Account::default();
    for account in job.accounts.borrow().iter() {
        (all.iter_mut().zip(account)).for_each(|(all, nanos)| *all += nanos);
    }
    // A run with no events may have taken no time at all.
    all[Activity::Waiting as usize] += 1.0;
    let total: f64 = all.iter().sum();
    let share = |activity: Activity| all[activity as usize] / total;
    let (path, own) = (&job.profile.path, share(Activity::Events));
    let speedup = job.profile.total / 1e9 / summary.run_seconds.max(1e-9);
    let scaled = |events: f64, rest: f64| speedup / (own * events + (1.0 - own) * rest);
    // Waiting shrinks with the overheads only as far as the ranks, and the model, can do more at once.
    let parallelism = path.events.max(1) as f64 / path.longest.max(1) as f64;
    let most = (summary.ranks as f64 / costs::EVENTS_AT_BEST)
        .min(parallelism)
        .max(speedup);
    Predicted {
        machine: job.cores.machine.name.clone(),
        speedup,
        low: scaled(costs::EVENTS_AT_WORST, costs::OVERHEAD_DOUBT),
        high: scaled(costs::EVENTS_AT_BEST, 1.0 / costs::OVERHEAD_DOUBT).min(most),
        parallelism,
        busiest_lp: path.busiest.0,
        busiest_lp_share: path.busiest.1 as f64 / path.events.max(1) as f64,
        shares: Shares {
            events: own,
            undone: share(Activity::Undone),
            saving: share(Activity::Saving),
            queues: share(Activity::Queues),
            mpi: share(Activity::Mpi),
            gvt: share(Activity::Gvt),
            output: share(Activity::Output),
            waiting: share(Activity::Waiting),
        },
    }
}
