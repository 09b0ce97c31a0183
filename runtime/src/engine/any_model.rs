//! A model without its type, so that all that launches and drives a run is compiled only once.
//!
//! The price is a virtual call for each method, so none of them is called for each event.

use std::any::type_name;
use std::marker::PhantomData;
use std::time::Duration;

use serde_json::Value;

use super::lps::{AnyLps, Lps, LpsSetup, may_be_costly_to_copy};
use crate::data::time::{Raw, TimeKind, TimeValue};
use crate::event::message::{AnyMessage, MessageType, RawMessage};
use crate::event::store::Full;
use crate::hosted::{Host, NoHost, Pending, Progress, Resume};
use crate::kernel::Kernel;
use crate::kernel::lp::Lp;
use crate::links::Declaration;
use crate::output::tables::{RECORDS, STATISTICS, check_names};
use crate::{
    Chart, Control, Error, Links, Mapping, Model, Options, Order, Packing, Sampling, Statistic,
    Tally,
};

/// What follows from a model's type alone.
#[derive(Clone, Copy)]
pub(crate) struct ModelType {
    pub(crate) name: &'static str,
    pub(crate) time: TimeKind,
    pub(crate) message: MessageType,
    /// The sizes of a state, of an undo record, and of an LP with its state.
    pub(crate) state_bytes: usize,
    pub(crate) undo_bytes: usize,
    pub(crate) lp_bytes: usize,
    /// Whether a state owns memory or is large.
    pub(crate) may_be_costly_to_copy: bool,
    pub(crate) max_payload: usize,
    pub(crate) has_records: bool,
    pub(crate) is_packable: bool,
    /// See [`Host::IS_FOREIGN`].
    pub(crate) is_foreign: bool,
}

/// What a model says of itself, before any of it is checked.
pub(crate) struct ModelSettings {
    pub(crate) lp_count: u64,
    pub(crate) lookahead: TimeValue,
    pub(crate) end_time: Option<TimeValue>,
    pub(crate) time_unit: Option<Duration>,
    pub(crate) sampling: Sampling<TimeValue>,
    pub(crate) streams_per_lp: usize,
    pub(crate) may_stop: bool,
    pub(crate) order: Order,
    pub(crate) has_transients: bool,
}

/// The methods are those of [`Model`], with raw times.
pub(crate) trait AnyModel: Sync {
    fn model_type(&self) -> ModelType;
    fn settings(&self) -> ModelSettings;
    fn mapping(&self) -> Mapping;
    fn tables(&self) -> &[&str];
    fn links(&self, lp: u64, declared: &mut Declaration);
    fn statistics(&self) -> &[Statistic];
    fn stops_at_sample(&self, tally: &Tally, time: u64) -> bool;
    /// Passes on each send, with its LP or `None` for all. Returns the changes of level, unless the model has no `control`.
    fn control(
        &self,
        tally: &Tally,
        time: u64,
        send: &mut dyn FnMut(Option<u64>, RawMessage),
    ) -> Option<Vec<(Statistic, i64)>>;
    /// These two are the [`Host`]'s.
    fn note_round(&self, progress: &Progress) -> bool;
    fn at_pause(&self, kernel: &mut Kernel) -> Result<Resume, Full>;
    fn results(&self, tally: &Tally, end: u64) -> Value;
    fn charts(&self, tally: &Tally, end: u64) -> Vec<Chart>;

    /// A table for one rank's LPs, still empty.
    fn lps(&self, setup: LpsSetup) -> Box<dyn AnyLps + '_>;
}

impl dyn AnyModel + '_ {
    /// The model's tables. The first is that of its `Record`s, unless it has only others.
    pub(crate) fn table_names(&self, options: &Options) -> Result<Vec<String>, Error> {
        let is_sampled = options.sample_every.is_some()
            || matches!(self.settings().sampling, Sampling::Every(_));
        let mut named = self.tables().to_vec();
        named.extend((is_sampled && !self.statistics().is_empty()).then_some(STATISTICS));
        let has_records = named.is_empty() || self.model_type().has_records;
        let names = has_records.then_some(&RECORDS).into_iter().chain(&named);
        let names = Vec::from_iter(names.map(|&name| name.to_owned()));
        check_names(&names).map(|()| names)
    }
}

/// The model `M`, with the hooks of the host `H`.
pub(crate) struct Typed<'m, M, H = NoHost>(&'m M, PhantomData<fn() -> H>);

impl<'m, M: Model> Typed<'m, M> {
    pub(crate) fn new(model: &'m M) -> Self {
        Self::hosted(model)
    }
}

impl<'m, M: Model, H: Host<M>> Typed<'m, M, H> {
    pub(crate) fn hosted(model: &'m M) -> Self {
        Self(model, PhantomData)
    }
}

impl<M: Model, H: Host<M>> AnyModel for Typed<'_, M, H> {
    fn model_type(&self) -> ModelType {
        ModelType {
            name: type_name::<M>(),
            time: M::Time::KIND,
            message: MessageType::of::<M::Message>(),
            state_bytes: size_of::<M::State>(),
            undo_bytes: size_of::<M::Undo>(),
            lp_bytes: size_of::<Lp<M::State>>(),
            may_be_costly_to_copy: may_be_costly_to_copy::<M::State>(),
            max_payload: M::MAX_PAYLOAD,
            // A `Record` need not be `'static`, so it has no `TypeId`.
            has_records: type_name::<M::Record>() != "()",
            is_packable: Packing::<M>::IS_OFFERED,
            is_foreign: H::IS_FOREIGN,
        }
    }

    fn settings(&self) -> ModelSettings {
        let model = self.0;
        ModelSettings {
            lp_count: model.lp_count(),
            lookahead: model.lookahead().to_value(),
            end_time: model.end_time().map(Raw::to_value),
            time_unit: model.time_unit(),
            sampling: match model.sampling() {
                Sampling::Never if model.statistics().is_empty() => Sampling::Never,
                Sampling::Never | Sampling::OnRequest => Sampling::OnRequest,
                Sampling::Every(period) => Sampling::Every(period.to_value()),
            },
            streams_per_lp: model.streams_per_lp(),
            may_stop: model.may_stop(),
            order: model.order(),
            has_transients: model.has_transient_lps(),
        }
    }

    fn mapping(&self) -> Mapping {
        self.0.mapping()
    }

    fn tables(&self) -> &[&str] {
        self.0.tables()
    }

    fn links(&self, lp: u64, declared: &mut Declaration) {
        Links::fill(declared, |links| self.0.links(lp, links));
    }

    fn stops_at_sample(&self, tally: &Tally, time: u64) -> bool {
        self.0.stops_at_sample(tally, M::Time::from_raw(time))
    }

    fn statistics(&self) -> &[Statistic] {
        self.0.statistics()
    }

    fn control(
        &self,
        tally: &Tally,
        time: u64,
        send: &mut dyn FnMut(Option<u64>, RawMessage),
    ) -> Option<Vec<(Statistic, i64)>> {
        let mut control = Control::new(time);
        self.0.control(tally, &mut control);
        control
            .sends
            .iter()
            .for_each(|(to, message)| send(*to, message.as_raw()));
        (!control.is_unused).then_some(control.changes)
    }

    fn note_round(&self, progress: &Progress) -> bool {
        H::note_round(self.0, progress)
    }

    fn at_pause(&self, kernel: &mut Kernel) -> Result<Resume, Full> {
        let mut pending = Pending::new(kernel);
        let resume = H::at_pause(self.0, &mut pending);
        pending.outcome().map(|()| resume)
    }

    fn results(&self, tally: &Tally, end: u64) -> Value {
        self.0.results(tally, M::Time::from_raw(end))
    }

    fn charts(&self, tally: &Tally, end: u64) -> Vec<Chart> {
        self.0.charts(tally, M::Time::from_raw(end))
    }

    fn lps(&self, setup: LpsSetup) -> Box<dyn AnyLps + '_> {
        Box::new(Lps::<M, H>::new(self.0, setup))
    }
}
