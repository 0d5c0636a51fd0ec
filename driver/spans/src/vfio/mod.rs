//! The bus to a real card: Linux's VFIO, which maps its registers, confines its DMA with the IOMMU,
//! and turns its interrupt into an eventfd.

#![allow(unsafe_code)]

mod group;
mod sys;

use std::ffi::CString;
use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use memmap2::{Advice, MmapOptions, MmapRaw};
use nix::errno::Errno;
use nix::sys::eventfd::{EfdFlags, EventFd};
use vfio_bindings::bindings::vfio::{
    VFIO_PCI_BAR0_REGION_INDEX, VFIO_PCI_CONFIG_REGION_INDEX, VFIO_PCI_INTX_IRQ_INDEX,
    VFIO_PCI_MSI_IRQ_INDEX,
};

pub(crate) use group::Groups;

use crate::card::{Bus, DMA_BYTES, fpga};
use crate::error::Attempt;
use crate::pci::{PciDevice, VFIO_DRIVER};
use crate::{Error, Result};
use group::Group;

/// The cards have 32-bit DMA. Each gets a window of its own from here on, clear of the addresses
/// that x86 and Arm keep for interrupts.
const FIRST_WINDOW: u32 = 0x1000_0000;
const WINDOW_BYTES: u32 = 1 << 20;
const LARGEST_PAGE_BYTES: usize = 1 << 16;

/// Memory that the devices of a group can reach.
struct DmaWindow {
    memory: MmapRaw,
    address: u32,
    group: Arc<Group>,
}

impl DmaWindow {
    fn new(group: Arc<Group>, window: u32) -> Result<Self> {
        let bytes = DMA_BYTES.next_multiple_of(LARGEST_PAGE_BYTES);
        let memory = MmapOptions::new().len(bytes).map_anon().trying_to("allocate DMA memory")?;
        let (memory, address) = (MmapRaw::from(memory), FIRST_WINDOW + window * WINDOW_BYTES);
        memory.advise(Advice::DontFork).trying_to("keep DMA memory from child processes")?;
        match sys::map_dma(&group.container, &memory, address) {
            Err(Errno::ENOMEM) => Err(Error::Host(format!(
                "it needs {} KiB of locked memory; raise the limit (LimitMEMLOCK=, ulimit -l)",
                bytes / 1024
            ))),
            other => other.trying_to("map DMA memory").map(|()| Self { memory, address, group }),
        }
    }
}

impl Drop for DmaWindow {
    fn drop(&mut self) {
        // If this fails, the mapping goes with the container.
        let _ = sys::unmap_dma(&self.group.container, self.address, self.memory.len());
    }
}

/// The fields drop in order: closing the device ends its DMA before its memory goes.
pub(crate) struct VfioBus {
    registers: MmapRaw,
    device: File,
    dma: DmaWindow,
    doorbell: EventFd,
    uses_intx: bool,
}

impl VfioBus {
    /// No two open cards may have the same `window`.
    pub fn open(pci: &PciDevice, groups: &Groups, window: u32) -> Result<Self> {
        check_bound(pci)?;
        let dma = DmaWindow::new(groups.of(pci)?, window)?;
        let name = CString::new(pci.address.as_str()).trying_to("name the card")?;
        let device = sys::open_device(&dma.group.file, &name).trying_to("open the card")?;
        enable_memory_and_dma(&device)?;
        let registers = map_registers(&device)?;
        let doorbell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)
            .trying_to("create an eventfd")?;
        let route = |kind| sys::route_interrupt(&device, kind, doorbell.as_fd());
        let uses_intx = route(VFIO_PCI_MSI_IRQ_INDEX).is_err();
        if uses_intx {
            route(VFIO_PCI_INTX_IRQ_INDEX).map_err(|cause| {
                Error::Host(format!(
                    "it has no MSI, and its interrupt line cannot be had ({cause}); \
                     move it to a slot whose line is not shared"
                ))
            })?;
        }
        Ok(Self { registers, device, dma, doorbell, uses_intx })
    }

    fn register<T>(&self, offset: usize) -> *mut T {
        assert!(offset < fpga::REGISTERS_END && offset.is_multiple_of(size_of::<T>()));
        self.registers.as_mut_ptr().wrapping_add(offset).cast()
    }
}

fn check_bound(pci: &PciDevice) -> Result<()> {
    let remedy = format!("run `tdmctl bind {}`", pci.address);
    Err(Error::Host(match pci.driver() {
        Some(driver) if driver == VFIO_DRIVER => return Ok(()),
        Some(driver) => format!("the kernel driver {driver} has it; {remedy}"),
        None if pci.id().is_none() => "there is no card in that slot".into(),
        None => format!("it is not bound to {VFIO_DRIVER}; {remedy}"),
    }))
}

fn enable_memory_and_dma(device: &File) -> Result<()> {
    const COMMAND: u64 = 4;
    const MEMORY_AND_BUS_MASTER: u8 = 0b110;
    let action = "enable the card in its configuration space";
    let config = sys::region(device, VFIO_PCI_CONFIG_REGION_INDEX).trying_to(action)?;
    let mut command = [0; 2];
    device.read_exact_at(&mut command, config.offset + COMMAND).trying_to(action)?;
    if command == [0xff; 2] {
        return Err(Error::Card("it does not answer on the PCI bus".into()));
    }
    command[0] |= MEMORY_AND_BUS_MASTER;
    device.write_all_at(&command, config.offset + COMMAND).trying_to(action)
}

fn map_registers(device: &File) -> Result<MmapRaw> {
    let action = "map the card's registers";
    let bar = sys::region(device, VFIO_PCI_BAR0_REGION_INDEX).trying_to(action)?;
    if bar.size < fpga::REGISTERS_END as u64 {
        return Err(Error::Card(format!("it has only {} bytes of registers", bar.size)));
    }
    MmapOptions::new().offset(bar.offset).len(fpga::REGISTERS_END).map_raw(device).trying_to(action)
}

impl Bus for VfioBus {
    fn read_word(&self, offset: usize) -> [u8; 4] {
        // SAFETY: `register` gives an aligned address inside the live mapping.
        unsafe { self.register::<u32>(offset).read_volatile() }.to_ne_bytes()
    }

    fn write_word(&self, offset: usize, bytes: [u8; 4]) {
        // SAFETY: as above.
        unsafe { self.register::<u32>(offset).write_volatile(u32::from_ne_bytes(bytes)) }
    }

    fn read_byte(&self, offset: usize) -> u8 {
        // SAFETY: as above.
        unsafe { self.register::<u8>(offset).read_volatile() }
    }

    fn write_byte(&self, offset: usize, value: u8) {
        // SAFETY: as above.
        unsafe { self.register::<u8>(offset).write_volatile(value) }
    }

    fn dma_memory(&self) -> &[AtomicU32] {
        // SAFETY: the mapping is page-aligned, this long and lives as long as `self`. Atomics may
        // hold any value and change at any time, as they do when the card writes them.
        unsafe { std::slice::from_raw_parts(self.dma.memory.as_ptr().cast(), DMA_BYTES / 4) }
    }

    fn dma_address(&self) -> u32 {
        self.dma.address
    }

    fn interrupt(&self) -> BorrowedFd<'_> {
        self.doorbell.as_fd()
    }

    fn take_interrupt(&self) -> bool {
        self.doorbell.read().is_ok()
    }

    fn rearm_interrupt(&self) {
        if self.uses_intx {
            // A line that stays masked shows as a card that has stopped interrupting.
            let _ = sys::unmask_intx(&self.device);
        }
    }
}
