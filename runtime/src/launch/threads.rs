//! Ranks as threads of this process, with channels in place of MPI.

use std::any::Any;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use nodewarp_shmpool::{Layout, Plain, Pool};
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::hardware;
use super::limits::{self, Kind};
use super::world::{Shared, World};
use crate::engine::panics::{self, Silence};
use crate::gvt::{self, board::Words, report::Report};
use crate::route::transport::Transport;
use crate::route::wire::Packet;
use crate::{Error, Options};

const MOST_RANKS: usize = 4096;
/// A rank waits so long for the others before it sleeps. A core that goes idle can take
/// milliseconds to come back, and ranks meet in the middle of a run.
const WAKEFUL: Duration = Duration::from_millis(10);

/// How many threads `options` asks for.
pub(crate) fn rank_count(options: &Options) -> Result<usize, Error> {
    match options.ranks {
        Some(ranks @ 1..=MOST_RANKS) => Ok(ranks),
        Some(ranks) => Err(Error::usage(format!(
            "--ranks is {ranks}, but must be from 1 to {MOST_RANKS}"
        ))),
        None if options.synch.is_some_and(|synch| synch.needs_one_rank()) => Ok(1),
        None => Ok(thread::available_parallelism().map_or(1, usize::from)),
    }
}

/// As much as a main thread may have, so that a model needs no more care here than under `mpirun`.
/// But a thread's stack is mapped whole, so the stacks get at most an eighth of a limit on mappings.
pub(super) fn stack_bytes(ranks: usize) -> usize {
    const USUAL: u64 = 8 << 20;
    const UNLIMITED: u64 = 1 << 30;
    /// A fraction of the smallest 64-bit address space.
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
    work: impl Fn(&ThreadWorld) -> Result<R, Error> + Sync,
) -> Result<R, Error> {
    let size = rank_count(options)?;
    let stack_bytes = stack_bytes(size);
    let meeting = Meeting {
        has_core_each: thread::available_parallelism().is_ok_and(|cores| size <= cores.get()),
        ..Meeting::default()
    };
    // Threads are bound only when the groups depend on where they run.
    let cpus = hardware::needs_binding(options.group_size).then(hardware::usable_cpus);
    let run_rank = |rank: usize| {
        let _silence = Silence::new();
        if let Some(cpus) = cpus.as_ref().filter(|cpus| !cpus.is_empty()) {
            hardware::bind_thread(cpus[rank % cpus.len()]);
        }
        let meeting = &meeting;
        let world = ThreadWorld {
            rank,
            size,
            meeting,
            #[cfg(test)]
            gathers: 0.into(),
        };
        panics::catch(|| work(&world))
            .map_err(|panic| meeting.abandon(Error::failed(format!("rank {rank} {panic}"))))
    };
    let first = thread::scope(|scope| {
        let spawn = |rank| {
            let builder = thread::Builder::new().name(format!("rank {rank}"));
            let spawned = builder
                .stack_size(stack_bytes)
                .spawn_scoped(scope, move || run_rank(rank));
            spawned.map_err(|cause| {
                meeting.abandon(Error::failed(format!("cannot start rank {rank}: {cause}")));
            })
        };
        let threads: Result<Vec<_>, ()> = (0..size).map(spawn).collect();
        threads.ok()?.swap_remove(0).join().ok()?.ok()
    });
    match meeting.state.into_inner().cause {
        Some(cause) => Err(cause),
        None => first.expect("a rank that gives no result leaves a cause"),
    }
}

type Offer = Arc<dyn Any + Send + Sync>;

/// Where the threads exchange values.
#[derive(Default)]
struct Meeting {
    state: Mutex<MeetingState>,
    /// How many exchanges are complete. It changes only under the lock.
    held: AtomicU64,
    changed: Condvar,
    abandoned: AtomicBool,
    has_core_each: bool,
}

#[derive(Default)]
struct MeetingState {
    offers: Vec<(usize, Offer)>,
    /// Those of the last exchange, by rank.
    last: Arc<[Offer]>,
    /// Why the first rank that died did so.
    cause: Option<Error>,
}

impl Meeting {
    fn abandon(&self, cause: Error) {
        self.state.lock().cause.get_or_insert(cause);
        self.abandoned.store(true, Ordering::Relaxed);
        self.changed.notify_all();
    }
}

pub(crate) struct ThreadWorld<'m> {
    rank: usize,
    size: usize,
    meeting: &'m Meeting,
    #[cfg(test)]
    pub(crate) gathers: std::cell::Cell<usize>,
}

/// One value from each rank.
struct Offers<T>(Arc<[Offer]>, std::marker::PhantomData<T>);

impl<T: 'static> Offers<T> {
    fn of(&self, rank: usize) -> &T {
        let offer = self.0[rank].downcast_ref();
        offer.expect("all ranks make the same calls")
    }
}

impl ThreadWorld<'_> {
    fn reduce(&self, value: u64, merge: fn(u64, u64) -> u64) -> u64 {
        let offers = self.exchange(value);
        let others = if self.rank == 0 { self.size } else { 0 };
        let merged = (1..others).fold(value, |all, rank| merge(all, *offers.of(rank)));
        *self.exchange(merged).of(0)
    }

    fn exchange<T: Send + Sync + 'static>(&self, value: T) -> Offers<T> {
        let mut state = self.meeting.state.lock();
        // Ordering: the lock publishes the offers.
        let held = || self.meeting.held.load(Ordering::Relaxed);
        let number = held();
        state.offers.push((self.rank, Arc::new(value)));
        if state.offers.len() == self.size {
            state.offers.sort_by_key(|(rank, _)| *rank);
            state.last = state.offers.drain(..).map(|(_, offer)| offer).collect();
            self.meeting.held.store(number + 1, Ordering::Relaxed);
            self.meeting.changed.notify_all();
        } else if self.meeting.has_core_each {
            MutexGuard::unlocked(&mut state, || {
                let start = Instant::now();
                let must_wait = || held() == number || self.meeting.state.is_locked();
                while must_wait() && start.elapsed() < WAKEFUL {
                    thread::yield_now();
                }
            });
        }
        while held() == number {
            if state.cause.is_some() {
                std::panic::resume_unwind(Box::new(()));
            }
            self.meeting.changed.wait(&mut state);
        }
        Offers(state.last.clone(), std::marker::PhantomData)
    }
}

impl World for ThreadWorld<'_> {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn on_node(&self) -> &Self {
        self
    }

    fn least(&self, value: u64) -> u64 {
        self.reduce(value, u64::min)
    }

    fn sum(&self, value: u64) -> u64 {
        self.reduce(value, u64::wrapping_add)
    }

    fn all_gather(&self, word: u32) -> Vec<u32> {
        let offers = self.exchange(word);
        (0..self.size).map(|rank| *offers.of(rank)).collect()
    }

    fn gather_bytes(&self, bytes: Vec<u8>) -> Vec<Vec<u8>> {
        #[cfg(test)]
        self.gathers.update(|count| count + 1);
        let offers = self.exchange(bytes);
        let wanted = if self.rank == 0 { self.size } else { 0 };
        (0..wanted).map(|rank| offers.of(rank).clone()).collect()
    }

    fn broadcast_bytes(&self, root: usize, bytes: Vec<u8>) -> Vec<u8> {
        self.exchange(bytes).of(root).clone()
    }

    fn swap_blocks(&self, for_ranks: Vec<Vec<Vec<u8>>>) -> Vec<Vec<u8>> {
        let offers = self.exchange(Mutex::new(for_ranks));
        let from = |rank| std::mem::take(&mut offers.of(rank).lock()[self.rank]);
        (0..self.size).flat_map(from).collect()
    }

    fn pool<T: Plain>(&self, group: &[usize], layout: Layout) -> Shared<Option<Arc<Pool<T>>>> {
        let makes = group.len() > 1 && group[0] == self.rank;
        let made = makes
            .then(|| Pool::for_threads(layout).map(Arc::new))
            .transpose();
        let offers = self.exchange(made.as_ref().ok().cloned().flatten());
        // Only the maker has the error. It is enough that one rank gives the cause.
        made.map(|_| offers.of(group[0]).clone())
    }

    fn words(&self, mates: &[usize], len: usize) -> Shared<Words> {
        let made = (mates[0] == self.rank).then(|| gvt::private_words(len));
        let words = self.exchange(made).of(mates[0]).clone();
        Ok(words.expect("the first mate made it"))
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
        if self.meeting.abandoned.load(Ordering::Relaxed) {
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

/// The bytes that a rank has sent and others have yet to take. Only a measure: it orders nothing.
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
