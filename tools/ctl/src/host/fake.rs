//! A made-up `/sys`, `/proc` and `/dev` for tests. No kernel reacts to what is written there.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use tdm_spans::pci::PciDevice;
use tempfile::TempDir;

pub struct FakeHost(TempDir);

impl FakeHost {
    pub fn new() -> Self {
        let host = Self(TempDir::new().unwrap());
        host.write("sys/bus/pci/drivers/vfio-pci/unbind", "");
        host
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, path: &str, text: &str) {
        let path = self.root().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    /// Adds a device with Digium's vendor id.
    pub fn add(
        &self,
        address: &str,
        id: u16,
        driver: Option<&str>,
        group: Option<u32>,
    ) -> PciDevice {
        let device = PciDevice::at(self.root(), address);
        self.write(&format!("sys/bus/pci/devices/{address}/vendor"), "0xd161\n");
        self.write(&format!("sys/bus/pci/devices/{address}/device"), &format!("{id:#06x}\n"));
        if let Some(driver) = driver {
            self.write(&format!("sys/bus/pci/drivers/{driver}/unbind"), "");
            symlink(format!("../../drivers/{driver}"), device.path.join("driver")).unwrap();
        }
        if let Some(group) = group {
            let folder = self.root().join(format!("sys/kernel/iommu_groups/{group}"));
            fs::create_dir_all(folder.join("devices")).unwrap();
            symlink(&device.path, folder.join("devices").join(address)).unwrap();
            symlink(folder, device.path.join("iommu_group")).unwrap();
        }
        device
    }
}
