use tdm_client::{Format, Options};

use crate::{Rig, assert_says};

#[test]
fn a_capture_has_every_frame_up_to_its_end_and_counts_a_burst_of_damaged_ones() {
    let rig = Rig::new("");
    let mut ours = rig.client.open(16, &Options::new(Format::Hdlc)).unwrap();
    let mut theirs = rig.client.open(47, &Options::new(Format::RawHdlc)).unwrap();
    let capture = rig.start("capture 16 --out d.pcap");
    rig.daemon.advance(100);
    (0..20).for_each(|_| theirs.write(b"no check sequence").unwrap());
    ours.write(b"whole").unwrap();
    rig.daemon.advance(200);
    assert_says(capture.stop(), true, "captured 1 frames; left out 20 damaged ones");

    let frames = tdm_files::read_capture(rig.path("d.pcap")).unwrap().frames;
    assert!(frames[0].data.starts_with(&[0, 4]) && frames[0].data.ends_with(b"whole"));
}
