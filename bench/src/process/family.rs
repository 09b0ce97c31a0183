//! All the local processes of one run, found through `/proc`.
//!
//! A process group is not enough: Open MPI gives each rank its own, and MPICH its own session.
//! As a subreaper, this process stays the ancestor of ranks whose launcher has died.

use std::time::{Duration, Instant};
use std::{fs, thread};

use nix::sys::prctl;
use nix::sys::signal::{Signal, kill, killpg};
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;

use crate::machine::proc_bytes;

/// How long killed processes get to go. Freeing many gigabytes takes seconds.
const DYING_TIME: Duration = Duration::from_secs(20);

pub(super) fn adopt_orphans() -> nix::Result<()> {
    prctl::set_child_subreaper(true)
}

/// Whether this process ignores `signal`.
pub(super) fn ignores(signal: i32) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}

pub(super) enum Family {
    /// All our children but these, which are not the run's, such as the `tee` of a shell's `> >(tee log)`.
    AllBut(Vec<Pid>),
    /// These, and their descendants.
    Of(Vec<Pid>),
}

impl Family {
    /// The family of whatever is started next.
    pub(super) fn from_now_on() -> Self {
        Self::AllBut(children(&parentage(), Pid::this()).collect())
    }

    /// Signals the process group of each of our own children.
    pub(super) fn signal_children(&mut self, signal: Signal) {
        let (eldest, members) = (self.eldest(&parentage()), self.members());
        // Those whose launcher now dies will become our own children.
        if let Self::Of(known) = self {
            *known = members;
        }
        for child in eldest {
            // An error means that it has gone already, or is an orphan that leads no group.
            let _ = killpg(child, signal);
        }
    }

    /// Kills and reaps every member.
    pub(super) fn kill(&self) {
        let start = Instant::now();
        loop {
            let members = self.members();
            if members.is_empty() || start.elapsed() > DYING_TIME {
                return;
            }
            for member in members {
                // An error means that it has gone already, or is not our child yet.
                let _ = kill(member, Signal::SIGKILL);
                let _ = waitpid(member, Some(WaitPidFlag::WNOHANG));
            }
            thread::sleep(Duration::from_millis(5));
        }
    }

    /// The members' proportional set sizes, in which a page that they share adds up to one page.
    pub(super) fn memory_bytes(&self) -> u64 {
        let size = |member| proc_bytes(&format!("/proc/{member}/smaps_rollup"), "Pss");
        self.members().into_iter().filter_map(size).sum()
    }

    fn eldest(&self, parentage: &[Parentage]) -> Vec<Pid> {
        children(parentage, Pid::this())
            .filter(|pid| match self {
                Self::AllBut(strangers) => !strangers.contains(pid),
                Self::Of(known) => known.contains(pid),
            })
            .collect()
    }

    fn members(&self) -> Vec<Pid> {
        let parentage = parentage();
        let mut members = self.eldest(&parentage);
        let mut next = 0;
        while let Some(&parent) = members.get(next) {
            members.extend(children(&parentage, parent));
            next += 1;
        }
        members
    }
}

struct Parentage {
    process: Pid,
    parent: Pid,
}

fn children(parentage: &[Parentage], parent: Pid) -> impl Iterator<Item = Pid> {
    parentage
        .iter()
        .filter(move |link| link.parent == parent)
        .map(|link| link.process)
}

fn parentage() -> Vec<Parentage> {
    let link = |entry: fs::DirEntry| {
        let process = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?);
        // The line reads "pid (name) state parent ...", and the name may hold anything.
        let stat = fs::read(entry.path().join("stat")).ok()?;
        let stat = String::from_utf8_lossy(&stat);
        let parent = stat.rsplit_once(')')?.1.split_whitespace().nth(1)?;
        Some(Parentage {
            process,
            parent: Pid::from_raw(parent.parse().ok()?),
        })
    };
    fs::read_dir("/proc")
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(link)
        .collect()
}
