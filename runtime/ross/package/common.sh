# What `install` and the CMake files share. They run it with bash.
set -euo pipefail

layer=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

fail() {
    echo "error: $1" >&2
    exit "${2:-1}"
}

# Writes standard input to a file, unless it is there already: a project then need not recompile.
put() {
    cat >"$work/file"
    cmp -s "$work/file" "$1" || install -D -m "${2:-644}" "$work/file" "$1"
}

# Gives the folder $1 all the other headers of ROSS's that models name. Each includes the ross.h beside
# them. A file of that name that is somebody else's stays.
put_other_headers() {
    local name text mark="/* Part of nodewarp's ROSS layer. */"
    for name in ross-{base,clock,extern,gvt,gvt-internal,inline,kernel-inline,network,random,random-internal,types} \
        config hash-quadratic network-mpi rand-clcg4 tw-{eventq,opts,timing} check-revent/crv-state \
        gvt/mpi_allreduce instrumentation/st-instrumentation queue/tw-queue rio/io; do
        case $name in
        rio/*) text="#error \"RIO is not supported by nodewarp's ROSS layer\"" ;;
        */*) text='#include "../ross.h"' ;;
        *) text='#include "ross.h"' ;;
        esac
        if [[ ! -e $1/$name.h ]] || grep -qF "$mark" "$1/$name.h"; then
            put "$1/$name.h" <<<"$mark"$'\n'"$text"
        fi
    done
}

# Makes $1, one object that shows only ROSS's names. Models link it quickly, and may have a METIS or a
# Rust library of their own. $2 is a libnodewarp_ross.a, or else one is built.
put_object() {
    local library=${2:-} roots
    if [[ -z $library ]]; then
        [[ -f $layer/../Cargo.toml ]] ||
            fail "$layer is a copy, without the rest of nodewarp"$'\n'"  use a symbolic link to runtime/ross, or all of nodewarp's tree"
        # Cargo would take the flags of a `make` that has called this for its own.
        library=$(cd "$layer" && env -u MAKEFLAGS -u MFLAGS cargo build --locked --release -p nodewarp-ross --features mpi \
            --message-format=json-render-diagnostics | grep -o '[^"]*/libnodewarp_ross\.a') ||
            fail "the library did not build"$'\n'"  it needs Rust, MPI, hwloc and libclang, which ci/install-packages installs"
    fi
    readelf --syms --wide "$library" 2>/dev/null |
        awk '$5 != "LOCAL" && $7 != "UND" && $8 ~ /^((g_)?(tw|st)_|rng_|crv_|io_|map_onetype$|nkp_per_pe$|MPI_COMM_ROSS$)/ { print $8 }' |
        sort -u >"$work/names" || true
    grep -qx tw_run "$work/names" || fail "$library is not the ROSS layer, built with the feature \`mpi\`" 2
    mapfile -t roots < <(sed 's/^/--undefined=/' "$work/names")
    ld --relocatable --gc-sections --force-group-allocation "${roots[@]}" "$library" -o "$work/all.o"
    objcopy --keep-global-symbols="$work/names" --remove-section=.llvmbc --remove-section=.llvmcmd \
        --remove-section=.llvm_addrsig "$work/all.o" "$work/kept.o"
    put "$1" <"$work/kept.o"
}

# What the object needs, besides MPI.
libraries() { echo "$(pkg-config --libs hwloc | xargs) -ldl -lpthread -lm"; }

# Run by itself, it calls one of those.
if [[ ${BASH_SOURCE[0]} == "$0" ]]; then
    "$@"
fi
