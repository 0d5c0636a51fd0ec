//! Detectors of fax, modem and DTMF signals.
