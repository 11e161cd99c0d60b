# shellcheck shell=bash
# Sourced from the repository's root. Installs what the tests and linters need
# into $NODEYARD_CACHE, skipping what is there already, and puts it on PATH.

# shellcheck source=guests/toolchain.sh
. guests/toolchain.sh

# Installs a Debian package unless its command is there already.
need_command() {
    command -v "$1" >/dev/null && return
    if ! command -v apt-get >/dev/null; then
        echo "the tests need $1; please install it" >&2
        return 1
    fi
    need_packages "${@:2}"
}

# Debian keeps the server's programs off PATH.
need_postgres() {
    compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || need_command initdb postgresql
}

# A virtual environment with the packages of a requirements file.
need_venv() {
    local venv=$1 requirements=$2
    cmp -s "$requirements" "$venv/installed.txt" && return
    python3 -m venv "$venv" 2>/dev/null || { need_packages python3-venv && python3 -m venv --clear "$venv"; }
    "$venv/bin/pip" install --quiet --requirement "$requirements"
    cp "$requirements" "$venv/installed.txt"
}

# `npm ci` in a folder, unless its lock file is what was last installed.
need_node_modules() {
    cmp -s "$1/package-lock.json" "$1/node_modules/.installed" && return
    npm ci --prefix "$1" --no-audit --no-fund --loglevel error
    cp "$1/package-lock.json" "$1/node_modules/.installed"
}

PATH=$PATH:/usr/sbin
need_command cc build-essential
need_command python3 python3 python3-venv
need_command npm nodejs npm
need_command curl curl
need_venv "$NODEYARD_CACHE/venv" tests/requirements.txt
export NODEYARD_CACHE PATH=$NODEYARD_CACHE/venv/bin:$PATH
