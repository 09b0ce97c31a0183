//! Writes rows to named tables, and rows that come from samples or the end of a run.

use std::marker::PhantomData;

use serde::Serialize;

use crate::event::key::Key;
use crate::output::Records;
use crate::output::tables::RECORDS;
use crate::{Context, Model};

impl<M: Model> Context<'_, M> {
    /// Like [`emit`](Self::emit), for a row of one of the model's [tables](Model::tables). In a run
    /// with output, any other name [fails](Self::fail) the event.
    #[inline]
    pub fn emit_to(&mut self, table: &str, row: impl Serialize) {
        if self.call.kernel.records.is_wanted() {
            self.call.reborrow().emit(table, &row);
        }
    }
}

/// Takes an LP's rows in [`Model::sample`] and [`Model::final_rows`].
pub struct Rows<'a, M: Model> {
    records: &'a mut Records,
    key: Key,
    /// The error of the first row that could not be written.
    pub(crate) fault: Option<String>,
    /// Set if the model has no such method, so that its other LPs need not be asked.
    pub(crate) has_no_sample: bool,
    pub(crate) has_no_final_rows: bool,
    model: PhantomData<&'a M>,
}

impl<'a, M: Model> Rows<'a, M> {
    pub(crate) fn new(records: &'a mut Records, key: Key) -> Self {
        Self {
            records,
            key,
            fault: None,
            has_no_sample: false,
            has_no_final_rows: false,
            model: PhantomData,
        }
    }

    /// Writes `record`, as [`Context::emit`] does.
    #[inline]
    pub fn emit(&mut self, record: M::Record) {
        self.emit_to(RECORDS, record);
    }

    /// Writes `row` to one of the model's [tables](Model::tables), as [`Context::emit_to`] does.
    #[inline]
    pub fn emit_to(&mut self, table: &str, row: impl Serialize) {
        if self.fault.is_none() {
            self.fault = self.records.add(self.key, table, &row).err();
        }
    }
}

/// Whether and when a model takes samples. See [`Model::sampling`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Sampling<T> {
    /// It has none, and `--sample-every` is refused unless it has [statistics](Model::statistics).
    Never,
    /// Only if `--sample-every` is given.
    OnRequest,
    /// With this period, unless `--sample-every` gives another.
    Every(T),
}
