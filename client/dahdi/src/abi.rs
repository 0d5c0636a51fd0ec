//! The numbers and structures of DAHDI's interface, under its own names less the prefix.

use bytemuck::{Pod, Zeroable};
use tdm_client::protocol::Law;

pub const MAJOR: u32 = 196;
pub const IOCTL_TYPE: u32 = 0xda;
/// The error of a read or write while an event waits.
pub const ELAST: i32 = 500;

const IN: u32 = 1;
const OUT: u32 = 2;
const BOTH: u32 = IN | OUT;

/// Linux's `_IOC`.
const fn request<T>(direction: u32, number: u32) -> u32 {
    direction << 30 | (size_of::<T>() as u32) << 16 | IOCTL_TYPE << 8 | number
}

macro_rules! requests {
    ($($name:ident = $direction:tt $number:literal $argument:ty;)*) => {
        $(pub const $name: u32 = request::<$argument>($direction, $number);)*
    };
}

requests! {
    GET_BLOCKSIZE = OUT 1 i32;
    SET_BLOCKSIZE = IN 1 i32;
    FLUSH = IN 3 i32;
    SYNC = 0 4 ();
    GET_PARAMS_V1 = OUT 5 Params;
    GET_PARAMS = BOTH 5 Params;
    SET_PARAMS = IN 5 Params;
    HOOK = IN 7 i32;
    GETEVENT = OUT 8 i32;
    IOMUX = BOTH 9 i32;
    SPANSTAT = BOTH 10 [u8; SPANINFO_BYTES];
    SPANSTAT_V1 = BOTH 10 [u8; SPANINFO_V1_BYTES];
    MAINT = IN 11 [i32; 2];
    GETCONF_V1 = OUT 12 ConfInfo;
    GETCONF = BOTH 12 ConfInfo;
    SETCONF_V1 = IN 12 ConfInfo;
    SETCONF = BOTH 13 ConfInfo;
    CONFDIAG_V1 = OUT 15 i32;
    CONFDIAG = IN 15 i32;
    GETGAINS_V1 = OUT 16 Gains;
    GETGAINS = BOTH 16 Gains;
    SETGAINS = IN 16 Gains;
    SPANCONFIG = IN 18 LineConfig;
    CHANCONFIG = IN 19 ChanConfig;
    CONFMUTE = IN 20 i32;
    SENDTONE = IN 21 i32;
    GETTONEZONE = OUT 22 i32;
    SETTONEZONE = IN 22 i32;
    DEFAULTZONE = IN 24 i32;
    LOADZONE = IN 25 ZoneHeader;
    FREEZONE = IN 26 i32;
    GET_BUFINFO = OUT 27 BufferInfo;
    SET_BUFINFO = IN 27 BufferInfo;
    GET_DIALPARAMS = OUT 29 DialParams;
    SET_DIALPARAMS = IN 29 DialParams;
    DIAL = IN 31 DialOperation;
    AUDIOMODE = IN 32 i32;
    ECHOCANCEL = IN 33 i32;
    ECHOCANCEL_PARAMS = IN 33 [u32; 2];
    CHANNO = OUT 34 i32;
    DIALING = OUT 35 i32;
    HDLCRAWMODE = IN 36 i32;
    HDLCFCSMODE = IN 37 i32;
    SPECIFY = IN 38 i32;
    SETLAW = IN 39 i32;
    SETLINEAR = IN 40 i32;
    HDLCPPP = IN 41 i32;
    SETCADENCE = IN 42 [i32; 16];
    GETRXBITS = OUT 43 i32;
    SETTXBITS = IN 43 i32;
    TIMERCONFIG = IN 47 i32;
    TIMERACK = IN 48 i32;
    GETCONFMUTE = OUT 49 i32;
    ECHOTRAIN = IN 50 i32;
    TIMERPING = 0 52 ();
    TIMERPONG = 0 53 ();
    GETSIGFREEZE = OUT 54 i32;
    SETSIGFREEZE = IN 54 i32;
    GETVERSION = OUT 57 [[u8; 80]; 2];
    LOOPBACK = IN 58 i32;
    ATTACH_ECHOCAN = IN 59 AttachEchocan;
    DYNAMIC_CREATE = BOTH 80 DynamicSpan;
    DYNAMIC_DESTROY = IN 81 DynamicSpan;
    TONEDETECT = IN 91 i32;
    STARTUP = IN 99 i32;
    SHUTDOWN = IN 100 i32;
    HDLC_RATE = IN 101 i32;
    ECHOCANCEL_FAX_MODE = IN 102 i32;
    BUFFER_EVENTS = IN 105 i32;
}

pub mod event {
    pub const ONHOOK: i32 = 1;
    pub const RINGOFFHOOK: i32 = 2;
    pub const WINKFLASH: i32 = 3;
    pub const ALARM: i32 = 4;
    pub const NOALARM: i32 = 5;
    pub const ABORT: i32 = 6;
    pub const OVERRUN: i32 = 7;
    pub const BADFCS: i32 = 8;
    pub const DIALCOMPLETE: i32 = 9;
    pub const RINGERON: i32 = 10;
    pub const RINGEROFF: i32 = 11;
    pub const HOOKCOMPLETE: i32 = 12;
    pub const BITSCHANGED: i32 = 13;
    pub const PULSE_START: i32 = 14;
    pub const TIMER_EXPIRED: i32 = 15;
    pub const TIMER_PING: i32 = 16;
    pub const RINGBEGIN: i32 = 18;
    pub const REMOVED: i32 = 20;
    pub const TX_CED_DETECTED: i32 = 23;
    pub const RX_CED_DETECTED: i32 = 24;
    pub const EC_NLP_DISABLED: i32 = 27;
    pub const EC_NLP_ENABLED: i32 = 28;
    pub const READ_OVERRUN: i32 = 29;
    pub const WRITE_UNDERRUN: i32 = 30;
    pub const PULSEDIGIT: i32 = 1 << 16;
}

pub mod sig {
    use tdm_client::protocol::Signalling;

    pub const CLEAR: i32 = 1 << 7;
    pub const HDLCNET: i32 = 1 << 10 | HDLCFCS;
    pub const SLAVE: i32 = 1 << 11;
    pub const SF: i32 = 1 << 14;
    const HDLCRAW: i32 = 1 << 8 | CLEAR;
    const HDLCFCS: i32 = 1 << 9 | HDLCRAW;
    const FXO: i32 = 1 << 12;
    const FXS: i32 = 1 << 13;
    const DACS: i32 = 1 << 16;

    pub const ALL: [(Signalling, i32); 17] = [
        (Signalling::Unused, 0),
        (Signalling::FxsLoop, 1 | FXS),
        (Signalling::FxsGround, 1 << 1 | FXS),
        (Signalling::FxsKewl, 1 << 2 | FXS),
        (Signalling::FxoLoop, 1 << 3 | FXO),
        (Signalling::FxoGround, 1 << 4 | FXO),
        (Signalling::FxoKewl, 1 << 5 | FXO),
        (Signalling::EAndM, 1 << 6),
        (Signalling::Clear, CLEAR),
        (Signalling::RawHdlc, HDLCRAW),
        (Signalling::Hdlc, HDLCFCS),
        (Signalling::Cas, 1 << 15),
        (Signalling::Dacs, DACS | CLEAR),
        (Signalling::EAndME1, 1 << 17),
        (Signalling::DacsRbs, 1 << 18 | DACS),
        (Signalling::HardHdlc, 1 << 19 | CLEAR),
        (Signalling::Mtp2, 1 << 20 | HDLCFCS),
    ];

    pub fn code(signalling: Signalling) -> i32 {
        ALL.iter().find(|&&(known, _)| known == signalling).map_or(0, |&(_, code)| code)
    }
}

pub mod config {
    pub const D4: i32 = 1 << 4;
    pub const ESF: i32 = 1 << 5;
    pub const AMI: i32 = 1 << 6;
    pub const B8ZS: i32 = 1 << 7;
    pub const CCS: i32 = 1 << 8;
    pub const HDB3: i32 = 1 << 9;
    pub const CRC4: i32 = 1 << 10;
    pub const BRI: i32 = 3 << 11;
    pub const NOTOPEN: i32 = 1 << 16;
}

pub const LAW_DEFAULT: i32 = 0;
const LAW_MULAW: i32 = 1;
const LAW_ALAW: i32 = 2;

pub fn law(code: i32) -> Option<Law> {
    [Law::MuLaw, Law::ALaw].into_iter().find(|&law| law_code(law) == code)
}

pub fn law_code(law: Law) -> i32 {
    if law == Law::ALaw { LAW_ALAW } else { LAW_MULAW }
}

macro_rules! structures {
    ($($name:ident { $($field:ident: $kind:ty),* })*) => {$(
        #[derive(Clone, Copy, Pod, Zeroable)]
        #[repr(C)]
        pub struct $name { $(pub $field: $kind),* }
    )*};
}

structures! {
    Params {
        channo: i32, spanno: i32, chanpos: i32, sigtype: i32, sigcap: i32, rxisoffhook: i32,
        rxbits: i32, txbits: i32, txhooksig: i32, rxhooksig: i32, curlaw: i32, idlebits: i32,
        name: [u8; 40], times: [i32; 11], chan_alarms: u32
    }
    ConfInfo { chan: i32, confno: i32, confmode: i32 }
    Gains { chan: i32, rxgain: [u8; 256], txgain: [u8; 256] }
    LineConfig { span: i32, name: [u8; 20], lbo: i32, lineconfig: i32, sync: i32 }
    ChanConfig {
        chan: i32, name: [u8; 40], sigtype: i32, deflaw: i32, master: i32, idlebits: i32,
        netdev_name: [u8; 16]
    }
    ZoneHeader { count: i32, zone: i32, ringcadence: [i32; 16], name: [u8; 40] }
    Oscillator { factor: i32, before_last: i32, last: i32 }
    ToneDef {
        tone: i32, next: i32, samples: i32, shift: i32, oscillators: [Oscillator; 2], modulate: i32
    }
    BufferInfo {
        txbufpolicy: i32, rxbufpolicy: i32, numbufs: i32, bufsize: i32, readbufs: i32, writebufs: i32
    }
    DialParams { mfv1_tonelen: i32, dtmf_tonelen: i32, mfr2_tonelen: i32, reserved: [i32; 3] }
    DialOperation { op: i32, dialstr: [u8; 256] }
    AttachEchocan { chan: i32, echocan: [u8; 16] }
    DynamicSpan { driver: [u8; 20], addr: [u8; 40], numchans: i32, timing: i32, spanno: i32 }
}

/// `struct dahdi_spaninfo` is packed, and is written field by field.
pub const SPANINFO_BYTES: usize = 314;
pub const SPANINFO_V1_BYTES: usize = 296;

/// A C string field, cut to fit.
pub fn text<const N: usize>(text: &str) -> [u8; N] {
    std::array::from_fn(|index| {
        text.as_bytes().get(index).copied().filter(|_| index < N - 1).unwrap_or(0)
    })
}

pub fn string(field: &[u8]) -> String {
    String::from_utf8_lossy(field.split(|&byte| byte == 0).next().unwrap_or_default()).into()
}
