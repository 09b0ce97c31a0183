//! What a checkpoint takes from a rank, and what a restart gives it.

use super::Rank;
use crate::data::time::Raw;
use crate::engine::failure::Failure;
use crate::engine::lps::Halt;
use crate::engine::packed::{Sink, Source};
use crate::engine::read_back::Findings;
use crate::engine::standing::{Packable, Standing};
use crate::event::key::Stamp;
use crate::model::kernel::HaltCause;
use crate::model::packing::Shape;
use crate::output::Records;
use crate::output::file::SharedFiles;
use crate::placement::mapping::Placement;
use crate::{Error, Model, Packing};

impl<M: Model> Rank<'_, M> {
    /// The model must offer [`Packing`]. If it does not, none of the code behind this is built.
    pub(crate) fn packable(&mut self) -> &mut dyn Packable {
        if Packing::<M>::IS_OFFERED {
            return self;
        }
        unreachable!("set-up has refused the run")
    }

    /// Events from here on lie beyond the end. They are pending only for a checkpoint's sake.
    #[inline]
    pub(super) fn kept_from(&self) -> Stamp {
        match self.has_checkpoints {
            true => Stamp::new(self.kernel.rules.end, 0).max(Stamp::FIRST),
            false => Stamp::NEVER,
        }
    }

    /// Half a sample cannot go into a checkpoint, so no stop cuts one short.
    pub(super) fn must_finish_sample(&self) -> bool {
        self.has_checkpoints && self.sampler.is_under_way()
    }
}

impl<M: Model> Packable for Rank<'_, M> {
    fn standing(&mut self) -> Standing {
        let work = self.lps.work();
        Standing {
            events: work.processed - work.rolled_back,
            digest: work.digest,
            frontier: work.frontier.max(self.sampler.frontier()),
            next_time: self.next_call().time,
            next_sample: self.sampler.number(),
            stop: self.lps.halt().map(|halt| halt.key),
            has_dropped_sends: self.kernel.has_dropped_sends(),
            has_told_end: self.kernel.has_told_end.get(),
            retired: self.lps.retired_tally().0.clone(),
        }
    }

    fn pack_into(&mut self, sink: &mut dyn Sink) -> Result<Findings, Error> {
        self.pack(sink)
    }

    fn restore(
        &mut self,
        standing: &Standing,
        keeps_tally: bool,
        source: &mut dyn Source,
        shape: Option<&Shape>,
    ) -> Result<(), Error> {
        self.rehouse(&|_| false, &self.placement().clone(), source, shape)?;
        self.lps.go_on_from(standing.frontier);
        if keeps_tally {
            self.lps.retired_tally().merge(&standing.retired);
        }
        if standing.has_dropped_sends {
            self.kernel.note_beyond_end();
        }
        self.kernel.has_told_end.set(standing.has_told_end);
        self.sampler.turn_to(standing.next_sample);
        if standing.stop.is_none() && self.sampler.ceiling().time() < standing.frontier {
            let time = M::Time::from_raw(self.sampler.ceiling().time());
            self.warning = Some(format!(
                "the sample at time {time} includes events of that time, as the run before ended there"
            ));
        }
        if let Some(key) = standing.stop {
            self.sampler.cancel();
            let (lp, cause) = (0, HaltCause::Stop);
            self.lps.add_halt(Halt { key, lp, cause });
        }
        Ok(())
    }

    fn placement(&self) -> &Placement {
        self.kernel.router.placement()
    }

    fn records(&mut self) -> &mut Records {
        &mut self.kernel.records
    }

    fn write_rows(&mut self) -> Result<(), Error> {
        let in_order_below = self.ending.cut_key().unwrap_or(self.bounds.gvt());
        let written = (self.outlet).write_arrived(&mut self.kernel.records, in_order_below);
        written.inspect_err(|error| self.ending.fail(Failure::everywhere(error.clone())))
    }

    fn files(&self) -> SharedFiles {
        self.output()
    }
}
