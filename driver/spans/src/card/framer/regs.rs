//! The registers of one FALC framer unit, under their data-sheet names.

// Commands, interrupt masks and error insertion.
pub const CMDR: u8 = 0x02;
pub const IPC: u8 = 0x08;
pub const CCR1: u8 = 0x09;
/// The masks of ISR0 to ISR4 start here.
pub const IMR0: u8 = 0x14;
pub const IMR1: u8 = 0x15;
pub const IMR2: u8 = 0x16;
pub const IMR3: u8 = 0x17;
pub const IMR4: u8 = 0x18;
pub const IERR: u8 = 0x1b;

// Framing. On E1, FMR4 is called XSW and FMR5 is called XSP.
pub const FMR0: u8 = 0x1c;
pub const FMR1: u8 = 0x1d;
pub const FMR2: u8 = 0x1e;
pub const FMR4: u8 = 0x20;
pub const FMR5: u8 = 0x21;
/// T1 only: the clear channels, eight to a register, channel 1 in the top bit.
pub const CCB: [u8; 3] = [0x2f, 0x30, 0x31];

// The system interface towards the FPGA.
pub const XC0: u8 = 0x22;
pub const XC1: u8 = 0x23;
pub const RC0: u8 = 0x24;
pub const RC1: u8 = 0x25;
pub const SIC1: u8 = 0x3e;
pub const SIC2: u8 = 0x3f;
pub const SIC3: u8 = 0x40;
pub const SIC4: u8 = 0x2a;

// The line interface.
pub const XPM: [u8; 3] = [0x26, 0x27, 0x28];
pub const LIM0: u8 = 0x36;
pub const LIM1: u8 = 0x37;
pub const PCD: u8 = 0x38;
pub const PCR: u8 = 0x39;
pub const LIM2: u8 = 0x3a;
pub const LCR1: u8 = 0x3b;
/// Address and data of registers that are reached indirectly.
pub const REGFP: u8 = 0xbb;
pub const REGFD: u8 = 0xbc;
pub const BFR: u8 = 0xbd;

// Clocks and pins.
pub const CMR1: u8 = 0x44;
pub const CMR2: u8 = 0x45;
pub const GCR: u8 = 0x46;
pub const PC: [u8; 5] = [0x80, 0x81, 0x82, 0x83, 0x84];
pub const GPC1: u8 = 0x85;
pub const PC6: u8 = 0x86;
pub const GCM: [u8; 8] = [0x92, 0x93, 0x94, 0x95, 0x96, 0x97, 0x98, 0x99];
/// GPC3 to GPC6.
pub const GPC3: [u8; 4] = [0xd3, 0xd4, 0xd5, 0xd6];

// Status. The counters have 16 bits, low byte first, and are latched once a second.
pub const VSTR: u8 = 0x4a;
pub const FRS0: u8 = 0x4c;
pub const FRS1: u8 = 0x4d;
pub const FEC: u8 = 0x50;
pub const CVC: u8 = 0x52;
pub const CEC: u8 = 0x54;
pub const EBC: u8 = 0x56;
/// Reading one of ISR0 to ISR4 clears it.
pub const ISR0: u8 = 0x68;
pub const ISR2: u8 = 0x6a;
pub const ISR3: u8 = 0x6b;
pub const ISR4: u8 = 0x6c;
pub const GIS: u8 = 0x6e;
pub const CIS: u8 = 0x6f;
/// Sixteen registers of signalling bits: writes are transmitted, reads give what was received.
pub const SIGNALLING: u8 = 0x70;

pub const CMDR_RESET_LINE: u8 = 0x50;
pub const FMR0_RESYNC: u8 = 0x02;
/// Both set for B8ZS or HDB3 in both directions.
pub const FMR0_ZERO_SUBSTITUTION: u8 = 0x50;
pub const FMR1_T1: u8 = 0x10;
pub const FMR1_SEND_CRC: u8 = 0x08;
pub const FMR2_MULTIFRAME: u8 = 0xc0;
/// E1: send the remote alarm while frame alignment is lost.
pub const FMR2_AUTO_YELLOW: u8 = 0x02;
pub const FMR4_SEND_YELLOW: u8 = 0x20;
pub const FMR4_ESF: u8 = 0x02;
/// Robbed bits on T1, CAS on E1.
pub const FMR5_SIGNALLING: u8 = 0x40;
pub const FMR5_SEND_LOOP_UP: u8 = 0x10;
pub const FMR5_SEND_LOOP_DOWN: u8 = 0x20;
pub const XPM2_TRISTATE: u8 = 0x40;
pub const LIM0_LOCAL_LOOP: u8 = 0x02;
pub const LIM1_REMOTE_LOOP: u8 = 0x02;
pub const LIM1_JITTER_ATTENUATOR: u8 = 0x04;

pub const IERR_FRAMING: u8 = 0x20;
pub const IERR_MULTIFRAME: u8 = 0x10;
pub const IERR_CRC: u8 = 0x08;
pub const IERR_CAS: u8 = 0x04;
pub const IERR_PRBS: u8 = 0x02;
pub const IERR_CODE: u8 = 0x01;

pub const FRS0_NO_SIGNAL: u8 = 0x80;
pub const FRS0_ALL_ONES: u8 = 0x40;
pub const FRS0_NO_FRAME: u8 = 0x20;
pub const FRS0_REMOTE_ALARM: u8 = 0x10;
/// E1: no CRC-4 multiframe was found in 400 ms.
pub const FRS0_NO_MULTIFRAME_FOUND: u8 = 0x04;
pub const FRS0_NO_MULTIFRAME: u8 = 0x02;
pub const FRS1_LOOP_DOWN: u8 = 0x10;
pub const FRS1_LOOP_UP: u8 = 0x08;

pub const ISR0_SIGNALLING_CHANGED: u8 = 0x08;
pub const ISR3_ERRORED_SECOND: u8 = 0x80;
pub const ISR3_SECOND: u8 = 0x40;
pub const ISR3_LOOP_CODE_CHANGED: u8 = 0x08;
pub const ISR3_SLIPS: u8 = 0x03;
pub const ISR4_SLIPS: u8 = 0xc0;
