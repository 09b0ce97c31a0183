//! Runs commands under a time limit, and leaves none of their processes behind.
//!
//! Output goes to unnamed files, so nothing here wakes up for it while a run is being timed.

mod family;

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use nix::sys::prctl;
use nix::sys::signal::Signal;
use nix::unistd::Pid;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use self::family::Family;
use crate::command::CommandLine;
use crate::error::{Error, Result};
use crate::launcher::WHERE_PREDICT_GOES;
use crate::summary::Summary;

/// How often a timed run is checked for its limit and for an interrupt.
const POLL: Duration = Duration::from_millis(100);
const MEMORY_POLL: Duration = Duration::from_millis(10);
/// How long a launcher gets to end its ranks, some of which only it can reach.
const GRACE: Duration = Duration::from_secs(3);
/// Only this much of the end of an output is read.
const MOST_OUTPUT_BYTES: u64 = 16 << 20;

/// How to run a command.
#[derive(Clone, Copy, Default)]
pub(crate) struct Conditions<'a> {
    pub(crate) limit: Option<Duration>,
    pub(crate) directory: Option<&'a Path>,
    /// Sampling walks page tables, so such a run's time means nothing.
    pub(crate) sample_memory: bool,
}

/// A run that exited with 0.
pub(crate) struct Finished {
    pub(crate) stdout: String,
    pub(crate) wall: Duration,
    /// `None` unless memory was sampled.
    pub(crate) peak_bytes: Option<u64>,
}

/// Why a run gave no result.
#[derive(Clone, Debug)]
pub(crate) enum Failure {
    TimedOut(Duration),
    Exited {
        status: ExitStatus,
        message: String,
    },
    /// It could not start, or its output made no sense.
    Other(String),
}

impl Failure {
    /// Whether the program refused its options.
    pub(crate) fn is_usage(&self) -> bool {
        matches!(self, Self::Exited { status, .. } if status.code() == Some(2))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::TimedOut(limit) => write!(f, "timed out after {limit:.1?}"),
            Self::Exited { status, message } if message.is_empty() => write!(f, "{status}"),
            Self::Exited { status, message } => write!(f, "{message} ({status})"),
            Self::Other(message) => f.write_str(message),
        }
    }
}

/// Starts runs, and turns a signal into the end of the current one.
pub(crate) struct Runner {
    /// The signal received, or 0.
    signal: Arc<AtomicUsize>,
    /// Whether other runs are under way beside its own.
    is_shared: bool,
}

impl Runner {
    pub(crate) fn new() -> Result<Self> {
        family::adopt_orphans().map_err(Error::io("become a subreaper"))?;
        let signal = Arc::new(AtomicUsize::new(0));
        for number in [SIGINT, SIGTERM, SIGHUP] {
            // What was ignored at the start, as a hang-up is under nohup, must stay so.
            if !family::ignores(number) {
                signal_hook::flag::register_usize(number, Arc::clone(&signal), number as usize)
                    .map_err(Error::io("handle signals"))?;
            }
        }
        Ok(Self {
            signal,
            is_shared: false,
        })
    }

    /// Calls `work` on so many threads, which may each start runs. An orphan cannot be traced to its run, so
    /// orphans are killed only at the end.
    pub(crate) fn side_by_side(
        &self,
        jobs: u32,
        work: impl Fn(&Self) -> Result<()> + Sync,
    ) -> Result<()> {
        let (family, shared) = (
            Family::from_now_on(),
            Self {
                signal: self.signal.clone(),
                is_shared: jobs > 1,
            },
        );
        let outcome = thread::scope(|scope| {
            let spawn = |_| thread::Builder::new().spawn_scoped(scope, || work(&shared));
            let threads = Vec::from_iter((0..jobs).map(spawn));
            threads.into_iter().try_for_each(|thread| {
                thread
                    .map_err(Error::io("start a thread"))?
                    .join()
                    .expect("a job does not panic")
            })
        });
        family.kill();
        outcome
    }

    /// Runs a program built on nodewarp, whose command already has `--json`.
    pub(crate) fn simulate(
        &self,
        command: &CommandLine,
        limit: Option<Duration>,
    ) -> Result<Result<Summary, Failure>> {
        let outcome = self.run(
            command,
            Conditions {
                limit,
                ..Conditions::default()
            },
        )?;
        let outcome = outcome.and_then(|run| Summary::parse(&run.stdout).map_err(Failure::Other));
        // An args file or a wrapper may add or drop the option, and the two kinds must never mix.
        let predicted = outcome.as_ref().map(|summary| summary.predicted.is_some());
        match (command.option("predict"), predicted) {
            (None, Ok(true)) => Err(Error::Usage(format!(
                "the simulation made a prediction, where a measurement is wanted\n  {WHERE_PREDICT_GOES}"
            ))),
            (Some(_), Ok(false)) => {
                Err(Error::Usage("the simulation ignores --predict".to_owned()))
            }
            _ => Ok(outcome),
        }
    }

    /// The outer error stops all work. The inner one is this run's alone.
    pub(crate) fn run(
        &self,
        command: &CommandLine,
        conditions: Conditions,
    ) -> Result<Result<Finished, Failure>> {
        self.check_interrupt()?;
        let capture = || tempfile::tempfile().map_err(Error::io("create a temporary file"));
        let (stdout, stderr) = (capture()?, capture()?);
        let strangers = (!self.is_shared).then(Family::from_now_on);
        let start = Instant::now();
        let mut child = match spawn(command, conditions.directory, &stdout, &stderr) {
            Ok(child) => child,
            Err(cause) => {
                let program = &command.words()[0];
                return Ok(Err(Failure::Other(format!(
                    "cannot start {program}: {cause}"
                ))));
            }
        };
        let mut family =
            strangers.unwrap_or_else(|| Family::Of(vec![Pid::from_raw(child.id() as i32)]));
        let (sender, exit) = mpsc::channel();
        thread::spawn(move || sender.send((child.wait(), start.elapsed())));

        let (ended, peak_bytes) = self.watch(&exit, &family, start, conditions);
        if ended.is_none() {
            family.signal_children(Signal::SIGTERM);
            let _ = exit.recv_timeout(GRACE);
        }
        if ended.is_none() || !self.is_shared {
            family.kill();
        }
        self.check_interrupt()?;

        let Some((status, wall)) = ended else {
            return Ok(Err(Failure::TimedOut(conditions.limit.unwrap_or_default())));
        };
        let status = status.map_err(Error::io("wait for a run"))?;
        let read = |file| read_end(file).map_err(Error::io("read a run's output"));
        let stdout = read(stdout)?;
        Ok(if status.success() {
            Ok(Finished {
                stdout,
                wall,
                peak_bytes,
            })
        } else {
            Err(Failure::Exited {
                status,
                message: complaint(&read(stderr)?, &stdout),
            })
        })
    }

    /// Waits for the exit, the limit or an interrupt. Also gives the peak memory, if asked to.
    fn watch<T>(
        &self,
        exit: &Receiver<T>,
        family: &Family,
        start: Instant,
        conditions: Conditions,
    ) -> (Option<T>, Option<u64>) {
        let mut peak_bytes = None;
        loop {
            let mut pause = POLL;
            if conditions.sample_memory {
                let sampling = Instant::now();
                peak_bytes = peak_bytes.max(Some(family.memory_bytes()));
                pause = MEMORY_POLL.max(sampling.elapsed() * 4);
            }
            let left = conditions
                .limit
                .map_or(pause, |limit| limit.saturating_sub(start.elapsed()));
            let ended = exit.recv_timeout(pause.min(left)).ok();
            if ended.is_some() || left.is_zero() || self.check_interrupt().is_err() {
                return (ended, peak_bytes);
            }
        }
    }

    fn check_interrupt(&self) -> Result<()> {
        // Ordering: the number is all that the handler publishes.
        match self.signal.load(Ordering::Relaxed) {
            0 => Ok(()),
            signal => Err(Error::Interrupted(signal as u8)),
        }
    }
}

fn spawn(
    line: &CommandLine,
    directory: Option<&Path>,
    stdout: &File,
    stderr: &File,
) -> io::Result<Child> {
    let mut command = Command::new(&line.words()[0]);
    command.args(&line.words()[1..]);
    command
        .stdin(Stdio::null())
        .stdout(stdout.try_clone()?)
        .stderr(stderr.try_clone()?);
    // In its own group it misses the terminal's Ctrl-C, and gets one signal from us instead.
    // A second would make mpirun quit without ending its ranks.
    command.process_group(0);
    if let Some(directory) = directory {
        command.current_dir(directory);
    }
    // SAFETY: the closure makes one system call, and neither allocates nor takes a lock.
    unsafe {
        // The run ends even if this process is killed outright.
        command.pre_exec(|| Ok(prctl::set_pdeathsig(Signal::SIGTERM)?));
    }
    command.spawn()
}

fn read_end(mut file: File) -> io::Result<String> {
    let length = file.metadata()?.len();
    file.seek(SeekFrom::Start(length.saturating_sub(MOST_OUTPUT_BYTES)))?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// The cause of a failure in one line: the program's own error, or else the first thing said.
fn complaint(stderr: &str, stdout: &str) -> String {
    let has_words = |line: &&str| line.contains(char::is_alphanumeric);
    let mut everything = stderr.lines().chain(stdout.lines());
    let lines: Vec<_> = match everything.find(|line| line.contains("error: ")) {
        Some(error) => vec![error.trim_start_matches("error: ")],
        None => stderr
            .lines()
            .filter(has_words)
            .take(3)
            .map(str::trim)
            .collect(),
    };
    crate::table::one_line(&lines.join(" ").chars().take(300).collect::<String>())
}
