//! Seats channels in conferences, and works out what each member hears.

use std::collections::BTreeMap;

use tdm_client::Reason;
use tdm_client::protocol::{Membership, Role, Route};

use super::owners::OpenCall;
use super::routes::{Input, MixPlan, Wiring};
use super::{Result, State, invalid};
use crate::engine::{Place, Point};

const MAX_CONFERENCE: u32 = 1024;

/// Each member adds up all the others, so a conference's work is the square of its size.
const MAX_MEMBERS: usize = 160;

/// Conference numbers are each user's own, so nobody can join another user's calls.
fn conference_of(call: &OpenCall) -> Option<((u32, u32), Membership)> {
    let Route::Conference(member) = call.route else { return None };
    Some(((call.peer.uid, member.number), member))
}

impl State {
    /// The conference to join: the one wanted if it has room, or for 0 the highest empty one.
    pub(super) fn seat(&self, place: Place, uid: u32, wanted: u32) -> Result<u32> {
        let mut sizes = BTreeMap::<_, usize>::new();
        let others = self.calls.iter().filter(|&(other, _)| *other != place || wanted == 0);
        for (conference, _) in others.filter_map(|(_, call)| conference_of(call)) {
            *sizes.entry(conference).or_default() += 1;
        }
        // As in DAHDI, the last number is given only to those who ask for it.
        let empty =
            || (1..MAX_CONFERENCE).rev().find(|&number| !sizes.contains_key(&(uid, number)));
        let number = match wanted {
            0 => empty().ok_or_else(|| Reason::Limit.because("all conferences are in use"))?,
            1..=MAX_CONFERENCE => wanted,
            _ => return Err(invalid(format!("conferences are numbered 1 to {MAX_CONFERENCE}"))),
        };
        *sizes.entry((uid, number)).or_default() += 1;
        if sizes.values().map(|size| size * size).sum::<usize>() > MAX_MEMBERS * MAX_MEMBERS {
            return Err(Reason::Limit.because(format!(
                "conferences are full: together they may take the work of one with \
                 {MAX_MEMBERS} members"
            )));
        }
        Ok(number)
    }

    /// The wiring of every call that is in a conference.
    pub(super) fn conference_wirings(&self) -> BTreeMap<Place, Wiring> {
        let seats =
            self.calls.iter().filter_map(|(&place, call)| Some((place, conference_of(call)?)));
        let mut voices = BTreeMap::<_, Vec<Input>>::new();
        for (place, (conference, member)) in seats.clone() {
            voices.entry(conference).or_default().extend(voices_of(place, member));
        }
        let wirings = seats.map(|(place, (conference, member))| {
            (place, conference_wiring(place, member, &voices[&conference]))
        });
        wirings.collect()
    }
}

/// What a member adds to its conference. On a pseudo channel, both points are what the client wrote.
fn voices_of(place: Place, member: Membership) -> impl Iterator<Item = Input> {
    let has_line = matches!(place, Place::Line { .. });
    let (line, client) = match member.role {
        Role::Member => (member.talks, false),
        Role::Monitor => (member.talks && has_line, false),
        Role::Announcer | Role::AnnouncerAndMonitor => (member.talks && has_line, true),
        Role::Split => (member.talks && has_line, member.client_talks),
    };
    [line.then_some((place, Point::Spoken)), client.then_some((place, Point::Written))]
        .into_iter()
        .flatten()
}

fn conference_wiring(place: Place, member: Membership, voices: &[Input]) -> Wiring {
    let hearing = |listens: bool, own: Option<Point>, replaces| {
        let others = voices
            .iter()
            .filter(|&&(source, point)| listens && (source, Some(point)) != (place, own));
        MixPlan { inputs: others.copied().collect(), replaces }
    };
    let has_line = matches!(place, Place::Line { .. });
    let written_goes_to_conference = !matches!(member.role, Role::Member | Role::Monitor);
    let to_line =
        hearing(member.listens && has_line, Some(Point::Spoken), written_goes_to_conference);
    let to_client = match member.role {
        Role::Member => hearing(member.listens && !has_line, Some(Point::Spoken), false),
        Role::Announcer => MixPlan::default(),
        Role::Monitor | Role::AnnouncerAndMonitor => hearing(true, None, true),
        Role::Split => hearing(member.client_listens, Some(Point::Written), true),
    };
    Wiring { to_line, to_client, copy: None }
}
