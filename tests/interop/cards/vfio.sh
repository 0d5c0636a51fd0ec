# shellcheck shell=dash disable=SC2034,SC2154 # the parts are joined into one script
# For the guest: tdmd, without root, on the models through vfio-pci and the IOMMU.

LINES='tdmctl exec -- lines'
cards_in_status() { [ "$(tdmctl status --json | grep -oE "$2" | wc -l)" = "$1" ]; }
cards_with_driver() { [ "$(find /sys/bus/pci/drivers/"$2" -name '0000:*' | wc -l)" = "$1" ]; }
logged() { grep -q "$1" tdmd.log; }
# The first card's spans have nothing to do with the two cards that are made to fail.
first_card_traffic() { [ "$span" -gt 4 ] || span_traffic; }

modprobe wcte43x vpmsupport=0
if tdmctl doctor --seconds 1 >doctor.log; then fail 'doctor overlooks cards that DAHDI has'; fi
grep -q 'TE235/TE435 at 0000:00:03.0 belongs to wcte43x' doctor.log || fail "$(cat doctor.log)"
tdmctl bind >/dev/null
cards_with_driver 8 vfio-pci || fail 'bind left some cards out'
chgrp tdmd /dev/vfio/[0-9]*
chmod 660 /dev/vfio/[0-9]*
chmod 666 /dev/vfio/vfio
tdmctl doctor --seconds 1 >doctor.log || fail "$(cat doctor.log)"
pass 'doctor finds the cards under DAHDI, and no problem once bind has taken them'

printf 'red_alarm_ms=100\nrecovery_ms=0\n' >tdmd.conf
for mode in $MODES; do
    rig renew
    each_span span_config >system.conf
    start_daemon
    check span_is_up
    check_traffic
    rig keep "tdmd-$mode"
    check_pulled_cable
    pass "tdmd, $mode: traffic passes exactly, a pulled cable is red"
    rig compare "vendor-$mode" "tdmd-$mode"
    pass "start-up, $mode: $reply"

    if [ "$mode" = ccs ]; then
        cards_with_msi=$(grep -c vfio-msi /proc/interrupts)
        cards_with_intx=$(grep -o vfio-intx /proc/interrupts | wc -l)
        [ "$cards_with_msi $cards_with_intx" = '4 4' ] || fail "$(cat /proc/interrupts)"
        if tdmctl unbind 2>/dev/null; then fail 'unbind took cards from a running daemon'; fi
        cards_in_status 8 '"ring_ms":3,"underruns":0' || fail "$(tdmctl status)"
        eventually rig_says 11110000 clocks
        rig underrun
        eventually cards_in_status 8 '"ring_ms":[4-6],"underruns":1'
        check_traffic
        pass 'tdmd: four cards on MSI and four on INTx recover from an underrun'

        rig vanish 2
        rig stall 7
        eventually logged 'TE235 at 0000:00:05.0 .* has failed: .*all ones'
        eventually logged 'TE134 at 0000:00:09.1 .* has failed: it has not interrupted'
        check first_card_traffic
        rig repair 2
        rig repair 7
        eventually cards_in_status 8 '"fault":null'
        check span_is_up
        check_traffic
        pass 'tdmd: a vanished and a stalled card are named and come back, while the others run on'
    fi

    if [ "$mode" = cas ]; then
        rig misuses
        kill -KILL "$daemon"
        wait "$daemon" 2>/dev/null || true
        rig_says 16 transmitting || fail "a killed daemon leaves $reply lines on"
        $AS_SERVICE /usr/local/bin/tdmctl silence >/dev/null
    else
        stop_daemon
        rig misuses
    fi
    rig_says 0 transmitting || fail "$reply lines are still on"
done
pass 'tdmd: stopping silences the lines, as does tdmctl silence after a kill; no DMA fault or misuse'

ask_rig compare vendor-esf tdmd-d4
case $reply in failed:*) pass 'start-ups for different lines do not compare equal' ;; *) fail "$reply" ;; esac

rig patience 150
tdmctl loopcheck --card 00:07.0 --seconds 1 >loopcheck.log || fail "$(cat loopcheck.log)"
pass 'loopcheck passes a TE131 with a plug, through VFIO'
rig patience 999999

tdmctl unbind >/dev/null
cards_with_driver 4 wcte43x || fail 'unbind did not give the cards back'
rmmod wcte13xp wcte43x
pass 'unbind gives the cards back to DAHDI'
