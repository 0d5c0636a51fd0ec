# shellcheck shell=dash disable=SC2034,SC2154 # this follows the cards suite's common.sh
# For the guest: the package's udev rule and systemd unit, with the modelled cards.

unset TDMD_SOCKET
export PATH=$PATH:/usr/bin
trap '[ $? = 0 ] || journalctl --no-pager -n 40' EXIT
property() { systemctl show --value -p "$1" tdmd; }
is_active() { systemctl -q is-active tdmd; }
spans_are_up() { [ "$(tdmctl status --json 2>&1 | grep -o '"state":"ok"' | wc -l)" = "$1" ]; }
has_changed() { [ "$(property "$1")" != "$2" ]; }

udevadm settle
[ -e /sys/bus/pci/drivers/wcte43x/0000:00:03.0 ] || fail 'DAHDI should have the cards at first'
mkdir /etc/dahdi
mode=ccs each_span span_config >/etc/dahdi/system.conf
tdmctl bind >/dev/null
eventually is_active
eventually spans_are_up 16
tdmctl status | grep -q 'SCHED_FIFO, memory locked' || fail "$(tdmctl status)"
status=/proc/$(property MainPID)/status
grep -q 'Uid:.999' "$status" || fail 'tdmd does not run as its own user'
grep -q 'CapEff:.0*$' "$status" || fail 'tdmd has capabilities'
tdmctl doctor --seconds 1 | grep -v latency >doctor.log
if grep -E '^(PROBLEM|warning +(card|group|memlock|rtprio))' doctor.log; then fail doctor; fi
pass 'bind makes udev start the service: ready, real-time, locked, its own user, no capability'

eventually has_changed WatchdogTimestampMonotonic "$(property WatchdogTimestampMonotonic)"
systemctl reload tdmd
pid=$(property MainPID)
kill -KILL "$pid"
eventually sh -c 'journalctl -u tdmd | grep -q "TE134.*: silent"'
eventually is_active
eventually spans_are_up 16
pass 'it feeds the watchdog and reloads; killed, its lines are silenced and it is restarted'

systemctl stop tdmd
rig_says 0 transmitting || fail "$reply lines are still on"
modprobe veth
ip link add type veth
ip link set veth0 up
echo dynamic=eth,veth0/02:00:00:00:00:02,5,0 >>/etc/dahdi/system.conf
# That span ticks on the wall clock, and at real-time priority would starve a slow guest.
echo priority=0 >/etc/tdmd/tdmd.conf
mkdir /etc/systemd/system/tdmd.service.d
cp /usr/share/tdmd/tdmd-ethernet.conf /etc/systemd/system/tdmd.service.d
systemctl daemon-reload

# As at a boot: the cards appear afresh, and DAHDI's module, being loaded, gets to them first.
for card in /sys/bus/pci/drivers/vfio-pci/0000:*; do echo 1 >"$card/remove"; done
udevadm settle
udevadm control --stop-exec-queue
echo 1 >/sys/bus/pci/rescan
[ -e /sys/bus/pci/drivers/wcte43x/0000:00:03.0 ] || fail 'DAHDI should have the cards again'
udevadm control --start-exec-queue
eventually is_active
eventually spans_are_up 16
tdmctl status | grep -q 'Ethernet span' || fail "$(tdmctl status)"
pass 'the binding outlasts the cards being found anew; the drop-in allows Ethernet spans'
