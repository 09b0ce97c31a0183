//! Cuts a graph in two with METIS.
//!
//! METIS's public functions take over SIGTERM and SIGABRT for the whole process, with a handler that
//! crashes on any other thread, and restore the old handlers without their flags. So this calls the
//! five steps that `METIS_PartGraphRecursive` wraps, which touch no signal; that is why the version
//! of `metis-sys` is pinned. It asks for two parts only, as METIS prints when it recurses into an
//! empty one.

use std::ffi::{c_char, c_uint, c_void};
use std::ptr;

use metis_sys::{idx_t, real_t};
use parking_lot::Mutex;

use super::link::Link;

/// Weights are scaled to this sum. It leaves room in 32 bits for rounding each up, and for the
/// small multiples of the sum that METIS takes.
const TOTAL_WEIGHT: f64 = (1 << 27) as f64;

/// METIS seeds and draws from the C library's `rand`, which all threads share.
static RAND: Mutex<()> = Mutex::new(());

unsafe extern "C" {
    fn libmetis__SetupCtrl(
        operation: metis_sys::moptype_et,
        options: *mut idx_t,
        constraints: idx_t,
        parts: idx_t,
        shares: *mut real_t,
        tolerances: *mut real_t,
    ) -> *mut c_void;
    fn libmetis__SetupGraph(
        control: *mut c_void,
        nodes: idx_t,
        constraints: idx_t,
        starts: *mut idx_t,
        neighbours: *mut idx_t,
        loads: *mut idx_t,
        sizes: *mut idx_t,
        weights: *mut idx_t,
    ) -> *mut c_void;
    fn libmetis__AllocateWorkSpace(control: *mut c_void, graph: *mut c_void);
    fn libmetis__MlevelRecursiveBisection(
        control: *mut c_void,
        graph: *mut c_void,
        parts: idx_t,
        sides: *mut idx_t,
        shares: *mut real_t,
        first_part: idx_t,
    ) -> idx_t;
    fn libmetis__FreeCtrl(control: *mut *mut c_void);
    fn initstate(seed: c_uint, state: *mut c_char, bytes: usize) -> *mut c_char;
    fn setstate(state: *mut c_char) -> *mut c_char;
}

/// The side of each node, 0 or 1. Side 0 aims at `fraction` of the load, within `tolerance`.
pub(super) fn bisect(loads: &[f64], links: &[Link], fraction: f64, tolerance: f64) -> Vec<usize> {
    let total: f64 = loads.iter().sum();
    let mut sides = vec![0; loads.len()];
    let mut rows = Rows::new(loads.len(), links);
    if rows.neighbours.is_empty() {
        return in_order(loads, fraction * total);
    }
    let mut loads: Vec<_> = loads.iter().map(|&load| weight(load, total)).collect();
    let mut shares = [fraction as real_t, 1.0 - fraction as real_t];
    let mut options = [-1; metis_sys::METIS_NOPTIONS as usize];
    options[metis_sys::moptions_et_METIS_OPTION_UFACTOR as usize] =
        ((tolerance * 1000.0) as idx_t).max(1);
    let mut rand_state = [0_u32; 32];
    let _rand = RAND.lock();
    // SAFETY: the signatures are those of libmetis/proto.h. `rows` is a symmetric graph with no loops
    // or repeats, and `loads` and `sides` have an entry for each node. All outlive `control`, and the
    // bisection frees `graph`. `rand` gets the program's own state back before `rand_state` is dropped.
    unsafe {
        let own_state = initstate(1, rand_state.as_mut_ptr().cast(), size_of_val(&rand_state));
        let mut control = libmetis__SetupCtrl(
            metis_sys::moptype_et_METIS_OP_PMETIS,
            options.as_mut_ptr(),
            1,
            2,
            shares.as_mut_ptr(),
            ptr::null_mut(),
        );
        if !control.is_null() {
            let graph = libmetis__SetupGraph(
                control,
                loads.len() as idx_t,
                1,
                rows.starts.as_mut_ptr(),
                rows.neighbours.as_mut_ptr(),
                loads.as_mut_ptr(),
                ptr::null_mut(),
                rows.weights.as_mut_ptr(),
            );
            libmetis__AllocateWorkSpace(control, graph);
            libmetis__MlevelRecursiveBisection(
                control,
                graph,
                2,
                sides.as_mut_ptr(),
                shares.as_mut_ptr(),
                0,
            );
            libmetis__FreeCtrl(&mut control);
        }
        setstate(own_state);
    }
    sides.into_iter().map(|side| side as usize).collect()
}

/// Puts the first nodes on side 0, until it holds about `room`.
fn in_order(loads: &[f64], mut room: f64) -> Vec<usize> {
    let side = |&load: &f64| {
        room -= load;
        usize::from(room + load / 2.0 < 0.0)
    };
    loads.iter().map(side).collect()
}

fn weight(amount: f64, total: f64) -> idx_t {
    // 0 / 0 casts to 0.
    ((amount / total * TOTAL_WEIGHT) as idx_t).max(1)
}

/// An undirected graph in compressed rows.
struct Rows {
    starts: Vec<idx_t>,
    neighbours: Vec<idx_t>,
    weights: Vec<idx_t>,
}

impl Rows {
    fn new(nodes: usize, links: &[Link]) -> Self {
        let links = || links.iter().filter(|link| link.ends[0] != link.ends[1]);
        let total = links().map(|link| link.traffic).sum();
        let mut next = vec![0; nodes + 1];
        links()
            .flat_map(Link::ends)
            .for_each(|node| next[node + 1] += 1);
        (0..nodes).for_each(|node| next[node + 1] += next[node]);
        let mut entries = vec![(0, 0); next[nodes]];
        for link in links() {
            let ([a, b], weight) = (link.ends(), weight(link.traffic, total));
            for (from, to) in [(a, b), (b, a)] {
                entries[next[from]] = (to as idx_t, weight);
                next[from] += 1;
            }
        }
        let mut rows = Self {
            starts: vec![0],
            neighbours: Vec::new(),
            weights: Vec::new(),
        };
        let mut start = 0;
        for &end in &next[..nodes] {
            let row = &mut entries[start..end];
            row.sort_unstable();
            for repeats in row.chunk_by(|a, b| a.0 == b.0) {
                rows.neighbours.push(repeats[0].0);
                rows.weights.push(repeats.iter().map(|entry| entry.1).sum());
            }
            rows.starts.push(rows.neighbours.len() as idx_t);
            start = end;
        }
        rows
    }
}
