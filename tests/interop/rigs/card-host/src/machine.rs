//! The guest as a PCI device meets it: memory behind a VT-d IOMMU, and interrupt controllers.
//!
//! QEMU lets a proxied device bypass its IOMMU, so this walks the guest's tables itself.

#![allow(unsafe_code)]

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicU32, Ordering::Acquire};

use anyhow::{Context, Result, ensure};
use memmap2::MmapRaw;
use tdm_spans::model::HostMemory;

pub const MEMORY_BYTES: usize = 512 << 20;

const ROOT_TABLE_REGISTER: u64 = 0xfed9_0020;
const INTERRUPT_TABLE_REGISTER: u64 = 0xfed9_00b8;
const LOCAL_APIC: u64 = 0xfee0_0000;
const PAGE_BYTES: u64 = 4096;
const PAGE_ADDRESS: u64 = 0x000f_ffff_ffff_f000;
const PRESENT: u64 = 1;
const READ_AND_WRITE: u64 = 0b11;
const LARGE_PAGE: u64 = 1 << 7;

pub struct Machine {
    memory: MmapRaw,
    qtest: BufReader<UnixStream>,
    pid: u32,
    processor_state: Option<File>,
    root_table: u64,
    interrupt_table: u64,
}

impl Machine {
    pub fn new(memory: &File, qtest: UnixStream, pid: u32) -> Result<Self> {
        let (memory, qtest) = (MmapRaw::map_raw(memory)?, BufReader::new(qtest));
        Ok(Self { memory, qtest, pid, processor_state: None, root_table: 0, interrupt_table: 0 })
    }

    /// Finds the IOMMU's tables and the processor's thread. The guest must have booted.
    pub fn get_acquainted(&mut self) -> Result<()> {
        self.root_table = self.ask(&format!("readq {ROOT_TABLE_REGISTER:#x}"))? & PAGE_ADDRESS;
        self.interrupt_table =
            self.ask(&format!("readq {INTERRUPT_TABLE_REGISTER:#x}"))? & PAGE_ADDRESS;
        ensure!(self.root_table != 0 && self.interrupt_table != 0, "the guest's IOMMU is off");
        for task in fs::read_dir(format!("/proc/{}/task", self.pid))? {
            let state = task?.path().join("stat");
            if fs::read_to_string(&state).is_ok_and(|text| text.contains("TCG)")) {
                self.processor_state = Some(File::open(state)?);
            }
        }
        self.processor_state.as_ref().map(drop).context("QEMU has no processor thread")
    }

    /// True if the guest's processor sleeps.
    pub fn is_idle(&self) -> bool {
        let mut text = [0; 64];
        self.processor_state.as_ref().is_some_and(|state| state.read_at(&mut text, 0).is_ok())
            && text.windows(3).any(|field| field == b") S")
    }

    fn ask(&mut self, command: &str) -> Result<u64> {
        self.qtest.get_mut().write_all(format!("{command}\n").as_bytes())?;
        let mut reply = String::new();
        self.qtest.read_line(&mut reply)?;
        let value = reply.trim().strip_prefix("OK").context("QEMU is gone, or refuses")?;
        Ok(u64::from_str_radix(value.trim_start_matches(" 0x"), 16).unwrap_or(0))
    }

    /// Delivers a message-signalled interrupt through the guest's remapping table.
    pub fn send_message(&mut self, address: u32, data: u32) -> Result<()> {
        let handle = address >> 5 & 0x7fff | (address >> 2 & 1) << 15;
        let index = handle + if address & 1 << 3 != 0 { data } else { 0 };
        let entry = self.read(self.interrupt_table + 16 * u64::from(index)).unwrap_or(0);
        if entry & PRESENT != 0 {
            let address = LOCAL_APIC | (entry >> 40 & 0xff) << 12 | entry & 0b100;
            let data = entry >> 16 & 0xff | (entry >> 5 & 7) << 8;
            self.ask(&format!("writel {address:#x} {data:#x}"))?;
        }
        Ok(())
    }

    /// Raises and lowers a slot's pin A.
    pub fn pulse_pin(&mut self, slot: u8) -> Result<()> {
        let input = 20 + slot % 4;
        for level in [1, 0] {
            self.ask(&format!("set_irq_in /machine/q35/ioapic unnamed-gpio-in {input} {level}"))?;
        }
        Ok(())
    }

    fn physical(&self, address: u64, count: usize) -> Option<&[AtomicU32]> {
        // SAFETY: the mapping is page-aligned, this long and lives as long as `self`. Atomics may
        // change at any time, as they do when the guest writes them.
        let all: &[AtomicU32] =
            unsafe { std::slice::from_raw_parts(self.memory.as_ptr().cast(), MEMORY_BYTES / 4) };
        all.get(address as usize / 4..)?.get(..count)
    }

    fn read(&self, address: u64) -> Option<u64> {
        let words = self.physical(address, 2)?;
        Some(u64::from(words[0].load(Acquire)) | u64::from(words[1].load(Acquire)) << 32)
    }

    /// The physical address at which a function of bus 0 may read and write `address`.
    fn translate(&self, slot_and_function: u8, address: u64) -> Option<u64> {
        let present = |address| self.read(address).filter(|entry| entry & PRESENT != 0);
        let context =
            (present(self.root_table)? & PAGE_ADDRESS) + 16 * u64::from(slot_and_function);
        let mut entry = present(context)?;
        let levels = (self.read(context + 8)? & 7) + 2;
        for shift in (0..levels).rev().map(|level| 12 + 9 * level) {
            entry = self.read((entry & PAGE_ADDRESS) + 8 * (address >> shift & 511))?;
            if entry & READ_AND_WRITE != READ_AND_WRITE {
                break;
            }
            if shift == 12 || entry & LARGE_PAGE != 0 {
                return Some((entry & PAGE_ADDRESS) + address % (1 << shift));
            }
        }
        None
    }
}

/// Memory as one PCI function sees it.
pub struct View<'a> {
    pub machine: &'a Machine,
    pub slot_and_function: u8,
    pub is_bus_master: bool,
}

impl HostMemory for View<'_> {
    fn words(&self, address: u32, count: usize) -> Option<&[AtomicU32]> {
        let within_page = u64::from(address) % PAGE_BYTES + 4 * count as u64 <= PAGE_BYTES;
        let physical = self.machine.translate(self.slot_and_function, address.into())?;
        self.machine.physical(physical, count).filter(|_| self.is_bus_master && within_page)
    }
}
