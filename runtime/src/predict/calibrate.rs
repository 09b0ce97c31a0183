//! The `calibrate` subcommand: measures this machine, and writes a file for `--predict`.
//!
//! It runs on ranks that are bound to cores. Rank 0 passes a word back and forth with a rank at each
//! distance, and under a launcher also messages, on its node and to another.

use std::collections::BinaryHeap;
use std::mem::MaybeUninit;
use std::path::Path;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::machine::Machine;
use crate::Error;
use crate::console::print_warning;
use crate::event::key::mix;
use crate::launch::hardware::{self, Locality};
use crate::launch::limits;
use crate::launch::world::World;
use crate::output::file::OutputFile;
use crate::route::transport::Transport;
use crate::route::wire::Packet;

pub(crate) const ABOUT: &str = "Measure this machine, and write a file for --predict";
/// Each figure comes from so many trials, with so many exchanges each.
const TRIALS: usize = 200;
const WORD_EXCHANGES: u64 = 10_000;
const MESSAGE_EXCHANGES: u64 = 200;
/// A line's way depends on its address, so each trial of each kind has a word of its own, so far apart.
const KINDS: usize = 5;
const STRIDE: usize = 16;
/// The work of a busy core is steps on a heap. A *spell* of it takes about this long.
const HEAP_ITEMS: u64 = 1 << 15;
const HEAP_STEPS: usize = 1000;
const SPELL_STEPS: usize = 50;
const SPELL: Duration = Duration::from_millis(4);
/// To find the cost of a message and the bandwidth, so many are sent before the answer.
const BURST: u64 = 16;
const LARGE_BYTES: usize = 32 << 10;
/// After waiting this long for a partner, a rank offers it the core.
const PATIENCE: u32 = 1 << 14;
/// No machine takes this long for a cache line, but ranks that share a core do.
const SHARED_CORE: f64 = 5000.0;

/// Measures, and has rank 0 write `path`. Returns the file's text. `has_mpi` is whether ranks are processes.
pub(crate) fn calibrate(world: &dyn World, has_mpi: bool, path: &Path) -> Result<String, Error> {
    let is_root = world.rank() == 0;
    let file = world.agree(
        is_root
            .then(|| OutputFile::open("calibrate", path))
            .transpose(),
    )?;
    let (node, cpus) = (world.on_node(), hardware::usable_cpus());
    // The ranks of a launcher may not be bound, or be bound to many processors.
    if let Some(&cpu) = cpus.get(node.rank() % cpus.len().max(1)) {
        hardware::bind_thread(&[cpu]);
    }
    let places: Vec<Locality> = node.confer(&Locality::of_any(&hardware::usable_cpus()), |all| all);
    let mut machine = shape();
    let words = node.words(&Vec::from_iter(0..node.size()), KINDS * TRIALS * STRIDE);
    let words = world
        .agree(words.map_err(|cause| Error::failed(format!("cannot share memory: {cause}"))))?;
    let word = |kind: usize, trial: usize| &(*words).as_ref()[(kind * TRIALS + trial) * STRIDE];
    measure_lines(node, &places, &word, &mut machine);
    measure_crowd(node, &places, &word, &mut machine);
    world.sum(0);
    if has_mpi {
        measure_mpi(world, &mut machine);
    }
    world.decide(|| {
        fill_in_unmeasured(&mut machine)?;
        machine.name = path
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .replace(char::is_control, " ");
        machine
            .check()
            .map_err(|why| Error::failed(format!("cannot describe this machine: {why}")))?;
        let mut fields = serde_json::to_value(&machine).expect("it has only plain fields");
        (fields.as_object_mut().expect("it is a struct")).retain(|_, value| !value.is_null());
        let (text, mut file) = (
            format!("{fields:#}\n"),
            file.expect("rank 0 has opened it").cleared()?,
        );
        file.write(text.as_bytes())?;
        file.close().map(|()| text)
    })
}

/// The whole node, whichever of its cores the ranks may use.
fn shape() -> Machine {
    let all = Locality::of_any(&Vec::from_iter(0..nix::sched::CpuSet::count()));
    let sockets = all.packages.len().max(1);
    let per_socket = (all.cores.len() / sockets).max(1);
    // Where parts differ in size, the machine is taken to have a few more, all alike.
    let per_part = |parts: &[u32], whole: usize| {
        let most = (per_socket * sockets / parts.len().max(1)).clamp(1, whole);
        (1..=most)
            .rfind(|&cores| whole.is_multiple_of(cores))
            .unwrap_or(1)
    };
    let cores_per_l3 = per_part(&all.l3, per_socket);
    Machine {
        source: "Measured by `calibrate`.".into(),
        sockets,
        cores_per_socket: per_socket,
        cores_per_numa: Some(per_part(&all.numa, per_socket * sockets)),
        cores_per_l3,
        cores_per_l2: (!all.l2.is_empty()).then(|| per_part(&all.l2, cores_per_l3)),
        memory_gib: (limits::find()[0].bytes as f64 / f64::from(1 << 30) * 10.0).round() / 10.0,
        ..Machine::default()
    }
}

/// The shared word for one kind of measurement, and one trial of it.
type WordOf<'a> = &'a dyn Fn(usize, usize) -> &'a AtomicU64;

/// `places` has those of the node's ranks.
fn measure_lines(node: &dyn World, places: &[Locality], word: WordOf, machine: &mut Machine) {
    let (first, own) = (&places[0], node.rank());
    let level_of = |other: &Locality| match () {
        () if other.cores == first.cores => None,
        () if other.packages != first.packages => Some(2),
        () if other.l3 != first.l3 => Some(1),
        () => Some(0),
    };
    let fields = [
        &mut machine.line_in_l3_ns,
        &mut machine.line_in_socket_ns,
        &mut machine.line_across_sockets_ns,
    ];
    for (level, field) in fields.into_iter().enumerate() {
        let partner = places
            .iter()
            .position(|other| level_of(other) == Some(level));
        if partner.is_some_and(|partner| own == 0 || own == partner) {
            let side = u64::from(own > 0);
            let nanos = usual_nanos(2 * WORD_EXCHANGES, |trial| {
                take_turns(word(level, trial), side)
            });
            *field = Some(nanos).filter(|&nanos| nanos < SHARED_CORE);
        }
        node.sum(0);
    }
}

/// What it costs that all cores are at work. One rank on each takes part.
fn measure_crowd(node: &dyn World, places: &[Locality], word: WordOf, machine: &mut Machine) {
    let is_first_on_core = |&rank: &usize| {
        !places[..rank]
            .iter()
            .any(|place| place.cores == places[rank].cores)
    };
    let count = (0..node.size()).filter(is_first_on_core).count() as u64;
    if count == 1 || !is_first_on_core(&node.rank()) {
        return std::thread::sleep(2 * TRIALS as u32 * SPELL * u32::from(count > 1));
    }
    let meet = |word: &AtomicU64| {
        let last = (word.fetch_add(1, Ordering::AcqRel) + 1).next_multiple_of(count);
        spin_until(|| word.load(Acquire) >= last);
    };
    let rounds = WORD_EXCHANGES.div_ceil(count);
    let nanos = usual_nanos(rounds * count, |trial| {
        (0..rounds).for_each(|_| meet(word(3, trial)))
    });
    machine.contended_add_ns = Some(nanos).filter(|&nanos| nanos < SHARED_CORE);

    // The same work in turn on rank 0 alone, and on all ranks in step.
    let mut heap = BinaryHeap::from_iter((0..HEAP_ITEMS).map(mix));
    let mut work = || {
        (0..HEAP_STEPS).for_each(|_| {
            heap.peek_mut()
                .into_iter()
                .for_each(|mut top| *top -= mix(*top) >> 12)
        })
    };
    let (mut alone, mut together) = (Duration::ZERO, Duration::ZERO);
    for trial in 0..TRIALS {
        match node.rank() {
            0 => alone += time(|| (0..SPELL_STEPS).for_each(|_| work())),
            _ => std::thread::sleep(SPELL),
        }
        meet(word(4, trial));
        together += time(|| {
            (0..SPELL_STEPS).for_each(|_| {
                work();
                meet(word(4, trial));
            })
        });
    }
    machine.busy_slowdown =
        Some((together.div_duration_f64(alone).clamp(1.0, 10.0) * 100.0).round() / 100.0);
}

/// Two ranks, on `side` 0 and 1, count a word up in turn.
fn take_turns(word: &AtomicU64, side: u64) {
    for turn in (0..WORD_EXCHANGES).map(|exchange| 2 * exchange + side) {
        spin_until(|| {
            word.compare_exchange(turn, turn + 1, Release, Acquire)
                .is_ok()
        });
    }
}

fn measure_mpi(world: &dyn World, machine: &mut Machine) {
    let mut transport = world.transport(false, LARGE_BYTES);
    let first_on_node = world.on_node().least(world.rank() as u64);
    let near = world.first_where(world.rank() > 0 && first_on_node == 0);
    let far = world.first_where(first_on_node > 0);
    for (partner, is_far) in [(near, false), (far, true)] {
        if let Some(partner) =
            partner.filter(|&partner| world.rank() == 0 || world.rank() == partner)
        {
            let (to, asks) = (partner - world.rank(), world.rank() == 0);
            let mut round_trip = |count, bytes| {
                usual_nanos(MESSAGE_EXCHANGES, |_| {
                    exchange(&mut *transport, (to, asks), count, bytes)
                })
            };
            let single = round_trip(1, 64);
            let (latency, message) = (
                single / 2.0,
                ((round_trip(BURST, 64) - single) / (BURST - 1) as f64).max(1.0),
            );
            let [latency, message] = [latency, message].map(|nanos| Some(nanos.round()));
            if is_far {
                let speed = LARGE_BYTES as f64 * BURST as f64 / round_trip(BURST, LARGE_BYTES);
                (machine.network_latency_ns, machine.network_message_ns) = (latency, message);
                machine.network_gb_per_s = Some((speed * 100.0).ceil() / 100.0);
            } else {
                (machine.mpi_latency_ns, machine.mpi_message_ns) = (latency, message);
            }
        }
        world.sum(0);
    }
}

/// The rank that `asks` sends `count` messages of `bytes`, and the other answers with a small one.
fn exchange(transport: &mut dyn Transport, (to, asks): (usize, bool), count: u64, bytes: usize) {
    for _ in 0..MESSAGE_EXCHANGES {
        for (sends, count, bytes) in [(asks, count, bytes), (!asks, 1, 64)] {
            for _ in 0..count {
                match sends {
                    true => transport.send(
                        to,
                        Packet {
                            bytes: vec![MaybeUninit::new(0); bytes],
                        },
                    ),
                    false => spin_until(|| {
                        transport.flush();
                        transport.receive().is_some()
                    }),
                }
            }
        }
    }
    spin_until(|| transport.flush() == 0);
}

fn spin_until(mut is_done: impl FnMut() -> bool) {
    while !(0..PATIENCE).any(|_| is_done()) {
        std::thread::yield_now();
    }
}

/// The time of one of the `steps` that each trial has.
fn usual_nanos(steps: u64, mut trial: impl FnMut(usize)) -> f64 {
    let mut times: [Duration; TRIALS] = std::array::from_fn(|number| time(|| trial(number)));
    times.sort();
    // A median would miss what a virtual machine does now and then, and a mean would count interruptions.
    let usual = &times[..TRIALS * 9 / 10];
    let nanos = usual.iter().sum::<Duration>().as_nanos() as f64 / usual.len() as f64;
    (nanos / steps as f64).round().max(1.0)
}

fn time(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

/// A distance at which there was no rank is taken to cost what the nearest measured one does.
fn fill_in_unmeasured(machine: &mut Machine) -> Result<(), Error> {
    let mut levels = [
        (
            "line_in_l3_ns",
            machine.cores_per_l3 > 1,
            &mut machine.line_in_l3_ns,
        ),
        (
            "line_in_socket_ns",
            machine.cores_per_socket > machine.cores_per_l3,
            &mut machine.line_in_socket_ns,
        ),
        (
            "line_across_sockets_ns",
            machine.sockets > 1,
            &mut machine.line_across_sockets_ns,
        ),
    ];
    let mut nearest = levels.iter().find_map(|level| *level.2);
    for (field, _, nanos) in levels.iter_mut().filter(|level| level.1) {
        nearest = nanos.or(nearest);
        if nanos.is_none() {
            let why = "calibrate needs ranks on two cores or more\n  give it all of the node's cores, and one rank for each";
            **nanos = Some(nearest.ok_or_else(|| Error::usage(why))?);
            machine.source += &format!(" `{field}` is a guess.");
            print_warning(format_args!(
                "no rank was at the distance of `{field}`, so it is a guess\n  run one rank on each of the node's cores"
            ));
        }
    }
    Ok(())
}
