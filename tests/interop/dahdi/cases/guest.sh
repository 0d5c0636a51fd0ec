#!/bin/sh
modprobe dahdi auto_assign_spans=1
modprobe dahdi_dynamic_loc
modprobe dahdi_echocan_mg2
dahdi_cfg -c /usr/local/bin/system.conf
cases
