# shellcheck shell=bash
# Sourced by scripts that build guests. Defines `guest_cargo`: cargo, able to
# target wasm32-wasip2. It uses rustup's target where that can be had, and
# otherwise builds the same standard library from Debian's packages, once.
# NODEYARD_GUEST_TOOLCHAIN=debian asks for the second way.

GUEST_TARGET=${GUEST_TARGET:-wasm32-wasip2}
NODEYARD_CACHE=${NODEYARD_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/nodeyard}
GUEST_BUILDS=$NODEYARD_CACHE/guest-target
# shellcheck disable=SC2034 # for the scripts that source this one
GUEST_OUTPUT=$GUEST_BUILDS/$GUEST_TARGET/release
DEBIAN_GUEST_PACKAGES=(rustc-web cargo-web rust-web-src rust-web-clippy wasi-libc)
guest_env=()

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Installs those of the named Debian packages that are missing.
need_packages() {
    local package missing=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} = 0 ] && return
    echo "installing with apt-get, as root: ${missing[*]}" >&2
    if ! as_root true 2>/dev/null; then
        echo "that needs root or sudo. Have this run, and then try again: apt-get install ${missing[*]}" >&2
        return 1
    fi
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

target_variable() {
    echo "CARGO_TARGET_${GUEST_TARGET}_$1" | tr 'a-z-' 'A-Z_'
}

has_guest_target() {
    [ -d "$(rustc --print sysroot)/lib/rustlib/$GUEST_TARGET/lib" ]
}

# Whether rustup has the target, or can add it. It is not asked again once Debian's has been built.
can_use_rustup() {
    [ "${NODEYARD_GUEST_TOOLCHAIN:-}" != debian ] || return 1
    if ! has_guest_target && ! compgen -G "$NODEYARD_CACHE/sysroot-$GUEST_TARGET-*" >/dev/null; then
        timeout 120 rustup target add "$GUEST_TARGET" >/dev/null 2>&1 || true
    fi
    has_guest_target
}

build_sysroot() {
    local sysroot=$1 scratch lib
    scratch=$(mktemp -d)
    lib=$sysroot.partial/lib/rustlib/$GUEST_TARGET/lib
    echo "building the $GUEST_TARGET standard library (once)" >&2
    /usr/bin/cargo init --quiet --lib --vcs none --name empty "$scratch"
    (cd "$scratch" && RUSTC_BOOTSTRAP=1 RUSTC=/usr/bin/rustc CARGO_TARGET_DIR=target \
        RUSTFLAGS="-Zforce-unstable-if-unmarked -Cembed-bitcode=yes" \
        /usr/bin/cargo build --quiet --release --target "$GUEST_TARGET" -Zbuild-std=std,panic_abort)
    mkdir -p "$lib/self-contained"
    cp "$scratch/target/$GUEST_TARGET"/release/deps/*.{rlib,rmeta} "$lib"
    cp /usr/lib/wasm32-wasi/{libc.a,crt1-*.o} "$lib/self-contained"
    mv "$sysroot.partial" "$sysroot"
    rm -r "$scratch"
}

use_debian_toolchain() {
    if ! command -v apt-get >/dev/null; then
        echo "no $GUEST_TARGET target; install it with: rustup target add $GUEST_TARGET" >&2
        return 1
    fi
    need_packages "${DEBIAN_GUEST_PACKAGES[@]}"
    local sysroot tools
    sysroot=$NODEYARD_CACHE/sysroot-$GUEST_TARGET-$(/usr/bin/rustc -V | cut -d' ' -f2)
    [ -d "$sysroot" ] || build_sysroot "$sysroot"
    # Debian ships no component linker, but every rustup toolchain has one.
    tools=$(rustc --print sysroot)/lib/rustlib/$(rustc --print host-tuple)/bin
    guest_flags+=" --sysroot $sysroot"
    if [ "$GUEST_TARGET" = wasm32-wasip2 ]; then
        guest_env=(RUSTC=/usr/bin/rustc "$(target_variable LINKER)=$tools/wasm-component-ld")
        guest_flags+=" -Clink-arg=--wasm-ld-path=$tools/gcc-ld/wasm-ld"
    else
        guest_env=(RUSTC=/usr/bin/rustc "$(target_variable LINKER)=$tools/gcc-ld/wasm-ld")
    fi
    guest_clippy=/usr/bin/cargo-clippy
}

find_guest_toolchain() {
    # Panic messages carry source paths; keep the builder's home out of them.
    guest_flags="-Ctarget-feature=+simd128 --remap-path-prefix=$HOME=~"
    guest_flags+=" $(printf -- '--remap-path-prefix=%s=crates ' "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*)"
    guest_flags+=" --remap-path-prefix=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)=nodeyard"
    guest_clippy=cargo-clippy
    can_use_rustup || use_debian_toolchain
    guest_env+=("$(target_variable RUSTFLAGS)=$guest_flags")
}

guest_cargo() {
    local program=cargo
    [ ${#guest_env[@]} != 0 ] || find_guest_toolchain
    [ "$1" != clippy ] || program=$guest_clippy
    env "${guest_env[@]}" CARGO_BUILD_TARGET="$GUEST_TARGET" CARGO_TARGET_DIR="$GUEST_BUILDS" "$program" "$@"
}
