//! Spans without a card, as DAHDI's `dynamic=` lines describe them, and the bare software clock.

mod address;
mod ethernet;
pub mod frame;
mod local;
mod socket;

pub use address::DynamicSpan;

use crate::{Error, Result, Source};
use address::{Address, LocalAddress};

/// A source with no spans that just ticks, for an engine that has no other clock.
pub fn software_clock() -> Source {
    local::source("software clock", "host".into(), &[])
}

/// The dynamic spans that make up one [`Source`]: an Ethernet span, or the local spans of one key.
///
/// Two groups are equal if they describe the same spans, wherever these stand in the list.
#[derive(Clone, Debug, Eq)]
pub struct Group {
    spans: Vec<DynamicSpan>,
    positions: Vec<usize>,
}

impl PartialEq for Group {
    fn eq(&self, other: &Self) -> bool {
        self.spans == other.spans
    }
}

impl Group {
    /// For each span of the source, its index in the list given to [`groups`].
    pub fn positions(&self) -> &[usize] {
        &self.positions
    }

    /// Starts the spans.
    pub fn open(&self) -> Result<Source> {
        match &self.spans[0].address {
            Address::Ethernet(address) => ethernet::source(address, &self.spans[0]),
            Address::Local(first) => {
                Ok(local::source("local pair", format!("loc {:x}", first.key), &self.local_spans()))
            }
        }
    }

    fn local_spans(&self) -> Vec<(LocalAddress, usize)> {
        self.spans.iter().filter_map(|span| Some((span.local()?, span.channels))).collect()
    }

    /// Why `span` cannot join this group, if so.
    fn objection_to(&self, span: &DynamicSpan) -> Option<String> {
        let taken = || Some(format!("another span already has the address {}", span.address));
        let Some(new) = span.local() else { return taken() };
        let members = self.local_spans();
        let ends = || members.iter().filter(|(member, _)| member.monitors.is_none());
        if members.iter().any(|(member, _)| member.id == new.id) {
            taken()
        } else if self.spans[0].channels != span.channels {
            Some(format!("local spans with key {:x} must have equally many channels", new.key))
        } else if new.monitors.is_none() && ends().count() == 2 {
            Some(format!("key {:x} already joins two local spans; use another key", new.key))
        } else if new.monitors.is_some_and(|id| ends().all(|(end, _)| end.id != id)) {
            Some(format!("{} monitors a span that no earlier line defines", span.address))
        } else {
            None
        }
    }
}

/// Sorts dynamic spans into sources. An [`Error::Span`] gives the index of the span at fault.
pub fn groups(spans: &[DynamicSpan]) -> Result<Vec<Group>> {
    let mut groups: Vec<Group> = Vec::new();
    for (position, span) in spans.iter().enumerate() {
        match groups.iter_mut().find(|group| group.spans[0].address.shares_source(&span.address)) {
            Some(group) => {
                if let Some(objection) = group.objection_to(span) {
                    return Err(Error::span(position, objection));
                }
                group.spans.push(span.clone());
                group.positions.push(position);
            }
            None => groups.push(Group { spans: vec![span.clone()], positions: vec![position] }),
        }
    }
    Ok(groups)
}

fn no_maintenance(span: usize) -> Error {
    Error::span(span, "a dynamic span has no framer, so no loopbacks and no error insertion")
}
