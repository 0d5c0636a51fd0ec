# shellcheck shell=bash
# For suites that run tdmd: a scratch folder, a daemon, and checks that count.

work=$(mktemp -d)
export TDMD_SOCKET=$work/tdmd.sock
tdmctl=$TDMD_BIN/tdmctl
passed=0 failed=0 daemon=

stop_daemon() {
    if [[ $daemon ]]; then
        kill "$daemon" 2>/dev/null || true
        wait "$daemon" 2>/dev/null || true
    fi
    daemon=
}
trap 'stop_daemon; rm -rf "$work"' EXIT

# Usage: eventually SECONDS COMMAND...
eventually() {
    local deadline=$((SECONDS + $1))
    shift
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || return 1
        sleep 0.1
    done
}

# The model waits for a late daemon, so that a busy host does not fail a test.
start_daemon() {
    printf 'sim_patient=on\nred_alarm_ms=300\nrecovery_ms=500\n' >"$work/tdmd.conf"
    "$TDMD_BIN/tdmd" --settings "$work/tdmd.conf" "$@" 2>>"$work/tdmd.log" &
    daemon=$!
    eventually 30 "$tdmctl" status || { cat "$work/tdmd.log" && false; }
}

# Usage: check DESCRIPTION COMMAND...
check() {
    if "${@:2}" >"$work/check.out" 2>&1; then
        echo "ok: $1"
        passed=$((passed + 1))
    else
        echo "FAILED: $1"
        tail -n 60 "$work/check.out"
        failed=$((failed + 1))
    fi
}

# Usage: prints PATTERN COMMAND...
prints() {
    local output
    output=$("${@:2}" 2>&1) || true
    echo "$output"
    grep -qE -- "$1" <<<"$output"
}

conclude() {
    echo "$passed passed, $failed failed"
    ((failed == 0))
}
