//! Decides which rank each LP is on, and derives the channels between ranks from the model's links.

use std::collections::BTreeMap;

use super::world::World;
use crate::engine::any_model::AnyModel;
use crate::engine::{Placed, Plan, panics};
use crate::links::channels::{Channel, Channels, instant_cycle};
use crate::links::table::{LinkTable, TableBuilder};
use crate::links::{Declaration, Reach};
use crate::placement::mapping::Placement;
use crate::placement::partition::{Edge, Graph};
use crate::{Error, Mapping, Synch};

/// An LP, and what is wrong with its declaration. The LP with the lowest id is reported, so that
/// the error is the same on every layout.
type Misdeclared = (u64, String);

/// What a partition does with links that have no delay.
#[derive(Clone, Copy)]
enum InstantLinks {
    CutIfUneven,
    Keep,
}

/// Places the LPs. Every rank must call this. If `plan` asks for a partition, its mapping is
/// replaced by the one that was computed.
pub(super) fn place(
    model: &dyn AnyModel,
    plan: &mut Plan,
    world: &dyn World,
) -> Result<Placed, Error> {
    if !plan.mapping.is_partition() {
        return place_by_mapping(model, plan, world);
    }
    let mut place = |links| {
        let owners = (world.rank() == 0).then(|| partition(model, plan, links));
        let owners = world.agree(owners.transpose())?.unwrap_or_default();
        plan.mapping = Mapping::of_owners(world.broadcast_bytes(0, owners));
        place_by_mapping(model, plan, world)
    };
    // A conservative mode may refuse a cut through links with no delay. Uneven ranks are then better.
    place(InstantLinks::CutIfUneven).or_else(|_| place(InstantLinks::Keep))
}

fn place_by_mapping(model: &dyn AnyModel, plan: &Plan, world: &dyn World) -> Result<Placed, Error> {
    let (rank, start) = (world.rank(), world.clock().now());
    let placement = Placement::new(&plan.mapping, plan.rules.lp_count, rank, plan.ranks);
    let placement = world.agree(placement)?;
    if let Some(other) = (placement.fingerprint()).and_then(|hash| world.first_to_differ(hash)) {
        return Err(Error::usage(format!(
            "ranks 0 and {other} disagree about the mapping of LPs to ranks\n  \
             it must give the same answers everywhere, so the order of a `HashMap` must not decide them"
        )));
    }
    let placed = |placement: Placement, links, channels| Placed {
        has_lps: rank < plan.ranks_in_use && (placement.len() > 0 || plan.rules.has_transients),
        placement,
        links,
        channels: match plan.ranks_in_use {
            1 if plan.ranks > 1 => Channels::default(),
            _ => channels,
        },
        ranks_in_use: plan.ranks_in_use,
        took: world.clock().now() - start,
    };
    if !plan.has_links {
        return Ok(placed(placement, None, undeclared_channels(plan, rank)));
    }
    let mut answers = placement.fingerprint().map(|_| Vec::new());
    let (links, outbound) = match survey(model, plan, &placement, rank, answers.as_mut()) {
        Ok((links, outbound)) => (Some(links), Ok(outbound)),
        Err(fault) => (None, Err(fault)),
    };
    if let Some(answers) = answers {
        world.agree(placement.confirm(answers))?;
    }
    let channels = if plan.may_send_null_messages() || plan.synch == Synch::DeadlockRecovery {
        let (lookahead, all) = world.confer(&outbound, |all| join(plan, all))?;
        channels_of(rank, lookahead, &all)
    } else {
        if let Some((_, fault)) = world.first_by(outbound.as_ref().err(), |fault| fault.0) {
            return Err(refusal(fault));
        }
        let own = outbound
            .iter()
            .flatten()
            .min_by_key(|channel| channel.delay);
        let shortest = world.first_by(own, |channel| channel.delay);
        channels_of(rank, lookahead_of(plan, shortest, &[])?, &[])
    };
    Ok(placed(placement, links, channels))
}

fn read(
    model: &dyn AnyModel,
    plan: &Plan,
    lp: u64,
    links: &mut Declaration,
) -> Result<(), Misdeclared> {
    let (lps, lookahead) = (plan.rules.lp_count, plan.rules.lookahead);
    let read = panics::catch(|| model.links(lp, links));
    let read = read.map_err(|panic| panics::within(&panic, "links"));
    let read = read.and_then(|()| links.check(lp, lps, lookahead));
    read.map_err(|what| (lp, what))
}

fn refusal((lp, what): Misdeclared) -> Error {
    Error::failed(format!("LP {lp} {what}"))
}

/// Partitions the graph of links. Returns each LP's rank, as bytes for [`Mapping::of_owners`].
fn partition(model: &dyn AnyModel, plan: &Plan, instant: InstantLinks) -> Result<Vec<u8>, Error> {
    if plan.ranks == 1 {
        return Ok(Vec::new());
    }
    let (mut graph, mut links) = (Graph::new(plan.rules.lp_count), Declaration::new());
    for lp in 0..plan.rules.lp_count {
        read(model, plan, lp, &mut links).map_err(refusal)?;
        let edges = links.list.iter().map(|link| Edge {
            to: link.to,
            traffic: link.traffic,
            delay: plan.rules.time.to_f64(link.delay),
        });
        graph.add(links.load, edges);
    }
    let owners = match instant {
        InstantLinks::CutIfUneven => graph.partition(plan.ranks),
        InstantLinks::Keep => graph.partition_around_instant_links(plan.ranks),
    };
    let owners = owners.unwrap_or_default();
    Ok(owners.into_iter().flat_map(u32::to_ne_bytes).collect())
}

/// The links of this rank's LPs, and the channels that leave it. `answers` gets the mapping's
/// answer for each link to an LP that is not this rank's.
fn survey(
    model: &dyn AnyModel,
    plan: &Plan,
    placement: &Placement,
    rank: usize,
    mut answers: Option<&mut Vec<(u64, usize)>>,
) -> Result<(LinkTable, Vec<Channel>), Misdeclared> {
    let (mut table, mut links) = (TableBuilder::default(), Declaration::new());
    let (mut outbound, mut anywhere) =
        (BTreeMap::<usize, Channel>::new(), plan.rules.has_transients);
    for lp in (0..placement.len()).map(|index| placement.id_at(index)) {
        read(model, plan, lp, &mut links)?;
        table.add(lp, &links, plan.rules.lookahead);
        anywhere |= links.reach != Reach::Listed;
        for link in &links.list {
            let to_rank = placement.rank_of(link.to);
            if let Some(answers) = answers
                .as_mut()
                .filter(|_| placement.index_of(link.to) >= placement.len())
            {
                answers.push((link.to, to_rank));
            }
            if to_rank == rank {
                continue;
            }
            let channel = Channel {
                to_rank,
                delay: link.delay,
                link: Some([lp, link.to]),
            };
            let least = outbound.entry(to_rank).or_insert(channel);
            if channel.delay < least.delay {
                *least = channel;
            }
        }
    }
    let outbound = match anywhere {
        true => to_every_other(plan, rank),
        false => outbound.into_values().collect(),
    };
    Ok((table.build(plan.rules.lp_count), outbound))
}

fn to_every_other(plan: &Plan, rank: usize) -> Vec<Channel> {
    let delay = plan.rules.lookahead;
    let others = (0..plan.ranks).filter(|&other| other != rank);
    others
        .map(|to_rank| Channel {
            to_rank,
            delay,
            link: None,
        })
        .collect()
}

fn undeclared_channels(plan: &Plan, rank: usize) -> Channels {
    let outbound = match plan.may_send_null_messages() {
        true => to_every_other(plan, rank),
        false => Vec::new(),
    };
    Channels {
        lookahead: Some(plan.rules.lookahead),
        has_delay_on_cycles: plan.rules.lookahead > 0,
        inbound: outbound.iter().map(|channel| channel.to_rank).collect(),
        outbound,
    }
}

/// Combines the ranks' surveys into the lookahead between ranks and, if the mode needs them, all
/// channels.
fn join(
    plan: &Plan,
    surveys: Vec<Result<Vec<Channel>, Misdeclared>>,
) -> Result<(Option<u64>, Vec<Vec<Channel>>), Error> {
    if let Some(first) = surveys
        .iter()
        .filter_map(|survey| survey.as_ref().err())
        .min()
    {
        return Err(refusal(first.clone()));
    }
    let mut all = Vec::from_iter(surveys.into_iter().flatten());
    let from_ranks = all.iter().enumerate();
    let channels =
        from_ranks.flat_map(|(rank, outbound)| outbound.iter().map(move |&to| (rank, to)));
    let shortest = channels.min_by_key(|(_, channel)| channel.delay);
    let lookahead = lookahead_of(plan, shortest, &all)?;
    if !plan.may_send_null_messages() {
        all.clear();
    }
    Ok((lookahead, all))
}

/// The lookahead between ranks, if the mode can run on it. Only the modes that refuse cycles need
/// `all` channels.
fn lookahead_of(
    plan: &Plan,
    shortest: Option<(usize, Channel)>,
    all: &[Vec<Channel>],
) -> Result<Option<u64>, Error> {
    let (needs, instant) = match plan.synch {
        Synch::Conservative => (
            "between any two ranks",
            shortest
                .filter(|(_, to)| to.delay == 0)
                .map(|only| vec![only]),
        ),
        Synch::NullMessage | Synch::DeadlockRecovery => {
            ("somewhere on each cycle of ranks", instant_cycle(all))
        }
        _ => ("", None),
    };
    if let Some(instant) = instant {
        let path = Vec::from_iter(
            instant
                .iter()
                .map(|(rank, channel)| channel.describe(*rank)),
        );
        return Err(Error::usage(format!(
            "--synch={} needs a lookahead {needs}, and there is none from {}\n  \
             use --synch=optimistic, or a mapping that keeps links with no delay within a rank",
            plan.synch,
            path.join(", then "),
        )));
    }
    Ok(shortest.map(|(_, channel)| channel.delay))
}

fn channels_of(rank: usize, lookahead: Option<u64>, all: &[Vec<Channel>]) -> Channels {
    let leads_here = |&from: &usize| all[from].iter().any(|channel| channel.to_rank == rank);
    Channels {
        lookahead,
        has_delay_on_cycles: lookahead > Some(0) || !all.is_empty() && instant_cycle(all).is_none(),
        outbound: all.get(rank).cloned().unwrap_or_default(),
        inbound: (0..all.len()).filter(leads_here).collect(),
    }
}
