//! Checks the options against the model, and fills in the defaults.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use crate::data::time::{Raw, TimeValue};
use crate::engine::throttle::{Fixed, Interval, Need};
use crate::engine::{Plan, Stopwatch};
use crate::event::key::mix;
use crate::event::store::payloads::LARGEST_PAYLOAD;
use crate::model::kernel::Rules;
use crate::model::{has_links, rows};
use crate::options::Seed;
use crate::output::tables::Tables;
use crate::random::clcg4::{DEFAULT_SEEDS, Lanes, MODULI};
use crate::random::lanes_from;
use crate::report::paths::Outputs;
use crate::{Cancellation, Error, GroupSize, Model, Options, Packing, Sampling, Synch};

const MOST_BATCH: usize = 1 << 20;
/// Each LP's rank goes to all ranks in one message, which MPI limits to 2 GiB.
const MOST_PARTITIONED: u64 = 1 << 28;
const LEAST_MEMORY: u64 = 16 << 10;
const REALTIME_INTERVAL: Duration = Duration::from_millis(1);

/// Gateways add two steps to a packet's way. That pays only if ranks send to very many others, which
/// those of a model with links seldom do.
pub(crate) fn wants_gateways<T>(options: &Options, plan: &Plan<T>, nodes: usize) -> bool {
    const LEAST_PER_NODE: usize = 8;
    const LEAST_REMOTE: usize = 64;
    let per_node = plan.ranks / nodes;
    let pays = per_node >= LEAST_PER_NODE && plan.ranks - per_node >= LEAST_REMOTE;
    let is_usual = pays && !plan.has_links && options.group_size != GroupSize::Ranks(1);
    nodes > 1 && options.packs_by_node.unwrap_or(is_usual)
}

fn require(holds: bool, otherwise: impl FnOnce() -> String) -> Result<(), Error> {
    holds.then_some(()).ok_or_else(|| Error::usage(otherwise()))
}

pub(crate) fn resolve<M: Model>(
    model: &M,
    options: &Options,
    ranks: usize,
) -> Result<Plan<M::Time>, Error> {
    check_ranges(options, ranks)?;
    let synch = options.synch.unwrap_or(Synch::default_on(ranks));
    require(ranks == 1 || !synch.needs_one_rank(), || {
        format!("--synch={synch} runs on one rank, but there are {ranks}")
    })?;

    let model_time = |what: &str, time: M::Time| {
        M::Time::from_value(time.to_value()).ok_or_else(|| {
            Error::usage(format!(
                "the model's {what} is {time}; it must be zero or more"
            ))
        })
    };
    let own_lookahead = model_time("lookahead", model.lookahead())?;
    let mut lookahead = own_lookahead;
    // A lower value promises nothing new. A higher one is enforced, as the model's own is.
    if let (Synch::Conservative, Some(promised)) = (synch, options.cons_lookahead) {
        let promised = time_option(model, "--cons-lookahead", promised)?;
        if promised > lookahead {
            lookahead = promised;
        }
    }
    let has_links = has_links(model);
    require(
        !synch.is_conservative() || has_links || lookahead > M::Time::default(),
        || {
            let cycle = match synch {
                Synch::NullMessage | Synch::DeadlockRecovery if ranks > 1 => {
                    ": there is none on the cycle from rank 0 to rank 1, then rank 1 to rank 0"
                }
                _ => "",
            };
            format!(
                "--synch={synch} needs a model with a lookahead above 0, or with links{cycle}\n  use --synch=optimistic"
            )
        },
    )?;
    let mapping = options.mapping.clone().unwrap_or_else(|| model.mapping());
    if mapping.is_partition() {
        let lps = model.lp_count();
        require(has_links || lps == 0, || {
            "--mapping=partition needs a model that declares its links\n  use block or round-robin"
                .into()
        })?;
        require(lps <= MOST_PARTITIONED, || {
            format!(
                "--mapping=partition takes up to {MOST_PARTITIONED} LPs, and the model has {lps}"
            )
        })?;
    }
    let end = match options.end {
        Some(end) => Some(time_option(model, "--end", end)?),
        None => model
            .end_time()
            .map(|end| model_time("end time", end))
            .transpose()?,
    };
    require(model.streams_per_lp() > 0, || {
        "the model's `streams_per_lp` is 0".into()
    })?;

    require(M::MAX_PAYLOAD <= LARGEST_PAYLOAD, || {
        format!(
            "the model's `MAX_PAYLOAD` is {}; it may be at most {LARGEST_PAYLOAD}, which is 1 GiB",
            M::MAX_PAYLOAD
        )
    })?;
    let has_checkpoints = options.checkpoint.is_some();
    if has_checkpoints || options.restart.is_some() {
        let flag = ["--restart", "--checkpoint"][usize::from(has_checkpoints)];
        require(Packing::<M>::IS_OFFERED, || {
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
    require(
        Packing::<M>::IS_OFFERED || options.balance != Some(true),
        || {
            "--balance=on needs a model whose LPs can be packed, and this one has no `PACKING`\n  \
         add `const PACKING: Packing<Self> = Packing::SERDE;` to its `impl Model`"
                .into()
        },
    )?;
    let table_names = rows::table_names(model)?;

    let seeds = lanes(options.seed)?;
    let interval = match (synch, options.gvt_interval) {
        (Synch::OptimisticRealtime, None) => Some(Interval::Wall(REALTIME_INTERVAL)),
        (Synch::OptimisticRealtime, Some(ms)) => Some(Interval::Wall(Duration::from_millis(ms))),
        (_, batches) => batches.map(Interval::Batches),
    };
    let max_lead = options.max_opt_lookahead;
    Ok(Plan {
        rules: Rules {
            lp_count: model.lp_count(),
            end: end.map_or(M::Time::NEVER, Raw::to_raw),
            dropped_from: (end.filter(|_| !has_checkpoints)).map_or(M::Time::NEVER, Raw::to_raw),
            lookahead,
            is_lookahead_raised: lookahead > own_lookahead,
            tie_seed: options
                .tie_seed
                .map_or(seeds, Seed::lanes)
                .iter()
                .fold(0, |all, &lane| mix(all ^ u64::from(lane))),
            streams_per_lp: model.streams_per_lp(),
            may_stop: model.may_stop(),
            order: model.order(),
            has_transients: model.has_transient_lps(),
            is_lazy: options.cancellation == Cancellation::Lazy
                && ranks > 1
                && !synch.is_conservative(),
        },
        synch,
        ranks,
        seeds,
        mapping,
        has_links,
        fixed: Fixed {
            batch: options.batch,
            interval,
            window: max_lead.is_some(),
            rounds: match synch {
                Synch::NullMessage => Need::Seldom,
                Synch::DeadlockRecovery => Need::OnlyWhenBlocked,
                _ => Need::Steady,
            },
        },
        max_lead: max_lead
            .map(|lead| time_option(model, "--max-opt-lookahead", lead))
            .transpose()?,
        tables: (options.output.as_deref())
            .map(|output| Tables::new(output, table_names))
            .transpose()?
            .map(|tables| tables.with_text(options.output_is_text)),
        // That mode commits no event, so it gets to no time.
        sample_period: sample_period(model, options)?.filter(|_| synch != Synch::OptimisticDebug),
        balances: Packing::<M>::IS_OFFERED && options.balance != Some(false) && ranks > 1,
        stopwatch: Stopwatch(nanoseconds),
        has_checkpoints,
        // A second attempt could not tell which commits of LPs that are gone it repeats.
        always_copy: model.has_transient_lps(),
    })
}

fn sample_period<M: Model>(model: &M, options: &Options) -> Result<Option<M::Time>, Error> {
    let not_above_zero = |what, period: &dyn std::fmt::Display| {
        Error::usage(format!("{what} is {period}, but must be above 0"))
    };
    let (what, period) = match (model.sampling(), options.sample_every) {
        (Sampling::Never, Some(_)) => {
            return Err(Error::usage(
                "--sample-every needs a model that takes samples, and this one has no `sampling`",
            ));
        }
        (_, Some(TimeValue::Real(period))) if period < 0.0 || period.is_nan() => {
            return Err(not_above_zero("--sample-every", &period));
        }
        (_, Some(period)) => (
            "--sample-every",
            time_option(model, "--sample-every", period)?,
        ),
        (Sampling::Every(period), None) => ("the model's period of samples", period),
        (_, None) => return Ok(None),
    };
    if period > M::Time::default() {
        Ok(Some(period))
    } else {
        Err(not_above_zero(what, &period))
    }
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

fn nanoseconds() -> u64 {
    static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
    ORIGIN.elapsed().as_nanos() as u64
}

fn time_option<M: Model>(model: &M, option: &str, value: TimeValue) -> Result<M::Time, Error> {
    let value = value.in_unit(model.time_unit()).ok_or_else(|| {
        Error::usage(format!(
            "{option} is {value}, but this model's time has no unit\n  give a plain number"
        ))
    })?;
    if value == TimeValue::Real(f64::INFINITY) {
        return Ok(M::Time::from_raw(M::Time::NEVER));
    }
    M::Time::from_value(value).ok_or_else(|| {
        Error::usage(match f64::from_value(value) {
            Some(_) if model.time_unit().is_some_and(|unit| unit.as_nanos() == 1) => format!(
                "{option} is {value}, but this model's time is in whole nanoseconds below 2^64"
            ),
            Some(_) => {
                format!("{option} is {value}, but this model's time is whole ticks below 2^64")
            }
            None => format!("{option} is {value}, but must be zero or more"),
        })
    })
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
