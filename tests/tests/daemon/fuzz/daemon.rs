//! Requests, scrapes and rings, against a running daemon.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::Duration;

use tdm_client::connection::Connection;
use tdm_client::protocol::{Change, Extension, Open, Reply, Request, Target};
use tdm_client::shm::Words;
use tdm_client::{Client, Format};
use tdm_tests::fuzz::fuzz;
use tdm_tests::raw::{ask, framed};
use tdm_tests::signals::{contains, pattern};
use tdm_tests::*;

const SPANS: &str = "span=1,0,0,esf,b8zs\nspan=2,0,0,esf,b8zs\nloadzone=us
e&m=1,25\nfxoks=2\nfxsks=26\ncas=3:1101\nmtp2=4\nbchan=5-6,29-30\nfcshdlc=7-9\nbchan=10,34";

const OPENINGS: [&str; 9] = [
    r#"{"target":{"channel":1},"format":"mu_law","echo_canceller":true,"tail_ms":16}"#,
    r#"{"target":{"channel":2},"format":"linear","queued":true,"ring_bytes":4096}"#,
    r#"{"target":{"channel":3},"format":"a_law","buffers":{"block":8,"limit":2,"start_at":2}}"#,
    r#"{"target":{"channel":4},"format":"hdlc"}"#,
    r#"{"target":{"channel":7},"format":"raw_hdlc"}"#,
    r#"{"target":"pseudo","format":"line_law"}"#,
    r#"{"target":"timer"}"#,
    r#"{"target":{"tap":[1,"cancelled"]},"format":"linear"}"#,
    r#"{"target":{"channel":26},"format":"clear"}"#,
];

const COMMANDS: &str = r#"{"mode":"voiceband_data"}
{"mode":"voice"}
{"echo_canceller":{"on":true,"tail_ms":32}}
{"nlp":false}
{"format":"linear"}
{"format":"hdlc"}
{"format":"clear"}
{"law":"alaw"}
{"buffers":{"block":160,"limit":4,"start_at":1}}
{"rate56k":true}
{"gains":{"receive":[1],"transmit":[2]}}
{"flush":{"receive":true,"transmit":true}}
"drain"
{"zone":0}
{"tone":1}
{"dial":{"digits":"T1#WM*2O3R4P5","append":true}}
{"dial":{"digits":"P1","append":false}}
{"hook":"start"}
{"hook":"off_hook"}
{"hook":"on_hook"}
{"hook":"wink"}
{"hook":"flash"}
{"bits":9}
{"timings":{"pre_wink_ms":1,"pre_flash_ms":1,"wink_ms":2,"flash_ms":3,"start_ms":4,"debounce_ms":5}}
{"timings":{"receive_wink_ms":1,"receive_flash_ms":2,"pulse_break_ms":3,"pulse_make_ms":4,"pulse_pause_ms":5}}
{"cadence":[4,2,-4,2]}
{"freeze":true}
{"loop":true}
{"route":{"monitor":{"channel":2,"received":true,"sent":true,"before_canceller":false}}}
{"route":{"bridge":1}}
{"route":{"conference":{"number":1,"role":"split","talks":true,"listens":true,"client_talks":true}}}
{"route":{"conference":{"number":1,"role":"announcer","talks":true,"listens":true}}}
{"mute":true}
{"timer":80}"#;

const QUESTIONS: &str = r#"{"hello":{"protocol":1,"layout":1}}
{"channel":1}
{"close":1}
{"open_in_step":{"target":{"channel":5},"format":"linear","buffers":{"block":100}}}
{"rings":{"handle":1,"ring_bytes":4096}}
{"rings":{"handle":3,"ring_bytes":65536}}
{"digit_lengths":{"dtmf_ms":10,"mf_r1_ms":68,"mf_r2_ms":100}}"#;

const CHANGES: &str = r#"{"configure":{"span":[1,{"timing":1,"build_out":0,"framing":"cas","coding":"hdb3"}]}}
{"configure":{"span":[3,{"timing":2,"build_out":1,"framing":"d4","coding":"ami","yellow":true}]}}
{"configure":{"start":1}}
{"configure":{"shutdown":2}}
{"configure":{"create_dynamic":{"driver":"loc","address":"1:0","channels":4,"timing":0}}}
{"configure":{"destroy_dynamic":{"driver":"loc","address":"1:0"}}}
{"configure":{"channel":[5,{"signalling":"dacs","peer":6}]}}
{"configure":{"channel":[5,{"signalling":"dacsrbs","peer":1}]}}
{"configure":{"channel":[6,{"signalling":"dchan","bonded_to":4}]}}
{"configure":{"channel":[3,{"signalling":"cas","idle_bits":9,"law":"alaw"}]}}
{"configure":{"load_zone":{"number":0,"cadence":[2,4],"tones":[[1,0]],"steps":[{"hz":[350,440],"peak":[900,900],"samples":80,"next":0}]}}}
{"configure":{"free_zone":0}}
{"configure":{"default_zone":0}}
{"set":{"channel":1,"settings":{"mode":"voice","echo_canceller":true,"tail_ms":16,"nlp":false}}}
{"set":{"channel":3,"settings":{"jitter_min_ms":20,"jitter_max_ms":200,"jitter_fixed_ms":100}}}
{"set":{"channel":2,"settings":{"receive_gain_db":-3,"transmit_gain_db":1.5}}}
{"maintain":{"span":1,"action":"local_loop"}}
{"maintain":{"span":2,"action":"loop_up"}}
{"cable":{"span":1,"plugged":false}}
{"command":{"handle":0,"command":{"zone":0}}}
{"command":{"handle":0,"command":{"tone":1}}}
{"command":{"handle":5,"command":{"route":{"bridge":5}}}}
{"channel":5}"#;

/// On one thread, a panic in the engine ends the daemon where it would otherwise hang it.
fn rig() -> Rig {
    Rig::build(Some(SPANS), |settings| settings.threads = 1)
}

fn openings() -> impl Iterator<Item = String> + Clone {
    OPENINGS.iter().map(|open| format!(r#"{{"open":{open}}}"#))
}

fn is_granted(stream: &mut UnixStream, request: &[u8]) -> bool {
    !matches!(ask(stream, &framed(request)), Reply::Refused(_))
}

/// Ends the session in `stream`, and starts one that has a handle of each kind.
fn start_afresh(rig: &Rig, stream: &mut UnixStream) {
    stream.shutdown(Shutdown::Both).unwrap();
    rig.advance(1);
    *stream = raw::greet(rig.socket());
    openings().for_each(|open| assert!(is_granted(stream, open.as_bytes()), "{open}"));
}

fn assert_well_formed(seeds: &[String]) {
    for seed in seeds.iter().filter(|seed| serde_json::from_str::<Extension>(seed).is_err()) {
        serde_json::from_str::<Request>(seed).expect(seed);
    }
}

#[test]
fn requests_of_a_caller() {
    let commands = (0..OPENINGS.len()).flat_map(|handle| {
        let request =
            move |what| format!(r#"{{"command":{{"handle":{handle},"command":{what}}}}}"#);
        COMMANDS.lines().map(request)
    });
    let others = openings().chain(QUESTIONS.lines().map(String::from));
    let seeds: Vec<_> = commands.chain(others.cycle().take(60)).collect();
    assert_well_formed(&seeds);
    let rig = rig();
    let (mut witness, mut stream) = (Witness::new(&rig, 10, 34), raw::greet(rig.socket()));
    let mut cases = 0u64..;
    fuzz(10_000, &seeds, |input| {
        if cases.next().unwrap().is_multiple_of(500) {
            start_afresh(&rig, &mut stream);
        }
        let is_granted = is_granted(&mut stream, input);
        if is_granted {
            witness.watch(3);
        }
        is_granted
    });
}

#[test]
fn requests_of_an_administrator() {
    let seeds: Vec<_> = CHANGES.lines().map(String::from).chain(openings()).collect();
    assert_well_formed(&seeds);
    let rig = rig();
    let (mut stream, mut cases) = (raw::greet(rig.socket()), 0u64..);
    fuzz(4000, &seeds, |input| {
        // An Ethernet span would send frames on the host's network.
        if let Ok(Request::Configure(Change::CreateDynamic(span))) = serde_json::from_slice(input)
            && span.driver != "loc"
        {
            return false;
        }
        if cases.next().unwrap().is_multiple_of(100) {
            rig.client.status().unwrap();
            rig.reload(SPANS).unwrap();
            start_afresh(&rig, &mut stream);
        }
        let is_granted = is_granted(&mut stream, input);
        rig.advance(2);
        is_granted
    });
    Client::connect(rig.socket()).unwrap().status().unwrap();
}

/// A request whose head is complete gets one whole response, and any other gets none.
#[test]
fn scrapes() {
    let seeds = [
        "GET /metrics HTTP/1.1\r\nHost: localhost:9464\r\nAccept: text/plain;q=0.5\r\n\r\n",
        "GET /metrics?name=tdmd_info HTTP/1.0\n\n",
        "POST /metrics HTTP/1.1\r\nContent-Length: 4\r\n\r\nbody",
    ];
    let rig = Rig::build(None, |settings| settings.metrics = Some(([127, 0, 0, 1], 0).into()));
    let address = rig.metrics_address().unwrap();
    fuzz(2000, &seeds, |input| {
        let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        stream.write_all(input).unwrap();
        stream.shutdown(Shutdown::Write).unwrap();
        stream.read_to_string(&mut response).unwrap();
        let is_complete = contains(input, b"\n\n") || contains(input, b"\n\r\n");
        assert_eq!(response.is_empty(), !is_complete);
        let Some((head, body)) = response.split_once("\r\n\r\n") else { return false };
        assert!(head.contains(&format!("Content-Length: {}\r", body.len())), "{head}");
        let is_served = head.starts_with("HTTP/1.1 200");
        assert!(is_served || head.starts_with("HTTP/1.1 40"), "{head}");
        assert_eq!(body.contains("tdmd_ticks_total"), is_served);
        is_served
    });
}

/// An input is words for a transmit ring, which are published whether or not they are records.
#[test]
fn rings() {
    // The transmit ring as docs/protocol.md lays it out.
    const WRITTEN: usize = 48;
    const READ: usize = 56;
    const RING_WORDS: usize = 1024;
    let seeds = [(1, 160), (2, 8), (3, 320), (4, 80), (5, 5), (6, 20), (7, 4), (8, 480)];
    let seeds = seeds.map(|(format, length): (u64, usize)| {
        let header = [length as u64 | format << 16, 7 << 32].map(u64::to_le_bytes);
        [header.as_flattened(), &pattern(format, length.next_multiple_of(8))].concat()
    });
    let rig = rig();
    let mut witness = Witness::new(&rig, 10, 34);
    let (mut connection, _) = Connection::connect(rig.socket()).unwrap();
    let segments = [
        (Target::Channel(1), Format::Linear, false),
        (Target::Channel(2), Format::ALaw, true),
        (Target::Channel(4), Format::Hdlc, true),
        (Target::Channel(5), Format::Clear, false),
        (Target::Channel(7), Format::Clear, true),
        (Target::Pseudo, Format::MuLaw, false),
    ]
    .map(|(target, format, queued)| {
        connection.open(&Open { target, format, queued, ..Open::default() }).unwrap().1
    });
    let taken = || rig.client.channel_status(1).unwrap().call.unwrap().counters.sent;
    let mut taken_before = 0;
    fuzz(2000, &seeds, |input| {
        let words = input.as_chunks().0;
        for segment in &segments {
            // Starting at the daemon's cursor also overwrites a record that it is still sending.
            let cursor = segment.load(READ, Relaxed);
            for (at, &word) in (cursor as u32 as usize..).zip(words) {
                segment.store(
                    512 + RING_WORDS + at % RING_WORDS,
                    u64::from_le_bytes(word),
                    Relaxed,
                );
            }
            segment.store(WRITTEN, cursor.wrapping_add(1 << 32 | words.len() as u64), Release);
        }
        witness.watch(4);
        std::mem::replace(&mut taken_before, taken()) < taken_before
    });
}
