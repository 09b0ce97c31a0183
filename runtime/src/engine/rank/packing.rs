//! What checkpoints and load balancing ask of a rank.
//!
//! The model must offer [`Packing`](crate::Packing). To pack or take in LPs, the rank must be paused or
//! not yet have made a step.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Rank;
use crate::Error;
use crate::engine::failure::Failure;
use crate::engine::packing::items::{Sink, Source};
use crate::engine::packing::progress::RunProgress;
use crate::engine::packing::read_back::Findings;
use crate::engine::packing::transfer::{self, Exchange};
use crate::engine::{Placed, memory};
use crate::event::key::Key;
use crate::kernel::halts::{Halt, HaltCause};
use crate::model::packing::Shape;
use crate::placement::mapping::Placement;
use crate::random::clcg4::Lanes;
use crate::tuning::load::Load;

/// How a run that goes on from a checkpoint differs from a restart.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Branch {
    /// The run's seeds, unless they are those of the checkpoint.
    pub(crate) new_seeds: Option<Lanes>,
}

impl Rank<'_> {
    /// Ends a [pause](crate::engine::lifecycle::Meeting::Pause). An error fails the run.
    pub(crate) fn end_pause(&mut self, outcome: Result<(), Error>) {
        if let Err(error) = outcome {
            self.lifecycle.fail(Failure::everywhere(error));
        }
        if self.lifecycle.end_pause() {
            // The events that were kept for the last checkpoint still count as sends beyond the end.
            self.kernel.sends.beyond_end += u64::from(self.kernel.earliest() != Key::NEVER);
            self.free_all_events();
        }
    }

    /// Packs the LPs that `sink` picks, with all that is theirs, and leaves them as they are.
    pub(crate) fn pack(&mut self, sink: &mut dyn Sink) -> Result<Findings, Error> {
        transfer::pack(&*self.lps, &mut self.kernel, sink)
    }

    pub(crate) fn placement(&self) -> &Placement {
        self.kernel.router.placement()
    }

    /// This rank's progress. Its count of events and its digest leave out any run before a restart.
    pub(crate) fn progress(&mut self) -> RunProgress {
        let work = self.lps.work();
        RunProgress {
            events: work.processed - work.rolled_back,
            digest: work.digest,
            frontier: work.frontier.max(self.lifecycle.sampler.frontier()),
            next_time: self.next_call().time,
            next_sample: self.lifecycle.sampler.number(),
            stop: self.kernel.halts.first().map(|halt| halt.key),
            has_dropped_sends: self.kernel.sends.beyond_end > 0,
            has_told_end: self.kernel.has_told_end.get(),
            retired: self.lps.retired_tally().0.clone(),
            accrued: self.accrued(),
        }
    }

    /// Takes its LPs from a checkpoint, in place of `init`. `progress` is the whole run's, and only one
    /// rank `keeps_tally`.
    pub(crate) fn restore(
        &mut self,
        progress: &RunProgress,
        (keeps_tally, branch): (bool, Option<Branch>),
        source: &mut dyn Source,
        shape: Option<&Shape>,
    ) -> Result<(), Error> {
        self.exchange(&|_| false, &self.placement().clone(), source, shape)?;
        self.lps.go_on_from(progress.frontier);
        if keeps_tally {
            self.lps.retired_tally().merge(&progress.retired);
            self.kernel.statistics.put_back(&progress.accrued);
        }
        self.kernel.sends.beyond_end += u64::from(progress.has_dropped_sends);
        self.kernel.has_told_end.set(progress.has_told_end);
        let sampler = &mut self.lifecycle.sampler;
        sampler.turn_to(progress.next_sample);
        if let Some(Branch { new_seeds }) = branch {
            sampler.skip_to(progress.frontier);
            new_seeds.into_iter().for_each(|seeds| self.reseed(seeds));
        } else if let Some(key) = progress.stop {
            sampler.cancel();
            self.kernel.halts.add(Halt {
                key,
                lp: 0,
                cause: HaltCause::Stop,
            });
        } else if sampler.ceiling().time() < progress.frontier {
            let time = self.kernel.rules.time.value(sampler.ceiling().time());
            self.warning = Some(format!(
                "the sample at time {time} includes events of that time, as the run before ended there"
            ));
        }
        Ok(())
    }

    fn reseed(&mut self, seeds: Lanes) {
        for index in 0..self.lps.len() {
            let first = &mut self.lps.core_mut(index).rng;
            for stream in self.kernel.streams.of_mut(index).iter_mut().chain([first]) {
                *stream = stream.branched(seeds);
            }
        }
    }

    /// Drops the LPs that `placed` puts elsewhere, returns how many those were, and takes in those of
    /// `blocks`. No rank may end the pause until all have done so. An error must fail the run.
    pub(crate) fn migrate(&mut self, placed: Placed, blocks: &[Vec<u8>]) -> Result<u64, Error> {
        let Placed {
            placement,
            links,
            channels,
            ranks_in_use,
            has_lps,
            ..
        } = placed;
        let leaves = |lp| placement.other_rank_of_any(lp).is_some();
        let living = (0..self.lps.len()).filter(|&index| !self.lps.is_blank(index));
        let left = living
            .filter(|&index| leaves(self.lps.ids().id_at(index)))
            .count();
        let lookahead = channels.lookahead.unwrap_or(self.kernel.rules.time.never());
        self.kernel.sends.set_links(links, lookahead);
        self.kernel.router.set_channels(&channels);
        self.bounds.start_afresh(lookahead, ranks_in_use);
        self.throttle.start_afresh(channels.coupling(), has_lps);
        self.exchange(&leaves, &placement, &mut blocks.iter(), None)?;
        if let Some(observer) = &self.observer {
            let bytes = blocks.iter().map(|block| block.len() as u64).sum();
            observer.after_move((self.lps.len() + self.kernel.store.pending()) as u64, bytes);
        }
        Ok(left as u64)
    }

    fn exchange(
        &mut self,
        leaves: &dyn Fn(u64) -> bool,
        placement: &Placement,
        source: &mut dyn Source,
        shape: Option<&Shape>,
    ) -> Result<(), Error> {
        let (hard_limit, out_of_memory) = (
            memory::hard_limit(self.memory.limit()),
            self.out_of_memory(),
        );
        let exchange = Exchange {
            leaves,
            placement,
            source,
            shape,
            hard_limit,
            out_of_memory,
        };
        let outcome = exchange.carry_out(&mut *self.lps, &mut self.kernel);
        self.memory.note_use(self.event_bytes());
        outcome
    }

    /// What the rank has done since this was last called.
    pub(crate) fn take_load(&mut self) -> Load {
        let (work, effort) = (self.lps.work(), self.lps.saving_effort());
        let saving = Duration::from_nanos(effort.copying + effort.restoring);
        Load {
            bytes: (self.event_bytes() + self.lps.len() * self.model_type.lp_bytes) as u64,
            limit: self.memory.limit() as u64,
            peak_bytes: (self.memory.peak() + self.lps.len() * self.model_type.lp_bytes) as u64,
            pending: self.kernel.store.pending() as u64,
            ..self
                .load
                .take_load(work.processed, work.rolled_back, saving)
        }
    }

    pub(crate) fn set_probing(&mut self, is_probing: bool) {
        self.load.set_probing(is_probing, self.lps.work().processed);
    }

    /// Some LPs, each with a weight for the time that it takes.
    pub(crate) fn probes(&self) -> &[(u64, f64)] {
        self.load.probes()
    }

    /// The memory that the rank would need for its part of `placement`, if so many `items` of so
    /// many packed `bytes` came to it.
    pub(crate) fn bytes_to_host(&self, placement: &Placement, items: u64, bytes: u64) -> u64 {
        let lps = placement.len().saturating_sub(self.lps.len()) * self.model_type.lp_bytes;
        // The bytes are there twice for a moment: packed, and as payloads and the heap of states.
        (self.event_bytes() + lps) as u64 + items * self.kernel.store.event_bytes as u64 + 2 * bytes
    }
}
