//! What `dahdi_cfg` and `dahdi_maint` ask of `/dev/dahdi/ctl`.

use tdm_client::Reason;
use tdm_client::protocol::{
    Change, ChannelConfig, Coding, DigitLengths, DynamicConfig, Framing, Maintenance, Reply,
    Request, Signalling, SpanConfig,
};

use super::{Argument, NOT_HERE, zone};
use crate::abi::{
    self, AttachEchocan, ChanConfig, DialParams, DynamicSpan, LineConfig, config, sig,
};
use crate::device::State;
use crate::error::{DISCONNECTED, Errno, INVALID, Result, ensure, log_once};

const NO_SUCH_SPAN: Errno = Errno(libc::ENXIO);
const UNSUPPORTED: Errno = Errno(libc::ENOSYS);

pub fn serve(state: &mut State, request: u32, argument: Argument) -> Result {
    let number = || argument.read::<u32>();
    let change = match request {
        abi::SPANCONFIG => span_config(&argument.read()?)?,
        abi::STARTUP => Change::Start(number()?),
        abi::SHUTDOWN => Change::Shutdown(number()?),
        abi::CHANCONFIG => channel_config(state, argument)?,
        abi::ATTACH_ECHOCAN => {
            let AttachEchocan { chan, echocan } = argument.read()?;
            let config = state.status(Some(chan as u32))?.config;
            Change::Channel(
                chan as u32,
                ChannelConfig { echo_canceller: echocan[0] != 0, ..config },
            )
        }
        abi::LOADZONE => Change::LoadZone(zone::read(argument)?),
        abi::FREEZONE => Change::FreeZone(number()?),
        abi::DEFAULTZONE => Change::DefaultZone(number()?),
        abi::DYNAMIC_CREATE => Change::CreateDynamic(dynamic_config(&argument.read()?)),
        abi::DYNAMIC_DESTROY => Change::DestroyDynamic(dynamic_config(&argument.read()?)),
        abi::MAINT => return maintain(state, argument.read()?),
        abi::GET_DIALPARAMS | abi::SET_DIALPARAMS => return dial_params(state, request, argument),
        abi::GETVERSION => {
            let version = format!("tdmd {}", state.link.as_ref().ok_or(DISCONNECTED)?.version);
            return argument.write([abi::text::<80>(&version), abi::text("tdmd")]);
        }
        _ => return Err(NOT_HERE),
    };
    match apply(state, change)? {
        Reply::Spans(created) if !created.is_empty() => {
            argument.write(DynamicSpan { spanno: created[0].number as i32, ..argument.read()? })
        }
        _ => Ok(()),
    }
}

/// `dahdi_cfg` can only guess at why a step failed, so the daemon's reason is printed.
fn apply(state: &mut State, change: Change) -> Result<Reply> {
    let is_about_a_span =
        matches!(change, Change::Span(..) | Change::Start(_) | Change::Shutdown(_));
    let may_fail = matches!(change, Change::DestroyDynamic(_));
    let link = state.link.as_mut().ok_or(DISCONNECTED)?;
    link.connection().request(&Request::Configure(change)).map_err(|error| {
        if !may_fail {
            log_once(error.to_string());
        }
        match error.reason() {
            Some(Reason::NotFound) if is_about_a_span => NO_SUCH_SPAN,
            Some(Reason::NoZone) => INVALID,
            _ => error.into(),
        }
    })
}

fn span_config(line: &LineConfig) -> Result<Change> {
    let has = |flag| line.lineconfig & flag != 0;
    if has(config::BRI) {
        log_once("BRI is not supported".into());
        return Err(INVALID);
    }
    let framing = match () {
        _ if has(config::D4) => Framing::D4,
        _ if has(config::ESF) => Framing::Esf,
        _ if has(config::CCS) => Framing::Ccs,
        _ => Framing::Cas,
    };
    let coding = match () {
        _ if has(config::B8ZS) => Coding::B8zs,
        _ if has(config::HDB3) => Coding::Hdb3,
        _ => Coding::Ami,
    };
    let config = SpanConfig {
        timing: line.sync.max(0) as u32,
        build_out: line.lbo.try_into().map_err(|_| INVALID)?,
        framing,
        coding,
        crc4: has(config::CRC4),
        yellow: has(config::NOTOPEN),
    };
    Ok(Change::Span(line.span as u32, config))
}

fn channel_config(state: &mut State, argument: Argument) -> Result<Change> {
    let mut asked: ChanConfig = argument.read()?;
    let old = state.status(Some(asked.chan as u32))?.config;
    let bonded_to = (asked.sigtype == sig::SLAVE).then_some(asked.master as u32);
    if bonded_to.is_some() {
        asked.sigtype = sig::code(state.status(bonded_to)?.config.signalling);
    }
    if asked.sigtype == sig::HDLCNET {
        log_once("nethdlc is not supported".into());
        return Err(UNSUPPORTED);
    }
    let &(signalling, _) =
        sig::ALL.iter().find(|&&(_, code)| code == asked.sigtype).ok_or(INVALID)?;
    let config = ChannelConfig {
        signalling,
        law: abi::law(asked.deflaw),
        idle_bits: if signalling == Signalling::Cas { asked.idlebits as u8 & 0xf } else { 0 },
        // For a cross-connect, DAHDI puts the other channel's number in that field.
        peer: signalling.is_cross_connect().then_some(asked.idlebits as u32),
        bonded_to,
        ..old
    };
    argument.write(asked).map(|()| Change::Channel(asked.chan as u32, config))
}

fn dynamic_config(span: &DynamicSpan) -> DynamicConfig {
    DynamicConfig {
        driver: abi::string(&span.driver).to_lowercase(),
        address: abi::string(&span.addr),
        channels: span.numchans.max(0) as u32,
        timing: span.timing.max(0) as u32,
    }
}

/// The numbers are those of DAHDI's `enum dahdi_maint_mode`.
fn maintain(state: &mut State, [span, command]: [i32; 2]) -> Result {
    ensure(state.spans()?.iter().any(|known| known.number == span as u32), INVALID)?;
    let action = match command {
        0 => Maintenance::None,
        1 => Maintenance::LocalLoop,
        2 => Maintenance::LineLoop,
        3 => Maintenance::LoopUp,
        4 => Maintenance::LoopDown,
        6 => Maintenance::FramingError,
        7 => Maintenance::MultiframeError,
        8 => Maintenance::CrcError,
        9 => Maintenance::CasError,
        10 => Maintenance::PrbsError,
        11 => Maintenance::CodeViolation,
        13 => Maintenance::PayloadLoop,
        14 => Maintenance::ResetCounters,
        _ => {
            log_once(format!("maintenance command {command} is not supported"));
            return Err(UNSUPPORTED);
        }
    };
    state.request(&Request::Maintain { span: span as u32, action }).map(drop)
}

fn dial_params(state: &mut State, request: u32, argument: Argument) -> Result {
    let new =
        (request == abi::SET_DIALPARAMS).then(|| argument.read::<DialParams>()).transpose()?;
    let lengths = new.map(|new| DigitLengths {
        dtmf_ms: new.dtmf_tonelen as u32,
        mf_r1_ms: new.mfv1_tonelen as u32,
        mf_r2_ms: new.mfr2_tonelen as u32,
    });
    match state.request(&Request::DigitLengths(lengths))? {
        Reply::DigitLengths(now) if new.is_none() => argument.write(DialParams {
            mfv1_tonelen: now.mf_r1_ms as i32,
            dtmf_tonelen: now.dtmf_ms as i32,
            mfr2_tonelen: now.mf_r2_ms as i32,
            reserved: [0; 3],
        }),
        _ => Ok(()),
    }
}
