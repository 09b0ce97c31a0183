//! A program that owns MPI, and gives `run_on` what it must not take as it is.

use std::ffi::{c_int, c_void};
use std::marker::PhantomData;
use std::process::ExitCode;
use std::sync::Mutex;

use nodewarp::mpi::ffi;
use nodewarp::mpi::raw::AsRaw;
use nodewarp::mpi::topology::{Communicator, SimpleCommunicator};
use nodewarp::{Context, Error, Message, Model, Options, Summary};

/// It sends nothing, so it does no harm if ranks that differ are let through.
struct Idle<Name, M>(PhantomData<fn() -> (Name, M)>);

impl<Name, M: Message> Model for Idle<Name, M> {
    type Time = u64;
    type Message = M;
    type State = ();
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        2
    }

    fn init(&self, _: &mut Context<Self>) {}

    fn forward(&self, _: &mut (), _: &M, _: &mut Context<Self>) {}
}

fn run<Name, M: Message>(world: &SimpleCommunicator) -> Result<Summary, Error> {
    nodewarp::run_on(&Idle::<Name, M>(PhantomData), &Options::new(), world)
}

/// Each rank prints how each run ended.
pub(crate) fn differing_types() -> ExitCode {
    let universe = nodewarp::mpi::initialize().unwrap();
    let world = &universe.world();
    let same = run::<u8, u64>(world);
    // Both message types have one name, and so both models do.
    let (models, messages) = if world.rank() == 0 {
        #[derive(Clone, Copy, Debug, Message)]
        struct Cargo;
        (run::<u8, u64>(world), run::<u8, Cargo>(world))
    } else {
        #[derive(Clone, Copy, Debug, Message)]
        struct Cargo;
        (run::<i8, u64>(world), run::<u8, Cargo>(world))
    };
    for (case, outcome) in [("same", same), ("models", models), ("messages", messages)] {
        let ending = outcome.map_or_else(|error| error.to_string(), |_| "ran".into());
        crate::cases::say(&format!("{case}: {ending}\n"));
    }
    ExitCode::SUCCESS
}

/// For each copy of the program's communicator that was freed, whether its errors were fatal.
static WERE_FATAL: Mutex<Vec<bool>> = Mutex::new(Vec::new());

fn errors_are_fatal(communicator: ffi::MPI_Comm) -> bool {
    // SAFETY: the communicator is live, and the handler is freed once.
    unsafe {
        let mut handler = ffi::RSMPI_ERRORS_RETURN;
        ffi::MPI_Comm_get_errhandler(communicator, &mut handler);
        let is_fatal = handler == ffi::RSMPI_ERRORS_ARE_FATAL;
        ffi::MPI_Errhandler_free(&mut handler);
        is_fatal
    }
}

unsafe extern "C" fn on_copy(
    _: ffi::MPI_Comm,
    _: c_int,
    _: *mut c_void,
    _: *mut c_void,
    _: *mut c_void,
    is_kept: *mut c_int,
) -> c_int {
    // SAFETY: MPI passes a place for the flag.
    unsafe { *is_kept = 1 };
    0
}

extern "C" fn on_free(copy: ffi::MPI_Comm, _: c_int, _: *mut c_void, _: *mut c_void) -> c_int {
    WERE_FATAL.lock().unwrap().push(errors_are_fatal(copy));
    0
}

/// An attribute follows the communicator into the run's copies, and so shows their handlers.
pub(crate) fn lenient_handler() -> ExitCode {
    let universe = nodewarp::mpi::initialize().unwrap();
    let own = universe.world().duplicate();
    // SAFETY: a live communicator, and callbacks that read no attribute.
    unsafe {
        let (mut key, nothing) = (0, std::ptr::null_mut());
        ffi::MPI_Comm_set_errhandler(own.as_raw(), ffi::RSMPI_ERRORS_RETURN);
        ffi::MPI_Comm_create_keyval(Some(on_copy), Some(on_free), &mut key, nothing);
        ffi::MPI_Comm_set_attr(own.as_raw(), key, nothing);
    }
    run::<u8, u64>(&own).unwrap();
    let copies = WERE_FATAL.lock().unwrap().clone();
    assert!(!copies.is_empty() && !copies.contains(&false), "{copies:?}");
    assert!(!errors_are_fatal(own.as_raw()));
    println!("all fatal");
    ExitCode::SUCCESS
}
