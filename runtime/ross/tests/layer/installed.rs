//! Installs the library that Cargo has built with these tests, and builds and runs models on it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use nodewarp_testbed::{Finished, Job, Launch};

pub(crate) const MODELS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/models");
pub(crate) const INSTALL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/install");

/// What `post` gives with no options.
pub(crate) const POST: Totals = ("4075", "3929913666993236603 12282861441662603756 4075 3");

/// The net events, and the model's own line.
pub(crate) type Totals = (&'static str, &'static str);

/// Emptied at the start of each run of the tests.
pub(crate) static WORK: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("ross-layer");
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    folder
});

pub(crate) static PREFIX: LazyLock<PathBuf> = LazyLock::new(|| {
    let prefix = WORK.join("prefix");
    succeed(
        Command::new(INSTALL)
            .arg("--library")
            .arg(library())
            .arg(&prefix),
    );
    prefix
});

pub(crate) static POST_PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| compile("cc", "post"));
pub(crate) static POST_IN_CPP: LazyLock<PathBuf> = LazyLock::new(|| compile("c++", "post"));
pub(crate) static CASES: LazyLock<PathBuf> = LazyLock::new(|| compile("cc", "cases"));

/// The latest beside this program, of those with the feature `mpi`.
pub(crate) fn library() -> PathBuf {
    let program = std::env::current_exe().unwrap();
    let files = fs::read_dir(program.parent().unwrap()).unwrap();
    let libraries = files.filter_map(|file| {
        let path = file.unwrap().path();
        let stem = path
            .file_name()?
            .to_str()?
            .strip_suffix(".a")?
            .strip_prefix("lib")?;
        let sources = stem
            .starts_with("nodewarp_ross")
            .then(|| format!("{stem}.d"))?;
        let sources = fs::read_to_string(path.with_file_name(sources)).ok()?;
        sources.contains("model.rs").then_some(path)
    });
    let latest = libraries.max_by_key(|path| path.metadata().unwrap().modified().unwrap());
    latest.expect("Cargo builds the library before its tests")
}

#[track_caller]
pub(crate) fn succeed(command: &mut Command) -> Finished {
    Job::start(command).wait().expect(0)
}

/// `ci/test-asan` gives the models the library's sanitizer through this.
pub(crate) fn extra_flags() -> String {
    std::env::var("MODEL_FLAGS").unwrap_or_default()
}

/// The compiler, or clang for a sanitizer, as the library's checks are LLVM's.
pub(crate) fn compiler(wanted: &str) -> &str {
    match wanted {
        _ if extra_flags().is_empty() => wanted,
        _ if wanted.ends_with("++") => "clang++",
        _ => "clang",
    }
}

/// Through pkg-config. The header must give no warning.
pub(crate) fn compile(with: &str, model: &str) -> PathBuf {
    let mut ask = Command::new("pkg-config");
    ask.env("PKG_CONFIG_PATH", PREFIX.join("lib/pkgconfig"));
    let flags = succeed(ask.args(["--cflags", "--libs", "ross"])).stdout;
    let language = match with.ends_with("++") {
        true => "-x c++",
        false => "-std=gnu99",
    };
    let (program, flags) = (WORK.join(format!("{model}-{with}")), flags + &extra_flags());
    let mut command = Command::new(compiler(with));
    command
        .args(language.split(' '))
        .args(["-Wall", "-Werror", "-O1"]);
    command
        .arg(format!("{MODELS}/{model}.c"))
        .args(flags.split_whitespace());
    succeed(command.arg("-o").arg(&program));
    program
}

/// On one rank there is no launcher. The program writes `ross.csv` in `folder`.
pub(crate) fn command(ranks: usize, program: &Path, args: &str, folder: &Path) -> Command {
    let mut command = match ranks {
        1 => Launch::Direct.command(program, args),
        _ => Launch::Mpirun(ranks).command(program, args),
    };
    // Without a launcher, this spares Open MPI its helper process and its search for hardware.
    command.env("OMPI_MCA_ess_singleton_isolated", "1");
    if ranks == 1 {
        command
            .env("OMPI_MCA_pml", "ob1")
            .env("OMPI_MCA_btl", "self");
    }
    command.current_dir(folder);
    command
}

pub(crate) fn run_in(ranks: usize, program: &Path, args: &str, folder: &Path) -> Finished {
    Job::start(&mut command(ranks, program, args, folder)).wait()
}

pub(crate) fn run(ranks: usize, program: &Path, args: &str) -> Finished {
    run_in(ranks, program, args, tempfile::tempdir().unwrap().path())
}

pub(crate) fn post(ranks: usize, args: &str) -> Finished {
    run(ranks, &POST_PROGRAM, args)
}

/// `args` start with the name of the case.
pub(crate) fn case(ranks: usize, args: &str) -> Finished {
    run(ranks, &CASES, &format!("--case={args}"))
}

/// The rest of each line of standard output that starts with `start`.
pub(crate) fn lines<'a>(run: &'a Finished, start: &str) -> Vec<&'a str> {
    let rests = run
        .stdout
        .lines()
        .filter_map(|line| line.trim().strip_prefix(start));
    rests.map(str::trim).collect()
}

#[track_caller]
pub(crate) fn figure(run: &Finished, label: &str) -> u64 {
    match lines(run, label)[..] {
        [value] => value.parse().unwrap(),
        _ => panic!("wanted one line with {label}: {run:#?}"),
    }
}

#[track_caller]
pub(crate) fn assert_totals(run: Finished, (events, totals): Totals) -> Finished {
    let run = run.expect(0);
    let found = [lines(&run, "Net Events Processed"), lines(&run, "totals:")];
    assert_eq!(found, [[events], [totals]], "{run:#?}");
    run
}
