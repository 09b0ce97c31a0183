//! Ranks as the processes of an MPI communicator.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use mpi::Count;
use mpi::collective::{CommunicatorCollectives, Root, SystemOperation};
use mpi::datatype::PartitionMut;
use mpi::point_to_point::{Destination, Source};
use mpi::raw::AsRaw;
use mpi::topology::{Color, Communicator, SimpleCommunicator};
use nodewarp_shmpool::__private::Piece;
use nodewarp_shmpool::{Group, Layout, Plain, Pool, SharedWords};

use super::layout::place_in;
use super::mpi_transport::MpiTransport;
use super::world::{Collectives, FAN_IN, Shared, SharedPool, World, fingerprint, givers};
use crate::Error;
use crate::console::print_error;
use crate::engine::panics::{self, Silence};
use crate::event::store::Envelope;
use crate::gvt::board::Words;
use crate::gvt::{self};
use crate::route::transport::Transport;

pub(crate) struct MpiWorld {
    all: SimpleCommunicator,
    /// `None` if this is the world of a node.
    node: Option<Box<Self>>,
    /// A thread that may not call MPI sets this to have the job aborted when the rank is next idle.
    pub(crate) abort_request: Arc<AtomicBool>,
}

impl MpiWorld {
    /// Refuses ranks that run different binaries, before they exchange anything of a form that
    /// could differ.
    pub(crate) fn new(communicator: &impl Communicator) -> Result<Self, Error> {
        Self::on(communicator.duplicate())
    }

    fn on(all: SimpleCommunicator) -> Result<Self, Error> {
        // No return code is checked, so errors must be fatal whatever handler the caller had set.
        // SAFETY: a live communicator, and a constant of the MPI library.
        unsafe {
            mpi::ffi::MPI_Comm_set_errhandler(all.as_raw(), mpi::ffi::RSMPI_ERRORS_ARE_FATAL)
        };
        // A binary that cannot be read, such as one with only execute permission, is compared by
        // size.
        let binary = match std::fs::read("/proc/self/exe") {
            Ok(bytes) => fingerprint(&bytes),
            Err(_) => std::fs::metadata("/proc/self/exe").map_or(0, |file| file.len()),
        };
        let mates = all.split_shared(all.rank());
        let node = Some(Box::new(Self {
            all: mates,
            node: None,
            abort_request: Arc::default(),
        }));
        let this = Self {
            all,
            node,
            abort_request: Arc::default(),
        };
        if let Some(rank) = (&this as &dyn World).first_to_differ(binary) {
            return Err(Error::usage(format!(
                "ranks 0 and {rank} were started from different binaries\n  \
                 start every rank from the same build"
            )));
        }
        Ok(this)
    }

    /// Runs `work`. If it panics outside a handler, the other ranks may be anywhere, so the only
    /// way not to hang them is to abort the job.
    pub(crate) fn guard<R>(&self, work: impl FnOnce() -> R) -> R {
        let _silence = Silence::new();
        panics::catch(work).unwrap_or_else(|panic| {
            print_error(format_args!("rank {} {panic}", self.rank()));
            self.all.abort(1)
        })
    }

    /// Like `words_on_node`, but `None` on every node other than rank 0's.
    pub(crate) fn words_near_root(&self, len: fn(usize) -> usize) -> Option<(Words, usize)> {
        self.on_node().first_where(self.rank() == 0)?;
        self.words_on_node(len)
    }

    /// Returns `len(ranks on this node)` words shared by those ranks, and this rank's place among
    /// them. `None` without shared memory. Every rank must call it.
    pub(crate) fn words_on_node(&self, len: fn(usize) -> usize) -> Option<(Words, usize)> {
        let mut members = Members(self.node().all.duplicate());
        let words = SharedWords::join(len(members.0.size() as usize), &mut members).ok()?;
        Some((Arc::new(words), members.rank()))
    }

    fn node(&self) -> &Self {
        self.node.as_deref().unwrap_or(self)
    }

    fn pool<T: Plain>(&self, group: &[usize], layout: Layout) -> SharedPool<T> {
        let mut members = self.members(group);
        let join = || Pool::join(layout, &mut members).map(Arc::new);
        (group.len() > 1).then(join).transpose()
    }

    /// A communicator of `ranks`, in that order. They include this one, and the lists that ranks pass
    /// must be equal or have no rank in common.
    fn members(&self, ranks: &[usize]) -> Members {
        let (color, place) = (
            Color::with_value(ranks[0] as i32),
            place_in(ranks, self.rank()),
        );
        let members = self.all.split_by_color_with_key(color, place as i32);
        Members(members.expect("it has a colour"))
    }
}

struct Members(SimpleCommunicator);

// SAFETY: it is MPI's Allgather.
unsafe impl Group for Members {
    fn rank(&self) -> usize {
        self.0.rank() as usize
    }

    fn all_gather(&mut self, words: [u64; 4]) -> Vec<[u64; 4]> {
        let mut all = vec![[0; 4]; self.0.size() as usize];
        self.0.all_gather_into(&words[..], all.as_flattened_mut());
        all
    }
}

fn count(len: usize) -> Count {
    Count::try_from(len).expect("the results of all ranks together are over MPI's limit of 2 GiB")
}

impl Collectives for MpiWorld {
    fn rank(&self) -> usize {
        self.all.rank() as usize
    }

    fn size(&self) -> usize {
        self.all.size() as usize
    }

    fn least(&self, value: u64) -> u64 {
        // Some libraries compare unsigned words as signed ones, so shift them into the signed
        // range.
        let (signed, mut least) = ((value ^ 1 << 63) as i64, 0i64);
        (self.all).all_reduce_into(&signed, &mut least, SystemOperation::min());
        least as u64 ^ 1 << 63
    }

    fn sum(&self, value: u64) -> u64 {
        let mut sum = 0;
        (self.all).all_reduce_into(&value, &mut sum, SystemOperation::sum());
        sum
    }

    fn all_gather(&self, word: u32) -> Vec<u32> {
        let mut all = vec![0; self.size()];
        self.all.all_gather_into(&word, &mut all[..]);
        all
    }

    fn gather_bytes(&self, bytes: Vec<u8>) -> Vec<Vec<u8>> {
        let root = self.all.process_at_rank(0);
        if self.rank() != 0 {
            root.gather_into(&count(bytes.len()));
            root.gather_varcount_into(&bytes[..]);
            return Vec::new();
        }
        let mut lens = vec![0; self.size()];
        root.gather_into_root(&count(bytes.len()), &mut lens[..]);
        let mut total = 0;
        let mut start_of = |&len: &Count| {
            total += len as usize;
            count(total) - len
        };
        let starts: Vec<Count> = lens.iter().map(&mut start_of).collect();
        let mut all = vec![0u8; total];
        let mut parts = PartitionMut::new(&mut all[..], &lens[..], &starts[..]);
        root.gather_varcount_into_root(&bytes[..], &mut parts);
        let part =
            |(&start, &len): (&Count, &Count)| all[start as usize..][..len as usize].to_vec();
        starts.iter().zip(&lens).map(part).collect()
    }

    fn gather_level(&self, stride: usize, bytes: Vec<u8>) -> Vec<Vec<u8>> {
        let (rank, process) = (self.rank(), |rank| self.all.process_at_rank(rank as i32));
        if !bytes.is_empty() {
            process(rank - rank % (stride * FAN_IN)).send(&bytes[..]);
        }
        Vec::from_iter(
            givers(rank, stride, self.size()).map(|giver| process(giver).receive_vec().0),
        )
    }

    fn broadcast_bytes(&self, root: usize, mut bytes: Vec<u8>) -> Vec<u8> {
        let root = self.all.process_at_rank(root as i32);
        let mut len = count(bytes.len());
        root.broadcast_into(&mut len);
        bytes.resize(len as usize, 0);
        // An empty vector's address is 1, which Open MPI takes for `MPI_IN_PLACE` and refuses.
        if len > 0 {
            root.broadcast_into(&mut bytes[..]);
        }
        bytes
    }

    fn swap_blocks(&self, for_ranks: Vec<Vec<Vec<u8>>>) -> Vec<Vec<u8>> {
        let sent = Vec::from_iter(for_ranks.iter().map(|blocks| count(blocks.len())));
        let mut coming = vec![0; self.size()];
        self.all.all_to_all_into(&sent[..], &mut coming[..]);
        mpi::request::scope(|scope| {
            let mut sends = Vec::new();
            for (rank, blocks) in (0..).zip(&for_ranks) {
                let to = self.all.process_at_rank(rank);
                sends.extend(
                    blocks
                        .iter()
                        .map(|block| to.immediate_send(scope, &block[..])),
                );
            }
            let senders = (0..)
                .zip(coming)
                .flat_map(|(rank, blocks)| (0..blocks).map(move |_| rank));
            let receive = |rank| self.all.process_at_rank(rank).receive_vec().0;
            let blocks = senders.map(receive).collect();
            sends
                .into_iter()
                .for_each(|send| send.wait_without_status());
            blocks
        })
    }

    fn event_pool(&self, group: &[usize], layout: Layout) -> SharedPool<Envelope> {
        self.pool(group, layout)
    }

    fn pipe_pool(&self, group: &[usize], layout: Layout) -> SharedPool<Piece> {
        self.pool(group, layout)
    }

    fn words(&self, mates: &[usize], len: usize) -> Shared<Words> {
        let mut members = self.members(mates);
        Ok(match mates.len() {
            1 => gvt::private_words(len),
            _ => Arc::new(SharedWords::join(len, &mut members)?),
        })
    }
}

impl World for MpiWorld {
    fn on_node(&self) -> &dyn World {
        self.node()
    }

    /// Another rank may still be waiting for the end of a send that has returned here.
    fn linger(&self) {
        self.check_peers();
        self.all.any_process().immediate_probe();
        std::thread::yield_now();
    }

    fn transport(&self, leads: bool, packet_bytes: usize) -> Box<dyn Transport> {
        let color = match leads {
            true => Color::with_value(0),
            false => Color::undefined(),
        };
        let (all, leaders) = (self.all.duplicate(), self.all.split_by_color(color));
        Box::new(MpiTransport::new(all, leaders, count(packet_bytes)))
    }

    fn check_peers(&self) {
        if self.abort_request.load(Ordering::Relaxed) {
            self.all.abort(1);
        }
    }
}
