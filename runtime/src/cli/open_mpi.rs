//! Keeps the summary from being lost when Open MPI 5's `mpirun` ends a job.
//!
//! It sends the ranks SIGTERM, sleeps for 0.25 s, kills them and exits, and never again reads what
//! they print. So rank 0 prints the rest straight to where `mpirun` would have put it.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::fs::FileTypeExt;

use super::signals::Signals;

/// The `mpirun` of this job, which has sent this process SIGTERM and is about to kill it.
pub(super) struct EndingMpirun(i32);

impl EndingMpirun {
    pub(super) fn find(signals: &Signals) -> Option<Self> {
        let sender = signals.terminator()?;
        // Open MPI 5 names a job after the process of its launcher: `prterun-HOST-PROCESS@JOB`.
        let job = std::env::var("PMIX_NAMESPACE").ok()?;
        job.contains(&format!("-{sender}@")).then_some(Self(sender))
    }

    /// Redirects this process's standard output and error to those of `mpirun`. It gives a rank a
    /// terminal for the first and a pipe for the second. Anything else was redirected by the user,
    /// and is left alone.
    pub(super) fn share_streams(&self) {
        if io::stdout().is_terminal() {
            let _ = self.share(libc::STDOUT_FILENO);
        }
        let error = io::stderr().as_fd().try_clone_to_owned();
        let error = error.and_then(|error| File::from(error).metadata());
        if error.is_ok_and(|error| error.file_type().is_fifo()) {
            let _ = self.share(libc::STDERR_FILENO);
        }
    }

    /// Redirects one stream. A duplicate of `mpirun`'s descriptor is best, as it shares the file's
    /// position with whoever writes there next. If the kernel allows none, the stream is opened
    /// anew.
    fn share(&self, stream: RawFd) -> io::Result<()> {
        let path = format!("/proc/{}/fd/{stream}", self.0);
        let reopen = |_| File::options().append(true).open(path).map(OwnedFd::from);
        let theirs = self.duplicate(stream).or_else(reopen)?;
        // SAFETY: a standard stream has no owner, and stays open.
        unsafe { libc::dup2(theirs.as_raw_fd(), stream) };
        Ok(())
    }

    fn duplicate(&self, stream: RawFd) -> io::Result<OwnedFd> {
        let open = |call, of: i32, argument: i32| {
            // SAFETY: both calls take only integers.
            match unsafe { libc::syscall(call, of, argument, 0) } {
                ..0 => Err(io::Error::last_os_error()),
                // SAFETY: both return a new descriptor.
                opened => Ok(unsafe { OwnedFd::from_raw_fd(opened as RawFd) }),
            }
        };
        let process = open(libc::SYS_pidfd_open, self.0, 0)?;
        open(libc::SYS_pidfd_getfd, process.as_raw_fd(), stream)
    }
}
