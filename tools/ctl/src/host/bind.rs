//! Moves cards between their kernel driver and vfio-pci. A udev rule repeats the move at each boot.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, anyhow, bail, ensure};
use tdm_spans::pci::{self, PciDevice, VFIO_DRIVER};
use tdm_spans::{PciId, Support};

use super::say;

const RULES: &str = "etc/udev/rules.d";
const RULE_PREFIX: &str = "70-tdmd-card-";

pub fn bind(root: &Path, addresses: &[String], force: bool) -> Result<()> {
    let cards = choose(root, addresses)?;
    ensure!(!cards.is_empty(), "there is no card here that tdmd drives; see `tdmctl doctor`");
    cards.iter().try_for_each(|card| check_can_take(root, card, force))?;
    // All are promised before any moves, so that a daemon that udev starts waits for the rest.
    let moved = (cards.iter().try_for_each(|card| promise(root, card)))
        .and_then(|()| cards.iter().try_for_each(|card| hand_to_vfio(root, card)));
    if moved.is_err() {
        for card in cards.iter().filter(|card| card.driver().as_deref() != Some(VFIO_DRIVER)) {
            let _ = release(root, card);
        }
    }
    moved?;
    say("A tdmd that was already running must be restarted to use them.");
    Ok(())
}

pub fn unbind(root: &Path, addresses: &[String]) -> Result<()> {
    let addresses = match addresses {
        [] => addresses_with_rules(root),
        named => named.iter().map(|text| parse_address(text)).collect::<Result<_>>()?,
    };
    let cards: Vec<_> = addresses.iter().map(|address| PciDevice::at(root, address)).collect();
    for card in &cards {
        let address = &card.address;
        let is_ours = card.support().is_some() || rule_path(root, address).exists();
        ensure!(is_ours, "there is no DAHDI card at {address}; `tdmctl doctor` lists the cards");
        ensure!(!is_open(root, card), "{address} is in use; stop tdmd first: systemctl stop tdmd");
    }
    for card in &cards {
        release(root, card)?;
        let driver = card.driver().unwrap_or("no driver, until DAHDI's is loaded".into());
        say(format_args!("{}: released; it now has {driver}", card.address));
    }
    if cards.is_empty() {
        say("No card is bound.");
    }
    Ok(())
}

/// True if `bind` has made the card's move last.
pub fn lasts(root: &Path, card: &PciDevice) -> bool {
    rule_path(root, &card.address).exists()
}

fn parse_address(text: &str) -> Result<String> {
    pci::full_address(text).with_context(|| format!("{text:?} is not a PCI address like 03:00.0"))
}

fn choose(root: &Path, addresses: &[String]) -> Result<Vec<PciDevice>> {
    if addresses.is_empty() {
        let driven = |(card, support)| matches!(support, Support::Driven(_)).then_some(card);
        return Ok(pci::cards(root).into_iter().filter_map(driven).collect());
    }
    let named = |text: &String| {
        let card = PciDevice::at(root, &parse_address(text)?);
        match card.support() {
            Some(Support::Driven(_)) => Ok(card),
            Some(other) => bail!("the {other} at {} is not a card that tdmd drives", card.address),
            None => bail!("there is no DAHDI card at {text}; `tdmctl doctor` lists the cards"),
        }
    };
    addresses.iter().map(named).collect()
}

fn check_can_take(root: &Path, card: &PciDevice, force: bool) -> Result<()> {
    let address = &card.address;
    ensure!(card.iommu_group().is_some(), "{address} has no IOMMU; `tdmctl doctor` has the remedy");
    let Some(driver) = card.driver().filter(|driver| driver != VFIO_DRIVER) else { return Ok(()) };
    let users = fs::read_to_string(root.join("sys/module").join(&driver).join("refcnt"));
    ensure!(
        force || users.is_err() || users.is_ok_and(|count| count.trim() == "0"),
        "{driver} has channels open; stop Asterisk first, or end its calls with --force"
    );
    Ok(())
}

fn promise(root: &Path, card: &PciDevice) -> Result<()> {
    let _ = fs::create_dir_all(root.join(RULES));
    let id = card.id().context("the card has gone")?;
    write(&rule_path(root, &card.address), &rule(&card.address, id))?;
    write(&card.path.join("driver_override"), VFIO_DRIVER)
}

fn hand_to_vfio(root: &Path, card: &PciDevice) -> Result<()> {
    if !root.join("sys/bus/pci/drivers").join(VFIO_DRIVER).exists() {
        // Not every modprobe follows the soft dependency on this.
        load_module("vfio_iommu_type1");
        ensure!(load_module(VFIO_DRIVER), "cannot load the kernel module {VFIO_DRIVER}");
    }
    if card.driver().as_deref() != Some(VFIO_DRIVER) {
        probe_again(root, card)?;
    }
    let taken = card.driver().as_deref() == Some(VFIO_DRIVER);
    ensure!(taken, "{VFIO_DRIVER} refused {}; `dmesg` says why", card.address);
    say(format_args!("{}: bound to {VFIO_DRIVER}, now and at every boot", card.address));
    Ok(())
}

fn release(root: &Path, card: &PciDevice) -> Result<()> {
    let rule = rule_path(root, &card.address);
    if rule.exists() {
        fs::remove_file(&rule).map_err(|cause| explain(&rule, &cause))?;
    }
    let Some(Support::Driven([model, _])) = card.support() else { return Ok(()) };
    write(&card.path.join("driver_override"), "\n")?;
    if card.driver().is_none_or(|driver| driver == VFIO_DRIVER) {
        probe_again(root, card)?;
    }
    if card.driver().is_none() {
        load_module(model.dahdi_module());
    }
    Ok(())
}

fn probe_again(root: &Path, card: &PciDevice) -> Result<()> {
    if card.driver().is_some() {
        write(&card.path.join("driver/unbind"), &card.address)?;
    }
    write(&root.join("sys/bus/pci/drivers_probe"), &card.address)
}

/// It respects the administrator's blacklist where `modprobe` can.
fn load_module(name: &str) -> bool {
    let modprobe = |program| Command::new(program).args(["-q", "-b", name]).status();
    modprobe("modprobe")
        .or_else(|_| modprobe("/sbin/modprobe"))
        .is_ok_and(|status| status.success())
}

/// Unbinding a card that a program has open would wait for that program to end.
fn is_open(root: &Path, card: &PciDevice) -> bool {
    let node = card.iommu_group().map(|group| root.join("dev/vfio").join(group));
    node.is_some_and(|node| File::open(node).is_err_and(|e| e.kind() == ErrorKind::ResourceBusy))
}

fn write(path: &Path, text: &str) -> Result<()> {
    fs::write(path, text).map_err(|cause| explain(path, &cause))
}

fn explain(path: &Path, cause: &std::io::Error) -> anyhow::Error {
    let remedy =
        if cause.kind() == ErrorKind::PermissionDenied { "; run this as root" } else { "" };
    anyhow!("cannot change {}: {cause}{remedy}", path.display())
}

fn rule_path(root: &Path, address: &str) -> PathBuf {
    root.join(RULES).join(format!("{RULE_PREFIX}{address}.rules"))
}

fn addresses_with_rules(root: &Path) -> Vec<String> {
    let address = |entry: fs::DirEntry| {
        let name = entry.file_name().into_string().ok()?;
        pci::full_address(name.strip_prefix(RULE_PREFIX)?.strip_suffix(".rules")?)
    };
    let entries = fs::read_dir(root.join(RULES)).into_iter().flatten().flatten();
    let mut addresses: Vec<_> = entries.filter_map(address).collect();
    addresses.sort();
    addresses
}

/// It needs nothing of ours, and also works if DAHDI's module got to the card first.
fn rule(address: &str, PciId { vendor, device }: PciId) -> String {
    format!(
        r#"# Written by `tdmctl bind`; `tdmctl unbind {address}` removes it.
ACTION!="add", GOTO="tdmd_end"
SUBSYSTEM!="pci", GOTO="tdmd_end"
KERNEL!="{address}", GOTO="tdmd_end"
ATTR{{vendor}}!="{vendor:#06x}", GOTO="tdmd_end"
ATTR{{device}}!="{device:#06x}", GOTO="tdmd_end"
ATTR{{driver_override}}="{VFIO_DRIVER}"
DRIVER=="?*", DRIVER!="{VFIO_DRIVER}", ATTR{{driver/unbind}}="%k"
RUN{{builtin}}+="kmod load {VFIO_DRIVER}"
RUN+="/bin/sh -c 'echo %k >/sys/bus/pci/drivers_probe'"
LABEL="tdmd_end"
"#
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::fake::FakeHost;

    #[test]
    fn binding_leaves_a_rule_and_unbinding_removes_it() {
        let host = FakeHost::new();
        let card = host.add("0000:03:00.0", 0x800e, Some(VFIO_DRIVER), Some(7));
        host.add("0000:04:00.0", 0x1420, Some("wct4xxp"), Some(8));
        bind(host.root(), &[], false).unwrap();
        assert_eq!(addresses_with_rules(host.root()), ["0000:03:00.0"]);
        assert_eq!(fs::read_to_string(card.path.join("driver_override")).unwrap(), VFIO_DRIVER);
        unbind(host.root(), &[]).unwrap();
        assert!(!lasts(host.root(), &card));
        assert_eq!(fs::read_to_string(card.path.join("driver/unbind")).unwrap(), card.address);
    }

    #[test]
    fn what_cannot_be_bound_is_refused_and_leaves_no_rule() {
        let host = FakeHost::new();
        host.add("0000:01:00.0", 0x1420, None, Some(1));
        host.add("0000:02:00.0", 0x800a, None, None);
        host.add("0000:03:00.0", 0x800e, Some("wcte43x"), Some(3));
        host.write("sys/module/wcte43x/refcnt", "31\n");
        for (address, force, reason) in [
            ("../x", false, "not a PCI address"),
            ("09:00.0", false, "no DAHDI card"),
            ("01:00.0", false, "the TE420 at 0000:01:00.0 is not a card that tdmd drives"),
            ("02:00.0", false, "no IOMMU"),
            ("03:00.0", false, "stop Asterisk"),
            ("03:00.0", true, "vfio-pci refused"),
        ] {
            let error = bind(host.root(), &[address.into()], force).unwrap_err().to_string();
            assert!(error.contains(reason), "{error}");
        }
        assert!(addresses_with_rules(host.root()).is_empty());
    }
}
