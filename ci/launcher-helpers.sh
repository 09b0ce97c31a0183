# What ci/test-slurm and ci/test-openmpi5 share. They source it in the project's root.

# Ranks talk through shared memory only.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_pml=ob1 UCX_TLS=self,posix

fail() {
    echo "error: $*" >&2
    exit 1
}

step() {
    printf '== [%ss] %s\n' "$SECONDS" "$*"
}

require_namespaces() {
    unshare --net --mount --pid --fork true || fail "this needs root, to make namespaces"
}

# build FOLDER: builds FOLDER/debug/nodewarp with the MPI that MPICC names. The runs are tiny, so it
# is not optimised.
build() {
    CARGO_INCREMENTAL=0 CARGO_PROFILE_DEV_OPT_LEVEL=0 \
        cargo build --locked --features mpi --bin nodewarp --target-dir "$1"
}

# isolated SECONDS COMMAND...: runs the command on a test host that has only loopback, with a
# temporary folder in $scratch. The kernel ends all that it has started when it ends or runs out of time.
isolated() {
    local limit=$1 code=0
    shift
    scratch=$(mktemp -d)
    export scratch
    trap 'rm -rf "$scratch"' EXIT
    # With 127.0.0.1 alone, the C library resolves no name for programs that ask for a usable address.
    TMPDIR=$scratch timeout --foreground --signal=KILL "$limit" \
        unshare --net --mount --uts --ipc --pid --kill-child --mount-proc sh -ec '
            hostname testhost
            ip link set lo up
            ip address add 127.0.0.2/8 dev lo
            echo "127.0.0.1 localhost testhost" >"$scratch/hosts"
            mount --bind "$scratch/hosts" /etc/hosts
            mount -t tmpfs tmpfs /dev/shm
            "$@"' sh "$@" || code=$?
    if ((code)); then
        tail -n 20 "$scratch"/*.log >&2 || true
        fail "a check failed, or they took over $limit s"
    fi
    rm -rf "$scratch"
}

# await WHAT COMMAND...: waits until the command succeeds, for at most a minute.
await() {
    local what=$1 deadline=$((SECONDS + 60))
    shift
    until "$@"; do
        ((SECONDS < deadline)) || fail "timed out waiting for $what"
        sleep 0.1
    done
}

# expect FILE CONDITION: requires that the file holds one JSON value, of which jq's condition is true.
expect() {
    jq --exit-status --slurp "length == 1 and (.[0] | $2)" "$1" >/dev/null || fail "not $2: $(cat "$1")"
}

# expect_straight FILE OPTION...: requires that the summary is that of one sequential PHOLD run.
expect_straight() {
    local file=$1 result='[.digest, .events_committed, .stop_reason]'
    shift
    nodewarp phold "$@" --ranks=1 --json >straight.json
    expect "$file" "$result == $(jq --compact-output "$result" straight.json)"
}
