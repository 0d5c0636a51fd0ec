# shellcheck shell=dash disable=SC2034,SC2154 # the parts are joined into one script
# For the guest: DAHDI's own drivers on the models. Keeps each start-up as vendor-MODE.

LINES=lines
modprobe dahdi auto_assign_spans=1
for mode in $MODES; do
    rig renew
    case $mode in ccs | cas) kind=e1 ;; *) kind=t1 ;; esac
    for driver in wcte43x wcte13xp; do
        modprobe $driver default_linemode=$kind vpmsupport=0 alarmdebounce=100 losalarmdebounce=100
    done
    each_span span_config >system.conf
    dahdi_cfg -c system.conf
    check span_is_up
    check_traffic
    rig keep "vendor-$mode"
    check_pulled_cable
    rmmod wcte13xp wcte43x
    pass "wcte43x and wcte13xp, $mode: eight cards accepted, traffic passes, a pulled cable is red"
done
