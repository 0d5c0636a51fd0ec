//! Finds the host's cards and puts them in an order that does not depend on luck.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::card::{self, Bus, MOST_SPANS, Slot};
use crate::pci::{self, PciDevice, VFIO_DRIVER};
use crate::vfio::{Groups, VfioBus};
use crate::{CardOptions, CardType, Error, Result, Source, Support};

/// Which cards to take, and in what order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DiscoverOptions {
    /// Serial numbers or PCI addresses of the cards that come first. One that is missing keeps its
    /// place. The other cards follow in the order of their addresses.
    pub order: Vec<String>,
    /// Where `sys` and `dev` are.
    pub root: PathBuf,
}

impl Default for DiscoverOptions {
    fn default() -> Self {
        Self { order: Vec::new(), root: "/".into() }
    }
}

impl DiscoverOptions {
    /// Refuses an order with an entry that can name no card, or with one entry twice.
    pub fn check(&self) -> Result<()> {
        self.pins().map(drop)
    }

    fn pins(&self) -> Result<Vec<Pin>> {
        let mut pins = Vec::new();
        for entry in &self.order {
            let serial = entry.trim().to_ascii_uppercase();
            let pin = match (pci::full_address(entry), CardType::from_serial(&serial)) {
                (Some(address), _) => Pin::Address(address),
                (None, Some(card)) => Pin::Serial(serial, card),
                (None, None) => {
                    return Err(Error::Invalid(format!(
                        "{entry:?} is neither a PCI address, like 0000:03:00.0, nor a serial \
                         number, like 1TE435F-DM01234"
                    )));
                }
            };
            if pins.contains(&pin) {
                return Err(Error::Invalid(format!("the card {entry:?} is listed twice")));
            }
            pins.push(pin);
        }
        Ok(pins)
    }
}

#[derive(PartialEq)]
enum Pin {
    Address(String),
    Serial(String, CardType),
}

/// What [`discover`] found.
#[non_exhaustive]
pub struct Found {
    /// A source for each card, in the order of their span numbers. Those that could not be opened
    /// are here too, as failed cards that are being retried.
    pub sources: Vec<Source>,
    /// Warnings: about each DAHDI card that was left alone, and each guess at a card's spans.
    pub notices: Vec<String>,
}

/// Opens every card that we drive and that is bound to vfio-pci, with its lines silent.
pub fn discover(options: &DiscoverOptions, card_options: &CardOptions) -> Result<Found> {
    let pins = options.pins()?;
    wait_for_binding(options);
    let mut opener = Opener { groups: Groups::new(&options.root), options: card_options, count: 0 };
    let (mut unplaced, mut notices) = (Vec::new(), Vec::new());
    for (device, support) in pci::cards(&options.root) {
        let address = &device.address;
        match (support, device.driver()) {
            (Support::Refused { module, .. }, _) => notices.push(format!(
                "the {support} at {address} is not a card that tdmd drives; it needs DAHDI's {module}"
            )),
            (_, driver) if driver.as_deref() == Some(VFIO_DRIVER) || device.is_being_bound() => {
                unplaced.push((opener.open(&device, None)?, device));
            }
            (_, driver) => notices.push(format!(
                "the {support} at {address} belongs to {}; `tdmctl bind {address}` gives it to tdmd",
                driver.map_or("no driver".into(), |name| format!("the kernel driver {name}"))
            )),
        }
    }
    let mut sources = Vec::new();
    for pin in pins {
        sources.push(match pin {
            Pin::Address(address) => match take(&mut unplaced, |_, at| at.address == address) {
                Some((source, _)) => source,
                None => opener.open(&PciDevice::at(&options.root, &address), None)?,
            },
            Pin::Serial(serial, card) => opener.find(&mut unplaced, serial, card)?,
        });
    }
    sources.extend(unplaced.into_iter().map(|(source, _)| source));
    // A wrong guess at the last card renumbers no other.
    let all_but_last = &sources[..sources.len().saturating_sub(1)];
    notices.extend(all_but_last.iter().filter_map(guessed_spans));
    Ok(Found { sources, notices })
}

fn guessed_spans(source: &Source) -> Option<String> {
    let device = source.control.device();
    (device.serial.is_none() && device.span_channels.len() == MOST_SPANS).then(|| {
        format!(
            "the {device} does not answer and is taken to have four spans; if it has fewer, the \
             cards after it are numbered wrongly: list all cards by serial number under `cards`"
        )
    })
}

/// udev starts the daemon when the first card is bound, and the others must not be missed.
fn wait_for_binding(options: &DiscoverOptions) {
    const PATIENCE: Duration = Duration::from_secs(10);
    let start = Instant::now();
    while start.elapsed() < PATIENCE
        && pci::cards(&options.root).iter().any(|(card, _)| card.is_being_bound())
    {
        std::thread::sleep(Duration::from_millis(50));
    }
}

type Opened = (Source, PciDevice);

/// Takes out the first card that suits, by its serial number and its place.
fn take(
    cards: &mut Vec<Opened>,
    is_it: impl Fn(Option<&str>, &PciDevice) -> bool,
) -> Option<Opened> {
    let is_it = |(source, at): &Opened| is_it(source.control.device().serial.as_deref(), at);
    Some(cards.remove(cards.iter().position(is_it)?))
}

struct Opener<'a> {
    groups: Groups,
    options: &'a CardOptions,
    /// How many have been opened. Each has a DMA window of its own.
    count: u32,
}

impl Opener<'_> {
    fn open(&mut self, device: &PciDevice, expected: Option<(String, CardType)>) -> Result<Source> {
        let (model, spans) = match (&expected, device.support()) {
            (Some((_, card)), _) => (card.to_string(), card.spans()),
            (None, Some(both @ Support::Driven([_, larger]))) => (both.to_string(), larger.spans()),
            (None, _) => ("card".into(), MOST_SPANS),
        };
        let (location, serial) = (device.address.clone(), expected.map(|(serial, _)| serial));
        let (device, groups, window) = (device.clone(), self.groups.clone(), self.count);
        self.count += 1;
        let connect = move || {
            if device.id().is_some() && !matches!(device.support(), Some(Support::Driven(_))) {
                return Err(Error::Host("what is in that slot is no card that tdmd drives".into()));
            }
            Ok(Arc::new(VfioBus::open(&device, &groups, window)?) as Arc<dyn Bus>)
        };
        let slot = Slot { model, location, spans, serial, opens_slowly: true };
        card::source(slot, Arc::new(connect), self.options)
    }

    /// The card with a serial number; else a silent one that may turn out to be it; else a gap.
    fn find(&mut self, cards: &mut Vec<Opened>, serial: String, card: CardType) -> Result<Source> {
        let has_it = |found: Option<&str>| found.is_some_and(|s| s.eq_ignore_ascii_case(&serial));
        if let Some((source, _)) = take(cards, |found, _| has_it(found)) {
            return Ok(source);
        }
        if let Some((_, at)) = take(cards, |s, at| s.is_none() && at.id() == Some(card.pci_id())) {
            return self.open(&at, Some((serial, card)));
        }
        let (model, location) = (card.to_string(), "no slot".into());
        let slot = Slot {
            model,
            location,
            spans: card.spans(),
            serial: Some(serial),
            opens_slowly: false,
        };
        let missing = "it was not found; restart tdmd once it is installed and bound";
        card::source(slot, Arc::new(|| Err(Error::Host(missing.into()))), self.options)
    }
}
