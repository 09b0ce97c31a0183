//! Ranks as threads of this process, with channels in place of MPI.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::cpus::Cpus;
use super::hardware;
use super::in_process::{InProcess, Offer, OfferTable, Offers};
use super::limits::{self, Kind};
use super::world::{Collectives, World};
use crate::engine::panics::{self, Silence};
use crate::gvt::report::Report;
use crate::gvt::{self};
use crate::route::transport::Transport;
use crate::route::wire::Packet;
use crate::{Error, Options};

const MOST_RANKS: usize = 4096;
/// How long a rank spins for the others before it sleeps. Ranks meet in the middle of a run, and a
/// core that goes idle can take milliseconds to wake.
const WAKEFUL: Duration = Duration::from_millis(10);

/// How many threads `options` asks for.
pub(crate) fn rank_count(options: &Options) -> Result<usize, Error> {
    match options.ranks {
        Some(ranks @ 1..=MOST_RANKS) => Ok(ranks),
        Some(ranks) => Err(Error::usage(format!(
            "--ranks is {ranks}, but must be from 1 to {MOST_RANKS}"
        ))),
        None if options.synch.is_some_and(|synch| synch.needs_one_rank()) => Ok(1),
        None => {
            // That count heeds a quota of processor time, but counts hardware threads.
            let allowed = thread::available_parallelism().map_or(1, usize::from);
            Ok(Cpus::usable().cores().len().clamp(1, allowed))
        }
    }
}

/// The stack size of a rank's thread. It follows `ulimit -s`, so that a model needs no more care
/// here than under `mpirun`. But a thread's stack is mapped whole, so all stacks together get at
/// most an eighth of a limit on mappings.
pub(crate) fn stack_bytes(ranks: usize) -> usize {
    const USUAL: u64 = 8 << 20;
    const UNLIMITED: u64 = 1 << 30;
    /// The most for all stacks together: a fraction of the smallest 64-bit address space.
    const ALL_RANKS: u64 = 64 << 30;
    let wanted = limits::stack().unwrap_or(UNLIMITED);
    if wanted <= USUAL {
        return USUAL as usize;
    }
    let allowed = limits::find().into_iter().map(|limit| match limit.kind {
        Kind::Resident => limit.bytes,
        _ => limit.bytes / 8 / ranks as u64,
    });
    let most = allowed.fold(ALL_RANKS / ranks as u64, u64::min);
    wanted.min(most).max(USUAL) as usize
}

/// Runs `work` once for each rank, and returns rank 0's result.
pub(crate) fn on_each<R: Send>(
    options: &Options,
    work: impl Fn(&dyn World) -> Result<R, Error> + Sync,
) -> Result<R, Error> {
    let size = rank_count(options)?;
    let stack_bytes = stack_bytes(size);
    let rendezvous = Rendezvous {
        has_core_each: thread::available_parallelism().is_ok_and(|cores| size <= cores.get()),
        ..Rendezvous::default()
    };
    let bindings = Cpus::usable().bindings(size, options.group_size);
    let run_rank = |rank: usize| {
        let _silence = Silence::new();
        hardware::bind_thread(&bindings[rank]);
        let rendezvous = &rendezvous;
        let world = ThreadWorld {
            rank,
            size,
            rendezvous,
        };
        panics::catch(|| work(&world))
            .map_err(|panic| rendezvous.abandon(Error::failed(format!("rank {rank} {panic}"))))
    };
    let first = thread::scope(|scope| {
        let spawn = |rank| {
            let builder = thread::Builder::new().name(format!("rank {rank}"));
            let spawned = builder
                .stack_size(stack_bytes)
                .spawn_scoped(scope, move || run_rank(rank));
            spawned.map_err(|cause| {
                rendezvous.abandon(Error::failed(format!("cannot start rank {rank}: {cause}")));
            })
        };
        let threads: Result<Vec<_>, ()> = (0..size).map(spawn).collect();
        threads.ok()?.swap_remove(0).join().ok()?.ok()
    });
    match rendezvous.state.into_inner().cause {
        Some(cause) => Err(cause),
        None => first.expect("a rank that gives no result leaves a cause"),
    }
}

/// Where the threads exchange values.
#[derive(Default)]
struct Rendezvous {
    state: Mutex<RendezvousState>,
    /// How many exchanges are complete. It changes only under the lock.
    completed: AtomicU64,
    changed: Condvar,
    abandoned: AtomicBool,
    has_core_each: bool,
}

#[derive(Default)]
struct RendezvousState {
    offers: OfferTable,
    /// The error of the first rank that died.
    cause: Option<Error>,
}

impl Rendezvous {
    fn abandon(&self, cause: Error) {
        self.state.lock().cause.get_or_insert(cause);
        self.abandoned.store(true, Ordering::Relaxed);
        self.changed.notify_all();
    }
}

struct ThreadWorld<'m> {
    rank: usize,
    size: usize,
    rendezvous: &'m Rendezvous,
}

impl InProcess for ThreadWorld<'_> {
    fn place(&self) -> (usize, usize) {
        (self.rank, self.size)
    }

    fn exchange_offers(&self, offer: Offer) -> Arc<[Offer]> {
        let mut state = self.rendezvous.state.lock();
        // Ordering: the lock publishes the offers.
        let completed = || self.rendezvous.completed.load(Ordering::Relaxed);
        let number = completed();
        if state.offers.add(self.place(), offer) {
            self.rendezvous
                .completed
                .store(number + 1, Ordering::Relaxed);
            self.rendezvous.changed.notify_all();
        } else if self.rendezvous.has_core_each {
            MutexGuard::unlocked(&mut state, || {
                let start = Instant::now();
                let must_wait = || completed() == number || self.rendezvous.state.is_locked();
                while must_wait() && start.elapsed() < WAKEFUL {
                    thread::yield_now();
                }
            });
        }
        while completed() == number {
            if state.cause.is_some() {
                std::panic::resume_unwind(Box::new(()));
            }
            self.rendezvous.changed.wait(&mut state);
        }
        state.offers.last()
    }
}

impl World for ThreadWorld<'_> {
    fn on_node(&self) -> &dyn World {
        self
    }

    fn transport(&self, leads: bool, _packet_bytes: usize) -> Box<dyn Transport> {
        let (sender, inbox) = mpsc::channel();
        Box::new(Channels {
            backlog: Arc::default(),
            peers: self.exchange(sender),
            inbox,
            reduction: self
                .exchange(Arc::<Mutex<Reduction>>::default())
                .of(0)
                .clone(),
            leaders: self.sum(leads.into()) as usize,
            joined: 0,
        })
    }

    fn check_peers(&self) {
        if self.rendezvous.abandoned.load(Ordering::Relaxed) {
            std::panic::resume_unwind(Box::new(()));
        }
    }
}

#[derive(Default)]
struct Reduction {
    partial: Option<Report>,
    arrived: usize,
    /// How many reductions are complete, and the result of the last.
    completed: u64,
    result: Option<Report>,
}

/// The bytes that a rank has sent and others have yet to receive. The counter guards no data, so
/// its accesses are relaxed.
type Backlog = Arc<AtomicUsize>;

struct Channels {
    backlog: Backlog,
    peers: Offers<mpsc::Sender<(Packet, Backlog)>>,
    inbox: mpsc::Receiver<(Packet, Backlog)>,
    reduction: Arc<Mutex<Reduction>>,
    leaders: usize,
    joined: u64,
}

impl Transport for Channels {
    fn send(&mut self, to: usize, packet: Packet) {
        self.backlog
            .fetch_add(packet.bytes.len(), Ordering::Relaxed);
        // It fails only if that rank has died, which `check_peers` notices.
        let _ = self.peers.of(to).send((packet, self.backlog.clone()));
    }

    fn receive(&mut self) -> Option<Packet> {
        let (packet, backlog) = self.inbox.try_recv().ok()?;
        backlog.fetch_sub(packet.bytes.len(), Ordering::Relaxed);
        Some(packet)
    }

    fn flush(&mut self) -> usize {
        self.backlog.load(Ordering::Relaxed)
    }
}

impl gvt::Reducer for Channels {
    fn start_reduce(&mut self, report: Report) {
        self.joined += 1;
        let mut reduction = self.reduction.lock();
        reduction.partial = Some(reduction.partial.map_or(report, |all| all.merge(report)));
        reduction.arrived += 1;
        if reduction.arrived == self.leaders {
            reduction.result = reduction.partial.take();
            (reduction.arrived, reduction.completed) = (0, self.joined);
        }
    }

    fn poll_reduce(&mut self) -> Option<Report> {
        let reduction = self.reduction.lock();
        reduction
            .result
            .filter(|_| reduction.completed == self.joined)
    }
}
