//! An IOMMU group with its container. Cards behind one PCI bridge are in one group, and share it.

use std::collections::HashMap;
use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use nix::errno::Errno;

use super::sys;
use crate::error::Attempt;
use crate::pci::PciDevice;
use crate::{Error, Result};

pub(super) struct Group {
    pub file: File,
    pub container: File,
}

/// The groups that are open: the kernel lets each be opened only once.
#[derive(Clone)]
pub(crate) struct Groups {
    nodes: PathBuf,
    open: Arc<Mutex<HashMap<String, Weak<Group>>>>,
}

impl Groups {
    pub fn new(root: &Path) -> Self {
        Self { nodes: root.join("dev/vfio"), open: Arc::default() }
    }

    pub(super) fn of(&self, device: &PciDevice) -> Result<Arc<Group>> {
        let number = device.iommu_group().ok_or_else(|| {
            Error::Host("it is in no IOMMU group; `tdmctl doctor` says how to get one".into())
        })?;
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(group) = open.get(&number).and_then(Weak::upgrade) {
            return Ok(group);
        }
        let group = Arc::new(self.open_group(&number, device)?);
        open.insert(number, Arc::downgrade(&group));
        Ok(group)
    }

    fn open_group(&self, number: &str, device: &PciDevice) -> Result<Group> {
        let container = open_node(&self.nodes.join("vfio"))?;
        let file = open_node(&self.nodes.join(number))?;
        if !sys::speaks_our_version(&container) {
            return Err(Error::Host("this kernel's VFIO is of an unknown version".into()));
        }
        if !sys::is_viable(&file).trying_to("ask about its IOMMU group")? {
            let rivals: Vec<_> = (device.group_rivals().iter())
                .map(|(rival, driver)| format!("{} ({driver})", rival.address))
                .collect();
            return Err(Error::Host(format!(
                "it shares IOMMU group {number} with {}; move it to another slot, or unbind those",
                rivals.join(", ")
            )));
        }
        sys::join(&file, &container).trying_to("put its IOMMU group in a container")?;
        match sys::enable_iommu(&container) {
            Err(Errno::EPERM) => Err(Error::Host(
                "the IOMMU does not remap interrupts; turn that on in the firmware, or load \
                 vfio_iommu_type1 with allow_unsafe_interrupts=1"
                    .into(),
            )),
            Err(Errno::ENODEV) => Err(Error::Host(
                "VFIO lacks its IOMMU module; run `modprobe vfio_iommu_type1`".into(),
            )),
            other => other.trying_to("turn its IOMMU on").map(|()| Group { file, container }),
        }
    }
}

fn open_node(path: &Path) -> Result<File> {
    let node = path.display();
    File::options().read(true).write(true).open(path).map_err(|cause| match cause.kind() {
        ErrorKind::PermissionDenied => Error::Host(format!(
            "this user may not open {node}; run as the user tdmd, after `tdmctl bind`"
        )),
        ErrorKind::ResourceBusy => {
            Error::Host(format!("another program has {node} open; is tdmd already running?"))
        }
        _ => Error::System { action: format!("open {node}"), cause },
    })
}
