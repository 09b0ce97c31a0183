//! Keeps two runs from writing one file or folder.
//!
//! The lock is a byte-range lock on a regular file that is open for writing, as that is the only
//! kind that NFS and Lustre show to other nodes. It belongs to the open file, so it also keeps
//! apart two runs in one process, and it goes when a run is killed.

use std::fmt::Display;
use std::fs::File;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};

use crate::console::print_warning;

/// The byte that is locked. It lies beyond any data, because on some file systems a lock also
/// blocks readers.
const LOCKED_BYTE: libc::off_t = libc::off_t::MAX / 2;
const RETRY_AFTER: Duration = Duration::from_millis(10);

/// Returns `false` if another run holds `file` for longer than `patience`. Where the file system
/// has no locks, it warns of that for `name` and returns `true`.
pub(crate) fn lock(file: &File, patience: Duration, name: impl Display) -> bool {
    let range = libc::flock {
        l_type: libc::F_WRLCK as _,
        l_whence: libc::SEEK_SET as _,
        l_start: LOCKED_BYTE,
        l_len: 1,
        l_pid: 0,
    };
    let start = Instant::now();
    loop {
        match fcntl(file, FcntlArg::F_OFD_SETLK(&range)) {
            Ok(_) => return true,
            Err(Errno::EAGAIN | Errno::EACCES) if start.elapsed() >= patience => return false,
            Err(Errno::EAGAIN | Errno::EACCES | Errno::EINTR) => std::thread::sleep(RETRY_AFTER),
            Err(cause) => {
                print_warning(format_args!(
                    "{name}: the file system gives no lock ({cause}), so nothing keeps another run from writing there too"
                ));
                return true;
            }
        }
    }
}
