//! Awkward models, for the tests in `tests/cases`.

mod batons;
mod bulky;
mod bursts;
mod cases;
mod census;
mod clinic;
mod coasting;
#[cfg(feature = "mpi")]
mod embedded;
mod flawed;
mod gate;
mod greedy;
mod ledger;
mod linked;
#[cfg(feature = "mpi")]
mod misuse;
mod parcels;
mod payload;
mod rows;
mod sessions;
mod stall;
mod tracked;
mod twins;

use std::process::ExitCode;

use nodewarp::Program;
use parcels::Parcels;
use payload::{Aligned, Payload};

fn main() -> ExitCode {
    #[cfg(feature = "mpi")]
    match std::env::args().nth(1).as_deref() {
        Some("embedded") => return embedded::main(),
        Some("differing-types") => return misuse::differing_types(),
        Some("lenient-handler") => return misuse::lenient_handler(),
        _ => {}
    }
    let verified = match std::env::args().nth(1).as_deref() {
        Some("verify-census") => Some(census::verify()),
        Some("verify-ledger") => Some(ledger::verify()),
        _ => None,
    };
    if let Some(outcome) = verified {
        let error = outcome.err().inspect(|error| eprintln!("error: {error}"));
        return ExitCode::from(u8::from(error.is_some()));
    }
    let code = Program::new("testbed")
        .model("case", cases::Cases::build)
        .model("batons", |model: batons::Batons, _| Ok(model))
        .model("clinic", |model: clinic::Clinic, _| Ok(model))
        .model("coasting", |model: coasting::Coasting, _| Ok(model))
        .model("ledger", ledger::Ledger::build)
        .model("flawed", |model: flawed::Flawed, _| Ok(model))
        .model("bulky", |model: bulky::Bulky, _| Ok(model))
        .model("disks", |model: bulky::Disks, _| Ok(model))
        .model("tiles", |model: bulky::Tiles, _| Ok(model))
        .model("linked", |model: linked::Linked, _| Ok(model))
        .model("twins", |model: twins::Twins, _| Ok(model))
        .model("census", |model: census::Census, _| Ok(model))
        .model("greedy", |model: greedy::Greedy, _| Ok(model))
        .model("parcels", |model: Parcels<{ 40 << 20 }>, _| Ok(model))
        .model("no-parcels", |model: Parcels<0>, _| Ok(model))
        .model("huge-parcels", |model: Parcels<{ 2 << 30 }>, _| Ok(model))
        .model("rows", |model: rows::Rows, _| Ok(model))
        .model("bursts", bursts::Bursts::<[u8; 8]>::build)
        .model("large-bursts", bursts::Bursts::<[u8; 5000]>::build)
        .model("sessions", |model: sessions::Sessions, _| Ok(model))
        .model("stall", stall::Stall::build)
        .model("bytes-0", Payload::<[u8; 0]>::build)
        .model("bytes-1", Payload::<[u8; 1]>::build)
        .model("bytes-17", Payload::<[u8; 17]>::build)
        .model("bytes-4096", Payload::<[u8; 4096]>::build)
        .model("aligned", Payload::<Aligned>::build)
        .main();
    batons::tell_counts();
    tracked::assert_all_dropped();
    code
}
