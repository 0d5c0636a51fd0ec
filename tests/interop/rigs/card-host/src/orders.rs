//! What the guest can ask of the rig: one order a line, answered by one line. Cards and spans count
//! from 0. A refusal starts with `failed:`.
//!
//! | Order | Does |
//! |---|---|
//! | `renew` | Powers every card off and on |
//! | `pull`, `plug` | Pulls or plugs the cable of every card's first span |
//! | `underrun` | Has every card miss a descriptor |
//! | `patience MS` | Has every card underrun once it has waited this long; at first none ever does |
//! | `stall CARD`, `vanish CARD`, `repair CARD` | Breaks or mends a card |
//! | `bits CARD SPAN` | Gives the signalling bits on a line, a hexadecimal digit for each channel |
//! | `clocks` | Gives the span that each card follows, or `-` if none or if its DMA is off |
//! | `marks` | Checks that channel numbers sent as data went in their own timeslots |
//! | `transmitting` | Counts the lines that carry a signal |
//! | `misuses` | Checks that no card was misused, a DMA fault included |
//! | `keep NAME` | Keeps what has been written to each card |
//! | `compare VENDORS OURS` | Checks that two kept start-ups agree |

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tdm_spans::model::{Fault, Model};

use crate::compare;
use crate::device::Device;
use crate::trace::{CONTROL, DMA_ENABLE, Trace};

pub fn serve(mut serial: UnixStream, devices: &[Arc<Device>]) -> Result<()> {
    let mut rig = Rig { devices, kept: HashMap::new() };
    for line in BufReader::new(serial.try_clone()?).lines() {
        let reply = rig.obey(&line?.split_whitespace().collect::<Vec<_>>());
        writeln!(serial, "{}", reply.unwrap_or_else(|error| format!("failed: {error:#}")))?;
    }
    Ok(())
}

struct Rig<'a> {
    devices: &'a [Arc<Device>],
    kept: HashMap<String, Vec<Trace>>,
}

impl Rig<'_> {
    fn models(&self) -> impl Iterator<Item = Model> {
        self.devices.iter().map(|device| device.lock().model.clone())
    }

    fn model(&self, card: &str) -> Result<Model> {
        self.models().nth(card.parse()?).context("no such card")
    }

    fn obey(&mut self, order: &[&str]) -> Result<String> {
        match *order {
            ["renew"] => self.devices.iter().for_each(|device| device.lock().renew()),
            [verb @ ("pull" | "plug")] => {
                self.models().for_each(|m| m.set_pulled(0, verb == "pull"))
            }
            ["underrun"] => self.models().for_each(|model| model.inject(Fault::Underrun)),
            ["patience", ms] => {
                let patience = Duration::from_millis(ms.parse()?);
                self.devices.iter().for_each(|device| device.lock().patience = patience);
            }
            ["stall", card] => self.model(card)?.inject(Fault::Stall),
            ["vanish", card] => self.model(card)?.inject(Fault::Vanish),
            ["repair", card] => self.model(card)?.repair(),
            ["bits", card, span] => {
                let signal = self.model(card)?.line(span.parse()?).context("the line is silent")?;
                let bits = &signal.bits[..signal.framing.channels()];
                return Ok(bits.iter().map(|bits| format!("{bits:x}")).collect());
            }
            ["clocks"] => return Ok(self.models().map(clock).collect()),
            ["marks"] => self.devices.iter().try_for_each(|device| check_marks(device))?,
            ["transmitting"] => {
                return Ok(self.models().map(live_lines).sum::<usize>().to_string());
            }
            ["misuses"] => self.models().try_for_each(check_misuses)?,
            ["keep", name] => {
                let traces = self.devices.iter().map(|device| device.lock().trace.clone());
                self.kept.insert(name.into(), traces.collect());
            }
            ["compare", vendors, ours] => return self.compare(vendors, ours),
            _ => bail!("unknown order {order:?}"),
        }
        Ok("ok".into())
    }

    fn compare(&self, vendors: &str, ours: &str) -> Result<String> {
        let kept = |name| self.kept.get(name).with_context(|| format!("{name} was not kept"));
        let (mut registers, mut steps) = (0, 0);
        for ((device, vendors), ours) in self.devices.iter().zip(kept(vendors)?).zip(kept(ours)?) {
            registers += compare::final_state(vendors, ours).context(device.card)?;
            steps += compare::order(vendors, ours, device.card.spans()).context(device.card)?;
        }
        Ok(format!("{registers} registers equal, {steps} writes in the same order"))
    }
}

fn check_marks(device: &Device) -> Result<()> {
    let marks = std::mem::take(&mut device.lock().marks);
    let (card, right, wrong) = (device.card, marks.in_place, marks.misplaced);
    ensure!(right > 0 && wrong == 0, "{card}: {right} marks in place, {wrong} misplaced");
    Ok(())
}

fn check_misuses(model: Model) -> Result<()> {
    ensure!(model.misuses().is_empty(), "{}: {:?}", model.card_type(), model.misuses());
    Ok(())
}

fn clock(model: Model) -> String {
    let mut control = [0; 4];
    model.read(CONTROL, &mut control);
    let runs = u32::from_be_bytes(control) & DMA_ENABLE != 0;
    model.clock_span().filter(|_| runs).map_or("-".into(), |span| span.to_string())
}

fn live_lines(model: Model) -> usize {
    (0..model.card_type().spans()).filter_map(|span| model.line(span)).count()
}
