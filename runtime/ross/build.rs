//! Compiles the layer's C, and gives its Rust the header's declarations.

#[cfg(not(feature = "mpi"))]
fn main() {}

#[cfg(feature = "mpi")]
fn main() {
    println!("cargo::rerun-if-changed=c");
    println!("cargo::rerun-if-changed=core");
    let mpi = build_probe_mpi::probe().expect("the ROSS layer needs an MPI library");
    let mut build = cc::Build::new();
    (build.include("core").includes(&mpi.include_paths)).std("gnu11");
    // An exception that a handler lets out finds no way past these frames, so C++ reports it.
    (build.clone().file("c/calls.c"))
        .flag("-fno-asynchronous-unwind-tables")
        .flag("-fno-unwind-tables")
        .compile("ross_calls");
    let files = ["globals", "hook", "lps", "run", "services", "unsupported"];
    (build.files(files.map(|name| format!("c/{name}.c")))).compile("ross_c");

    let out = std::path::PathBuf::from(std::env::var_os("OUT_DIR").expect("Cargo sets it"));
    bindgen::builder()
        .header("c/layer.h")
        .clang_arg("-Icore")
        .allowlist_var("g_tw_.*|g_st_.*|nw_.*|stdout|stderr|ROSS_VERSION|MAX_TIE_CHAIN")
        .allowlist_function("nw_c_.*|tw_nnodes|tw_net_abort|tw_net_barrier")
        .allowlist_type("tw_.*|crv_.*|SeedType|GVT_HOOK_STATUS")
        .opaque_type("_IO_FILE")
        .blocklist_var("nw_thread")
        .prepend_enum_name(false)
        .layout_tests(false)
        .generate_comments(false)
        .generate()
        .expect("the header parses")
        .write_to_file(out.join("ross.rs"))
        .expect("OUT_DIR can be written");
}
