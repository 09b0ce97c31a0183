//! Connects a rank to the others: its LPs, its pool, its GVT board and its transport.

use nodewarp_shmpool::Layout as PoolLayout;

use super::budget::{Beside, Budget, lp_bytes};
use super::layout::{Layout, place_in};
use super::plan::wants_gateways;
use super::sharing::{share_board, share_gateways, share_null_messages, share_pool};
use super::world::World;
use crate::engine::{Placed, Plan, Rank, Wiring};
use crate::event::store::{PoolPort, slot_bytes};
use crate::report::summary::JobShape;
use crate::route::gateways::Gateways;
use crate::route::wire;
use crate::{Error, Options, Synch};

/// Every rank must call this. The caller has yet to fill in `output` and `repeated_commits`.
pub(super) fn connect(
    world: &dyn World,
    options: &Options,
    plan: &Plan,
    layout: &Layout,
    placed: Placed,
) -> Result<(Wiring, JobShape), Error> {
    let (rank, seat) = (world.rank(), world.on_node().rank());
    let nodes = world.sum((seat == 0).into()) as usize;
    let has_gateways = wants_gateways(options, plan, nodes);
    let beside = Beside {
        lps: lp_bytes(plan),
        gateways: u64::from(has_gateways) * Gateways::SHARED_BYTES,
    };
    let budget =
        Budget::new(options, layout, seat, beside).with_payloads(plan.model.max_payload > 0);
    if rank == 0 {
        budget.warn_of_shortfall(seat);
    }

    let slot_bytes = slot_bytes(&plan.model.message);
    let slots = budget.pool_slots(slot_bytes, |limit| Rank::slot_capacity(plan, limit));
    let (group, pool) = share_pool(world, layout, |members| {
        (PoolLayout::new(members, slots).slot_bytes(slot_bytes))
            .heap_bytes(budget.pool_heap_bytes())
    });
    let member = place_in(&group, seat);
    let pool = pool.map(|pool| PoolPort::new(pool, member).map_err(Error::failed));
    let pool = world.agree(pool.transpose())?;

    let board = share_board(world, layout, options.gvt);
    let shape = JobShape {
        nodes,
        groups: world.sum((member == 0).into()) as usize,
        leaders: board.boards,
    };
    let (leads, packet_bytes) = (board.leads, wire::capacity(&plan.model.message));
    let transport = has_gateways
        .then(|| share_gateways(world, layout, leads, packet_bytes))
        .flatten()
        .unwrap_or_else(|| world.transport(leads, packet_bytes));
    // An optimistic run can do without null messages, if they cannot be shared.
    let null_messages = (plan.sends_null_messages(group.len()))
        .then(|| share_null_messages(world, (layout, &group), &placed.channels))
        .filter(|null_messages| null_messages.is_ok() || plan.synch == Synch::NullMessage);
    let wiring = Wiring {
        rank,
        placed,
        null_messages: null_messages.transpose()?,
        group: layout.ranks_at(&group),
        pool,
        transport,
        seat: board,
        clock: world.clock(),
        observer: world.observer(),
        memory_limit: budget.limit(seat),
        output: Vec::new(),
        repeated_commits: Vec::new(),
    };
    Ok((wiring, shape))
}
