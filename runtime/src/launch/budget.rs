//! Works out how much event memory a rank may take.
//!
//! A rank gets its share of each of the system's limits, less its LPs and what it maps of the pool.
//! The defaults leave much unused, because a rank that meets its own limit can slow down or report
//! an error, while one that meets the system's is killed.

use indicatif::HumanBytes;

use super::layout::{Layout, Room, list_of};
use super::limits::Kind;
use crate::console::print_warning;
use crate::engine::Plan;
use crate::{Error, Options, Rng};

/// Bytes set aside on each rank for its queues, and for rounding pools and arenas up to huge pages.
const OVERHEAD: u64 = 4 << 20;
/// The least memory that a rank gets however tight a limit is, as a small model may still fit.
const LEAST: u64 = 64 << 10;
/// Payloads in the pool cannot be compacted, so their heap is this many times their limit.
const HEAP_FACTOR: usize = 4;

/// The size of a rank's heap in the pool, if it may hold `events` bytes and address space is
/// plentiful.
pub(crate) fn heap_bytes_for(events: usize) -> usize {
    (events.saturating_add(LEAST as usize)).saturating_mul(HEAP_FACTOR)
}

/// The bytes that the LPs of an average rank take, without the heap memory that they own.
pub(super) fn lp_bytes(plan: &Plan) -> u64 {
    let (lps, streams) = (plan.rules.lp_count, plan.rules.streams_per_lp as f64);
    let each = plan.model.lp_bytes as f64 + (streams - 1.0) * size_of::<Rng>() as f64;
    (lps as f64 * each / plan.ranks as f64) as u64
}

pub(super) fn check_lps_fit(plan: &Plan, layout: &Layout, seat: usize) -> Result<(), Error> {
    let needed = lp_bytes(plan);
    match layout.rooms[seat].iter().min_by_key(|room| room.share()) {
        Some(room) if needed > room.share() => Err(Error::usage(format!(
            "the model's {} LPs need {} for each rank, but {} leaves rank {} only {}\n  \
             ask for fewer LPs, or for more memory or nodes",
            plan.rules.lp_count,
            HumanBytes(needed),
            room.kind.name(),
            layout.ranks[seat],
            HumanBytes(room.share()),
        ))),
        _ => Ok(()),
    }
}

/// The bytes that a rank has beside its events.
#[derive(Clone, Copy, Default)]
pub(crate) struct Beside {
    pub(super) lps: u64,
    /// Its share of the memory of its node's gateways. It maps the other ranks' shares too.
    pub(super) gateways: u64,
}

/// The memory that the ranks of one group may take. Each of them works out the same figures.
pub(crate) struct Budget<'a> {
    layout: &'a Layout,
    group: &'a [usize],
    asked: Option<u64>,
    beside: Beside,
    /// The most that each rank may have of the pool, and the limit that says so.
    pool_share: Option<(u64, Kind)>,
    has_payloads: bool,
}

impl<'a> Budget<'a> {
    /// For the group of the rank at `seat`.
    pub(crate) fn new(options: &Options, layout: &'a Layout, seat: usize, beside: Beside) -> Self {
        let mut this = Self {
            layout,
            group: &layout.groups[list_of(&layout.groups, seat)],
            asked: options.max_memory,
            beside,
            pool_share: None,
            has_payloads: false,
        };
        // A pool gets at most half of each limit, because its creator maps it twice for a moment.
        // Shares are powers of two.
        let rooms = this.group.iter().flat_map(|&mate| &layout.rooms[mate]);
        let shares = rooms.filter_map(|room| {
            let share = (this.free(room) / 2).checked_div(this.shares_counted(room))?;
            Some((1 << share.max(LEAST).ilog2(), room.kind))
        });
        this.pool_share = shares.min_by_key(|&(share, _)| share);
        this
    }

    /// For a model that has payloads, or has none.
    pub(crate) fn with_payloads(self, has_payloads: bool) -> Self {
        Self {
            has_payloads,
            ..self
        }
    }

    /// The part of `pool_share` that is for slots. The rest is for payloads.
    fn slot_share(&self) -> Option<(u64, Kind)> {
        let parts = if self.has_payloads { HEAP_FACTOR } else { 1 };
        (self.pool_share).map(|(share, kind)| (share / parts as u64, kind))
    }

    /// How much of a limit a rank has left for events. An eighth is kept for MPI and the heap.
    fn free(&self, room: &Room) -> u64 {
        let gateways = match room.kind {
            Kind::Address => self.beside.gateways * self.layout.ranks.len() as u64,
            Kind::Commit => self.beside.gateways,
            Kind::Resident | Kind::Data => 0,
        };
        let rest = room.share().saturating_sub(self.beside.lps + gateways);
        (rest - rest / 8).saturating_sub(OVERHEAD)
    }

    /// How many ranks' shares of the pool count against one rank's part of `room`.
    fn shares_counted(&self, room: &Room) -> u64 {
        let is_own_process = room.sharers == 1;
        match room.kind {
            _ if self.group.len() == 1 => 0,
            Kind::Resident => 0,
            Kind::Address if is_own_process => self.group.len() as u64,
            Kind::Data if is_own_process => 0,
            Kind::Address | Kind::Data | Kind::Commit => 1,
        }
    }

    /// The event memory that this limit allows a rank: the default, or with `--max-memory` the
    /// most.
    fn allowed_by(&self, room: &Room) -> u64 {
        let pool = self.pool_share.map_or(0, |(share, _)| share);
        let private = (self.free(room)).saturating_sub(pool * self.shares_counted(room));
        match (room.kind, self.asked) {
            // Half is left for states, for buffers, and for what one event may add at the limit.
            (Kind::Resident, None) => room.share() / 2,
            (_, None) => private / 2,
            (Kind::Resident, Some(_)) => room.bytes,
            (_, Some(_)) => below_ceiling(private * room.sharers),
        }
    }

    /// The event memory of the rank at `seat`: what `--max-memory` asks for, as far as the system
    /// allows. The default is also no more than the pool can hold.
    pub(crate) fn limit(&self, seat: usize) -> usize {
        let wanted = (self.asked).or(self.slot_share().map(|(share, _)| below_ceiling(share)));
        let rooms = self.layout.rooms[seat].iter();
        let allowed = rooms.map(|room| self.allowed_by(room).max(LEAST));
        allowed.fold(wanted.unwrap_or(u64::MAX), u64::min) as usize
    }

    /// The number of slots for each rank in the pool. `needs` gives the slots that a memory limit
    /// calls for.
    pub(crate) fn pool_slots(&self, slot_bytes: usize, needs: impl Fn(usize) -> usize) -> usize {
        let limits = self.group.iter().map(|&mate| self.limit(mate));
        let fitting = self
            .slot_share()
            .map_or(usize::MAX, |(share, _)| share as usize / slot_bytes);
        needs(limits.fold(0, usize::max)).min(fitting)
    }

    /// Each rank's heap in the pool, for payloads.
    pub(crate) fn pool_heap_bytes(&self) -> usize {
        if !self.has_payloads {
            return 0;
        }
        let limit = (self.group.iter()).fold(0, |most, &mate| self.limit(mate).max(most));
        let shares = self.pool_share.zip(self.slot_share());
        let fitting = shares.map_or(usize::MAX, |((all, _), (slots, _))| (all - slots) as usize);
        heap_bytes_for(limit.saturating_add(limit / 2)).min(fitting)
    }

    /// Warns if a limit on mappings keeps the rank at `seat` from having what `--max-memory` asks
    /// for.
    pub(super) fn warn_of_shortfall(&self, seat: usize) {
        let Some(asked) = self.asked else { return };
        let limit = self.limit(seat) as u64;
        let binds = |room: &&Room| room.kind != Kind::Resident && self.allowed_by(room) <= limit;
        let lowered = self.layout.rooms[seat].iter().find(binds);
        if let Some(room) = lowered.filter(|_| limit < asked) {
            print_warning(format_args!(
                "--max-memory is lowered to {}, to fit {}",
                HumanBytes(limit),
                room.kind.name()
            ));
        }
        if let Some((share, kind)) = self.slot_share().filter(|&(share, _)| share < limit) {
            print_warning(format_args!(
                "to fit {}, a rank can have only {} of events out in the pool\n  \
                 if it runs out of event memory, use a smaller --group-size",
                kind.name(),
                HumanBytes(share)
            ));
        }
    }
}

/// The limit that keeps a rank within `bytes`, given that it may exceed its limit by half.
fn below_ceiling(bytes: u64) -> u64 {
    bytes / 3 * 2
}

#[cfg(test)]
mod tests {
    use nodewarp_shmpool::{Layout as PoolLayout, Pool};

    use super::*;
    use crate::GroupSize;
    use crate::launch::limits::{Holder, Limit};
    use crate::launch::site::Site;

    const MIB: u64 = 1 << 20;
    type Slot = [u8; 64];

    /// One node of 1 TiB, with these further limits in MiB on each rank.
    fn node(ranks: u64, limits: impl Fn(u64) -> Vec<(Kind, Holder, u64)>) -> Layout {
        let site = |rank| {
            let all = limits(rank).into_iter();
            let all = all.chain([(Kind::Resident, Holder::Node, 1 << 20)]);
            let limit = |(kind, holder, size): (_, _, u64)| Limit {
                kind,
                holder,
                bytes: size * MIB,
            };
            Site {
                limits: all.map(limit).collect(),
                ..Site::default()
            }
        };
        Layout::new(&Vec::from_iter((0..ranks).map(site)), GroupSize::Node)
    }

    #[test]
    fn a_tasks_cgroup_is_its_own_and_a_jobs_is_shared() {
        for (job, default) in [(4000, [100, 100, 100, 150]), (400, [50; 4])] {
            let layout = node(4, |rank| {
                let own = if rank == 3 { 300 } else { 200 };
                vec![
                    (Kind::Resident, Holder::Cgroup(1, 9), job),
                    (Kind::Resident, Holder::Cgroup(1, rank), own),
                ]
            });
            let budgets = [0, 1, 2, 3]
                .map(|rank| Budget::new(&Options::new(), &layout, rank, Beside::default()));
            for (rank, budget) in budgets.iter().enumerate() {
                assert_eq!(budget.limit(rank) as u64, default[rank] * MIB);
                assert_eq!(
                    budget.pool_slots(64, |limit| limit) as u64,
                    default[3] * MIB
                );
            }
        }
    }

    #[test]
    fn gateways_count_whole_as_addresses_by_share_as_commit_and_not_as_data() {
        for (kind, mib) in [(Kind::Address, 128), (Kind::Commit, 2), (Kind::Data, 0)] {
            let layout = node(64, |rank| vec![(kind, Holder::Process(rank), 4000)]);
            let limit = |lps, gateways| {
                Budget::new(&Options::new(), &layout, 0, Beside { lps, gateways }).free(
                    layout.rooms[0]
                        .iter()
                        .find(|room| room.kind == kind)
                        .unwrap(),
                )
            };
            assert_eq!(limit(0, 2 * MIB), limit(mib * MIB, 0), "{kind:?}");
        }
    }

    #[test]
    fn the_real_pool_and_every_rank_at_its_ceiling_fit_each_limit_on_mappings() {
        let kinds = [Kind::Address, Kind::Data, Kind::Commit];
        let ways = |kind| [0, 1, 2, 3].map(|way| (kind, way % 2 == 0, way >= 2));
        for (kind, threads, has_payloads) in kinds.into_iter().flat_map(ways) {
            for (ranks, room, lps) in [(2, 100, 0), (3, 1900, 300), (16, 1100, 1), (64, 4000, 9)] {
                let holder = |rank| match kind {
                    Kind::Commit => Holder::Node,
                    _ => Holder::Process(if threads { 0 } else { rank }),
                };
                let layout = node(ranks, |rank| vec![(kind, holder(rank), room)]);
                let beside = Beside {
                    lps: lps * MIB,
                    gateways: 0,
                };
                let budget =
                    Budget::new(&Options::new(), &layout, 0, beside).with_payloads(has_payloads);
                let ceiling = budget.limit(0) * 3 / 2;
                let slots = budget.pool_slots(64, |_| ceiling / 64);
                assert_eq!(
                    slots,
                    ceiling / 64,
                    "the pool holds all that a rank may send"
                );

                let heap = budget.pool_heap_bytes();
                assert!(if has_payloads {
                    heap >= 2 * ceiling
                } else {
                    heap == 0
                });

                let shape = PoolLayout::new(ranks as usize, slots).heap_bytes(heap);
                let pool = Pool::<Slot>::for_threads(shape);
                let pool = pool.unwrap().addresses().len() as u64;
                let own = ceiling as u64 + lps * MIB;
                let most = match kind {
                    _ if threads || kind == Kind::Commit => pool + ranks * own,
                    Kind::Address => pool + own.max(pool),
                    _ => own,
                };
                let fits = (room * MIB / 4..=room * MIB).contains(&most);
                assert!(fits, "{kind:?}, {ranks} ranks, threads {threads}: {most}");
            }
        }
    }
}
