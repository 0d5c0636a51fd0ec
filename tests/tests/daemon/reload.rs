//! Changes of configuration under running calls.

use tdm_client::protocol::Request;
use tdm_client::{Alarms, Event, Format, Reason};
use tdm_tests::signals::*;
use tdm_tests::*;

const SPANS: &str =
    "span=1,0,0,ccs,hdb3\nspan=2,0,0,ccs,hdb3\ndynamic=loc,1:0,2,0\ndynamic=loc,1:1,2,0\n";

#[test]
fn a_reload_leaves_calls_on_unchanged_channels_alone() {
    let rig = Rig::configured(&format!("{SPANS}bchan=1-3,32,125-128"));
    let mut pairs = [(1, 32), (125, 127)]
        .map(|(a, b)| (rig.open(a, Format::Clear), rig.open(b, Format::Clear)));
    let mut changed = rig.open(2, Format::ALaw);
    pairs.iter_mut().for_each(|(a, _)| write_all(a, &pattern(1, 8000)));
    rig.advance(200);

    let mistake = rig.reload(&format!("{SPANS}bchan=1,32\ndchan=200")).unwrap_err();
    assert!(mistake.contains("system.conf:6: channel 200 does not exist"), "{mistake}");
    rig.advance(200);
    assert_eq!(events(&mut changed), []);

    let more = "echocanceller=mg2,1-3\ndynamic=loc,2:0,8,0\ndynamic=loc,2:1,8,0\nbchan=129";
    rig.reload(&format!("{SPANS}bchan=1,3,32,125-128\ndchan=2\n{more}")).unwrap();
    rig.advance(700);
    for (_, b) in &mut pairs {
        assert!(contains(&read_all(b), &pattern(1, 8000)));
        assert_eq!(events(b), []);
    }
    assert_eq!(events(&mut changed), [Event::Removed]);
    assert_eq!(changed.set_nlp(true).unwrap_err().reason(), Some(Reason::Unconfigured));
    drop((rig.open(2, Format::Hdlc), rig.open(129, Format::Clear)));

    rig.reload(crate::T1).unwrap();
    assert_eq!(events(&mut pairs[1].0), [Event::Removed]);
    let spans = rig.client.status().unwrap().spans;
    assert_eq!((spans.len(), &*spans[1].kind, spans[1].first_channel), (4, "T1", 25));
}

#[test]
fn the_yellow_option_holds_a_span_down_until_a_channel_is_open() {
    let rig = Rig::configured("span=1,0,0,esf,b8zs,yellow\nspan=2,0,0,esf,b8zs\nbchan=1-48");
    let alarms = || {
        rig.advance(1000);
        rig.client
            .status()
            .unwrap()
            .spans
            .iter()
            .take(2)
            .map(|span| span.alarms)
            .collect::<Vec<_>>()
    };
    assert_eq!(alarms(), [Alarms::NOT_OPEN, Alarms::YELLOW]);
    let _open = rig.open(1, Format::MuLaw);
    assert_eq!(alarms(), [Alarms::NONE; 2]);
    assert_eq!(
        rig.client.request(&Request::Cable { span: 9, plugged: false }).unwrap_err().reason(),
        Some(Reason::NotFound)
    );
}
