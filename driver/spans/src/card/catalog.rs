//! The cards we drive, and the other DAHDI cards that we only recognise.

use std::fmt;
use std::str::FromStr;

use crate::Error;

/// No card has more spans than this.
pub(crate) const MOST_SPANS: usize = 4;

const DIGIUM: u16 = 0xd161;

/// Cards that one DAHDI module drives, and that set their framer up alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    /// One span.
    Te13x,
    /// Two or four spans on a four-unit framer.
    Te43x,
}

/// A PCI vendor and device id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PciId {
    /// The vendor.
    pub vendor: u16,
    /// The device.
    pub device: u16,
}

impl fmt::Display for PciId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}:{:04x}", self.vendor, self.device)
    }
}

/// A model of card that we drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CardType {
    name: &'static str,
    device: u16,
    spans: usize,
    firmware: u32,
}

impl CardType {
    /// One span, PCI Express.
    pub const TE131: Self = Self::new("TE131", 0x800a, 1, 0x7a_001e);
    /// One span, PCI.
    pub const TE132: Self = Self::new("TE132", 0x800b, 1, 0x78_0017);
    /// A TE131 with a hardware echo canceller, which we leave off.
    pub const TE133: Self = Self { name: "TE133", ..Self::TE131 };
    /// A TE132 with a hardware echo canceller, which we leave off.
    pub const TE134: Self = Self { name: "TE134", ..Self::TE132 };
    /// Two spans, PCI Express.
    pub const TE235: Self = Self { name: "TE235", spans: 2, ..Self::TE435 };
    /// Two spans, PCI.
    pub const TE236: Self = Self { name: "TE236", spans: 2, ..Self::TE436 };
    /// Four spans, PCI Express.
    pub const TE435: Self = Self::new("TE435", 0x800e, 4, 0x13_001e);
    /// Four spans, PCI.
    pub const TE436: Self = Self::new("TE436", 0x8013, 4, 0x01_0017);

    /// Every one of them.
    pub const ALL: [Self; 8] = [
        Self::TE131,
        Self::TE132,
        Self::TE133,
        Self::TE134,
        Self::TE235,
        Self::TE236,
        Self::TE435,
        Self::TE436,
    ];

    const fn new(name: &'static str, device: u16, spans: usize, firmware: u32) -> Self {
        Self { name, device, spans, firmware }
    }

    /// How many spans it has.
    pub const fn spans(self) -> usize {
        self.spans
    }

    /// Its PCI id, which it shares with one other model.
    pub const fn pci_id(self) -> PciId {
        PciId { vendor: DIGIUM, device: self.device }
    }

    /// The DAHDI kernel module that drives it.
    pub const fn dahdi_module(self) -> &'static str {
        match self.family() {
            Family::Te13x => "wcte13xp",
            Family::Te43x => "wcte43x",
        }
    }

    /// A serial number starts with one character and then the model's name.
    pub(crate) fn from_serial(serial: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|card| serial.get(1..6) == Some(card.name))
    }

    /// The firmware version that DAHDI requires.
    pub(crate) const fn firmware(self) -> u32 {
        self.firmware
    }

    pub(crate) const fn family(self) -> Family {
        if self.spans == 1 { Family::Te13x } else { Family::Te43x }
    }

    /// The framer unit behind a span. Dual cards leave units 0 and 3 unconnected.
    pub(crate) const fn unit(self, span: usize) -> usize {
        if self.spans == 2 { span + 1 } else { span }
    }
}

impl fmt::Display for CardType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl FromStr for CardType {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL.into_iter().find(|card| card.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
            let known = Self::ALL.map(|card| card.name.to_lowercase()).join(", ");
            Error::Invalid(format!("{name:?} is not a card that tdmd drives; choose from {known}"))
        })
    }
}

/// What we can do with a DAHDI card.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Support {
    /// We drive it. Only its serial number tells which of these two it is.
    Driven([CardType; 2]),
    /// We do not.
    Refused {
        /// The model's name.
        model: &'static str,
        /// The DAHDI kernel module that drives it.
        module: &'static str,
    },
}

impl fmt::Display for Support {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Driven([one, other]) => write!(f, "{one}/{other}"),
            Self::Refused { model, .. } => f.write_str(model),
        }
    }
}

/// Digium's other cards: device ids, model and kernel module.
const OTHER_DIGIUM_CARDS: &[(&[u16], &str, &str)] = &[
    (&[0x0205, 0x1205], "TE205P/TE207P", "wct4xxp"),
    (&[0x0210, 0x1210], "TE210P/TE212P", "wct4xxp"),
    (&[0x0220, 0x1220], "TE220", "wct4xxp"),
    (&[0x0405, 0x1405], "TE405P/TE407P", "wct4xxp"),
    (&[0x0410, 0x1410], "TE410P/TE412P", "wct4xxp"),
    (&[0x0420, 0x1420], "TE420", "wct4xxp"),
    (&[0x1820], "TE820", "wct4xxp"),
    (&[0x0120], "TE120P", "wcte12xp"),
    (&[0x8000], "TE121", "wcte12xp"),
    (&[0x8001], "TE122", "wcte12xp"),
    (&[0x800c], "A8A", "wcaxx"),
    (&[0x800d], "A8B", "wcaxx"),
    (&[0x800f], "A4A", "wcaxx"),
    (&[0x8010], "A4B", "wcaxx"),
    (&[0x2400], "TDM2400P", "wctdm24xxp"),
    (&[0x0800], "TDM800P", "wctdm24xxp"),
    (&[0x8002], "AEX800", "wctdm24xxp"),
    (&[0x8003], "AEX2400", "wctdm24xxp"),
    (&[0x8005], "TDM410P", "wctdm24xxp"),
    (&[0x8006], "AEX410", "wctdm24xxp"),
    (&[0x8007], "HA8", "wctdm24xxp"),
    (&[0x8008], "HB8", "wctdm24xxp"),
    (&[0xb410], "B410P", "wcb4xxp"),
    (&[0x8014, 0x8015], "B433/B434", "wcb4xxp"),
    (&[0x8016, 0x8017], "B233/B234", "wcb4xxp"),
    (&[0x3400], "TC400P", "wctc4xxp"),
    (&[0x8004], "TCE400", "wctc4xxp"),
];

impl PciId {
    /// `None` unless this is a DAHDI card.
    pub fn support(self) -> Option<Support> {
        let mut driven = CardType::ALL.into_iter().filter(|card| card.pci_id() == self);
        if let (Some(one), Some(other)) = (driven.next(), driven.next()) {
            return Some(Support::Driven([one, other]));
        }
        let (model, module) = match (self.vendor, self.device) {
            (0x10ee, 0x0314) => ("TE405P/TE410P (first generation)", "wct4xxp"),
            (0xe159, 0x0001) => ("TE110P, TDM400P or X100P", "wcte11xp, wctdm or wcfxo"),
            (DIGIUM, device) => OTHER_DIGIUM_CARDS
                .iter()
                .find(|(devices, ..)| devices.contains(&device))
                .map(|&(_, model, module)| (model, module))?,
            _ => return None,
        };
        Some(Support::Refused { model, module })
    }
}
