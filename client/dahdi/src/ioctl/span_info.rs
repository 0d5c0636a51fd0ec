//! A span's status as `struct dahdi_spaninfo`.

use tdm_client::protocol::{Coding, Framing, SpanConfig, SpanStatus};

use crate::abi::{self, config};

const BUILD_OUTS: [&str; 8] = [
    "0 db (CSU)/0-133 feet (DSX-1)",
    "133-266 feet (DSX-1)",
    "266-399 feet (DSX-1)",
    "399-533 feet (DSX-1)",
    "533-655 feet (DSX-1)",
    "-7.5db (CSU)",
    "-15db (CSU)",
    "-22.5db (CSU)",
];

fn line_config(span: SpanConfig) -> i32 {
    let framing = match span.framing {
        Framing::D4 => config::D4,
        Framing::Esf => config::ESF,
        Framing::Ccs => config::CCS,
        Framing::Cas => 0,
    };
    let coding = match span.coding {
        Coding::Ami => config::AMI,
        Coding::B8zs => config::B8ZS,
        Coding::Hdb3 => config::HDB3,
    };
    framing
        | coding
        | if span.crc4 { config::CRC4 } else { 0 }
        | if span.yellow { config::NOTOPEN } else { 0 }
}

/// The structure, or its first version, which lacks five counters.
pub fn encode(span: &SpanStatus, total_spans: usize, is_current: bool) -> Vec<u8> {
    let ints = |values: &[u64]| {
        values.iter().flat_map(|&value| (value as u32).to_ne_bytes()).collect::<Vec<_>>()
    };
    let (counters, build_out) = (span.counters, span.config.map_or(0, |config| config.build_out));
    let t1 = config::D4 | config::ESF | config::AMI | config::B8ZS;
    let e1 = config::CCS | config::CRC4 | config::AMI | config::HDB3;
    let (compatible, kind, maker, model) = match span.kind.as_str() {
        "T1" => (t1, "T1", "Digium", format!("Wildcard {}", span.model)),
        "E1" => (e1, "E1", "Digium", format!("Wildcard {}", span.model)),
        _ => (t1 | e1 | config::NOTOPEN, "DYNAMIC", "", span.name.clone()),
    };
    let (violations, framing) = (counters.code_violations, counters.framing_errors);
    let newer = [framing, violations, counters.far_end_errors, 0, counters.errored_seconds];
    let settings = span.config.map_or(0, line_config) as u64;
    let mut info = [
        &ints(&[span.number.into()])[..],
        &abi::text::<20>(&span.name),
        &abi::text::<40>(&span.description),
        // alarms, txlevel, rxlevel
        &ints(&[span.alarms.0.into(), build_out.into(), 0]),
        // bpvcount, crc4count, ebitcount, fascount
        &ints(&[violations, counters.crc_errors, counters.far_end_errors, framing]),
        // fecount, cvcount, becount, prbs, errsec
        &ints(if is_current { &newer } else { &[] }),
        // irqmisses, syncsrc, numchans, totalchans
        &ints(&[
            counters.underruns,
            span.clock_span.into(),
            span.configured.into(),
            span.channels.into(),
        ]),
        // totalspans, lbo, lineconfig
        &ints(&[total_spans as u64, build_out.into(), settings]),
        &abi::text::<40>(BUILD_OUTS[usize::from(build_out) % BUILD_OUTS.len()]),
        &abi::text::<40>(&span.location),
        &abi::text::<40>(maker),
        &abi::text::<40>(&model),
        // irq, linecompat
        &ints(&[0, compatible as u64]),
        &abi::text::<6>(kind),
    ]
    .concat();
    info.resize(if is_current { abi::SPANINFO_BYTES } else { abi::SPANINFO_V1_BYTES }, 0);
    info
}
