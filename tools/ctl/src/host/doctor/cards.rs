//! Checks of the cards, the IOMMU and the kernel's modules.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::unistd::Group;
use tdm_spans::Support;
use tdm_spans::pci::{self, PciDevice, VFIO_DRIVER};

use super::Finding;
use crate::host::bind;

const SERVICE_GROUP: &str = "tdmd";

pub fn examine(root: &Path) -> Vec<Finding> {
    let cards = pci::cards(root);
    let driven = || cards.iter().filter(|(_, support)| matches!(support, Support::Driven(_)));
    let mut findings: Vec<_> = cards.iter().map(|(at, support)| card(root, at, *support)).collect();
    if cards.is_empty() {
        let text = "there is no DAHDI card; modelled cards and dynamic spans need none";
        findings.push(Finding::ok("card", text));
    }
    findings.push(iommu(root, driven().next().is_some()));
    findings.extend(driven().filter_map(|(card, _)| group(root, card)));
    findings.push(dahdi_modules(root));
    findings
}

fn card(root: &Path, card: &PciDevice, support: Support) -> Finding {
    let name = format!("the {support} at {}", card.address);
    let bind = format!("tdmctl bind {}", card.address);
    match (support, card.driver()) {
        (Support::Refused { module, .. }, _) => Finding::warning(
            "card",
            format!("{name} is not a card that tdmd drives"),
            format!("keep DAHDI's {module} for it, or replace it with a TE13x, TE23x or TE43x"),
        ),
        (_, None) => Finding::problem("card", format!("{name} has no driver"), bind),
        (_, Some(driver)) if driver != VFIO_DRIVER => {
            Finding::problem("card", format!("{name} belongs to {driver}"), bind)
        }
        _ if bind::lasts(root, card) => Finding::ok("card", format!("{name} is bound")),
        _ => Finding::warning("card", format!("{name} is bound, but not by tdmctl for good"), bind),
    }
}

fn iommu(root: &Path, needed: bool) -> Finding {
    let groups = fs::read_dir(root.join("sys/kernel/iommu_groups"));
    if groups.is_ok_and(|mut groups| groups.next().is_some()) {
        return Finding::ok("iommu", "the IOMMU is on");
    }
    let finding = if needed { Finding::problem } else { Finding::warning };
    finding(
        "iommu",
        "the IOMMU is off, and a card needs it",
        "turn on VT-d or AMD-Vi in the firmware; on Intel also add intel_iommu=on to the kernel's \
         command line; then reboot",
    )
}

fn group(root: &Path, card: &PciDevice) -> Option<Finding> {
    let (number, address) = (card.iommu_group()?, &card.address);
    let rivals: Vec<_> = (card.group_rivals().iter())
        .map(|(rival, driver)| format!("{} ({driver})", rival.address))
        .collect();
    if !rivals.is_empty() {
        return Some(Finding::problem(
            "group",
            format!("{address} shares IOMMU group {number} with {}", rivals.join(", ")),
            "bind those too if they are cards for tdmd; else move the card to another slot, best \
             one wired to the processor, or take those devices from their drivers",
        ));
    }
    let service_group = Group::from_name(SERVICE_GROUP).ok().flatten().map(|it| it.gid.as_raw());
    Some(match fs::metadata(root.join("dev/vfio").join(&number)) {
        Ok(node) if Some(node.gid()) != service_group || node.mode() & 0o060 != 0o060 => {
            Finding::warning(
                "group",
                format!("/dev/vfio/{number} is not open to the group {SERVICE_GROUP}"),
                "install the package, or udev/70-tdmd.rules; then: udevadm trigger -s vfio",
            )
        }
        _ => Finding::ok("group", format!("no other driver uses {address}'s IOMMU group {number}")),
    })
}

fn dahdi_modules(root: &Path) -> Finding {
    let modules = fs::read_to_string(root.join("proc/modules")).unwrap_or_default();
    let loaded: Vec<_> = (modules.lines().filter_map(|line| line.split(' ').next()))
        .filter(|name| name.starts_with("dahdi") || ["wcte43x", "wcte13xp"].contains(name))
        .collect();
    if loaded.is_empty() {
        return Finding::ok("dahdi", "no DAHDI module is loaded");
    }
    Finding::warning(
        "dahdi",
        format!(
            "{} loaded: programs not started by `tdmctl exec` reach the kernel's DAHDI",
            loaded.join(", ")
        ),
        format!(
            "unless another card needs it: systemctl disable --now dahdi; modprobe -r {}",
            loaded.join(" ")
        ),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::fake::FakeHost;

    fn report(host: &FakeHost) -> String {
        examine(host.root()).iter().map(|finding| format!("{finding}\n")).collect()
    }

    #[test]
    fn each_obstacle_is_named_with_its_remedy() {
        let host = FakeHost::new();
        host.add("0000:03:00.0", 0x8013, Some("wcte43x"), Some(5));
        host.add("0000:03:01.0", 0x9999, Some("e1000"), Some(5));
        host.add("0000:03:02.0", 0x9999, Some("pcieport"), Some(5));
        host.write("sys/bus/pci/devices/0000:03:02.0/class", "0x060400\n");
        host.add("0000:04:00.0", 0x8001, None, None);
        host.write(
            "proc/modules",
            "wcte43x 1 0 - Live\next4 1 1 - Live\ndahdi 1 1 wcte43x, Live\n",
        );
        let report = report(&host);
        for expected in [
            "PROBLEM card      the TE236/TE436 at 0000:03:00.0 belongs to wcte43x",
            "Remedy: tdmctl bind 0000:03:00.0",
            "the TE122 at 0000:04:00.0 is not a card that tdmd drives",
            "shares IOMMU group 5 with 0000:03:01.0 (e1000)\n",
            "modprobe -r wcte43x dahdi\n",
        ] {
            assert!(report.contains(expected), "{report}");
        }
    }

    #[test]
    fn a_missing_iommu_is_a_problem_only_for_a_card() {
        let host = FakeHost::new();
        assert!(!report(&host).contains("PROBLEM"));
        host.add("0000:03:00.0", 0x800a, None, None);
        assert!(report(&host).contains("PROBLEM iommu"));
    }
}
