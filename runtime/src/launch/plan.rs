//! Checks the options against the model, and fills in the defaults.

use std::time::Duration;

use crate::data::time::{TimeKind, TimeValue};
use crate::engine::any_model::{AnyModel, ModelSettings, ModelType};
use crate::engine::{MoveBy, Plan, Traced};
use crate::event::key::mix;
use crate::event::store::payloads::LARGEST_PAYLOAD;
use crate::kernel::Rules;
use crate::model::has_links;
use crate::options::{Seed, TracedLps};
use crate::output::tables::Tables;
use crate::random::clcg4::{DEFAULT_SEEDS, Lanes, MODULI};
use crate::random::lanes_from;
use crate::report::paths::Outputs;
use crate::tuning::throttle::{Fixed, Interval, RoundNeed};
use crate::{Cancellation, Error, GroupSize, Mapping, Options, Sampling, Statistic, Synch};

const MOST_BATCH: usize = 1 << 20;
/// The most LPs in a partition. Their ranks are broadcast in one message, which MPI limits to 2
/// GiB.
const MOST_PARTITIONED: u64 = 1 << 28;
/// The least `--max-memory`. It is lower in tests, where the test cluster makes very small runs.
const LEAST_MEMORY: u64 = if cfg!(test) { 1 << 10 } else { 16 << 10 };
const REALTIME_INTERVAL: Duration = Duration::from_millis(1);

/// Whether packets between nodes go through gateways. These add two hops, which pays only if a rank
/// sends to very many others. In a model with links, it seldom does. On 8 nodes of 128 they are predicted to be
/// a tenth slower than messages by rank.
pub(crate) fn wants_gateways(options: &Options, plan: &Plan, nodes: usize) -> bool {
    const LEAST_PER_NODE: usize = 8;
    const LEAST_REMOTE: usize = 1024;
    let per_node = plan.ranks / nodes;
    let pays = per_node >= LEAST_PER_NODE && plan.ranks - per_node >= LEAST_REMOTE;
    let is_usual = pays && !plan.has_links && options.group_size != GroupSize::Ranks(1);
    nodes > 1 && options.packs_by_node.unwrap_or(is_usual)
}

fn require(holds: bool, otherwise: impl FnOnce() -> String) -> Result<(), Error> {
    holds.then_some(()).ok_or_else(|| Error::usage(otherwise()))
}

pub(crate) fn resolve(
    model: &dyn AnyModel,
    options: &Options,
    ranks: usize,
) -> Result<Plan, Error> {
    check_ranges(options, ranks)?;
    let synch = options.synch.unwrap_or(Synch::default_on(ranks));
    require(ranks == 1 || !synch.needs_one_rank(), || {
        format!("--synch={synch} runs on one rank, but there are {ranks}")
    })?;
    let (model_type, settings) = (model.model_type(), model.settings());
    let times = Times {
        kind: model_type.time,
        unit: settings.time_unit,
    };
    let rules = rules(&model_type, &settings, options, synch, ranks)?;
    let has_links = has_links(rules.lp_count, &|declared| model.links(0, declared));
    if synch.is_conservative() && !has_links && rules.lookahead == 0 {
        return Err(lacks_lookahead(synch, ranks));
    }
    let mapping = options.mapping.clone().unwrap_or_else(|| model.mapping());
    check_mapping(&mapping, rules.lp_count, has_links)?;
    check_packing(&model_type, options, synch)?;
    let table_names = model.table_names(options)?;
    let max_lead = options.max_opt_lookahead;
    Ok(Plan {
        model: model_type,
        rules,
        synch,
        ranks,
        seeds: lanes(options.seed)?,
        mapping,
        has_links,
        fixed: fixed(options, synch),
        max_lead: max_lead
            .map(|lead| times.of_option("--max-opt-lookahead", lead))
            .transpose()?,
        tables: (options.output.as_deref())
            .map(|output| Tables::new(output, table_names))
            .transpose()?
            .map(|tables| tables.with_text(options.output_is_text)),
        // That mode commits no event, so it never reaches the time of a sample.
        sample_period: sample_period(settings.sampling, options, times)?
            .filter(|_| synch != Synch::OptimisticDebug),
        moves: way_to_move(&model_type, options).filter(|_| ranks > 1),
        ranks_in_use: ranks,
        committed_below: 0,
        has_checkpoints: options.checkpoint.is_some(),
        // Transient LPs rule out a second attempt, which could not tell which commits of retired
        // LPs it repeats. So their states are copied from the start.
        always_copy: rules.has_transients,
        statistics: model.statistics().to_vec(),
        warm_up: warm_up(model.statistics(), options, times)?,
        traced: traced(options, &rules, synch, times)?,
    })
}

fn rules(
    model: &ModelType,
    settings: &ModelSettings,
    options: &Options,
    synch: Synch,
    ranks: usize,
) -> Result<Rules, Error> {
    let times = Times {
        kind: model.time,
        unit: settings.time_unit,
    };
    let own_lookahead = times.of_model("lookahead", settings.lookahead)?;
    // The option can only raise the model's lookahead. The higher value is then enforced on sends.
    let lookahead = match options
        .cons_lookahead
        .filter(|_| synch == Synch::Conservative)
    {
        Some(promised) => own_lookahead.max(times.of_option("--cons-lookahead", promised)?),
        None => own_lookahead,
    };
    let end = match (options.end, settings.end_time) {
        (Some(end), _) => times.of_option("--end", end)?,
        (None, Some(end)) => times.of_model("end time", end)?,
        (None, None) => model.time.never(),
    };
    require(settings.streams_per_lp > 0, || {
        "the model's `streams_per_lp` is 0".into()
    })?;
    require(model.max_payload <= LARGEST_PAYLOAD, || {
        format!(
            "the model's `MAX_PAYLOAD` is {}; it may be at most {LARGEST_PAYLOAD}, which is 1 GiB",
            model.max_payload
        )
    })?;
    Ok(Rules {
        time: model.time,
        lp_count: settings.lp_count,
        end,
        dropped_from: if options.checkpoint.is_some() {
            model.time.never()
        } else {
            end
        },
        lookahead,
        is_lookahead_raised: lookahead > own_lookahead,
        tie_seed: tie_seed(options)?,
        streams_per_lp: settings.streams_per_lp,
        max_payload: model.max_payload,
        may_stop: settings.may_stop,
        order: settings.order,
        has_transients: settings.has_transients,
        is_lazy: options.cancellation == Cancellation::Lazy
            && ranks > 1
            && !synch.is_conservative(),
        shares_stamps: model.is_foreign,
    })
}

pub(crate) fn tie_seed(options: &Options) -> Result<u64, Error> {
    let lanes = options.tie_seed.map_or(lanes(options.seed)?, Seed::lanes);
    Ok((lanes.iter()).fold(0, |all, &lane| mix(all ^ u64::from(lane))))
}

fn way_to_move(model: &ModelType, options: &Options) -> Option<MoveBy> {
    // Who chooses a mode, a layout or a pace wants to see that one run.
    let is_paced = options.batch.is_some()
        || options.gvt_interval.is_some()
        || options.max_opt_lookahead.is_some();
    let is_left_to_us = options.synch.is_none()
        && options.mapping.is_none()
        && options.group_size == GroupSize::Node
        && !is_paced;
    #[cfg(test)]
    if options.moves_by_starting_again && options.checkpoint.is_none() && options.restart.is_none()
    {
        return Some(MoveBy::StartingAgain);
    }
    match options.balance {
        Some(false) => None,
        _ if model.is_packable => Some(MoveBy::Packing),
        _ => (is_left_to_us && !model.is_foreign).then_some(MoveBy::StartingAgain),
    }
}

fn fixed(options: &Options, synch: Synch) -> Fixed {
    Fixed {
        batch: options.batch,
        interval: match (synch, options.gvt_interval) {
            (Synch::OptimisticRealtime, None) => Some(Interval::Wall(REALTIME_INTERVAL)),
            (Synch::OptimisticRealtime, Some(ms)) => {
                Some(Interval::Wall(Duration::from_millis(ms)))
            }
            (_, batches) => batches.map(Interval::Batches),
        },
        window: options.max_opt_lookahead.is_some(),
        mode: options.synch.is_some(),
        rounds: match synch {
            Synch::NullMessage => RoundNeed::Seldom,
            Synch::DeadlockRecovery => RoundNeed::OnlyWhenBlocked,
            _ => RoundNeed::Steady,
        },
    }
}

fn lacks_lookahead(synch: Synch, ranks: usize) -> Error {
    let cycle = match synch {
        Synch::NullMessage | Synch::DeadlockRecovery if ranks > 1 => {
            ": there is none on the cycle from rank 0 to rank 1, then rank 1 to rank 0"
        }
        _ => "",
    };
    Error::usage(format!(
        "--synch={synch} needs a model with a lookahead above 0, or with links{cycle}\n  use --synch=optimistic"
    ))
}

fn check_mapping(mapping: &Mapping, lps: u64, has_links: bool) -> Result<(), Error> {
    if !mapping.is_partition() {
        return Ok(());
    }
    require(has_links || lps == 0, || {
        "--mapping=partition needs a model that declares its links\n  use block or round-robin"
            .into()
    })?;
    require(lps <= MOST_PARTITIONED, || {
        format!("--mapping=partition takes up to {MOST_PARTITIONED} LPs, and the model has {lps}")
    })
}

/// Refuses the options that need a model whose LPs can be packed.
fn check_packing(model: &ModelType, options: &Options, synch: Synch) -> Result<(), Error> {
    if options.checkpoint.is_some() || options.restart.is_some() {
        let flag = if options.checkpoint.is_some() {
            "--checkpoint"
        } else {
            options.restart_flag()
        };
        require(model.is_packable, || {
            format!(
                "{flag} needs a model whose LPs can be packed, and this one has not opted in\n  \
                 derive Serialize and Deserialize for its state and message, and add \
                 `const PACKING: Packing<Self> = Packing::SERDE;`"
            )
        })?;
        require(synch != Synch::OptimisticDebug, || {
            format!("{flag} does not go with --synch={synch}, which commits no event")
        })?;
    }
    require(model.is_packable || options.balance != Some(true), || {
        "--balance=on needs a model whose LPs can be packed, and this one has no `PACKING`\n  \
         add `const PACKING: Packing<Self> = Packing::SERDE;` to its `impl Model`"
            .into()
    })
}

fn sample_period(
    sampling: Sampling<TimeValue>,
    options: &Options,
    times: Times,
) -> Result<Option<u64>, Error> {
    let (what, period) = match (sampling, options.sample_every) {
        (Sampling::Never, Some(_)) => {
            return Err(Error::usage(
                "--sample-every needs a model that takes samples, and this one has no `sampling`",
            ));
        }
        (_, Some(period @ TimeValue::Real(_))) if TimeKind::Real.raw(period).is_none() => {
            ("--sample-every", period)
        }
        (_, Some(period)) => (
            "--sample-every",
            times.kind.value(times.of_option("--sample-every", period)?),
        ),
        (Sampling::Every(period), None) => ("the model's period of samples", period),
        (_, None) => return Ok(None),
    };
    match times.kind.raw(period) {
        Some(raw @ 1..) => Ok(Some(raw)),
        _ => Err(Error::usage(format!(
            "{what} is {period}, but must be above 0"
        ))),
    }
}

fn warm_up(statistics: &[Statistic], options: &Options, times: Times) -> Result<u64, Error> {
    Statistic::check_all(statistics)?;
    let Some(time) = options.warm_up else {
        return Ok(0);
    };
    require(!statistics.is_empty(), || {
        "--warm-up needs a model with `statistics`, and this one has none".into()
    })?;
    let time = times.of_option("--warm-up", time)?;
    require(time != times.kind.never(), || {
        "--warm-up must be finite".into()
    })
    .map(|()| time)
}

fn traced(
    options: &Options,
    rules: &Rules,
    synch: Synch,
    times: Times,
) -> Result<Option<Traced>, Error> {
    let bound = |flag, time: Option<_>, default| {
        time.map_or(Ok(default), |time| times.of_option(flag, time))
    };
    let times = bound("--trace-from", options.trace_from, 0)?
        ..bound("--trace-to", options.trace_to, u64::MAX)?;
    let mut lps = match &options.trace {
        Some(TracedLps::These(lps)) => Some(lps.clone()),
        _ => None,
    };
    if options.trace.is_none() && options.trace_file.is_none() {
        let is_bounded = options.trace_from.or(options.trace_to).is_some();
        return require(!is_bounded, || {
            "--trace-from and --trace-to need --trace LP".into()
        })
        .map(|()| None);
    }
    require(!times.is_empty(), || {
        "--trace-to must be later than --trace-from, and above 0".into()
    })?;
    require(
        !matches!(synch, Synch::RollbackCheck | Synch::OptimisticDebug),
        || format!("--trace does not go with --synch={synch}"),
    )?;
    require(options.predict.is_none(), || {
        "--trace does not go with --predict".into()
    })?;
    if let Some(&lp) = lps.iter().flatten().find(|&&lp| !rules.has_lp(lp)) {
        return Err(Error::usage(format!(
            "--trace names {}",
            rules.missing_lp(lp)
        )));
    }
    lps.iter_mut().for_each(|lps| lps.sort_unstable());
    Ok(Some(Traced { lps, times }))
}

pub(crate) fn check_ranges(options: &Options, ranks: usize) -> Result<(), Error> {
    require(options.ranks.is_none_or(|asked| asked == ranks), || {
        format!("--ranks is for runs without a launcher, and this one has {ranks} ranks already")
    })?;
    require(options.group_size != GroupSize::Ranks(0), || {
        "--group-size must be at least 1".into()
    })?;
    require(
        options
            .batch
            .is_none_or(|batch| (1..=MOST_BATCH).contains(&batch)),
        || format!("--batch must be from 1 to {MOST_BATCH}"),
    )?;
    require(options.gvt_interval != Some(0), || {
        "--gvt-interval must be at least 1".into()
    })?;
    require(
        options.max_memory.is_none_or(|bytes| bytes >= LEAST_MEMORY),
        || "--max-memory must be at least 16K; give a unit, as in 512M".into(),
    )?;
    if let Some(period) = options.checkpoint_every {
        require(options.checkpoint.is_some(), || {
            "--checkpoint-every needs --checkpoint DIR".into()
        })?;
        require(!period.is_zero(), || {
            "--checkpoint-every must be above 0".into()
        })?;
    }
    Outputs::of(options, &[]).require_distinct()
}

/// Turns times that the model or the user gives into raw ones.
#[derive(Clone, Copy)]
struct Times {
    kind: TimeKind,
    unit: Option<Duration>,
}

impl Times {
    fn of_model(self, what: &str, time: TimeValue) -> Result<u64, Error> {
        let refusal = || {
            Error::usage(format!(
                "the model's {what} is {time}; it must be zero or more"
            ))
        };
        self.kind.raw(time).ok_or_else(refusal)
    }

    fn of_option(self, option: &str, value: TimeValue) -> Result<u64, Error> {
        let value = value.in_unit(self.unit).ok_or_else(|| {
            Error::usage(format!(
                "{option} is {value}, but this model's time has no unit\n  give a plain number, or the model a `time_unit`"
            ))
        })?;
        if value == TimeValue::Real(f64::INFINITY) {
            return Ok(self.kind.never());
        }
        self.kind.raw(value).ok_or_else(|| {
            let rule = match TimeKind::Real.raw(value) {
                Some(_) if self.unit.is_some_and(|unit| unit.as_nanos() == 1) => {
                    "this model's time is in whole nanoseconds below 2^64"
                }
                Some(_) => "this model's time is whole ticks below 2^64",
                None => "must be zero or more",
            };
            Error::usage(format!("{option} is {value}, but {rule}"))
        })
    }
}

pub(crate) fn lanes(seed: Option<Seed>) -> Result<Lanes, Error> {
    match seed {
        None => Ok(DEFAULT_SEEDS),
        Some(Seed::Number(number)) => Ok(lanes_from(number)),
        Some(Seed::Lanes(lanes)) => {
            for (number, (seed, modulus)) in (1..).zip(lanes.into_iter().zip(MODULI)) {
                require((1..modulus).contains(&seed), || {
                    format!(
                        "--rng-seed{number} is {seed}, but must be from 1 to {}",
                        modulus - 1
                    )
                })?;
            }
            Ok(lanes)
        }
    }
}
