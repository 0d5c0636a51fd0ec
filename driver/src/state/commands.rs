//! Steering an open channel. What needs memory is built here, and swapped in by a job.

use std::mem::swap;

use tdm_client::protocol::{self, Command, Reply, Signalling, Target};
use tdm_client::{Format, Hook, Reason, Refusal};
use tdm_dsp::dial::{self, Cadence, Line, MAX_DIGITS, ToneError, WrongState};

use super::owners::OpenCall;
use super::{Outcome, Result, State, invalid};
use crate::convert;
use crate::engine::call::{Call, Gains, Kind, Transmitter, Unplayable};
use crate::engine::{Bits, Place, Slot};

/// What becomes of the packets under way when a call is reshaped.
#[derive(PartialEq)]
enum Data {
    Kept,
    Dropped,
}

impl State {
    pub(super) fn command(&mut self, place: Place, command: Command) -> Result<Outcome> {
        // A command that is refused leaves the record as it was.
        let mut record = self.calls[&place].clone();
        match command {
            Command::Route(route) => return self.set_route(place, route),
            Command::Hook(hook) => return self.hook(place, &record, hook),
            Command::Tone(Some(tone)) => {
                return Ok(self.sound(place, move |call| call.play_tone(tone as usize)));
            }
            Command::Dial { digits, append } => {
                let lengths = self.digit_lengths;
                return Ok(
                    self.sound(place, move |call| call.dial(digits.as_bytes(), append, lengths))
                );
            }
            Command::Format(format) => self.set_format(place, &mut record, format)?,
            Command::Buffers(buffers) => {
                record.buffers = buffers;
                self.reshape(place, &record, Data::Dropped)?;
            }
            Command::Rate56k(on) => self.set_rate(place, &mut record, on)?,
            Command::Bits(bits) => self.set_bits(place, &record, bits)?,
            Command::Timings(timings) => {
                self.on_line(place, move |line| line.timings = convert::timings_for_dsp(timings))
            }
            Command::Cadence(entries) => self.set_cadence(place, &record, entries),
            Command::Zone(wanted) => self.set_zone(place, &mut record, wanted)?,
            Command::Mode(mode) => {
                let mode = convert::mode_for_dsp(mode).ok_or_else(|| invalid("no such mode"))?;
                self.remote.on_call(place, move |call| call.set_mode(mode));
            }
            Command::EchoCanceller { on, tail_ms } => {
                if on && !record.is_audio_timeslot() {
                    return Err(invalid(
                        "only a timeslot that carries audio can have an echo canceller",
                    ));
                }
                let mut canceller = on.then(|| self.build_canceller(tail_ms)).transpose()?;
                self.remote.on_call(place, move |call| call.swap_canceller(&mut canceller));
            }
            Command::Nlp(on) => self.remote.on_call(place, move |call| call.set_nlp(on)),
            Command::Law(law) => {
                record.law = law;
                self.remote.on_call(place, move |call| call.set_law(convert::law(law)));
            }
            Command::Gains(gains) => {
                let mut gains = gains.map(gain_tables).transpose()?;
                self.remote.on_call(place, move |call| swap(&mut call.gains, &mut gains));
            }
            Command::Timer(period) if record.target == Target::Timer => {
                self.remote
                    .on_call(place, move |call| call.kind = Kind::Timer { period, elapsed: 0 });
            }
            Command::Timer(_) => return Err(invalid("only a timer has a period")),
            Command::Flush { receive, transmit } => {
                self.remote.on_call(place, move |call| call.flush(receive, transmit))
            }
            Command::Drain => self.remote.on_call(place, |call| {
                if let Transmitter::Queue(queue) = &mut call.transmitter {
                    queue.drain();
                }
            }),
            Command::Tone(None) => self.remote.on_call(place, |call| call.tones.stop()),
            Command::Freeze(on) => self.remote.on_call(place, move |call| call.ignores_bits = on),
            Command::Loop(on) => self.remote.on_call(place, move |call| call.looped = on),
            Command::Mute(on) => self.remote.on_call(place, move |call| call.muted = on),
        }
        self.calls.insert(place, record);
        Ok(Outcome::done())
    }

    fn set_format(&mut self, place: Place, record: &mut OpenCall, format: Format) -> Result<()> {
        let was = std::mem::replace(&mut record.format, format);
        let same_packets =
            !format.is_framed() && !was.is_framed() && format.sample_bytes() == was.sample_bytes();
        self.reshape(place, record, if same_packets { Data::Kept } else { Data::Dropped })
    }

    /// As in DAHDI, the rate outlasts the channel's closing.
    fn set_rate(&mut self, place: Place, record: &mut OpenCall, is_56k: bool) -> Result<()> {
        record.rate_56k = is_56k;
        let data = if record.format.is_framed() { Data::Dropped } else { Data::Kept };
        self.reshape(place, record, data)?;
        if let Some((span, position)) = self.lines.locate(record.number) {
            self.lines.spans[span].channels[position].rate_56k = is_56k;
        }
        Ok(())
    }

    /// Gives a call the format, the buffers and the rate in its record, if those are allowed.
    fn reshape(&mut self, place: Place, record: &OpenCall, data: Data) -> Result<()> {
        let mut pipes = Some(self.build_pipes(record)?).filter(|_| data == Data::Dropped);
        let (format, limit) = (record.format, record.buffers.limit.unwrap_or(u32::MAX));
        self.remote.on_call(place, move |call| {
            if call.format.is_audio() && !format.is_audio() {
                call.forget_tones();
            }
            (call.format, call.port.limit) = (format, limit);
            pipes.iter_mut().for_each(|pipes| call.swap_pipes(pipes));
        });
        Ok(())
    }

    fn set_bits(&mut self, place: Place, record: &OpenCall, bits: u8) -> Result<()> {
        if record.signalling != Signalling::Cas {
            return Err(unsuited(record, "only cas channels send raw bits"));
        }
        self.remote.on_slot(place, move |slot| {
            if let Bits::Raw { sent, .. } = &mut slot.trunk.bits {
                *sent = bits & 0xf;
            }
        });
        Ok(())
    }

    fn set_cadence(&mut self, place: Place, record: &OpenCall, entries: Option<Vec<i32>>) {
        let cadence = match (entries, self.zone_index(record.zone)) {
            (Some(entries), _) => Cadence::new(&entries),
            (None, Ok(zone)) => self.zones[zone].1.cadence,
            (None, Err(_)) => Cadence::default(),
        };
        self.on_line(place, move |line| line.cadence = cadence);
    }

    fn set_zone(&mut self, place: Place, record: &mut OpenCall, wanted: Option<u32>) -> Result<()> {
        let (number, zone) = self.zones[self.zone_index(wanted)?].clone();
        let (cadence, mut zone) = (zone.cadence, Some(zone));
        record.zone = Some(number);
        self.on_line(place, move |line| line.cadence = cadence);
        self.remote.on_call(place, move |call| {
            call.tones.stop();
            swap(&mut call.tones.zone, &mut zone);
        });
        Ok(())
    }

    fn on_line(&mut self, place: Place, mut job: impl FnMut(&mut Line) + Send + 'static) {
        self.remote.on_slot(place, move |slot| slot.trunk.bits.line().map(&mut job));
    }

    fn hook(&mut self, place: Place, record: &OpenCall, hook: Hook) -> Result<Outcome> {
        let hook = convert::line_protocol(record.signalling).and(convert::hook(hook));
        let hook =
            hook.ok_or_else(|| unsuited(record, "only E&M, FXS and FXO channels have a hook"))?;
        let answer = self.remote.on_slot(place, move |slot| signal(slot, hook));
        Ok(Outcome::later(move || match answer.get() {
            Some(Some(Err(WrongState(state)))) => {
                Err(Reason::Busy.because(format!("the line cannot do {hook:?} in state {state:?}")))
            }
            _ => Ok(Reply::Done),
        }))
    }

    /// Starts a tone or a dial string. Only the engine can tell whether that works.
    fn sound(
        &mut self,
        place: Place,
        mut start: impl FnMut(&mut Call) -> Result<(), Unplayable> + Send + 'static,
    ) -> Outcome {
        let answer = self.remote.on_slot(place, move |slot| {
            let outcome = slot.call.as_deref_mut().map(&mut start);
            slot.follow_dialler();
            outcome
        });
        Outcome::later(move || match answer.get() {
            Some(Some(Some(Err(why)))) => Err(explain(*why)),
            _ => Ok(Reply::Done),
        })
    }
}

fn unsuited(record: &OpenCall, why: &str) -> Refusal {
    invalid(format!("channel {} is {}; {why}", record.number, record.signalling))
}

fn signal(slot: &mut Slot, hook: dial::Hook) -> Result<(), WrongState> {
    if let Some(call) = &mut slot.call {
        call.tones.stop();
        if hook == dial::Hook::OnHook {
            call.flush(true, true);
            call.forget_tones();
        }
    }
    slot.trunk.bits.line().map_or(Ok(()), |line| line.hook(hook))
}

fn explain(why: Unplayable) -> Refusal {
    match why {
        Unplayable::NoZone => {
            Reason::NoZone.because("no tone zone is loaded: add a loadzone line to system.conf")
        }
        Unplayable::Tone(ToneError::Missing) => {
            Reason::Unsupported.because("the tone zone has no such tone")
        }
        Unplayable::Tone(ToneError::OutOfRange) => {
            invalid("that is no tone, nor a digit of the kind last dialled")
        }
        Unplayable::TooLong => {
            Reason::Busy.because(format!("at most {MAX_DIGITS} digits may wait to be dialled"))
        }
    }
}

fn gain_tables(gains: protocol::Gains) -> Result<Box<Gains>> {
    match (gains.receive.try_into(), gains.transmit.try_into()) {
        (Ok(receive), Ok(transmit)) => Ok(Box::new(Gains { receive, transmit })),
        _ => Err(invalid("a gain table has 256 entries")),
    }
}
