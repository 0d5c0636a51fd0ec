# shellcheck shell=dash disable=SC2034,SC2154 # the parts are joined into one script
# For the guest: tdmd and dahdi_dynamic_eth at the two ends of a virtual Ethernet cable.

DAHDI_MAC=02:00:00:00:00:01 TDMD_MAC=02:00:00:00:00:02
modprobe dahdi auto_assign_spans=1
modprobe dahdi_dynamic_eth
modprobe veth
ip link add type veth
ip link set veth0 address $DAHDI_MAC up
ip link set veth1 address $TDMD_MAC up
mkfifo start.fifo end.fifo
: >tdmd.conf

# Arguments: interface and peer, timing, and the bits of channels 3 and 4 to 23.
ethernet_config() {
    echo "dynamic=eth,$1/$subaddress,$channels,$2"
    printf 'bchan=1-2\ncas=3:%s\ncas=4-22:%s\ndchan=23\nbchan=24-%s\n' "$3" "$4" "$channels"
}

# Arguments: the side (0 for DAHDI), and the bits that the other side sends.
ethernet_checks() {
    printf 'meet %s 0 0\nred 1 0 0\nhdlc 23 23 0\n' "$1"
    printf 'data %s %s 1\n' 1 1 2 2 "$channels" "$channels"
    printf 'bits %s %s 0\n' 3 "$2" 4 "$3" 22 "$3"
}

for tdmd_follows in 0 1; do
    channels=$((tdmd_follows ? 24 : 31)) subaddress=$((tdmd_follows ? 0 : 258))
    ethernet_config "veth0/$TDMD_MAC" $((1 - tdmd_follows)) 1101 0010 >dahdi.conf
    ethernet_config "veth1/$DAHDI_MAC" $tdmd_follows 1001 0110 >system.conf
    dahdi_cfg -c dahdi.conf
    start_daemon --inh-caps +net_raw --ambient-caps +net_raw
    sleep 1
    if [ "$tdmd_follows" = 1 ]; then
        # Left to itself, DAHDI ticks when a frame arrives. This gives it a clock of its own.
        modprobe dahdi_dummy
        echo 2 >/sys/bus/dahdi_spans/drivers/generic_lowlevel/master_span
        sleep 1
        tdmctl status --json | grep -q '"clock_span":1' || fail 'tdmd does not follow its peer'
    fi
    ethernet_checks 0 9 6 | timeout 70 lines &
    ethernet_checks 1 13 2 | timeout 70 tdmctl exec -- lines
    wait $!
    # It reports failure even when it has shut the span down.
    dahdi_cfg -s -c dahdi.conf || true
    echo 'red 1 1 0' | tdmctl exec -- lines
    stop_daemon
    pass "Ethernet, $channels channels, timing $tdmd_follows: data, HDLC and bits pass both ways; silence is red"
done
