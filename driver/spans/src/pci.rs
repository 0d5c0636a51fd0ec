//! DAHDI cards as sysfs shows them.

use std::fs;
use std::path::{Path, PathBuf};

use crate::{PciId, Support};

/// The kernel driver through which we reach cards.
pub const VFIO_DRIVER: &str = "vfio-pci";

/// One PCI function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PciDevice {
    /// Such as `0000:03:00.0`.
    pub address: String,
    /// Its folder in sysfs.
    pub path: PathBuf,
}

impl PciDevice {
    /// The device at an address, under the root of a file system. It need not exist.
    pub fn at(root: &Path, address: &str) -> Self {
        Self { address: address.into(), path: root.join("sys/bus/pci/devices").join(address) }
    }

    /// Its vendor and device id; `None` if there is no such device.
    pub fn id(&self) -> Option<PciId> {
        Some(PciId { vendor: self.number("vendor")? as u16, device: self.number("device")? as u16 })
    }

    /// What we can do with it; `None` unless it is a DAHDI card.
    pub fn support(&self) -> Option<Support> {
        self.id()?.support()
    }

    /// The kernel driver that has it.
    pub fn driver(&self) -> Option<String> {
        self.link("driver")
    }

    /// True if it has been promised to vfio-pci, which does not have it yet.
    pub fn is_being_bound(&self) -> bool {
        let promised = fs::read_to_string(self.path.join("driver_override"));
        promised.is_ok_and(|driver| driver.trim() == VFIO_DRIVER)
            && self.driver().as_deref() != Some(VFIO_DRIVER)
    }

    /// The number of its IOMMU group; `None` if the IOMMU is off.
    pub fn iommu_group(&self) -> Option<String> {
        self.link("iommu_group")
    }

    /// The devices that keep its IOMMU group from being used, each with its driver.
    pub fn group_rivals(&self) -> Vec<(PciDevice, String)> {
        const PCI_BRIDGE: u32 = 0x0604;
        devices_in(&self.path.join("iommu_group/devices"))
            .into_iter()
            .filter(|other| other.address != self.address)
            .filter(|other| other.number("class").is_none_or(|class| class >> 8 != PCI_BRIDGE))
            .filter_map(|other| other.driver().map(|driver| (other, driver)))
            .filter(|(_, driver)| ![VFIO_DRIVER, "pci-stub"].contains(&driver.as_str()))
            .collect()
    }

    fn number(&self, attribute: &str) -> Option<u32> {
        let text = fs::read_to_string(self.path.join(attribute)).ok()?;
        u32::from_str_radix(text.trim().trim_start_matches("0x"), 16).ok()
    }

    fn link(&self, name: &str) -> Option<String> {
        Some(fs::read_link(self.path.join(name)).ok()?.file_name()?.to_str()?.into())
    }
}

fn devices_in(folder: &Path) -> Vec<PciDevice> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut devices: Vec<_> = entries
        .filter_map(|entry| {
            Some(PciDevice { address: entry.file_name().into_string().ok()?, path: entry.path() })
        })
        .collect();
    devices.sort_by(|one, other| one.address.cmp(&other.address));
    devices
}

/// Every DAHDI card under the root of a file system, in the order of their addresses.
pub fn cards(root: &Path) -> Vec<(PciDevice, Support)> {
    let devices = devices_in(&root.join("sys/bus/pci/devices")).into_iter();
    devices.filter_map(|device| device.support().map(|support| (device, support))).collect()
}

/// An address as sysfs spells it, from that or from what `lspci` prints.
pub fn full_address(text: &str) -> Option<String> {
    let text = text.trim().to_ascii_lowercase();
    let full = if text.matches(':').count() == 1 { format!("0000:{text}") } else { text };
    let shape: String = full.chars().map(|c| if c.is_ascii_hexdigit() { 'x' } else { c }).collect();
    (!full.contains('x') && ["xxxx:xx:xx.x", "xxxxx:xx:xx.x"].contains(&shape.as_str()))
        .then_some(full)
}
