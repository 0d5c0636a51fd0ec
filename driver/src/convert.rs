//! Translates between the protocol's types, which must never change, and those of the crates
//! behind it, which may.

use tdm_client::protocol::{self, Signalling, ZoneConfig};
use tdm_client::{Alarms, Direction, Event, Hook, Mode, Tone};
use tdm_dsp::dial::{self, Cadence, Protocol, Step, Zone};
use tdm_dsp::g711::Law;
use tdm_dsp::timeslot;
use tdm_dsp::tones::Signal;

/// Defines a function that maps each variant to the one of the same name, or to the one given.
macro_rules! map_variants {
    (pub fn $name:ident($from:ty) -> $to:ty { $($variant:ident $(=> $other:ident)?),* }) => {
        /// `None` for a variant that the other side lacks.
        pub fn $name(value: $from) -> Option<$to> {
            type From = $from;
            #[allow(unreachable_patterns)]
            match value {
                $(From::$variant => Some(map_variants!(@pick $to, $variant $(, $other)?)),)*
                _ => None,
            }
        }
    };
    (@pick $to:ty, $variant:ident) => { <$to>::$variant };
    (@pick $to:ty, $variant:ident, $other:ident) => { <$to>::$other };
}

map_variants!(pub fn mode_for_dsp(Mode) -> timeslot::Mode { Voice, VoicebandData, Clear });
map_variants!(pub fn mode(timeslot::Mode) -> Mode { Voice, VoicebandData, Clear });
map_variants!(pub fn direction(timeslot::Direction) -> Direction { FromLine, ToLine });
map_variants!(pub fn hook(Hook) -> dial::Hook { OnHook, OffHook, Wink, Flash, Start, RingOff });
map_variants!(pub fn line_protocol(Signalling) -> Protocol {
    EAndM, EAndME1, FxsLoop, FxsGround, FxsKewl, FxoLoop, FxoGround, FxoKewl
});
map_variants!(pub fn tone(Signal) -> Tone {
    Ans, AnsReversed, Ansam => AnsAm, AnsamReversed => AnsAmReversed, Cng, Ct, Ci, V21Preamble,
    V21Low, V21High, Tone2225 => Bell2225, Bell103, V22Ones, V8bisInitiating, V8bisResponding, Baudot
});
map_variants!(pub fn maintenance(protocol::Maintenance) -> tdm_spans::Maintenance {
    None => Off, LocalLoop, LineLoop, PayloadLoop, LoopUp => SendLoopUp, LoopDown => SendLoopDown,
    FramingError => InsertFramingError, MultiframeError => InsertMultiframeError,
    CrcError => InsertCrcError, CasError => InsertCasError, PrbsError => InsertPrbsError,
    CodeViolation => InsertCodeViolation, ResetCounters
});

/// Builds a struct from the fields of the same names in another.
macro_rules! copy_fields {
    ($from:expr => $to:path: $($field:ident),*) => {{
        use $to as To;
        To { $($field: $from.$field),* }
    }};
}

macro_rules! copy_timings {
    ($from:expr => $to:path) => {
        copy_fields!($from => $to: pre_wink_ms, pre_flash_ms, wink_ms, flash_ms, start_ms,
            receive_wink_ms, receive_flash_ms, debounce_ms, pulse_break_ms, pulse_make_ms,
            pulse_pause_ms)
    };
}

pub fn timings_for_dsp(timings: protocol::Timings) -> dial::Timings {
    copy_timings!(timings => dial::Timings)
}

pub fn timings(timings: dial::Timings) -> protocol::Timings {
    copy_timings!(timings => protocol::Timings)
}

pub fn digit_lengths(lengths: dial::DigitLengths) -> protocol::DigitLengths {
    copy_fields!(lengths => protocol::DigitLengths: dtmf_ms, mf_r1_ms, mf_r2_ms)
}

pub fn counters(counters: tdm_spans::Counters, underruns: u64) -> protocol::SpanCounters {
    protocol::SpanCounters {
        code_violations: counters.code_violations,
        framing_errors: counters.framing_errors,
        crc_errors: counters.crc_errors,
        far_end_errors: counters.far_end_errors,
        slips: counters.slips,
        errored_seconds: counters.errored_seconds,
        lost_frames: counters.lost_frames,
        underruns,
    }
}

pub fn law(law: protocol::Law) -> Law {
    if law == protocol::Law::ALaw { Law::ALaw } else { Law::MuLaw }
}

pub fn alarms(alarms: tdm_spans::Alarms) -> Alarms {
    let all = [
        (alarms.recovering, Alarms::RECOVERING),
        (alarms.loopback, Alarms::LOOPBACK),
        (alarms.yellow, Alarms::YELLOW),
        (alarms.red, Alarms::RED),
        (alarms.blue, Alarms::BLUE),
        (alarms.not_open, Alarms::NOT_OPEN),
    ];
    Alarms(all.into_iter().filter(|&(raised, _)| raised).map(|(_, alarm)| alarm.0).sum())
}

pub fn event(event: timeslot::Event) -> Option<Event> {
    use timeslot::Event::*;
    Some(match event {
        Signal(signal, way) => Event::Tone(tone(signal)?, direction(way)?),
        DigitBegan(digit, way) => Event::DigitBegin(digit.to_char(), direction(way)?),
        DigitEnded { digit, direction: way, .. } => {
            Event::DigitEnd(digit.to_char(), direction(way)?)
        }
        Mode(new) => Event::Mode(mode(new)?),
        Canceller(on) => Event::EchoCanceller(on),
        Nlp(on) => Event::Nlp(on),
    })
}

/// `None` if the zone refers to steps that it lacks.
pub fn zone(config: &ZoneConfig) -> Option<Zone> {
    let steps = config.steps.iter().map(|step| Step {
        hz: step.hz,
        peak: step.peak,
        modulated: step.modulated,
        length_ms: step.samples.div_ceil(tdm_dsp::CHUNK_SAMPLES as u32),
        next: step.next as usize,
    });
    let tones: Vec<_> =
        config.tones.iter().map(|&(tone, step)| (tone as usize, step as usize)).collect();
    Zone::new(Cadence::new(&config.cadence), steps.collect(), &tones)
}
