//! Discovery on a made-up sysfs, where no card can be opened.

use std::fs;
use std::os::unix::fs::symlink;

use tdm_spans::*;

fn discover_in(cards: &[(&str, u16, Option<&str>)], order: &[&str]) -> Result<Found> {
    let root = tempfile::tempdir().unwrap();
    for (address, device, driver) in cards {
        let folder = root.path().join("sys/bus/pci/devices").join(address);
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join("vendor"), "0xd161\n").unwrap();
        fs::write(folder.join("device"), format!("{device:#06x}\n")).unwrap();
        if let Some(driver) = driver {
            symlink(format!("../../drivers/{driver}"), folder.join("driver")).unwrap();
        }
    }
    let mut options = DiscoverOptions::default();
    options.root = root.path().into();
    options.order = order.iter().map(ToString::to_string).collect();
    discover(&options, &CardOptions::default())
}

fn describe(found: &Found) -> Vec<String> {
    let describe = |Source { control, .. }: &Source| {
        let health = Event::Health(control.status().health);
        format!("{} with {} {health}", control.device(), control.device().span_channels.len())
    };
    found.sources.iter().map(describe).collect()
}

#[test]
fn cards_are_ordered_by_slot_and_the_others_are_named() {
    let cards = [
        ("0000:0a:00.0", 0x800a, Some("vfio-pci")),
        ("0000:05:00.0", 0x1420, None),
        ("0000:03:00.0", 0x800e, Some("vfio-pci")),
        ("0000:06:00.0", 0x800e, None),
        ("0000:04:00.0", 0x8013, Some("wcte43x")),
        ("0000:01:00.0", 0x7777, None),
    ];
    let found = discover_in(&cards, &[]).unwrap();
    let sources = describe(&found);
    assert_eq!(sources.len(), 2);
    assert!(sources[0].starts_with("TE235/TE435 at 0000:03:00.0 with 4 has failed: it is in no"));
    assert!(sources[1].starts_with("TE131/TE133 at 0000:0a:00.0 with 1 has failed: it is in no"));
    assert_eq!(found.notices.len(), 4);
    assert!(found.notices[2].contains("0000:06:00.0 belongs to no driver"));
    assert!(found.notices[3].contains("0000:03:00.0 does not answer and is taken to have four"));
    assert!(found.notices[0].contains("TE236/TE436 at 0000:04:00.0 belongs to the kernel driver"));
    assert!(found.notices[1].contains("TE420 at 0000:05:00.0 is not a card that tdmd drives"));
}

#[test]
fn listed_cards_come_first_and_keep_their_places_when_missing() {
    let cards = [0x800a, 0x800e, 0x800b];
    let addresses = ["0000:01:00.0", "0000:02:00.0", "0000:0b:00.0"];
    let cards: Vec<_> =
        addresses.into_iter().zip(cards).map(|(a, id)| (a, id, Some("vfio-pci"))).collect();
    let found = discover_in(&cards, &["1te236f-7", "0B:00.0", "1TE235F-9", "09:00.0"]).unwrap();
    let expected = [
        "TE236 at no slot (serial 1TE236F-7) with 2 has failed: it was not found",
        "TE132/TE134 at 0000:0b:00.0 with 1",
        "TE235 at 0000:02:00.0 (serial 1TE235F-9) with 2",
        "card at 0000:09:00.0 with 4 has failed: there is no card in that slot",
        "TE131/TE133 at 0000:01:00.0 with 1",
    ];
    assert_eq!(found.sources.len(), expected.len());
    for (source, expected) in describe(&found).iter().zip(expected) {
        assert!(source.starts_with(expected), "{source}");
    }
}

#[test]
fn a_wrong_order_is_refused() {
    let refusal = |order| discover_in(&[], order).err().unwrap().to_string();
    assert!(refusal(&["../../x"]).contains("neither a PCI address"));
    assert!(refusal(&["03:00.0", "0000:03:00.0"]).contains("listed twice"));
}
