//! HDLC links.

use tdm_client::protocol::Command;
use tdm_client::{Event, Format, FrameError, TapPoint};
use tdm_dsp::hdlc::checksum;
use tdm_tests::signals::*;
use tdm_tests::*;

fn frames() -> Vec<Vec<u8>> {
    (1..40).map(|number| pattern(number, 7 * number as usize)).collect()
}

#[test]
fn frames_cross_d_channels_and_taps_see_both_directions() {
    let rig = Rig::configured("span=1,0,0,ccs,hdb3\nspan=2,1,0,ccs,hdb3\ndchan=16\nhardhdlc=47");
    let tap = |number, point| rig.client.tap(number, point, &roomy(Format::Hdlc)).unwrap();
    let (mut sent, mut arrived) = (tap(16, TapPoint::ToLine), tap(47, TapPoint::FromLine));
    let (mut a, mut b) = (rig.open(16, Format::Hdlc), rig.open(47, Format::Hdlc));
    rig.advance(20);
    frames().iter().for_each(|frame| a.write(frame).unwrap());
    rig.advance(900);
    for channel in [&mut b, &mut sent, &mut arrived] {
        assert_eq!(packets(channel), frames());
    }
    assert_eq!((packets(&mut a).len(), events(&mut b)), (0, vec![]));
    assert_eq!(b.status().unwrap().call.unwrap().counters.received, 39);
}

#[test]
fn damaged_frames_are_reported_and_counted() {
    let rig = Rig::e1();
    let mut raw = rig.open(16, Format::RawHdlc);
    let mut b = rig.client.open(47, &roomy(Format::Hdlc).max_frame_bytes(100)).unwrap();
    rig.advance(20);
    raw.write(b"unchecked").unwrap();
    raw.write(&[0; 200]).unwrap();
    raw.write(&[&b"good"[..], &checksum(b"good")].concat()).unwrap();
    rig.advance(100);
    drop(raw);
    let mut clear = rig.open(16, Format::Clear);
    clear.write(&[0x7e, 0x7e, 1, 2, 3, 0xff]).unwrap();
    rig.advance(100);
    assert_eq!(packets(&mut b), [b"good"]);
    assert_eq!(
        events(&mut b),
        [FrameError::BadChecksum, FrameError::TooLong, FrameError::Aborted].map(Event::FrameError)
    );
    let counters = b.status().unwrap().call.unwrap().counters;
    assert_eq!((counters.bad_checksums, counters.too_long, counters.aborts), (1, 1, 1));
}

#[test]
fn an_ss7_link_repeats_its_last_frame_and_drops_repeats_at_both_rates() {
    for rate in ["", "56k=24,48"] {
        let rig = Rig::configured(&format!(
            "span=1,0,0,esf,b8zs\nspan=2,1,0,esf,b8zs\nmtp2=24,48\n{rate}"
        ));
        let (mut a, mut b) = (rig.open(24, Format::Hdlc), rig.open(48, Format::Hdlc));
        let mut line = rig.client.tap(48, TapPoint::FromLine, &roomy(Format::Clear)).unwrap();
        let units: [&[u8]; 3] = [&[1, 1, 0], &[1, 2, 3, 9, 9, 9], &[1, 2, 0]];
        for unit in units {
            a.write(unit).unwrap();
            rig.advance(100);
        }
        assert_eq!(packets(&mut b), units);
        let octets = read_all(&mut line).split_off(2000);
        assert_eq!(octets.iter().all(|octet| octet & 1 == 1), !rate.is_empty());
        b.command(Command::Flush { receive: true, transmit: false }).unwrap();
        rig.advance(100);
        assert_eq!(packets(&mut b), [units[2]], "the last frame is still being sent");
    }
}

#[test]
fn bonded_timeslots_make_one_faster_link() {
    let rig = Rig::configured(
        "span=1,0,0,esf,b8zs\nspan=2,1,0,esf,b8zs\nfcshdlc=1-5,9\nfcshdlc=25-29,33",
    );
    let (mut a, mut b) = (rig.open(1, Format::Hdlc), rig.open(25, Format::Hdlc));
    assert!(
        rig.client
            .open(2, &roomy(Format::Hdlc))
            .unwrap_err()
            .to_string()
            .contains("bonded to channel 1")
    );
    rig.advance(20);
    frames().iter().for_each(|frame| a.write(frame).unwrap());
    rig.advance(150);
    assert_eq!(packets(&mut b), frames());
}
