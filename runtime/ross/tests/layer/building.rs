//! The ways in which projects find and link ROSS.

use std::fs;
use std::process::Command;

use nodewarp_testbed::Job;

use crate::installed::*;

#[test]
fn pkg_config_serves_c_and_cpp_with_gcc_and_clang() {
    for with in ["gcc", "g++", "clang", "clang++"] {
        assert_totals(run(1, &compile(with, "post"), ""), POST);
    }
}

#[test]
fn cmake_serves_c_and_cpp_by_both_names_of_the_target() {
    let (build, flags) = (WORK.join("cmake"), extra_flags());
    let mut configure = Command::new("cmake");
    configure
        .args(["-S", MODELS, "-B"])
        .arg(&build)
        .env("CMAKE_PREFIX_PATH", &*PREFIX);
    configure.envs([("CC", compiler("clang")), ("CXX", compiler("g++"))]);
    succeed(configure.envs([("CFLAGS", &flags), ("CXXFLAGS", &flags)]));
    succeed(Command::new("cmake").arg("--build").arg(&build));
    for program in ["post", "post++"] {
        assert_totals(run(2, &build.join(program), "--synch=3"), POST);
    }
}

#[test]
fn a_makefile_that_names_only_ross_links_and_sees_only_its_names() {
    let (program, prefix) = (WORK.join("by-hand"), PREFIX.display());
    let flags = format!(
        "-I{prefix}/include/ross -L{prefix}/lib -lROSS -lm {}",
        extra_flags()
    );
    let mut command = Command::new("mpicc");
    command
        .env("OMPI_CC", compiler("cc"))
        .arg(format!("{MODELS}/post.c"));
    succeed(
        command
            .args(flags.split_whitespace())
            .arg("-o")
            .arg(&program),
    );
    assert_totals(run(1, &program, ""), POST);

    let mut list = Command::new("nm");
    let names = succeed(
        list.args(["-g", "--defined-only"])
            .arg(PREFIX.join("lib/libROSS.a")),
    )
    .stdout;
    assert!(
        names.contains(" tw_run\n") && names.lines().count() < 200,
        "{names}"
    );
}

#[test]
fn install_leaves_ross_itself_alone_and_refuses_another_library() {
    let prefix = tempfile::tempdir().unwrap();
    let install = |library| {
        let mut command = Command::new(INSTALL);
        Job::start(command.arg("--library").arg(library).arg(prefix.path())).wait()
    };
    install(INSTALL.into()).expect_error(2, &["is not the ROSS layer"]);
    let theirs = prefix.path().join("lib/libROSS.a");
    fs::write(&theirs, "theirs").unwrap();
    install(library()).expect_error(2, &["holds ROSS itself"]);
    assert_eq!(fs::read_to_string(theirs).unwrap(), "theirs");
}
