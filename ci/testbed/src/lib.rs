//! Starts a program as threads, under `mpirun`, or on two test hosts, always with a time limit.
//!
//! `MPIRUN` names another launcher than `mpirun`, such as MPICH's.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, kill, sigaction};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

const TIME_LIMIT: Duration = Duration::from_secs(120);
/// What MPICH's launcher prints, after a rule, when a rank leaves without `MPI_Finalize`.
const MPICH_FAILURE: &str = "\n=   BAD TERMINATION";

/// How to start the ranks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Launch {
    /// No launcher, and no `--ranks`.
    Direct,
    /// This many threads.
    Threads(usize),
    /// This many processes on this machine.
    Mpirun(usize),
    /// This many processes on each of two test hosts. See [`has_test_hosts`].
    TwoHosts(usize, usize),
}

fn mpirun() -> String {
    std::env::var("MPIRUN").unwrap_or_else(|_| "mpirun".into())
}

/// Whether the launcher is Open MPI's.
pub fn is_open_mpi() -> bool {
    let version = Command::new(mpirun()).arg("--version").output();
    version.is_ok_and(|output| String::from_utf8_lossy(&output.stdout).contains("Open MPI"))
}

/// Whether these are the tests with MPICH. If not, says that the test is skipped.
pub fn is_mpich() -> bool {
    !is_open_mpi() || skipped("it is for `ci/test-mpich`")
}

/// Whether namespaces can be made here. If not, says that the test is skipped.
pub fn has_namespaces() -> bool {
    let mut probe = Command::new("unshare");
    let probe = probe
        .args(["--net", "--uts", "--ipc", "--mount", "true"])
        .output();
    probe.is_ok_and(|output| output.status.success()) || skipped("namespaces cannot be made here")
}

/// Whether [`Launch::TwoHosts`] works here. If not, says that the test is skipped.
pub fn has_test_hosts() -> bool {
    has_namespaces() && (is_open_mpi() || skipped("the test hosts need Open MPI"))
}

fn skipped(why: &str) -> bool {
    // Straight to the stream, which the test harness does not capture.
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    let line = format!("SKIPPED {test}: {why}\n");
    std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes()).unwrap();
    false
}

impl Launch {
    /// The command that runs `program` with `args`, which are split at white space.
    pub fn command(self, program: impl AsRef<OsStr>, args: &str) -> Command {
        let mut command = match self {
            Self::Direct | Self::Threads(_) => Command::new(&program),
            Self::Mpirun(ranks) => {
                let mut command = Command::new(mpirun());
                command.args(["-np", &ranks.to_string()]).arg(program);
                command
            }
            Self::TwoHosts(a, b) => {
                let mut command =
                    Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../two-hosts"));
                command
                    .args([a, b].map(|ranks| ranks.to_string()))
                    .arg(program);
                command
            }
        };
        command.args(args.split_whitespace());
        if let Self::Threads(ranks) = self {
            command.arg(format!("--ranks={ranks}"));
        }
        if let Self::Mpirun(_) = self {
            command.env("OMPI_ALLOW_RUN_AS_ROOT", "1");
            command.env("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1");
            command.env("OMPI_MCA_rmaps_base_oversubscribe", "1");
            // Shared memory only, which also spares the search for network hardware.
            command
                .env("OMPI_MCA_pml", "ob1")
                .env("OMPI_MCA_btl", "^tcp,openib,ofi,uct");
            // Loading the drivers that these leave out would take a third of a short job's time.
            command
                .env("OMPI_MCA_mtl", "^psm,psm2,ofi")
                .env("OMPI_MCA_osc", "sm");
            command.env("OMPI_MCA_oob_tcp_if_include", "lo");
            // The same for MPICH. A test that needs loopback asks for it.
            command
                .env("UCX_TLS", "self,posix")
                .env("UCX_NET_DEVICES", "lo");
        }
        command
    }

    /// Runs to the end, with MPICH's ranks joined by TCP on loopback, as on different nodes.
    pub fn run_over_tcp(self, program: impl AsRef<OsStr>, args: &str) -> Finished {
        Job::start(self.command(program, args).env("UCX_TLS", "self,tcp")).wait()
    }

    /// Runs to the end.
    pub fn run(self, program: impl AsRef<OsStr>, args: &str) -> Finished {
        Job::start(&mut self.command(program, args)).wait()
    }

    /// Runs with `--json`, requires success, and returns the summary.
    #[track_caller]
    pub fn summary(self, program: impl AsRef<OsStr>, args: &str) -> Value {
        self.run(program, &format!("{args} --json"))
            .expect(0)
            .json()
    }
}

/// The variables of the first task of a Slurm step. With these, Open MPI aborts in `MPI_Init`.
pub const SLURM: &str = "SLURM_JOB_ID=7 SLURM_JOBID=7 SLURM_STEP_ID=0 SLURM_STEPID=0 \
                         SLURM_NODELIST=localhost SLURM_PROCID=0";

/// Runs `program` with no launcher, but with the `variables` that one would set, as `NAME=VALUE`s.
pub fn run_as_task(variables: &str, program: &str, args: &str) -> Finished {
    let mut command = Launch::Direct.command(program, args);
    command.envs(
        variables
            .split_whitespace()
            .flat_map(|pair| pair.split_once('=')),
    );
    // An MPI that starts alone needs no network.
    command
        .env("OMPI_MCA_pml", "ob1")
        .env("OMPI_MCA_btl", "self");
    command.env("OMPI_MCA_ess_singleton_isolated", "1");
    Job::start(&mut command).wait()
}

/// A running command. It is ended when dropped.
pub struct Job {
    child: Child,
    description: String,
    streams: TempDir,
}

impl Job {
    /// Starts `command`, and keeps what it prints.
    pub fn start(command: &mut Command) -> Self {
        static ONCE: std::sync::Once = std::sync::Once::new();
        ONCE.call_once(keep_ignored_signals_from_jobs);
        let streams = tempfile::tempdir().unwrap();
        let stream = |name| File::create(streams.path().join(name)).unwrap();
        command
            .stdin(Stdio::null())
            .stdout(stream("out"))
            .stderr(stream("err"));
        // Open MPI jobs that start at the same moment race to make one session directory.
        command.env("OMPI_MCA_orte_tmpdir_base", streams.path());
        // Where MPI links UCX, its signal handlers would hide that a stack has overflowed.
        command.env("UCX_ERROR_SIGNALS", "");
        let description = format!("{:?} {:?}", command.get_program(), command.get_args());
        let child = (command.spawn()).unwrap_or_else(|cause| panic!("{description}: {cause}"));
        Self {
            child,
            description,
            streams,
        }
    }

    /// The id of the process that was started.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// What it has written to standard error so far.
    pub fn stderr(&self) -> String {
        self.stream("err")
    }

    fn stream(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.streams.path().join(name)).unwrap()).into_owned()
    }

    /// Waits until `ready` gives a value. Panics at the time limit.
    pub fn until<T>(&mut self, mut ready: impl FnMut(&mut Self) -> Option<T>) -> T {
        let start = Instant::now();
        loop {
            if let Some(value) = ready(self) {
                return value;
            }
            assert!(
                start.elapsed() < TIME_LIMIT,
                "{} timed out\n{}",
                self.description,
                self.stderr()
            );
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    /// Waits for it to end. Panics at the time limit.
    pub fn wait(mut self) -> Finished {
        let status = self.until(|job| job.child.try_wait().unwrap());
        Finished {
            code: status
                .code()
                .or(status.signal().map(|signal| -signal))
                .unwrap(),
            stdout: self.stream("out"),
            stderr: self.stream("err"),
            description: self.description.clone(),
        }
    }
}

/// Tests that run in the background or under `nohup` ignore these signals, and so would their jobs.
/// A handler that does nothing has the same effect here, and is not inherited.
fn keep_ignored_signals_from_jobs() {
    extern "C" fn nothing(_: i32) {}
    let handler = SigHandler::Handler(nothing);
    let action = SigAction::new(handler, SaFlags::SA_RESTART, SigSet::empty());
    for signal in [Signal::SIGINT, Signal::SIGHUP] {
        // SAFETY: the handler does nothing, and any other action is the one that was there.
        unsafe {
            let before = sigaction(signal, &action).unwrap();
            if !matches!(before.handler(), SigHandler::SigIgn) {
                sigaction(signal, &before).unwrap();
            }
        }
    }
}

/// Sends `signal` to a process that this test started.
pub fn signal(process: u32, signal: Signal) {
    kill(Pid::from_raw(process as i32), signal).unwrap();
}

/// The processes below `process`.
pub fn descendants(process: u32) -> Vec<u32> {
    let threads = fs::read_dir(format!("/proc/{process}/task"))
        .into_iter()
        .flatten()
        .flatten();
    let lists =
        threads.filter_map(|thread| fs::read_to_string(thread.path().join("children")).ok());
    let children: Vec<u32> = lists
        .flat_map(|list| Vec::from_iter(list.split_whitespace().flat_map(str::parse::<u32>)))
        .collect();
    let below = children.iter().flat_map(|&child| descendants(child));
    below.chain(children.iter().copied()).collect()
}

impl Drop for Job {
    fn drop(&mut self) {
        if self.child.try_wait().is_ok_and(|status| status.is_none()) {
            for process in descendants(self.id()) {
                let _ = kill(Pid::from_raw(process as i32), Signal::SIGKILL);
            }
            // A launcher whose ranks are gone cleans up and ends by itself.
            std::thread::sleep(Duration::from_millis(200));
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }
}

/// A command that has ended.
#[derive(Debug)]
pub struct Finished {
    /// The exit code, or minus the signal that ended it.
    pub code: i32,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
    description: String,
}

impl Finished {
    /// Requires this exit code.
    #[track_caller]
    pub fn expect(self, code: i32) -> Self {
        // When a rank fails, MPICH's launcher kills the others, and may exit with that signal's number.
        let is_masked = (self.code, code) == (9, 1) && self.stdout.contains(MPICH_FAILURE);
        assert!(
            self.code == code || is_masked,
            "exit code {}, not {code}: {}\n{}{}",
            self.code,
            self.description,
            self.stdout,
            self.stderr
        );
        self
    }

    /// Requires this exit code and exactly one error, which has all of `words`. Returns its line.
    #[track_caller]
    pub fn expect_error(self, code: i32, words: &[&str]) -> String {
        let this = self.expect(code);
        let errors: Vec<_> = this
            .stderr
            .lines()
            .filter(|line| line.starts_with("error: "))
            .collect();
        let complete = words.iter().all(|word| this.stderr.contains(word));
        assert!(
            errors.len() == 1 && complete,
            "wanted one error with {words:?}: {this:#?}"
        );
        errors[0].to_owned()
    }

    /// Its standard output, which must be one JSON value, up to any report of a failure that
    /// MPICH's launcher adds.
    #[track_caller]
    pub fn json(&self) -> Value {
        let own = match self.stdout.split_once(MPICH_FAILURE) {
            Some((own, _)) if self.code != 0 => own.trim_end_matches('='),
            _ => &self.stdout,
        };
        serde_json::from_str(own).unwrap_or_else(|cause| panic!("{cause}: {self:#?}"))
    }
}

/// A count in a summary, by its path, such as `sends.pool`.
#[track_caller]
pub fn count(summary: &Value, path: &str) -> u64 {
    let found = path
        .split('.')
        .fold(summary, |value, key| &value[key])
        .as_u64();
    found.unwrap_or_else(|| panic!("no count {path} in {summary}"))
}

/// Requires that two summaries have the same count, digest, results and ending.
#[track_caller]
pub fn assert_agrees(found: &Value, sequential: &Value) {
    for field in [
        "events_committed",
        "digest",
        "results",
        "stop_reason",
        "final_time",
    ] {
        assert_eq!(found[field], sequential[field], "{field} of {found}");
    }
}

/// Compiles and runs the tutorial's code.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/tutorial.md")]
mod tutorial {}

/// Compiles and runs the recipes.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/recipes.md")]
mod recipes {}

/// The same for the programs of the pages on studies and on debugging.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/studies.md")]
#[doc = include_str!("../../../docs/debugging.md")]
mod studies {}
