//! An output file that the user asked for, which may be a regular file, a pipe or standard output.
//!
//! A run that starts again writes its rows again. A regular file is then cut back, and a pipe is
//! not given the bytes that it already has.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io::{self, BufWriter, ErrorKind, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use nix::errno::Errno;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::lock::lock;
use crate::Error;
use crate::console::print_warning;

pub(super) const NOWHERE: &str = "/dev/null";
const BUFFER_BYTES: usize = 64 << 10;
/// How long to wait for a lock. A child that this process has just forked holds its files for a
/// moment.
const WAIT_FOR_LOCK: Duration = Duration::from_millis(100);
const MOST_WARNINGS: usize = 5;
/// The system is asked to start saving this much at a time, so that closing has little to wait for.
const WRITE_BACK_BYTES: u64 = 16 << 20;

/// The files of the tables. They are locked while rows are written, and another thread may close
/// them if the rank is stuck.
pub(crate) type SharedFiles = Arc<Mutex<Vec<OutputFile>>>;

/// Closes all of `files`, and returns the first error.
pub(crate) fn close_all(files: &mut Vec<OutputFile>) -> Result<(), Error> {
    let outcomes = Vec::from_iter(files.drain(..).map(OutputFile::close));
    outcomes.into_iter().collect()
}

/// An open output file. Its errors name the option and the path.
pub(crate) struct OutputFile {
    option: &'static str,
    path: PathBuf,
    writer: BufWriter<File>,
    /// False for a pipe or a device, which cannot be synced.
    is_regular: bool,
    /// False for a pipe, a device or standard output, none of which can be cut back.
    is_rewritable: bool,
    position: u64,
    earlier: Arc<EarlierAttempts>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct FileIdentity {
    /// The path as the user gave it, and in full.
    name: String,
    path: Vec<u8>,
    inode: (u64, u64),
}

/// What earlier attempts did that cannot be taken back.
#[derive(Default)]
struct EarlierAttempts {
    /// Bytes that a pipe has been given.
    delivered: AtomicU64,
    warned_of: Mutex<Vec<u64>>,
}

impl OutputFile {
    /// Opens the file without changing it, so that a run that is refused later loses nothing.
    pub(crate) fn open(option: &'static str, path: &Path) -> Result<Self, Error> {
        let file = File::options().create(true).append(true).open(path);
        Self::new(option, path, file)
    }

    /// What another rank of this node needs in order to append to the file, if it can.
    pub(crate) fn identity(&self) -> Option<FileIdentity> {
        let found = self.writer.get_ref().metadata().ok()?;
        let path = std::path::absolute(&self.path)
            .ok()?
            .into_os_string()
            .into_vec();
        (self.is_rewritable || self.path == Path::new(NOWHERE)).then(|| FileIdentity {
            name: self.path.display().to_string(),
            path,
            inode: (found.dev(), found.ino()),
        })
    }

    /// Opens a file that rank 0 has open. `None` if that is not what this rank finds at its path.
    pub(crate) fn join(option: &'static str, identity: &FileIdentity) -> Option<Self> {
        let path = Path::new(OsStr::from_bytes(&identity.path));
        let is_it = |found: Metadata| (found.dev(), found.ino()) == identity.inode;
        path.metadata().is_ok_and(is_it).then_some(())?;
        Self::new(
            option,
            Path::new(&identity.name),
            File::options().append(true).open(path),
        )
        .ok()
    }

    /// Takes note of what other ranks have appended. Nothing may be buffered.
    pub(crate) fn catch_up(&mut self) -> Result<(), Error> {
        if self.is_rewritable {
            self.position = (self.writer.get_ref().seek(SeekFrom::End(0)))
                .map_err(|cause| self.error(cause))?;
        }
        Ok(())
    }

    pub(crate) fn flush(&mut self) -> Result<(), Error> {
        self.writer.flush().map_err(|cause| self.error(cause))
    }

    /// Standard output, which is written from its current position.
    pub(super) fn stdout(option: &'static str) -> Result<Self, Error> {
        let file = io::stdout().as_fd().try_clone_to_owned().map(File::from);
        Ok(Self {
            is_rewritable: false,
            ..Self::new(option, Path::new("-"), file)?
        })
    }

    fn new(option: &'static str, path: &Path, file: io::Result<File>) -> Result<Self, Error> {
        let file = file.map_err(|cause| Error::usage(cannot_write(option, path, cause)))?;
        let is_regular = file.metadata().is_ok_and(|metadata| metadata.is_file());
        Ok(Self {
            option,
            path: path.to_owned(),
            is_regular,
            is_rewritable: is_regular,
            position: 0,
            earlier: Arc::default(),
            writer: BufWriter::with_capacity(BUFFER_BYTES, file),
        })
    }

    /// Keeps other runs from writing the file, for as long as this or a handle from it is open.
    pub(crate) fn lock(&self) -> Result<(), Error> {
        let name = format!("{} {}", self.option, self.path.display());
        if self.is_rewritable && !lock(self.writer.get_ref(), WAIT_FOR_LOCK, &name) {
            return Err(Error::usage(format!(
                "{name}: another run is writing it\n  wait for that run, or give {} another file",
                self.option
            )));
        }
        Ok(())
    }

    /// Drops what the file held, and returns a handle that writes it from the start. A run that
    /// starts again writes the same bytes again, so a pipe is given only those that it has not had.
    pub(crate) fn cleared(&self) -> Result<Self, Error> {
        let file = self.continued_from(0)?;
        file.cut_back().map(|()| file)
    }

    /// A handle that goes on after `position` bytes, once it is [cut back](Self::cut_back) to them.
    pub(crate) fn continued_from(&self, position: u64) -> Result<Self, Error> {
        let file = (self.writer.get_ref().try_clone()).map_err(|cause| self.error(cause))?;
        self.earlier.delivered.fetch_max(position, Relaxed);
        Ok(Self {
            path: self.path.clone(),
            writer: BufWriter::with_capacity(BUFFER_BYTES, file),
            position,
            earlier: self.earlier.clone(),
            ..*self
        })
    }

    pub(crate) fn cut_back(&self) -> Result<(), Error> {
        match self.is_rewritable {
            true => {
                (self.writer.get_ref().set_len(self.position)).map_err(|cause| self.error(cause))
            }
            false => Ok(()),
        }
    }

    /// Like `cut_back`, but takes the bytes before the position from the file at `source`.
    pub(crate) fn refill_from(&self, source: &Path) -> Result<(), Error> {
        let mut file = self.writer.get_ref();
        let mut refill = || {
            let mut source = File::open(source)?;
            file.set_len(0)?;
            io::copy(&mut source, &mut file).map(drop)
        };
        match self.is_rewritable {
            true => refill().map_err(|cause| self.error(cause)),
            false => Ok(()),
        }
    }

    /// Its path, if what was written can be read back from there.
    pub(crate) fn lasting_path(&self) -> Option<&Path> {
        self.is_rewritable.then_some(&self.path)
    }

    #[inline]
    pub(crate) fn write(&mut self, mut bytes: &[u8]) -> Result<(), Error> {
        let start = self.position;
        self.position += bytes.len() as u64;
        if !self.is_rewritable {
            let delivered = self.earlier.delivered.fetch_max(self.position, Relaxed);
            bytes = &bytes[(delivered.min(self.position) - start) as usize..];
        }
        (self.writer.write_all(bytes)).map_err(|cause| self.error(cause))?;
        if self.is_regular {
            start_saving(self.writer.get_ref(), start..self.position);
        }
        Ok(())
    }

    /// Warns of each `topic` once, also if the run starts again, and of only a few in all.
    pub(super) fn warn_once(&self, topic: u64, text: impl FnOnce() -> String) {
        let mut warned_of = self.earlier.warned_of.lock();
        if warned_of.len() > MOST_WARNINGS || warned_of.contains(&topic) {
            return;
        }
        warned_of.push(topic);
        let text = match warned_of.len() {
            ..=MOST_WARNINGS => text(),
            _ => "there is more of the kind, which is not shown".into(),
        };
        print_warning(format_args!(
            "{} {}: {text}",
            self.option,
            self.path.display()
        ));
    }

    /// How many bytes it has been given.
    pub(crate) fn position(&self) -> u64 {
        self.position
    }

    /// Returns once all that was written is on disk.
    pub(crate) fn save(&mut self) -> Result<(), Error> {
        self.flush()?;
        if self.is_regular {
            sync(self.writer.get_ref()).map_err(|cause| self.error(cause))?;
        }
        Ok(())
    }

    /// Syncs and closes the file. Both are checked, as a local disk reports a late error only to a
    /// sync, and a network file system also to a close.
    pub(crate) fn close(mut self) -> Result<(), Error> {
        self.save()?;
        close(self.writer.into_parts().0)
            .map_err(|cause| Error::failed(cannot_write(self.option, &self.path, cause)))
    }

    fn error(&self, cause: io::Error) -> Error {
        Error::failed(cannot_write(self.option, &self.path, cause))
    }
}

/// Asks the system to start writing the file to disk, whenever the range just `written` crosses a
/// multiple of `WRITE_BACK_BYTES`.
#[inline]
pub(crate) fn start_saving(file: &File, written: Range<u64>) {
    if written.start / WRITE_BACK_BYTES != written.end / WRITE_BACK_BYTES {
        // SAFETY: it takes no pointer. It is only a hint, and `sync` finds any error.
        unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
    }
}

/// Returns once a file or folder is on disk, as far as its file system can ensure that.
pub(crate) fn sync(file: &File) -> io::Result<()> {
    file.sync_data().or_else(|cause| match cause.kind() {
        ErrorKind::InvalidInput | ErrorKind::Unsupported => Ok(()),
        _ => Err(cause),
    })
}

/// Unlike dropping the file, this reports an error.
pub(crate) fn close(file: File) -> io::Result<()> {
    match nix::unistd::close(file) {
        Ok(()) | Err(Errno::EINTR) => Ok(()),
        Err(cause) => Err(cause.into()),
    }
}

fn cannot_write(option: &str, path: &Path, cause: io::Error) -> String {
    format!("{option} {}: cannot write: {cause}", path.display())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Makes the kernel answer this thread's calls of one kind with `error`.
    fn fail_calls(call: libc::c_long, error: i32) {
        use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
        let step = |code: u32, jf, k| libc::sock_filter {
            code: code as u16,
            jt: 0,
            jf,
            k,
        };
        let mut steps = [
            step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
            step(BPF_JMP | BPF_JEQ, 1, call as u32),
            step(BPF_RET, 0, libc::SECCOMP_RET_ERRNO | error as u32),
            step(BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
        ];
        let (len, filter) = (steps.len() as u16, steps.as_mut_ptr());
        let program = libc::sock_fprog { len, filter };
        // SAFETY: the kernel copies the program, which outlives the call.
        let results = unsafe {
            [
                libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize),
                libc::prctl(
                    libc::PR_SET_SECCOMP,
                    libc::SECCOMP_MODE_FILTER as usize,
                    &program,
                ),
            ]
        };
        assert_eq!(results, [0, 0]);
    }

    #[test]
    fn an_error_that_shows_only_at_sync_or_close_is_reported() {
        for (call, error, reported) in [
            (libc::SYS_close, libc::EDQUOT, true),
            (libc::SYS_fdatasync, libc::EIO, true),
            // Some file systems cannot sync.
            (libc::SYS_fdatasync, libc::EINVAL, false),
        ] {
            let (_handle, path) = tempfile::NamedTempFile::new().unwrap().into_parts();
            let write_and_close = || {
                let mut file = OutputFile::open("--stats", &path)?.cleared()?;
                file.write(b"row")?;
                fail_calls(call, error);
                file.close()
            };
            let outcome = std::thread::scope(|scope| scope.spawn(write_and_close).join().unwrap());
            let text = cannot_write("--stats", &path, io::Error::from_raw_os_error(error));
            assert_eq!(outcome.err(), reported.then(|| Error::failed(text)));
        }
    }
}
