//! The RIFF container and its sample codings.

use std::ops::RangeInclusive;

use tdm_dsp::g711::Law;
use tdm_dsp::level::to_sample;

use super::{CONVERT, adpcm, gsm};

const RATES_HZ: RangeInclusive<u32> = 4000..=384_000;
const MAX_CHANNELS: usize = 64;

const PCM: u16 = 1;
const MS_ADPCM: u16 = 2;
const FLOAT: u16 = 3;
const A_LAW: u16 = 6;
const MU_LAW: u16 = 7;
const IMA_ADPCM: u16 = 0x11;
const GSM_610: u16 = 0x31;
const EXTENSIBLE: u16 = 0xfffe;

struct Format {
    coding: u16,
    channels: usize,
    rate_hz: u32,
    block_bytes: usize,
    sample_bytes: usize,
    big_endian: bool,
}

pub(super) fn is_wav(bytes: &[u8]) -> bool {
    matches!(bytes.get(..4), Some(b"RIFF" | b"RIFX" | b"RF64" | b"BW64"))
        && bytes.get(8..12) == Some(b"WAVE")
}

fn number(bytes: &[u8], big_endian: bool) -> u64 {
    let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
    if big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) }
}

/// The rate and the channels of a WAV file.
pub(super) fn parse(
    bytes: &[u8],
    warnings: &mut Vec<String>,
) -> Result<(u32, Vec<Vec<i16>>), String> {
    let big_endian = bytes.starts_with(b"RIFX");
    let (mut format, mut data, mut long_data_size) = (None, None, None);
    let mut rest = &bytes[12..];
    while let Some((header, after)) = rest.split_first_chunk::<8>() {
        let mut size = number(&header[4..], big_endian) as usize;
        let body = &after[..size.min(after.len())];
        match &header[..4] {
            b"fmt " if format.is_none() => format = Some(parse_format(body, big_endian)?),
            b"ds64" => long_data_size = body.get(8..16).map(|size| number(size, false) as usize),
            b"data" if data.is_none() => {
                size = data_size(long_data_size.unwrap_or(size), after, warnings);
                data = Some(&after[..size]);
            }
            _ => {}
        }
        // Chunks are padded to an even size, but not by every writer.
        let padded = size % 2 == 1 && !after.get(size..).is_some_and(starts_with_chunk_name);
        rest = after.get(size + usize::from(padded)..).unwrap_or_default();
    }
    let (Some(format), Some(data)) = (format, data) else {
        return Err("ends before its audio begins; copy or record it again".into());
    };
    let samples = decode(&format, data)?;
    let frames = samples.chunks_exact(format.channels);
    let channel = |index| frames.clone().map(|frame| frame[index]).collect();
    Ok((format.rate_hz, (0..format.channels).map(channel).collect()))
}

fn starts_with_chunk_name(bytes: &[u8]) -> bool {
    bytes.get(..4).is_some_and(|name| name.iter().all(|&b| b.is_ascii_alphanumeric() || b == b' '))
}

/// A recorder that was killed, or wrote to a pipe, leaves a size of zero or a huge one.
fn data_size(declared: usize, present: &[u8], warnings: &mut Vec<String>) -> usize {
    const UNKNOWN_FROM: usize = 0x7fff_0000;
    if declared == 0 && !present.is_empty() && !starts_with_chunk_name(present) {
        warnings.push("was never finished (its header says it is empty); reading it all".into());
        return present.len();
    }
    if declared > present.len() && declared < UNKNOWN_FROM {
        warnings.push(format!(
            "is truncated: it holds {} of {declared} bytes of audio; reading those",
            present.len()
        ));
    }
    declared.min(present.len())
}

fn parse_format(body: &[u8], big_endian: bool) -> Result<Format, String> {
    let field = |at: usize, size: usize| {
        let bytes = body.get(at..at + size).ok_or("has a truncated header; copy it again")?;
        Ok::<_, String>(number(bytes, big_endian))
    };
    let coding = field(0, 2)? as u16;
    let format = Format {
        coding: if coding == EXTENSIBLE { field(24, 4)? as u16 } else { coding },
        channels: field(2, 2)? as usize,
        rate_hz: field(4, 4)? as u32,
        block_bytes: field(12, 2)? as usize,
        sample_bytes: field(14, 2)?.div_ceil(8) as usize,
        big_endian,
    };
    if !(1..=MAX_CHANNELS).contains(&format.channels) {
        return Err(format!("has {} channels; 1 to {MAX_CHANNELS} are read", format.channels));
    }
    if !RATES_HZ.contains(&format.rate_hz) {
        return Err(format!("has a rate of {} Hz; 4 to 384 kHz are read", format.rate_hz));
    }
    Ok(format)
}

/// Interleaved samples.
fn decode(format: &Format, data: &[u8]) -> Result<Vec<i16>, String> {
    let &Format { coding, channels, block_bytes, big_endian, .. } = format;
    // A sample may be narrower than the space it is stored in.
    let width = format.sample_bytes.max(block_bytes / channels);
    let words = || data.chunks_exact(width).map(|bytes| number(bytes, big_endian));
    let from_unit = |value: f32| to_sample(value * 32768.0);
    Ok(match (coding, width) {
        (PCM, 1) => data.iter().map(|&byte| (i16::from(byte) - 128) << 8).collect(),
        (PCM, 2..=4) => words()
            .map(|word| to_sample(((word << (32 - 8 * width)) as i32) as f32 / 65536.0))
            .collect(),
        (FLOAT, 4) => words().map(|word| from_unit(f32::from_bits(word as u32))).collect(),
        (FLOAT, 8) => words().map(|word| from_unit(f64::from_bits(word) as f32)).collect(),
        (A_LAW, _) => data.iter().map(|&octet| Law::ALaw.decode(octet)).collect(),
        (MU_LAW, _) => data.iter().map(|&octet| Law::MuLaw.decode(octet)).collect(),
        (IMA_ADPCM, 4..) if format.sample_bytes == 1 => {
            data.chunks(block_bytes).flat_map(|block| adpcm::ima(block, channels)).collect()
        }
        (MS_ADPCM, 7..) if format.sample_bytes == 1 => {
            data.chunks(block_bytes).flat_map(|block| adpcm::microsoft(block, channels)).collect()
        }
        (GSM_610, _) if channels == 1 => gsm::decode_wav49(data),
        _ => {
            return Err(format!(
                "has WAV coding {coding:#06x} in blocks of {block_bytes} bytes, which is not \
                 PCM, float, G.711, ADPCM or GSM as they are read here; {CONVERT}"
            ));
        }
    })
}
