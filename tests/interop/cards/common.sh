# shellcheck shell=dash disable=SC2034,SC2154 # the parts are joined into one script
# For the guest: orders to the rig, and the configuration and checks of its sixteen spans.

MODES='esf d4 ccs cas'
stty -F /dev/ttyS2 raw -echo
exec 3<>/dev/ttyS2

# Gives an order and leaves the answer in $reply.
ask_rig() { echo "$*" >&3 && read -r reply <&3; }
rig() {
    ask_rig "$@"
    case $reply in failed:*) fail "$*: $reply" ;; esac
}
rig_says() {
    local expected="$1"
    shift
    rig "$@"
    [ "$reply" = "$expected" ]
}

# Calls a function for each span of $mode, with $span, its $port on the card, its $peer, and the
# channels before its first ($base) and before its peer's ($peer_base).
each_span() {
    case $mode in ccs | cas) channels=31 ;; *) channels=24 ;; esac
    span=0
    for ports in 4 4 2 2 1 1 1 1; do
        port=0
        while [ $port -lt $ports ]; do
            span=$((span + 1))
            peer=$((span - port + (port ^ 1) % ports))
            base=$(((span - 1) * channels)) peer_base=$(((peer - 1) * channels))
            "$@"
            port=$((port + 1))
        done
    done
}

channels() { echo "$1=$((base + $2))-$((base + $3))$4"; }

span_config() {
    # The second port is the best clock, and the first the next best.
    timing=$((ports == 1 ? 1 : port < 2 ? 2 - port : 0))
    case $mode in
    esf)
        echo "span=$span,$timing,0,esf,b8zs"
        channels bchan 1 11 && channels cas 12 14 :1010 && channels cas 15 22 :0111
        channels bchan 23 23 && channels dchan 24 24
        ;;
    d4)
        echo "span=$span,$timing,$((4 + span % 4)),d4,ami"
        channels bchan 1 11 && channels cas 12 14 :1000 && channels cas 15 22 :0100
        channels bchan 23 23 && channels dchan 24 24
        ;;
    ccs)
        echo "span=$span,$timing,0,ccs,hdb3,crc4"
        channels bchan 1 15 && channels dchan 16 16 && channels bchan 17 31
        ;;
    cas)
        echo "span=$span,$timing,0,cas,$([ $((span % 8)) -gt 4 ] && echo ami || echo hdb3)"
        channels cas 1 14 :1001 && channels cas 15 15 :1101 && channels cas 17 31 :0101
        ;;
    esac
}

data() { echo "data $((base + $1)) $((peer_base + $1)) $1"; }
hdlc() { echo "hdlc $((base + $1)) $((peer_base + $1)) 0"; }
bits() { echo "bits $((base + $1)) $2 0"; }

span_traffic() {
    case $mode in
    esf) data 1 && data 23 && hdlc 24 && bits 14 10 && bits 15 7 ;;
    d4) data 1 && data 23 && hdlc 24 && bits 14 8 && bits 15 4 ;;
    ccs) data 1 && data 17 && data 31 && hdlc 16 ;;
    cas) bits 1 9 && bits 15 13 && bits 31 5 ;;
    esac
}

span_is_up() { echo "red $span 0 0"; }
span_is_red_if_pulled() { echo "red $span $((port < 2)) 0"; }

# Runs the checks that a function gives for each span, through the program named in $LINES.
check() { each_span "$1" | $LINES; }

# The traffic arrives, and on the line it is where it belongs.
check_traffic() {
    eventually rig_says 11110000 clocks
    check span_traffic
    [ "$mode" = cas ] || rig marks
    case $mode in
    esf) on_line=00000000000aaa7777777700 ;;
    d4) on_line=000000000008884444444400 ;;
    ccs) return ;;
    cas) on_line=99999999999999d0555555555555555 ;;
    esac
    for card in 0 1 2 3 4 5 6 7; do
        rig_says "$on_line" bits $card 0 || fail "card $card sends the bits $reply"
    done
}

check_pulled_cable() {
    rig pull
    check span_is_red_if_pulled
    rig plug
    check span_is_up
}
