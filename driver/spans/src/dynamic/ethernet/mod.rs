//! A span over Ethernet, which talks to DAHDI's `dahdi_dynamic_eth`.

mod port;
mod queue;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, AtomicU64};
use std::time::Duration;

use super::address::EthernetAddress;
use super::socket::{PacketSocket, Wire};
use super::{DynamicSpan, frame};
use crate::{
    Alarms, Control, Counters, Device, Event, Health, Maintenance, Result, Source, SpanStatus,
    Status,
};
use port::EthernetPort;

/// How often a span without signal looks for its interface and for the cause.
const INQUIRY_INTERVAL: Duration = Duration::from_secs(1);

/// What the port tells the control half.
#[derive(Default)]
struct Shared {
    hears_peer: AtomicBool,
    yellow: AtomicBool,
    follows_peer: AtomicBool,
    malformed: AtomicU64,
    lost: AtomicU64,
    slips: AtomicU64,
    /// The number of channels in the last frame that had the wrong number; else 0.
    peer_channels: AtomicU32,
    /// Why the last frame could not be sent; else 0.
    send_errno: AtomicI32,
}

pub(super) fn source(address: &EthernetAddress, span: &DynamicSpan) -> Result<Source> {
    Ok(source_on(Arc::new(PacketSocket::new(address)?), address.subaddress, span))
}

fn source_on(wire: Arc<dyn Wire>, subaddress: u16, span: &DynamicSpan) -> Source {
    let shared = Arc::new(Shared::default());
    let port = EthernetPort::new(wire.clone(), shared.clone(), subaddress, span);
    let device = Device {
        model: "Ethernet span".into(),
        location: span.address.to_string(),
        span_channels: vec![span.channels],
        ..Device::default()
    };
    let mut control = EthernetControl {
        device,
        wire,
        shared,
        health: Health::Working,
        next_inquiry: Duration::ZERO,
        reported: Status::default(),
    };
    control.inquire();
    Source { port: Box::new(port), control: Box::new(control) }
}

struct EthernetControl {
    device: Device,
    wire: Arc<dyn Wire>,
    shared: Arc<Shared>,
    health: Health,
    next_inquiry: Duration,
    reported: Status,
}

impl EthernetControl {
    fn inquire(&mut self) {
        self.health = self.trouble().map_or(Health::Working, Health::Failed);
    }

    fn trouble(&self) -> Option<String> {
        let channels = self.device.span_channels[0];
        if let Err(error) = self.wire.reattach() {
            return Some(error.to_string());
        }
        match (self.shared.send_errno.load(Relaxed), self.shared.peer_channels.load(Relaxed)) {
            (libc::EMSGSIZE, _) => Some(format!(
                "{channels} channels need an MTU of {}; raise the interface's, or use fewer",
                frame::payload_bytes(channels)
            )),
            (libc::ENETDOWN, _) => Some("its interface is down; bring it up with `ip link`".into()),
            (_, 0) => None,
            (_, theirs) => {
                Some(format!("its peer has {theirs} channels, not {channels}; make them equal"))
            }
        }
    }
}

impl Control for EthernetControl {
    fn device(&self) -> &Device {
        &self.device
    }

    fn maintain(&mut self, span: usize, action: Maintenance) -> Result<()> {
        let Shared { malformed, lost, slips, .. } = &*self.shared;
        match action {
            Maintenance::Off => {}
            Maintenance::ResetCounters => {
                [malformed, lost, slips].iter().for_each(|counter| counter.store(0, Relaxed));
            }
            _ => return Err(super::no_maintenance(span)),
        }
        Ok(())
    }

    fn poll(&mut self, now: Duration) -> Vec<Event> {
        if self.shared.hears_peer.load(Relaxed) && self.shared.send_errno.load(Relaxed) == 0 {
            self.health = Health::Working;
        } else if now >= self.next_inquiry {
            self.next_inquiry = now + INQUIRY_INTERVAL;
            self.inquire();
        }
        let status = self.status();
        let events = status.changes_since(&self.reported);
        self.reported = status;
        events
    }

    fn status(&self) -> Status {
        let shared = &self.shared;
        let red = !shared.hears_peer.load(Relaxed);
        let span = SpanStatus {
            running: true,
            alarms: Alarms {
                red,
                yellow: !red && shared.yellow.load(Relaxed),
                ..Alarms::default()
            },
            counters: Counters {
                framing_errors: shared.malformed.load(Relaxed),
                lost_frames: shared.lost.load(Relaxed),
                slips: shared.slips.load(Relaxed),
                ..Counters::default()
            },
            maintenance: Maintenance::Off,
        };
        let clock_span = shared.follows_peer.load(Relaxed).then_some(0);
        Status { health: self.health.clone(), clock_span, ring: None, spans: vec![span] }
    }
}
