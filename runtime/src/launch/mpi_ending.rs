//! Keeps `MPI_Finalize` from hanging in MPICH before 4.2, over UCX's TCP transport.
//!
//! There a rank waits for an answer from each rank that it has sent to, and stops answering others
//! once it has all of its answers. So a rank waits for ever if it asks late, or if it asks a rank
//! that never sent to it.

use std::time::Duration;

use mpi::collective::CommunicatorCollectives;
use mpi::point_to_point::send_receive_into;
use mpi::topology::{Communicator, SimpleCommunicator};

/// How long to wait so that every rank has left the barrier.
const SETTLING: Duration = Duration::from_millis(100);

/// Call this right before `MPI_Finalize`, on every process of the job. It does nothing unless the
/// MPI library is one that may hang.
pub fn prepare_to_finalize() {
    if !mpi::environment::library_version().is_ok_and(|version| may_hang(&version)) {
        return;
    }
    let all = SimpleCommunicator::world().duplicate();
    let (rank, size) = (all.rank(), all.size());
    // Send to every other rank. Each must then ask all others, so none stops before all have asked.
    for step in 1..size {
        let to = all.process_at_rank((rank + step) % size);
        let from = all.process_at_rank((rank + size - step) % size);
        send_receive_into(&0u8, &to, &mut 0u8, &from);
    }
    all.barrier();
    // A rank that is still in the barrier would answer before it has asked.
    if size > 1 {
        std::thread::sleep(SETTLING);
    }
}

/// `version` is the library's description of itself.
fn may_hang(version: &str) -> bool {
    let field = |name| {
        let mut lines = version.lines();
        lines.find_map(|line| Some(line.strip_prefix(name)?.trim()))
    };
    let number = field("MPICH Version:").unwrap_or_default();
    let mut parts = number.split(|c: char| !c.is_ascii_digit());
    let mut part = || parts.next()?.parse::<u32>().ok();
    part().zip(part()).is_some_and(|release| release < (4, 2))
        && field("MPICH Device:").is_some_and(|device| device.contains("ucx"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_older_mpich_on_ucx_may_hang() {
        let mpich = |number, device| {
            may_hang(&format!(
                "MPICH Version:\t{number}\nMPICH Release date:\tunknown\nMPICH Device:\t{device}\n"
            ))
        };
        for number in ["3.4a2", "4.0", "4.0.2", "4.1.3"] {
            assert!(mpich(number, "ch4:ucx") && !mpich(number, "ch4:ofi"));
        }
        for number in ["4.2.0", "4.10.1", "5.0.0b1", ""] {
            assert!(!mpich(number, "ch4:ucx"));
        }
        assert!(!may_hang("Open MPI v4.1.4, package: Debian OpenMPI"));
    }
}
