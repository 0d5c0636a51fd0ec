# shellcheck shell=bash
# Installs and builds what the interop suites, the benchmarks and the linters need.

repository=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
target=${CARGO_TARGET_DIR:-$repository/target}
export TDMD_BIN=${TDMD_BIN:-$target/release}
export INTEROP_CACHE=${INTEROP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/tdmd-interop}
export INTEROP_PYTHON=${INTEROP_PYTHON:-$INTEROP_CACHE/python/bin/python}

fail() {
    echo "$0: $*" >&2
    exit 1
}

install_packages() {
    local missing=() package
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" -eq 0 ] || fail "run this as root, or first install: ${missing[*]}"
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

install_python() {
    local environment=$INTEROP_CACHE/python wanted=$repository/tests/interop/requirements.txt
    cmp -s "$wanted" "$environment/requirements.txt" && return
    install_packages gcc libc6-dev python3-dev python3-venv
    /usr/bin/python3 -m venv --clear "$environment"
    "$environment/bin/pip" install -q -r "$wanted"
    cp "$wanted" "$environment/requirements.txt"
}

# Installs the named suites' packages while the workspace builds.
prepare_suites() {
    local suite packages
    mapfile -t packages < <(for suite in "$@"; do grep -v -e '^#' -e '^$' "$repository/tests/interop/$suite/packages"; done | sort -u)
    (install_packages "${packages[@]}" && install_python) &
    cargo build --quiet --release --workspace --manifest-path "$repository/Cargo.toml"
    wait $!
}
