//! The parts of `tw_init` and `tw_run` that concern the engine.

use std::cell::RefCell;
use std::ffi::{c_char, c_int};
use std::fs::File;
use std::os::fd::AsFd;
use std::path::PathBuf;

use nodewarp::__hosted::RunFlags;
use nodewarp::mpi::topology::{Communicator, SimpleCommunicator};
use nodewarp::{Error, Summary, Synch};

use crate::check::{self, Checkpoint};
use crate::events::LEAST_MESSAGE_ROOM;
use crate::hook::Hook;
use crate::ids::Ids;
use crate::model::{Books, CALLED_TW_ERROR, Ross};
use crate::options::{self};
use crate::process::{self, Local, World, global, rank, ranks};
use crate::random::clamped;
use crate::sends::watch::WATCH;
use crate::sends::{OUTBOX, Phase};
use crate::{c, queue, report};

/// ROSS's number for each mode. The first with a number is the one that it stands for.
const MODES: [(c::tw_synch, Synch); 8] = [
    (c::SEQUENTIAL, Synch::Sequential),
    (c::CONSERVATIVE, Synch::Conservative),
    (c::OPTIMISTIC, Synch::Optimistic),
    (c::OPTIMISTIC_DEBUG, Synch::OptimisticDebug),
    (c::OPTIMISTIC_REALTIME, Synch::OptimisticRealtime),
    (c::SEQUENTIAL_ROLLBACK_CHECK, Synch::RollbackCheck),
    (c::CONSERVATIVE, Synch::NullMessage),
    (c::CONSERVATIVE, Synch::DeadlockRecovery),
];

/// What `tw_init` leaves for `tw_run`.
struct Settings {
    program: String,
    flags: RunFlags,
    args_files: Vec<PathBuf>,
    /// With `--json`, what was standard output.
    json: Option<File>,
}

static SETTINGS: Local<RefCell<Option<Settings>>> = Local(RefCell::new(None));

#[unsafe(no_mangle)]
unsafe extern "C" fn nw_configure(count: *mut c_int, start: *mut *mut *mut c_char) {
    let world = World::new();
    world.agree(require_one_job());
    // SAFETY: ROSS's contract.
    let (args, parsed) = world.agree(unsafe { options::parse(count, start) });
    let program = options::program(&args);
    if parsed.wants_help {
        process::tell_once(parsed.help.trim_end());
        process::leave(0);
    }
    let mut flags = world.agree(RunFlags::parse(parsed.for_engine));
    world.agree(choose_seeds(&mut flags).and(refuse_instrumentation()));
    choose_mode(&flags);
    let json = world.agree(flags.wants_json().then(divert_output).transpose());
    report::begin(&args, &parsed.echo);
    let args_files = parsed.args_files;
    SETTINGS.replace(Some(Settings {
        program,
        flags,
        args_files,
        json,
    }));
    OUTBOX.phase.set(Phase::SetUp);
    queue::clear();
    WATCH.clear();
}

#[unsafe(no_mangle)]
extern "C" fn nw_prepare_to_finalize() {
    nodewarp::__hosted::prepare_to_finalize();
}

fn require_one_job() -> Result<(), Error> {
    match SimpleCommunicator::world().size() == 1 && RunFlags::is_one_of_several()? {
        true => Err(RunFlags::wrong_launcher()),
        false => Ok(()),
    }
}

/// Sends what the model prints to standard error, and returns what was standard output.
fn divert_output() -> Result<File, Error> {
    let output = std::io::stdout().as_fd().try_clone_to_owned();
    // SAFETY: it takes no pointer, and both stay open.
    unsafe { libc::dup2(libc::STDERR_FILENO, libc::STDOUT_FILENO) };
    let refuse = |cause| Error::failed(format!("cannot write to standard output: {cause}"));
    output.map(File::from).map_err(refuse)
}

/// Those of the options, or else those that the model has set.
fn four_seeds(option: &str, given: [u32; 4], set: c::tw_seed) -> Result<Option<[u32; 4]>, Error> {
    match given {
        // SAFETY: ROSS's contract.
        [0, 0, 0, 0] => Ok(unsafe { set.cast::<[u32; 4]>().as_ref() }
            .copied()
            .map(clamped)),
        _ if !given.contains(&0) => Ok(Some(clamped(given))),
        _ => Err(Error::usage(format!(
            "give all four of --{option}1 to --{option}4, above 0, or none"
        ))),
    }
}

fn choose_seeds(flags: &mut RunFlags) -> Result<(), Error> {
    let lanes = four_seeds("rng-seed", global!(nw_seeds), global!(g_tw_rng_seed))?;
    let ties = four_seeds(
        "core-rng-seed",
        global!(nw_tie_seeds),
        global!(g_tw_core_rng_seed),
    )?;
    let seeds = flags.seed(lanes, ties)?;
    OUTBOX.tie_seed.set(flags.tie_seed()?);
    // SAFETY: `tw_init` has made both, which last as long as the process.
    unsafe {
        let generator = (*c::g_tw_pe).rng;
        (*generator).seed = seeds.map(u32::cast_signed);
        if lanes.is_some() {
            c::g_tw_rng_seed = (&raw mut (*generator).seed).cast();
        }
    }
    Ok(())
}

/// Sets the global, which models read from here on.
fn choose_mode(flags: &RunFlags) {
    let given = MODES
        .into_iter()
        .find(|(_, mode)| flags.synch() == Some(*mode));
    let number = given.map_or(global!(g_tw_synchronization_protocol), |(number, _)| number);
    let number = match (number, ranks()) {
        (c::NO_SYNCH, 1) => c::SEQUENTIAL,
        (c::NO_SYNCH, _) => c::OPTIMISTIC,
        (c::CONSERVATIVE | c::OPTIMISTIC, 1) => {
            process::tell("note: there is one rank, so the run is sequential");
            c::SEQUENTIAL
        }
        (number, _) => number,
    };
    // SAFETY: only this thread touches it.
    unsafe { c::g_tw_synchronization_protocol = number };
}

/// What the global says, which the model may have set.
fn mode(flags: &RunFlags) -> Result<Synch, Error> {
    let number = global!(g_tw_synchronization_protocol);
    let mut modes = MODES
        .iter()
        .filter(|(of, _)| *of == number)
        .map(|(_, mode)| *mode);
    let given = modes.clone().find(|mode| flags.synch() == Some(*mode));
    let mode = given.or(modes.next()).ok_or_else(|| {
        Error::usage(format!(
            "g_tw_synchronization_protocol is {number}, but must be from 1 to 6"
        ))
    })?;
    let needs_one = [
        Synch::Sequential,
        Synch::OptimisticDebug,
        Synch::RollbackCheck,
    ]
    .contains(&mode);
    match ranks() {
        ranks @ 2.. if needs_one => Err(Error::usage(format!(
            "--synch={number} runs on one rank, but there are {ranks}"
        ))),
        _ => Ok(mode),
    }
}

fn refuse_instrumentation() -> Result<(), Error> {
    let switches = [
        ("--engine-stats", global!(g_st_engine_stats)),
        ("--model-stats", global!(g_st_model_stats)),
        ("--event-trace", global!(g_st_ev_trace)),
        ("g_st_use_analysis_lps", global!(g_st_use_analysis_lps)),
    ];
    match switches.into_iter().find(|(_, value)| *value != 0) {
        None => Ok(()),
        Some((name, _)) => Err(Error::usage(format!(
            "{name}: ROSS's instrumentation is not supported by nodewarp's ROSS layer\n  \
             use --stats, --report or --output"
        ))),
    }
}

#[unsafe(no_mangle)]
extern "C" fn nw_announce() {
    let mode = match &*SETTINGS.borrow() {
        Some(settings) => mode(&settings.flags),
        None => process::abort("tw_run needs a tw_init before it, each time"),
    };
    World::new().agree(mode.and(refuse_instrumentation()));
    report::announce();
}

#[unsafe(no_mangle)]
extern "C" fn nw_simulate() -> c_int {
    let Some(mut settings) = SETTINGS.take() else {
        process::abort("tw_run was called from a handler");
    };
    let world = World::new();
    let mode = world.agree(mode(&settings.flags));
    let end = global!(g_tw_ts_end);
    let model = build(world, mode, settings.flags.has_output());
    let world: &World = &model.hook.world;
    tune(&mut settings.flags, (mode, end), &model);
    // SAFETY: `tw_run` has made their states.
    let checkpoints = process::lps().map(|lp| (lp, unsafe { Checkpoint::of(lp) }));
    let initial = (mode == Synch::OptimisticDebug).then(|| Vec::from_iter(checkpoints));
    report::start();
    OUTBOX.phase.set(Phase::Commit);

    let outcome = (settings.flags).run(&settings.program, &model, &settings.args_files, &world.0);
    OUTBOX.phase.set(Phase::Over);
    // SAFETY: ROSS's contract. The engine's events are gone.
    unsafe { (*c::g_tw_pe).cur_event = (*c::g_tw_pe).abort_event };
    let lost = model.books.lost.get().map(Error::failed);
    if let Some(error) = outcome
        .as_ref()
        .map_or_else(|error| (rank() == 0).then_some(error), |_| lost.as_ref())
        && let Some((_, line)) = error.to_string().split_once(CALLED_TW_ERROR)
    {
        process::print(format!("{line}\n"));
    }
    let (mut summary, code) = world.agree(outcome.and_then(|done| lost.map_or(Ok(done), Err)));
    WATCH.check_copied();
    if model.checks {
        count_checks(&mut summary);
    }
    initial.into_iter().for_each(warn_of_changes);
    report::end(summary, world, settings.json);
    code.into()
}

fn build(world: World, mode: Synch, has_output: bool) -> Ross {
    // SAFETY: ROSS's contract.
    let mut lps = Vec::from_iter(process::lps().map(|lp| (unsafe { (*lp).gid }, lp)));
    lps.sort_unstable();
    let (gids, lps): (Vec<_>, Vec<_>) = lps.into_iter().unzip();
    let ids = world.agree(Ids::exchange(&gids, &world));
    let number = global!(g_tw_synchronization_protocol);
    let message_bytes = global!(g_tw_event_msg_sz) - size_of::<c::tw_event>();
    let lookahead = match number {
        c::CONSERVATIVE => global!(g_tw_lookahead),
        _ => 0.0,
    };
    // A rank reads as many bytes of a message as it would have sent.
    world.agree(if !world.is_same_on_all(message_bytes as u64) {
        Err(Error::usage(
            "the ranks gave different sizes of message to tw_define_lps",
        ))
    } else if number == c::CONSERVATIVE && lookahead <= 0.0 {
        Err(Error::usage(
            "a conservative run needs a g_tw_lookahead above 0\n  use --synch=3",
        ))
    } else {
        Ok(())
    });
    // SAFETY: ROSS's contract, and they have just been sorted.
    let (streams, books) = unsafe {
        let streams = lps.iter().map(|&lp| (*lp).nw_streams).max().unwrap_or(0);
        (streams as usize, Books::new(lps))
    };
    Ross {
        ids,
        lookahead,
        message_bytes,
        room_bytes: Ross::room_for(message_bytes),
        streams,
        saved_bytes: message_bytes.max(LEAST_MESSAGE_ROOM)
            + streams * size_of::<c::tw_rng_stream>(),
        prints_at_once: mode == Synch::Sequential && !has_output,
        needs_reverse: !matches!(number, c::SEQUENTIAL | c::CONSERVATIVE),
        checks: mode == Synch::RollbackCheck,
        hook: Hook::new(world),
        books: Local(books),
    }
}

fn tune(flags: &mut RunFlags, (mode, end): (Synch, f64), model: &Ross) {
    let options = std::mem::take(&mut flags.options).end(end);
    flags.options = options.synch(if model.checks {
        Synch::Sequential
    } else {
        mode
    });
    if !model.prints_at_once && !flags.has_output() {
        flags.print_in_order();
    }
    // A model may have set it, to keep speculation from states that it cannot handle.
    let lead = global!(g_tw_max_opt_lookahead);
    if lead != u64::MAX {
        flags.options = std::mem::take(&mut flags.options).max_opt_lookahead(lead as f64);
    }
}

/// The engine ran sequentially, and saw only the last of each event's runs.
fn count_checks(summary: &mut Summary) {
    let events = summary.events_committed;
    (summary.synch, summary.events_checked) = (Synch::RollbackCheck, events);
    (summary.events_processed, summary.events_rolled_back) = (2 * events, events);
    summary.efficiency = if events > 0 { 0.5 } else { 1.0 };
}

/// ROSS leaves it to the model's `final` to show this, so it does not fail the run.
fn warn_of_changes(initial: Vec<(*mut c::tw_lp, Checkpoint)>) {
    let changed = |(lp, mut checkpoint): (_, Checkpoint)| Some((lp, checkpoint.difference()?));
    if let Some((lp, difference)) = initial.into_iter().find_map(changed) {
        // SAFETY: ROSS's contract.
        let (gid, kind) = unsafe { ((*lp).gid, check::type_name(lp)) };
        process::tell(format_args!(
            "warning: LP {gid} is not as `init` left it, after all events were undone\n  \
             LP type: {kind}{difference}\n  --synch=6 names the event"
        ));
    }
}
