//! The transport over MPI. It uses the C interface, as the `mpi` crate's requests borrow their
//! buffers for a scope and so cannot live in a state machine.
//!
//! The communicators' error handler ends the job on any error, so return codes need no check.

use std::collections::VecDeque;
use std::ffi::{c_int, c_void};
use std::mem::{self, MaybeUninit};

use mpi::ffi;
use mpi::raw::AsRaw;
use mpi::topology::SimpleCommunicator;

use crate::gvt;
use crate::gvt::report::{Report, WORDS};
use crate::route::transport::Transport;
use crate::route::wire::Packet;

/// All packets have one tag, on a communicator of their own, so that those between two ranks stay
/// in order.
const TAG: c_int = 0;
const POSTED_RECEIVES: usize = 8;
/// Sends beyond this many are queued here, and not given to MPI yet.
const MOST_OPEN_SENDS: usize = 256;

/// An operation under way, and the heap buffer that MPI may use until it completes.
struct Pending<B> {
    request: ffi::MPI_Request,
    buffer: B,
}

impl<B> Pending<B> {
    fn test(&mut self) -> Option<ffi::MPI_Status> {
        let (mut done, mut status) = (0, MaybeUninit::zeroed());
        // SAFETY: the request is open. A status is plain integers.
        unsafe {
            ffi::MPI_Test(&mut self.request, &mut done, status.as_mut_ptr());
            (done != 0).then(|| status.assume_init())
        }
    }

    fn wait(&mut self) {
        // SAFETY: the request is open or null.
        unsafe { ffi::MPI_Wait(&mut self.request, ffi::RSMPI_STATUS_IGNORE) };
    }
}

/// Calls `start`, which must write a request.
fn open_request(start: impl FnOnce(*mut ffi::MPI_Request) -> c_int) -> ffi::MPI_Request {
    // SAFETY: a constant of the MPI library.
    let mut request = unsafe { ffi::RSMPI_REQUEST_NULL };
    start(&mut request);
    request
}

pub(super) struct MpiTransport {
    all: SimpleCommunicator,
    packet_bytes: c_int,
    /// MPI matches receives in this order, so taking them in this order keeps each sender's packets
    /// in order.
    receives: VecDeque<Pending<Vec<MaybeUninit<u8>>>>,
    /// The sends under way, and the packet that MPI may use until each completes.
    requests: Vec<ffi::MPI_Request>,
    sends: Vec<Packet>,
    waiting: VecDeque<(usize, Packet)>,
    backlog: usize,
    reducer: Option<Reducer>,
}

impl MpiTransport {
    pub(super) fn new(
        all: SimpleCommunicator,
        leaders: Option<SimpleCommunicator>,
        packet_bytes: c_int,
    ) -> Self {
        Self {
            all,
            packet_bytes,
            receives: VecDeque::new(),
            requests: Vec::new(),
            sends: Vec::new(),
            waiting: VecDeque::new(),
            backlog: 0,
            reducer: leaders.map(Reducer::new),
        }
    }

    fn post_receive(&mut self, mut buffer: Vec<MaybeUninit<u8>>) {
        buffer.resize(self.packet_bytes as usize, MaybeUninit::uninit());
        // SAFETY: the buffer has that many bytes, and stays with the request until it completes.
        let request = open_request(|request| unsafe {
            let (data, bytes) = (buffer.as_mut_ptr().cast(), ffi::RSMPI_UINT8_T);
            let (source, all) = (ffi::RSMPI_ANY_SOURCE, self.all.as_raw());
            ffi::MPI_Irecv(data, self.packet_bytes, bytes, source, TAG, all, request)
        });
        self.receives.push_back(Pending { request, buffer });
    }

    fn start_sends(&mut self) {
        while self.sends.len() < MOST_OPEN_SENDS
            && let Some((to, buffer)) = self.waiting.pop_front()
        {
            // SAFETY: the packet stays with the request until it completes. Its length is at most
            // `packet_bytes`, so it fits a count and the receiver's buffer.
            let request = open_request(|request| unsafe {
                let (data, len) = (buffer.bytes.as_ptr().cast(), buffer.bytes.len() as c_int);
                let (bytes, all) = (ffi::RSMPI_UINT8_T, self.all.as_raw());
                ffi::MPI_Isend(data, len, bytes, to as c_int, TAG, all, request)
            });
            self.requests.push(request);
            self.sends.push(buffer);
        }
    }

    /// Frees the packets that have left.
    fn finish_sends(&mut self) {
        if self.requests.is_empty() {
            return;
        }
        let (mut count, mut places) = (0, [0; MOST_OPEN_SENDS]);
        // SAFETY: all requests are open, and `places` has room for as many.
        unsafe {
            let (len, requests) = (self.requests.len() as c_int, self.requests.as_mut_ptr());
            let statuses = ffi::RSMPI_STATUSES_IGNORE;
            ffi::MPI_Testsome(len, requests, &mut count, places.as_mut_ptr(), statuses);
        }
        let done = &mut places[..count as usize];
        done.sort_unstable();
        for &place in done.iter().rev() {
            self.requests.swap_remove(place as usize);
            self.backlog -= self.sends.swap_remove(place as usize).bytes.len();
        }
    }

    fn reducer(&mut self) -> &mut Reducer {
        self.reducer.as_mut().expect("only leaders reduce")
    }
}

impl Transport for MpiTransport {
    fn send(&mut self, to: usize, packet: Packet) {
        self.backlog += packet.bytes.len();
        self.waiting.push_back((to, packet));
        self.start_sends();
    }

    fn receive(&mut self) -> Option<Packet> {
        while self.receives.len() < POSTED_RECEIVES {
            self.post_receive(Vec::new());
        }
        let status = self.receives.front_mut()?.test()?;
        let buffer = self.receives.pop_front()?.buffer;
        let mut len = 0;
        // SAFETY: the status is that of a completed receive of this type.
        unsafe { ffi::MPI_Get_count(&status, ffi::RSMPI_UINT8_T, &mut len) };
        let bytes = buffer[..len as usize].to_vec();
        self.post_receive(buffer);
        Some(Packet { bytes })
    }

    fn flush(&mut self) -> usize {
        self.finish_sends();
        self.start_sends();
        self.backlog
    }
}

impl gvt::Reducer for MpiTransport {
    fn start_reduce(&mut self, report: Report) {
        self.reducer().start(report);
    }

    fn poll_reduce(&mut self) -> Option<Report> {
        self.reducer().poll()
    }
}

impl Drop for MpiTransport {
    /// No request may be open at `MPI_Finalize`. The last GVT round showed that every packet has
    /// been received, so no wait here can be long.
    fn drop(&mut self) {
        if std::thread::panicking() {
            // The job is about to be aborted. Until then MPI may still use the buffers.
            mem::forget((mem::take(&mut self.receives), mem::take(&mut self.sends)));
            mem::forget(self.reducer.take());
            return;
        }
        for (request, buffer) in self.requests.drain(..).zip(self.sends.drain(..)) {
            Pending { request, buffer }.wait();
        }
        for receive in &mut self.receives {
            // SAFETY: the request is an open receive.
            unsafe { ffi::MPI_Cancel(&mut receive.request) };
            receive.wait();
        }
    }
}

/// The leaders' Allreduce.
struct Reducer {
    leaders: SimpleCommunicator,
    /// A report is one element, so that MPI never splits it.
    report_type: ffi::MPI_Datatype,
    merge: ffi::MPI_Op,
    /// This leader's report and the result, on the heap so that they stay put.
    under_way: Option<Pending<Vec<[u64; WORDS]>>>,
}

impl Reducer {
    fn new(leaders: SimpleCommunicator) -> Self {
        let (mut report_type, mut merge) = (MaybeUninit::uninit(), MaybeUninit::uninit());
        // SAFETY: each call writes its handle, and `merge_reports` is commutative as declared.
        let (report_type, merge) = unsafe {
            let words = WORDS as c_int;
            ffi::MPI_Type_contiguous(words, ffi::RSMPI_UINT64_T, report_type.as_mut_ptr());
            ffi::MPI_Type_commit(report_type.as_mut_ptr());
            ffi::MPI_Op_create(Some(merge_reports), 1, merge.as_mut_ptr());
            (report_type.assume_init(), merge.assume_init())
        };
        Self {
            leaders,
            report_type,
            merge,
            under_way: None,
        }
    }

    fn start(&mut self, report: Report) {
        assert!(self.under_way.is_none(), "a reduction is under way");
        let mut buffer = vec![report.to_words(); 2];
        // SAFETY: two distinct reports, which stay with the request until it completes.
        let request = open_request(|request| unsafe {
            let mine = buffer.as_mut_ptr();
            let (result, leaders) = (mine.add(1).cast(), self.leaders.as_raw());
            ffi::MPI_Iallreduce(
                mine.cast(),
                result,
                1,
                self.report_type,
                self.merge,
                leaders,
                request,
            )
        });
        self.under_way = Some(Pending { request, buffer });
    }

    fn poll(&mut self) -> Option<Report> {
        let done = self.under_way.take_if(|pending| pending.test().is_some())?;
        Some(Report::from_words(done.buffer[1]))
    }
}

impl Drop for Reducer {
    fn drop(&mut self) {
        self.under_way.iter_mut().for_each(Pending::wait);
        // SAFETY: both handles are this reducer's own, and no operation uses them.
        unsafe {
            ffi::MPI_Op_free(&mut self.merge);
            ffi::MPI_Type_free(&mut self.report_type);
        }
    }
}

/// # Safety
///
/// Both buffers must hold `*len` reports. MPI promises no alignment for them.
unsafe extern "C" fn merge_reports(
    input: *mut c_void,
    output: *mut c_void,
    len: *mut c_int,
    _: *mut ffi::MPI_Datatype,
) {
    let (input, output) = (input.cast::<[u64; WORDS]>(), output.cast::<[u64; WORDS]>());
    // SAFETY: the caller's promise.
    unsafe {
        for index in 0..*len as usize {
            let (input, output) = (input.add(index), output.add(index));
            let merged = Report::merge_words(input.read_unaligned(), output.read_unaligned());
            output.write_unaligned(merged);
        }
    }
}
