//! Builds a rank from its plan and wiring, and gathers its results and counters when it is done.

use super::Rank;
use super::output::Output;
use crate::data::statistics::Recorder;
use crate::engine::alarm::Alarm;
use crate::engine::any_model::AnyModel;
use crate::engine::bounds::Bounds;
use crate::engine::checks::modes::Checker;
use crate::engine::checks::spot::SpotCheck;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::lifecycle::Lifecycle;
use crate::engine::lps::LpsSetup;
use crate::engine::memory::{self, Memory};
use crate::engine::outcome::{Counts, Outcome};
use crate::engine::send_budget::SendBudget;
use crate::engine::{Placed, Plan, Wiring, panics};
use crate::event::key::Key;
use crate::event::store::{Store, event_bytes};
use crate::gvt::Rounds;
use crate::kernel::Kernel;
use crate::output::Records;
use crate::output::file::close_all;
use crate::random::clcg4::StreamStarts;
use crate::route::Router;
use crate::route::null_messages::NullMessages;
use crate::route::transport::Batcher;
use crate::tuning::holding::HoldPolicy;
use crate::tuning::load::LoadMeter;
use crate::tuning::throttle::Throttle;
use crate::{Error, Synch, Tally};

impl<'m> Rank<'m> {
    /// How many slots a rank with this limit needs, both in the pool and of its own.
    pub(crate) fn slot_capacity(plan: &Plan, memory_limit: usize) -> usize {
        memory::hard_limit(memory_limit) / event_bytes(&plan.model.message) + 1
    }

    /// `plan` must be of this `model`.
    pub(crate) fn new(model: &'m dyn AnyModel, plan: &Plan, wiring: Wiring) -> Self {
        let (rank, ranks, limit, model_type) =
            (wiring.rank, plan.ranks, wiring.memory_limit, plan.model);
        assert!(model.model_type().message.id == model_type.message.id);
        let Placed {
            placement,
            links,
            channels,
            ranks_in_use,
            has_lps,
            ..
        } = wiring.placed;
        let lookahead = channels.lookahead.unwrap_or(plan.rules.time.never());
        let events = limit / event_bytes(&model_type.message);

        let has_null_messages = wiring.null_messages.is_some() && ranks > 1;
        let uses_transport = wiring.group.len() < ranks;
        let batcher = Batcher::new(wiring.transport, model_type.message, ranks, uses_transport);
        let router = Router::new(
            placement.clone(),
            batcher,
            wiring.null_messages,
            rank,
            &wiring.group,
        );
        let capacity = Self::slot_capacity(plan, limit);
        let mut store = Store::new(plan.rules.time, model_type.message, wiring.pool, capacity);
        store.keep_spare_within(limit);
        if model_type.is_foreign {
            store.prepare_for_host();
        }
        let records = Records::new(plan.tables.clone(), ranks);

        let statistics = Recorder::new(&plan.statistics, plan.rules.time, plan.warm_up);
        let mut kernel = Kernel::new(
            plan.rules, links, lookahead, store, router, records, statistics,
        );
        if plan.traced.is_some()
            || (wiring.observer.as_ref()).is_some_and(|observer| observer.notes_sends())
        {
            kernel.sends.start_noting();
        }
        let leads = rank == 0 && ranks > 1 && plan.synch == Synch::Optimistic;
        // A freed slot keeps its payload, of any size, until it is back with its sender. So a model
        // with payloads returns its slots without delay.
        let holdable_slots = if model_type.max_payload == 0 {
            events
        } else {
            0
        };
        Self {
            model,
            model_type,
            lps: model.lps(LpsSetup {
                placement,
                seeds: plan.seeds,
                clock: wiring.clock.clone(),
                memory_limit: limit,
                always_copy: plan.always_copy,
                committed_below: plan.committed_below,
                always_coasts: plan.synch == Synch::RollbackCheck,
                repeated_commits: match wiring.observer {
                    Some(_) => Some(Vec::new()),
                    None => Some(wiring.repeated_commits).filter(|counts| !counts.is_empty()),
                },
            }),
            stream_starts: StreamStarts::new(plan.seeds),
            kernel,
            rounds: Rounds::new(wiring.seat),
            bounds: Bounds::new(plan, lookahead, ranks_in_use),
            lifecycle: Lifecycle::new(plan),
            memory: Memory::new(limit, rank, ranks),
            output: Output::new(wiring.output, ranks),
            send_budget: has_null_messages.then(|| SendBudget::new(events, ranks)),
            throttle: Throttle::new(plan.fixed, ranks, leads, channels.coupling(), has_lps),
            hold_policy: HoldPolicy::new(wiring.group.len(), holdable_slots),
            load: LoadMeter::default(),
            committed: model_type.is_foreign.then(Default::default),
            checker: Checker::new(plan.synch, limit),
            spot_check: SpotCheck::new(plan, &wiring.clock)
                .filter(|_| wiring.observer.is_none() && plan.traced.is_none()),
            traced: plan.traced.clone(),
            observer: wiring.observer,
            has_checkpoints: plan.has_checkpoints,
            warning: None,
            asks_for_status: false,
            longest_poll: wiring.clock.longest_poll(),
            clock: wiring.clock,
            alarm: Alarm::default(),
        }
    }

    /// For each LP, how many events were committed.
    pub(crate) fn commits(&self) -> Vec<u64> {
        (0..self.lps.len())
            .map(|index| self.lps.core(index).handled)
            .collect()
    }

    /// Runs `finish` for the LPs and closes the output. The rank must be done.
    pub(crate) fn outcome(&mut self) -> Outcome {
        let astray = self.kernel.store.bytes() - self.kernel.store.lent_bytes();
        assert!(
            astray == 0,
            "{astray} bytes of slots and payloads did not return to their owner"
        );
        let cut = self.done().expect("the rank is done");
        let mut tally = Tally::default();
        if cut.reason.is_some() && cut.all_made {
            self.attempt(|this| this.finish_lps(cut.time, &mut tally));
        }
        tally.0.accrued = self.kernel.statistics.take();
        let closed = close_all(&mut self.output.files.lock());
        closed.unwrap_or_else(|error| self.fail_to_write(error));
        Outcome {
            counts: self.counts(),
            figures: cut.all_made.then_some(tally.0),
            stop_requested: self.lifecycle.is_end_requested(),
            failure: self.lifecycle.take_failure(),
            reason: cut.reason,
            time: cut.time,
            clean_cut: cut.clean,
            starts_again: cut.starts_again,
        }
    }

    /// Runs `finish` for each LP, up to the first that fails.
    pub(super) fn finish_lps(&mut self, end: u64, tally: &mut Tally) -> Fallible {
        *tally = std::mem::take(self.lps.retired_tally());
        self.lps.in_order().try_for_each(|index| {
            self.lps.finish(index, end, tally).map_err(|panic| {
                let lp = self.lps.ids().id_at(index);
                let error = Error::failed(format!("LP {lp} {}", panics::within(&panic, "finish")));
                Box::new(Failure::Error {
                    key: Key {
                        sender: lp,
                        ..Key::NEVER
                    },
                    error,
                })
            })
        })
    }

    pub(crate) fn counts(&self) -> Counts {
        let (lps, router) = (&*self.lps, &self.kernel.router);
        let (work, saving) = (lps.work(), lps.saving_effort());
        let locks = self.kernel.store.lock_counts().plus(router.lock_counts());
        let busiest = (0..lps.len()).max_by_key(|&index| lps.core(index).handled);
        Counts {
            lps: lps.len() as u64,
            busiest_lp: busiest.map_or((0, 0), |index| {
                (lps.ids().id_at(index), lps.core(index).handled)
            }),
            processed: work.processed,
            rolled_back: work.rolled_back,
            rollbacks: work.rollbacks,
            checked: self.checker.as_ref().map_or(0, Checker::checked),
            state_copies: saving.copies,
            coasted: saving.coasted,
            chains: saving.chains,
            saving_nanos: saving.copying + saving.restoring,
            repeated_sends: self.kernel.lazy.repeated,
            null_messages: router.null_messages().map_or(0, NullMessages::made),
            digest: work.digest,
            sends: router.sends(),
            packets: router.packets_sent(),
            packet_bytes: router.bytes_sent(),
            locks: locks.acquired,
            contended_locks: locks.contended,
            rounds: self.rounds.completed(),
            reductions: self.rounds.reductions,
            shortages: self.memory.shortages(),
            peak_event_bytes: self.memory.peak() as u64,
        }
    }
}
