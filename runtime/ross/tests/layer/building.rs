//! The ways in which projects find and link ROSS.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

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
    for (language, variable) in [("C", "MPICC"), ("CXX", "MPICXX")] {
        let wrapper = env::var(variable).ok();
        configure.args(wrapper.map(|wrapper| format!("-DMPI_{language}_COMPILER={wrapper}")));
    }
    configure.envs([("CC", compiler("clang")), ("CXX", compiler("g++"))]);
    succeed(configure.envs([("CFLAGS", &flags), ("CXXFLAGS", &flags)]));
    succeed(Command::new("cmake").arg("--build").arg(&build));
    for program in ["post", "post++"] {
        assert_totals(run(2, &build.join(program), "--synch=3"), POST);
    }
}

#[test]
fn the_layers_folder_stands_in_for_the_source_tree_of_ross() {
    let (build, link, flags) = (WORK.join("in-tree"), WORK.join("ROSS"), extra_flags());
    std::os::unix::fs::symlink(env!("CARGO_MANIFEST_DIR"), &link).unwrap();
    let mut configure = Command::new("cmake");
    configure
        .args(["-S", &format!("{MODELS}/in-tree"), "-B"])
        .arg(&build);
    configure.arg(format!("-DROSS_TREE={}", link.display()));
    configure.args(env::var("MPICC").map(|wrapper| format!("-DMPI_C_COMPILER={wrapper}")));
    configure.env("NODEWARP_ROSS_LIBRARY", library());
    succeed(configure.envs([("CC", compiler("cc")), ("CFLAGS", &flags)]));
    succeed(Command::new("cmake").arg("--build").arg(&build));
    assert_totals(run(2, &build.join("post"), "--synch=3"), POST);
}

/// Compiles `post` as a makefile does, with MPI's compiler `wrapper` and what `ross-config` says.
fn compile_by_hand(wrapper: &str, name: &str) -> PathBuf {
    let mut ask = Command::new(PREFIX.join("bin/ross-config"));
    let folders = succeed(ask.args(["--cflags", "--ldflags"])).stdout;
    let (program, flags) = (
        WORK.join(name),
        format!("{folders} -lROSS -lm {}", extra_flags()),
    );
    let mut command = Command::new(wrapper);
    command
        .env("OMPI_CC", compiler("cc"))
        .arg(format!("{MODELS}/post.c"));
    succeed(
        command
            .args(flags.split_whitespace())
            .arg("-o")
            .arg(&program),
    );
    program
}

#[test]
fn a_layer_built_with_mpich_refuses_open_mpi() {
    if nodewarp_testbed::is_mpich() {
        let program = compile_by_hand("mpicc.openmpi", "other-mpi");
        run(1, &program, "").expect_error(2, &["linked with Open MPI", "built with MPICH"]);
    }
}

#[test]
fn a_makefile_that_names_only_ross_links_and_sees_only_its_names() {
    let wrapper = env::var("MPICC").unwrap_or_else(|_| "mpicc".into());
    assert_totals(run(1, &compile_by_hand(&wrapper, "by-hand"), ""), POST);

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
fn install_leaves_ross_itself_and_others_headers_alone_and_refuses_another_library() {
    let prefix = tempfile::tempdir().unwrap();
    let install = |library| {
        let mut command = Command::new(INSTALL);
        Job::start(command.arg("--library").arg(library).arg(prefix.path())).wait()
    };
    install(INSTALL.into()).expect_error(2, &["is not the ROSS layer"]);
    let config = prefix.path().join("include/config.h");
    fs::write(&config, "theirs").unwrap();
    install(library()).expect(0);
    assert_eq!(fs::read_to_string(config).unwrap(), "theirs");

    fs::remove_dir_all(prefix.path().join("include")).unwrap();
    let theirs = prefix.path().join("lib/libROSS.a");
    fs::write(&theirs, "theirs").unwrap();
    install(library()).expect_error(2, &["holds ROSS itself"]);
    assert_eq!(fs::read_to_string(theirs).unwrap(), "theirs");
}
