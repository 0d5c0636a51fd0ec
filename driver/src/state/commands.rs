//! Steering an open channel. What needs memory is built here, and swapped in by a job.

use std::mem::swap;

use tdm_client::protocol::{self, Command, Reply, Signalling, Target};
use tdm_client::{Hook, Reason, Refusal};
use tdm_dsp::dial::{self, Cadence, Line, MAX_DIGITS, ToneError, WrongState};

use super::calls::OpenCall;
use super::{Outcome, Result, State, invalid};
use crate::convert;
use crate::engine::call::{Call, Gains, Kind, Transmitter, Unplayable};
use crate::engine::{Bits, Place, Slot};

impl State {
    pub(super) fn command(&mut self, place: Place, command: Command) -> Result<Outcome> {
        let mut record = self.calls[&place].clone();
        let outcome = match command {
            Command::Route(route) => return self.set_route(place, route),
            Command::Tone(Some(tone)) => {
                self.sound(place, move |call| call.play_tone(tone as usize))
            }
            Command::Dial { digits, append } => {
                let lengths = self.digit_lengths;
                self.sound(place, move |call| call.dial(digits.as_bytes(), append, lengths))
            }
            Command::Hook(hook) => self.hook(place, &record, hook)?,
            Command::Bits(_) | Command::Timings(_) | Command::Cadence(_) | Command::Zone(_) => {
                self.set_up_line(place, &mut record, command).map(|()| Outcome::done())?
            }
            Command::Format(_) | Command::Buffers(_) | Command::Rate56k(_) => {
                self.reshape(place, &mut record, command).map(|()| Outcome::done())?
            }
            other => self.adjust(place, &mut record, other).map(|()| Outcome::done())?,
        };
        self.calls.insert(place, record);
        Ok(outcome)
    }

    fn adjust(&mut self, place: Place, record: &mut OpenCall, command: Command) -> Result<()> {
        match command {
            Command::Mode(mode) => {
                let mode = convert::mode_for_dsp(mode).ok_or_else(|| invalid("no such mode"))?;
                self.remote.on_call(place, move |call| call.set_mode(mode));
            }
            Command::EchoCanceller { on, tail_ms } => {
                if on && !(record.format.is_audio() && matches!(record.target, Target::Channel(_)))
                {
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
            Command::Flush { receive, transmit } => {
                self.remote.on_call(place, move |call| call.flush(receive, transmit))
            }
            Command::Drain => self.remote.on_call(place, |call| {
                if let Transmitter::Queue(queue) = &mut call.transmitter {
                    queue.drain();
                }
            }),
            Command::Tone(_) => self.remote.on_call(place, |call| call.tones.stop()),
            Command::Freeze(on) => self.remote.on_call(place, move |call| call.ignores_bits = on),
            Command::Loop(on) => self.remote.on_call(place, move |call| call.looped = on),
            Command::Mute(on) => self.remote.on_call(place, move |call| call.muted = on),
            _ => return Err(invalid("only a timer has a period")),
        }
        Ok(())
    }

    /// Changes the format or the buffers. Data is kept unless its packets change in kind or size.
    fn reshape(&mut self, place: Place, record: &mut OpenCall, command: Command) -> Result<()> {
        let (was, mut keeps_data) = (record.format, false);
        match command {
            Command::Format(format) => {
                record.format = format;
                keeps_data = !format.is_framed()
                    && !was.is_framed()
                    && format.sample_bytes() == was.sample_bytes();
            }
            Command::Buffers(buffers) => record.buffers = buffers,
            Command::Rate56k(on) => (record.rate_56k, keeps_data) = (on, !was.is_framed()),
            _ => {}
        }
        let mut pipes = Some(self.build_pipes(record)?).filter(|_| !keeps_data);
        let (format, limit) = (record.format, record.buffers.limit.unwrap_or(u32::MAX));
        self.remote.on_call(place, move |call| {
            if call.format.is_audio() && !format.is_audio() {
                call.forget_tones();
            }
            (call.format, call.port.limit) = (format, limit);
            pipes.iter_mut().for_each(|pipes| call.swap_pipes(pipes));
        });
        if let (Command::Rate56k(on), Some((span, position))) =
            (command, self.lines.locate(record.number))
        {
            self.lines.spans[span].channels[position].rate_56k = on;
        }
        Ok(())
    }

    fn set_up_line(&mut self, place: Place, record: &mut OpenCall, command: Command) -> Result<()> {
        match command {
            Command::Bits(bits) if record.signalling == Signalling::Cas => {
                self.remote.on_slot(place, move |slot| {
                    if let Bits::Raw { sent, .. } = &mut slot.trunk.bits {
                        *sent = bits & 0xf;
                    }
                });
            }
            Command::Timings(timings) => {
                self.on_line(place, move |line| line.timings = convert::timings_for_dsp(timings))
            }
            Command::Cadence(entries) => {
                let of_zone =
                    || self.zone_index(record.zone).map(|index| self.zones[index].1.cadence);
                let cadence = entries.map_or_else(
                    || of_zone().unwrap_or_default(),
                    |entries| Cadence::new(&entries),
                );
                self.on_line(place, move |line| line.cadence = cadence);
            }
            Command::Zone(wanted) => {
                let (number, zone) = self.zones[self.zone_index(wanted)?].clone();
                let (cadence, mut zone) = (zone.cadence, Some(zone));
                record.zone = Some(number);
                self.on_line(place, move |line| line.cadence = cadence);
                self.remote.on_call(place, move |call| {
                    call.tones.stop();
                    swap(&mut call.tones.zone, &mut zone);
                });
            }
            _ => {
                return Err(invalid(format!(
                    "channel {} is {}; only cas channels send raw bits",
                    record.number, record.signalling
                )));
            }
        }
        Ok(())
    }

    fn on_line(&mut self, place: Place, mut job: impl FnMut(&mut Line) + Send + 'static) {
        self.remote.on_slot(place, move |slot| slot.trunk.bits.line().map(&mut job));
    }

    fn hook(&mut self, place: Place, record: &OpenCall, hook: Hook) -> Result<Outcome> {
        let hook = convert::line_protocol(record.signalling).and(convert::hook(hook)).ok_or_else(
            || {
                invalid(format!(
                    "channel {} is {}; only E&M, FXS and FXO channels have a hook",
                    record.number, record.signalling
                ))
            },
        )?;
        let answer = self.remote.on_slot(place, move |slot| signal(slot, hook));
        Ok(Outcome::later(move || match answer.get() {
            Some(Some(Err(WrongState(state)))) => {
                Err(Reason::Busy.because(format!("the line cannot do {hook:?} in state {state:?}")))
            }
            _ => Ok(Reply::Done),
        }))
    }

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
