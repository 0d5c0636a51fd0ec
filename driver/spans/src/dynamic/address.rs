//! The fields of a `dynamic=DRIVER,ADDRESS,CHANNELS,TIMING` line.

use std::fmt;

use crate::{Error, Result};

/// DAHDI's limit.
const MOST_CHANNELS: usize = 255;
const LONGEST_INTERFACE_NAME: usize = 15;

pub(super) type Mac = [u8; 6];

/// `INTERFACE/MAC[/SUBADDRESS]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct EthernetAddress {
    pub interface: String,
    pub peer: Mac,
    pub subaddress: u16,
}

/// `KEY:ID[:MONITORED_ID]`, a hexadecimal digit each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct LocalAddress {
    pub key: u8,
    pub id: u8,
    pub monitors: Option<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Address {
    Ethernet(EthernetAddress),
    Local(LocalAddress),
}

impl Address {
    pub fn shares_source(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Local(one), Self::Local(other)) => one.key == other.key,
            _ => self == other,
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ethernet(EthernetAddress { interface, peer, subaddress }) => {
                let mac = peer.map(|byte| format!("{byte:02x}")).join(":");
                write!(f, "{interface}/{mac}/{subaddress}")
            }
            Self::Local(LocalAddress { key, id, monitors }) => {
                write!(f, "{key:x}:{id:x}")?;
                monitors.iter().try_for_each(|id| write!(f, ":{id:x}"))
            }
        }
    }
}

/// One span without a card.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DynamicSpan {
    pub(super) address: Address,
    pub(super) channels: usize,
    pub(super) follows_peer: bool,
}

impl DynamicSpan {
    /// Checks the fields of a `dynamic=` line. With a `timing` other than 0, an Ethernet span ticks
    /// when its peer's frames arrive.
    pub fn parse(driver: &str, address: &str, channels: usize, timing: u32) -> Result<Self> {
        let wrong =
            |form: &str| Error::Invalid(format!("{address:?} is not an address like {form}"));
        let address = match driver.to_ascii_lowercase().as_str() {
            "eth" => Address::Ethernet(
                parse_ethernet(address).ok_or_else(|| wrong("eth0/00:11:22:33:44:55/0"))?,
            ),
            "loc" => Address::Local(parse_local(address).ok_or_else(|| wrong("1:0 or 1:2:0"))?),
            "ethmf" => {
                return Err(Error::Invalid(
                    "multi-span Ethernet frames (ethmf) are not supported; use eth".into(),
                ));
            }
            _ => {
                let unknown = format!("{driver:?} is not a kind of dynamic span; use eth or loc");
                return Err(Error::Invalid(unknown));
            }
        };
        if !(1..=MOST_CHANNELS).contains(&channels) {
            let limit = format!("a dynamic span has 1 to {MOST_CHANNELS} channels, not {channels}");
            return Err(Error::Invalid(limit));
        }
        Ok(Self { address, channels, follows_peer: timing > 0 })
    }

    /// How many channels it has.
    pub fn channels(&self) -> usize {
        self.channels
    }

    pub(super) fn local(&self) -> Option<LocalAddress> {
        match self.address {
            Address::Local(address) => Some(address),
            Address::Ethernet(_) => None,
        }
    }
}

/// Hexadecimal numbers of up to `most_digits` each, between colons.
fn hex_fields(text: &str, most_digits: usize) -> Option<Vec<u8>> {
    let number = |field: &str| {
        let plain = field.len() <= most_digits && field.bytes().all(|b| b.is_ascii_hexdigit());
        u8::from_str_radix(field, 16).ok().filter(|_| plain)
    };
    text.split(':').map(number).collect()
}

fn parse_ethernet(text: &str) -> Option<EthernetAddress> {
    let mut fields = text.splitn(3, '/');
    let interface =
        fields.next().filter(|name| (1..=LONGEST_INTERFACE_NAME).contains(&name.len()))?;
    Some(EthernetAddress {
        interface: interface.into(),
        peer: hex_fields(fields.next()?, 2)?.try_into().ok()?,
        subaddress: fields.next().map_or(Some(0), |number| number.parse().ok())?,
    })
}

fn parse_local(text: &str) -> Option<LocalAddress> {
    match hex_fields(text, 1)?[..] {
        [key, id] => Some(LocalAddress { key, id, monitors: None }),
        [key, id, monitored] => Some(LocalAddress { key, id, monitors: Some(monitored) }),
        _ => None,
    }
}
