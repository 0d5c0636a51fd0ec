//! The VFIO ioctls that we use, each behind a safe function.

#![allow(unsafe_code)]

use std::ffi::CStr;
use std::fs::File;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd};

use memmap2::MmapRaw;
use nix::errno::Errno;
use vfio_bindings::bindings::vfio::*;

const GET_API_VERSION: u32 = 0;
const SET_IOMMU: u32 = 2;
const GROUP_GET_STATUS: u32 = 3;
const GROUP_SET_CONTAINER: u32 = 4;
const GROUP_GET_DEVICE_FD: u32 = 6;
const DEVICE_GET_REGION_INFO: u32 = 8;
const DEVICE_SET_IRQS: u32 = 10;
const IOMMU_MAP_DMA: u32 = 13;
const IOMMU_UNMAP_DMA: u32 = 14;

/// # Safety
///
/// `argument` must be what the request takes: a number, or the address of a live structure.
unsafe fn request(file: &File, number: u32, argument: usize) -> nix::Result<i32> {
    let code = nix::request_code_none!(VFIO_TYPE, VFIO_BASE + number);
    // SAFETY: the caller vouches for the argument.
    Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), code, argument) })
}

/// # Safety
///
/// `T` must be the structure that the request takes.
unsafe fn request_with<T>(file: &File, number: u32, structure: &mut T) -> nix::Result<()> {
    // SAFETY: the structure is live and writable, and the caller vouches for its type.
    unsafe { request(file, number, std::ptr::from_mut(structure) as usize) }.map(drop)
}

const fn size<T>() -> u32 {
    size_of::<T>() as u32
}

pub fn speaks_our_version(container: &File) -> bool {
    // SAFETY: the request takes no argument.
    unsafe { request(container, GET_API_VERSION, 0) == Ok(VFIO_API_VERSION as i32) }
}

pub fn is_viable(group: &File) -> nix::Result<bool> {
    let mut status = vfio_group_status { argsz: size::<vfio_group_status>(), flags: 0 };
    // SAFETY: this is the request's structure.
    unsafe { request_with(group, GROUP_GET_STATUS, &mut status) }?;
    Ok(status.flags & VFIO_GROUP_FLAGS_VIABLE != 0)
}

pub fn join(group: &File, container: &File) -> nix::Result<()> {
    // SAFETY: the request takes the address of a descriptor.
    unsafe { request_with(group, GROUP_SET_CONTAINER, &mut container.as_raw_fd()) }
}

pub fn enable_iommu(container: &File) -> nix::Result<()> {
    // SAFETY: the request takes a number.
    unsafe { request(container, SET_IOMMU, VFIO_TYPE1v2_IOMMU as usize) }.map(drop)
}

pub fn open_device(group: &File, address: &CStr) -> nix::Result<File> {
    // SAFETY: the request takes a C string, and returns a new descriptor that nobody else owns.
    unsafe {
        let descriptor = request(group, GROUP_GET_DEVICE_FD, address.as_ptr() as usize)?;
        Ok(File::from_raw_fd(descriptor))
    }
}

pub fn region(device: &File, index: u32) -> nix::Result<vfio_region_info> {
    let mut info =
        vfio_region_info { argsz: size::<vfio_region_info>(), index, ..Default::default() };
    // SAFETY: this is the request's structure.
    unsafe { request_with(device, DEVICE_GET_REGION_INFO, &mut info) }?;
    Ok(info)
}

/// Lets the container's devices read and write `memory`, at `address`.
pub fn map_dma(container: &File, memory: &MmapRaw, address: u32) -> nix::Result<()> {
    let mut map = vfio_iommu_type1_dma_map {
        argsz: size::<vfio_iommu_type1_dma_map>(),
        flags: VFIO_DMA_MAP_FLAG_READ | VFIO_DMA_MAP_FLAG_WRITE,
        vaddr: memory.as_ptr() as u64,
        iova: address.into(),
        size: memory.len() as u64,
    };
    // SAFETY: this is the request's structure. The kernel pins the pages, so the device can never
    // reach memory that is put to another use.
    unsafe { request_with(container, IOMMU_MAP_DMA, &mut map) }
}

pub fn unmap_dma(container: &File, address: u32, bytes: usize) -> nix::Result<()> {
    let mut unmap = vfio_iommu_type1_dma_unmap {
        argsz: size::<vfio_iommu_type1_dma_unmap>(),
        iova: address.into(),
        size: bytes as u64,
        ..Default::default()
    };
    // SAFETY: this is the request's structure, and without flags it has no trailing data.
    unsafe { request_with(container, IOMMU_UNMAP_DMA, &mut unmap) }
}

/// `vfio_irq_set`, with room for one descriptor.
#[repr(C)]
struct IrqSet {
    head: vfio_irq_set,
    descriptor: i32,
}

fn set_irq(device: &File, index: u32, flags: u32, descriptor: i32) -> nix::Result<()> {
    let head =
        vfio_irq_set { argsz: size::<IrqSet>(), flags, index, count: 1, ..Default::default() };
    // SAFETY: this is the request's structure, followed by the data of its one interrupt.
    unsafe { request_with(device, DEVICE_SET_IRQS, &mut IrqSet { head, descriptor }) }
}

/// Has one kind of interrupt signal an eventfd.
pub fn route_interrupt(device: &File, index: u32, doorbell: BorrowedFd) -> nix::Result<()> {
    let flags = VFIO_IRQ_SET_DATA_EVENTFD | VFIO_IRQ_SET_ACTION_TRIGGER;
    set_irq(device, index, flags, doorbell.as_raw_fd())
}

pub fn unmask_intx(device: &File) -> nix::Result<()> {
    set_irq(device, VFIO_PCI_INTX_IRQ_INDEX, VFIO_IRQ_SET_DATA_NONE | VFIO_IRQ_SET_ACTION_UNMASK, 0)
}
