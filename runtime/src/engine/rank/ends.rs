//! Builds a rank's parts, and gathers what they have to show when it is done.

use super::Rank;
use super::moves::Review;
use crate::data::time::Raw;
use crate::engine::alarm::Alarm;
use crate::engine::batching::Batching;
use crate::engine::bounds::Bounds;
use crate::engine::check::Checker;
use crate::engine::ending::Ending;
use crate::engine::gauge::Gauge;
use crate::engine::leash::Leash;
use crate::engine::lps::Lps;
use crate::engine::memory::{self, Memory};
use crate::engine::outcome::{Counts, Outcome};
use crate::engine::outlet::Outlet;
use crate::engine::pause::Pauses;
use crate::engine::sampler::Sampler;
use crate::engine::spot_check::SpotCheck;
use crate::engine::throttle::Throttle;
use crate::engine::{Plan, Wiring};
use crate::event::store::Store;
use crate::gvt::Rounds;
use crate::model::kernel::Kernel;
use crate::output::Records;
use crate::route::Router;
use crate::route::promises::Promises;
use crate::route::transport::Courier;
use crate::{Model, Synch, Tally};

impl<'m, M: Model> Rank<'m, M> {
    /// How many slots a rank with this limit needs, in the pool and of its own.
    pub(crate) fn slot_capacity(memory_limit: usize) -> usize {
        memory::ceiling(memory_limit) / Self::EVENT_BYTES + 1
    }

    pub(crate) fn new(model: &'m M, plan: &Plan<M::Time>, wiring: Wiring<M::Message>) -> Self {
        let (rank, ranks, limit) = (wiring.rank, plan.ranks, wiring.memory_limit);
        let uses_transport = ranks > 1 && (wiring.group.len() < ranks || plan.tables.is_some());
        let courier = Courier::new(wiring.transport, ranks, uses_transport);
        let leash = (wiring.promises.is_some() && ranks > 1)
            .then(|| Leash::new(limit / Self::EVENT_BYTES, ranks));
        // A slot may stand for a payload of any size.
        let slots = usize::from(M::MAX_PAYLOAD == 0) * limit / Self::EVENT_BYTES;
        let batching = Batching::new(wiring.group.len(), slots);
        let lookahead = M::Time::from_raw(wiring.lookahead.unwrap_or(M::Time::NEVER));
        let is_copied = plan.always_copy || size_of::<M::Undo>() == 0;
        let copied_bytes = if is_copied { size_of::<M::State>() } else { 0 };
        let leads = rank == 0 && ranks > 1 && plan.synch == Synch::Optimistic;
        let mut throttle = Throttle::new(plan.fixed, copied_bytes, leads);
        throttle.set_lookahead(wiring.lookahead);
        let router = Router::new(
            wiring.placement.clone(),
            courier,
            wiring.promises,
            rank,
            &wiring.group,
        );
        let mut store = Store::new(wiring.pool, Self::slot_capacity(limit));
        if M::__PINS_PAYLOADS {
            store.prefer_huge_payloads();
        }
        Self {
            lps: Lps::new(
                model,
                plan,
                wiring.placement,
                wiring.repeated_commits,
                limit,
            ),
            kernel: Kernel::new(
                plan.rules,
                wiring.links,
                lookahead,
                store,
                router,
                Records::new(plan.tables.clone(), rank, ranks),
            ),
            rounds: Rounds::new(wiring.seat),
            bounds: Bounds::new(plan, lookahead),
            throttle,
            memory: Memory::new(limit, rank, ranks),
            outlet: Outlet::new(rank, ranks, wiring.output),
            ending: Ending::new::<M::Time>(plan.rules.end, plan.tables.is_some()),
            sampler: Sampler::new(plan),
            pauses: Pauses::new(),
            has_checkpoints: plan.has_checkpoints,
            checker: Checker::new(plan.synch, limit),
            spot_check: SpotCheck::new(plan).filter(|_| Self::HAS_SPOT_CHECK),
            warning: None,
            leash,
            batching,
            gauge: Gauge::default(),
            review: Review::None,
            stopwatch: plan.stopwatch,
            alarm: Alarm::default(),
            asks_for_status: false,
        }
    }

    /// For each LP, how many events were committed.
    pub(crate) fn commits(&self) -> Vec<u64> {
        self.lps.commits()
    }

    /// Runs `finish` for the LPs and closes the output. The rank must be done.
    pub(crate) fn outcome(&mut self) -> Outcome {
        let astray = self.kernel.store.bytes();
        assert!(
            astray == 0,
            "{astray} bytes of slots and payloads did not return to their owner"
        );
        let (cut, mut tally) = (self.ending.final_cut(), Tally::default());
        if cut.reason.is_some() && cut.all_made {
            self.attempt(|this| this.lps.finish(M::Time::from_raw(cut.time), &mut tally));
        }
        (self.outlet.close()).unwrap_or_else(|failure| self.ending.fail(failure));
        let work = self.lps.work();
        let locks = (self.kernel.store.lock_counts()).plus(self.kernel.router.lock_counts());
        let saving = self.lps.saving_effort();
        Outcome {
            counts: Counts {
                lps: self.lps.len() as u64,
                processed: work.processed,
                rolled_back: work.rolled_back,
                rollbacks: work.rollbacks,
                checked: self.checker.as_ref().map_or(0, Checker::checked),
                state_copies: saving.copies,
                coasted: saving.coasted,
                waited_for_copies: saving.waiting,
                busiest_lp: self.lps.busiest(),
                saving_nanos: saving.copying + saving.restoring,
                repeated_sends: self.kernel.repeated_sends(),
                null_messages: self.kernel.router.promises().map_or(0, Promises::made),
                digest: work.digest,
                sends: self.kernel.router.sends(),
                packets: self.kernel.router.packets_sent(),
                packet_bytes: self.kernel.router.bytes_sent(),
                locks: locks.acquired,
                contended_locks: locks.contended,
                rounds: self.rounds.completed(),
                reductions: self.rounds.reductions,
                shortages: self.memory.shortages(),
                peak_event_bytes: self.memory.peak() as u64,
            },
            figures: cut.all_made.then_some(tally.0),
            stop_requested: self.ending.is_requested(),
            failure: self.ending.take_failure(),
            reason: cut.reason,
            time: cut.time,
            clean_cut: cut.clean,
        }
    }
}
