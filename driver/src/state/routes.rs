//! Works out who hears whom, from conferences, monitors, bridges, taps and cross-connects.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::swap;
use std::sync::Arc;

use tdm_client::TapPoint;
use tdm_client::protocol::{Reply, Route, Target};

use super::owners::OpenCall;
use super::{Outcome, Result, State, invalid, needs_admin};
use crate::engine::call::Kind;
use crate::engine::{Feed, Mix, Place, Point, Reader, Remote};

pub type Input = (Place, Point);

#[derive(Clone, Default, PartialEq)]
pub struct MixPlan {
    pub inputs: Vec<Input>,
    /// Whether the channel's own signal is left out.
    pub replaces: bool,
}

/// All that one slot listens to.
#[derive(Clone, Default, PartialEq)]
pub struct Wiring {
    pub to_line: MixPlan,
    pub to_client: MixPlan,
    /// For a tap or a cross-connect.
    pub copy: Option<Input>,
}

impl Wiring {
    fn sources(&self) -> impl Iterator<Item = Place> {
        let mixed = self.to_line.inputs.iter().chain(&self.to_client.inputs);
        mixed.chain(&self.copy).map(|&(place, _)| place)
    }
}

/// What the engine is wired to now.
#[derive(Default)]
pub struct Patchboard {
    /// `None` where the wiring must be sent again whatever it is to be.
    wirings: BTreeMap<Place, Option<Wiring>>,
    feeds: BTreeMap<Place, Arc<Feed>>,
}

impl Patchboard {
    /// Notes that a slot's call is gone, and its wiring with it.
    pub fn unplug(&mut self, place: Place) {
        self.wirings.remove(&place);
    }

    /// Notes that whole slots are gone, and their feeds with them.
    pub fn forget(&mut self, is_gone: impl Fn(&Place) -> bool) {
        self.feeds.retain(|place, _| !is_gone(place));
        self.wirings.retain(|place, _| !is_gone(place));
        for wiring in self.wirings.values_mut() {
            wiring.take_if(|wiring| wiring.sources().any(|source| is_gone(&source)));
        }
    }

    fn change_to(&mut self, wanted: BTreeMap<Place, Wiring>, remote: &mut Remote) {
        let heard: BTreeSet<_> = wanted.values().flat_map(Wiring::sources).collect();
        let fed: BTreeSet<_> = self.feeds.keys().copied().collect();
        for &place in heard.symmetric_difference(&fed) {
            let mut feed = heard.contains(&place).then(Feed::new);
            match &feed {
                Some(feed) => self.feeds.insert(place, feed.clone()),
                None => self.feeds.remove(&place),
            };
            remote.on_slot(place, move |slot| swap(&mut slot.feed, &mut feed));
        }
        for &place in self.wirings.keys().filter(|place| !wanted.contains_key(place)) {
            self.send(place, &Wiring::default(), remote);
        }
        for (&place, wiring) in &wanted {
            if self.wirings.get(&place).and_then(Option::as_ref) != Some(wiring) {
                self.send(place, wiring, remote);
            }
        }
        self.wirings = wanted.into_iter().map(|(place, wiring)| (place, Some(wiring))).collect();
    }

    fn send(&self, place: Place, wiring: &Wiring, remote: &mut Remote) {
        let reader = |&(source, point): &Input| Reader::new(self.feeds[&source].clone(), point);
        let mix = |plan: &MixPlan| Mix {
            inputs: plan.inputs.iter().map(reader).collect(),
            replaces: plan.replaces,
        };
        let (mut to_line, mut to_client) = (mix(&wiring.to_line), mix(&wiring.to_client));
        let mut copy = wiring.copy.as_ref().map(reader);
        remote.on_slot(place, move |slot| {
            let Some(call) = &mut slot.call else {
                return swap(&mut slot.cross_connect, &mut copy);
            };
            swap(&mut call.to_line, &mut to_line);
            swap(&mut call.to_client, &mut to_client);
            if let Kind::Tap(reader) = &mut call.kind {
                swap(reader, &mut copy);
            }
        });
    }
}

impl State {
    pub(super) fn set_route(&mut self, place: Place, mut route: Route) -> Result<Outcome> {
        let call = &self.calls[&place];
        if !matches!(call.target, Target::Channel(_) | Target::Pseudo) || call.bonded {
            return Err(invalid("taps, timers and bonded channels cannot be routed"));
        }
        match &mut route {
            Route::Normal => {}
            Route::Monitor { channel, .. } | Route::Bridge(channel) => {
                _ = self.audible(call, *channel)?
            }
            Route::Conference(_) if !call.format.is_audio() => {
                return Err(invalid("only audio can be mixed"));
            }
            Route::Conference(member) => {
                member.number = self.seat(place, call.peer.uid, member.number)?
            }
        }
        self.calls.entry(place).and_modify(|call| call.route = route);
        self.rewire();
        Ok(Outcome::now(Reply::Route(route)))
    }

    /// Where a channel is, if this call's owner may hear it.
    fn audible(&self, listener: &OpenCall, channel: u32) -> Result<Place> {
        let place = self.find(channel)?;
        let is_own =
            self.calls.get(&place).is_some_and(|other| other.peer.uid == listener.peer.uid);
        let allowed = is_own || listener.peer.is_admin;
        allowed
            .then_some(place)
            .ok_or_else(|| needs_admin("listening to a channel that this user does not have open"))
    }

    /// Brings the engine's wiring in line with the calls and the configuration.
    pub(super) fn rewire(&mut self) {
        let mut wanted = self.conference_wirings();
        for (&place, call) in &self.calls {
            wanted.extend(self.listener_wiring(place, call).map(|wiring| (place, wiring)));
        }
        for (span, home) in self.lines.spans.iter().zip(&self.homes) {
            for (position, channel) in span.channels.iter().enumerate() {
                if channel.signalling.is_cross_connect() {
                    let peer = channel.peer.and_then(|peer| self.find(peer).ok());
                    let copy = peer.map(|peer| (peer, Point::Line));
                    let place = Place::Line { lane: home.lane, position };
                    wanted.insert(place, Wiring { copy, ..Wiring::default() });
                }
            }
        }
        self.patchboard.change_to(wanted, &mut self.remote);
    }

    /// The right to listen is checked each time, since the other channel may have changed hands.
    fn listener_wiring(&self, place: Place, call: &OpenCall) -> Option<Wiring> {
        let (channel, points, replaces) = match (call.target, call.route) {
            (Target::Tap(channel, point), _) => {
                let point = match point {
                    TapPoint::FromLine => Point::Line,
                    TapPoint::Cancelled => Point::Heard,
                    _ => Point::Sent,
                };
                return Some(Wiring {
                    copy: Some((self.find(channel).ok()?, point)),
                    ..Wiring::default()
                });
            }
            (_, Route::Bridge(channel)) => (channel, [Some(Point::Heard), None], true),
            (_, Route::Monitor { channel, received, sent, before_canceller }) => {
                let from_line = if before_canceller { Point::Line } else { Point::Heard };
                (channel, [received.then_some(from_line), sent.then_some(Point::Sent)], false)
            }
            _ => return None,
        };
        let source = self.audible(call, channel).ok()?;
        let mix = MixPlan {
            inputs: points.into_iter().flatten().map(|point| (source, point)).collect(),
            replaces,
        };
        Some(match place {
            Place::Line { .. } => Wiring { to_line: mix, ..Wiring::default() },
            Place::Spanless(_) => Wiring { to_client: mix, ..Wiring::default() },
        })
    }
}
