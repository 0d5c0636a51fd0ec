//! Reading and writing `system.conf`, and reading `tdmd.conf`.

use tdm_client::protocol::{Law, Signalling};
use tdmd::config::{Plan, Settings, SystemConf};

pub const EVERYTHING: &str = "# Café
span=1,1,0,ccs,hdb3,crc4
bchan=1-15,17-31
dchan=16
span=2,0,3,esf,b8zs,yellow
fxsks=32-35
e&m=36,38
mtp2=55
56k=55
fcshdlc=40-43
dacs=44-45:46
alaw=32
dynamic=loc,1:0,5,0
cas=56-60:1101
echocanceller=oslec,1-15,17-39
loadzone=us
loadzone=br
defaultzone=br
";

pub fn plan(bytes: &[u8]) -> Result<Plan, String> {
    let conf = SystemConf::parse("f", bytes);
    Plan::new(&conf, conf.last_span()).map_err(|problems| problems.to_string())
}

#[test]
fn every_directive_takes_effect_and_can_be_written_back() {
    let read = plan(EVERYTHING.as_bytes()).unwrap();
    let [e1, t1, dynamic] = &read.lines.spans[..] else { panic!() };
    assert!(e1.channels[0].echo_canceller && !e1.channels[15].echo_canceller);
    assert_eq!((t1.law(0), t1.law(1), e1.law(0)), (Law::ALaw, Law::MuLaw, Law::ALaw));
    assert_eq!((t1.channels[23].signalling, t1.channels[23].rate_56k), (Signalling::Mtp2, true));
    assert_eq!(
        (t1.channels[11].bonded_to, t1.channels[13].peer, t1.channels[15].peer),
        (Some(40), Some(47), Some(45))
    );
    assert_eq!((dynamic.channels[4].idle_bits, read.zone_names()), (0b1101, vec!["br", "us"]));
    assert_eq!(plan(read.lines.to_string().as_bytes()).unwrap().lines, read.lines);
}

#[test]
fn the_way_a_file_is_typed_or_saved_changes_nothing() {
    let utf16 = |bom: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("{bom}{EVERYTHING}").encode_utf16().flat_map(bytes).collect()
    };
    let variants: [Vec<u8>; 9] = [
        EVERYTHING.to_uppercase().into(),
        EVERYTHING
            .replace('=', "\t= ")
            .replace(',', " ,\u{a0}")
            .replace('-', " - ")
            .replace(':', " : ")
            .replace("1 : 0", "1:0")
            .into(),
        EVERYTHING.replace('\n', " # note // here\r\n").into(),
        EVERYTHING.replace('\n', "\r").into(),
        format!("\u{feff}{EVERYTHING}\u{1a}").into(),
        EVERYTHING.chars().map(|latin1| latin1 as u8).collect(),
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
    ];
    for (index, variant) in variants.iter().enumerate() {
        assert_eq!(plan(variant), plan(EVERYTHING.as_bytes()), "variant {index}");
    }
}

#[test]
fn a_mistake_gives_its_line_and_cause() {
    for (line, cause) in [
        ("bchan=32", "channel 32 does not exist"),
        ("bchan=5-2", "ends before it starts"),
        ("bchan=1 5", "a channel must be a number"),
        ("bchan=2\ndchan=2", "already set to bchan on line 2"),
        ("echocanceller=oslec // enable this,1-15", "only `#` starts a comment"),
        ("echocanceller=best,1", "not one of DAHDI's echo cancellers"),
        ("span=2,0,0.ccs.ami", "with commas"),
        ("span=2,0,0,esf,hdb3", "HDB3 is an E1 line code"),
        ("span=2,0,0,ccs,ami,nt", "BRI is not supported"),
        ("hardhdlc=6\nspan=2,0,0,ccs,ami", "BRI is not supported"),
        ("nethdlc=1", "`nethdlc` is not supported"),
        ("span=3,0,0,esf,b8zs\nfxsks=40", "analog card"),
        ("cas=1:1101", "make the span cas"),
        ("cas=1", "four idle bits"),
        ("dacs=1", "first channel to connect to"),
        ("loadzone=atlantis", "no tone zone `atlantis`"),
        ("dynamic=ethmf,eth0/00:00:00:00:00:01/0,31,0", "ethmf"),
        ("threads=2", "not a keyword"),
        ("\u{1b}[2J", "`\\u{1b}[2J`"),
    ] {
        let error = plan(format!("span=1,1,0,ccs,hdb3\n{line}").as_bytes()).unwrap_err();
        assert!(
            error.starts_with(&format!("f:{}: ", 1 + line.lines().count()))
                && error.contains(cause),
            "{error}"
        );
    }
    let too_many = Plan::new(&SystemConf::parse("f", b"span=5,0,0,esf,b8zs"), 4).unwrap_err();
    assert!(too_many.to_string().starts_with("f:1: span 5 does not exist"));
}

#[test]
fn what_dahdi_tolerates_is_taken_with_a_warning() {
    let read =
        plan(b"span=2,0,0,cas,hdb3\ncas=32:1101 ; trunk\ndchan=47\nechocanceller=mg2").unwrap();
    let mut lines: Vec<_> = read.warnings.iter().map(|warning| warning.line).collect();
    lines.sort();
    assert_eq!((lines, read.lines.spans[1].channels[0].idle_bits), (vec![1, 2, 3, 4], 0b1101));
    assert!(plan(b"span=1,0,0,ccs,hdb3\nbchan=1-15;17-31").is_err());
}

#[test]
fn channels_that_are_too_many_to_bond_are_named() {
    let warnings =
        |last| plan(format!("dynamic=loc,1:0,40,0\nclear=2-{last}").as_bytes()).unwrap().warnings;
    assert_eq!(warnings(33), []);
    let [warning] = &warnings(40)[..] else { panic!("{:?}", warnings(40)) };
    assert!(warning.line == 2 && warning.message.contains("from 34 on"), "{warning}");
}

#[test]
fn settings_are_read_and_checked() {
    let settings =
        Settings::parse("s", b"CPUS = 2-3\ntail_ms=64\nnlp = Off\nsim_echo=1-2:12:40").unwrap();
    assert_eq!((settings.threads, settings.echo.tail_ms, settings.echo.nlp), (2, 64, false));
    assert_eq!(settings.simulated_echo[0].channels, [1, 2]);
    let error = Settings::parse("s", b"\ntail_ms=512").unwrap_err().to_string();
    assert_eq!(error, "s:2: tail_ms must be a number from 16 to 256, not `512`");
}
