# shellcheck shell=dash disable=SC2034,SC2154 # the parts are joined into one script
# For the guest: reporting, waiting, and running the daemon without root.

export TDMD_SOCKET=/tmp/tdmd.sock
SERVICE_ID=999
echo "tdmd:x:$SERVICE_ID:" >/etc/group
# Runs a program as the service's user. Options of setpriv may come first.
AS_SERVICE="/usr/local/bin/setpriv --reuid $SERVICE_ID --regid $SERVICE_ID --clear-groups"

pass() { read -r seconds _ </proc/uptime && echo "ok [$seconds s] $*"; }
fail() { echo "FAILED: $*" && exit 1; }
trap '[ $? = 0 ] || [ ! -f tdmd.log ] || grep -v ": [a-z]*$" tdmd.log | tail -n 30' EXIT

# Repeats a command until it succeeds, for 90 s at most.
eventually() {
    local since now
    IFS=. read -r since _ </proc/uptime
    until "$@"; do
        IFS=. read -r now _ </proc/uptime
        [ $((now - since)) -lt 90 ] || fail "waited in vain for: $*${reply:+; the rig said $reply}"
        usleep 100000
    done
}

daemon_answers() {
    kill -0 "$daemon" || fail 'tdmd has ended'
    tdmctl status >/dev/null 2>&1
}
start_daemon() {
    $AS_SERVICE "$@" /usr/local/bin/tdmd --config system.conf --settings tdmd.conf 2>tdmd.log &
    daemon=$!
    eventually daemon_answers
}
stop_daemon() {
    kill "$daemon"
    wait "$daemon"
    rm tdmd.log
}
