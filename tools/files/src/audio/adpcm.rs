//! The two 4-bit ADPCM codings of WAV. Each function decodes a block to interleaved samples.

const IMA_STEPS: [i32; 89] = [
    7, 8, 9, 10, 11, 12, 13, 14, 16, 17, 19, 21, 23, 25, 28, 31, 34, 37, 41, 45, 50, 55, 60, 66,
    73, 80, 88, 97, 107, 118, 130, 143, 157, 173, 190, 209, 230, 253, 279, 307, 337, 371, 408, 449,
    494, 544, 598, 658, 724, 796, 876, 963, 1060, 1166, 1282, 1411, 1552, 1707, 1878, 2066, 2272,
    2499, 2749, 3024, 3327, 3660, 4026, 4428, 4871, 5358, 5894, 6484, 7132, 7845, 8630, 9493,
    10442, 11487, 12635, 13899, 15289, 16818, 18500, 20350, 22385, 24623, 27086, 29794, 32767,
];

fn clip(value: i32) -> i16 {
    value.clamp(i16::MIN.into(), i16::MAX.into()) as i16
}

pub(super) fn ima(block: &[u8], channels: usize) -> Vec<i16> {
    let Some((headers, words)) = block.as_chunks::<4>().0.split_at_checked(channels) else {
        return Vec::new();
    };
    let words = &words[..words.len() / channels * channels];
    let mut samples = vec![0; channels + 8 * words.len()];
    for (channel, header) in headers.iter().enumerate() {
        let mut sample = i16::from_le_bytes([header[0], header[1]]);
        let mut index = i32::from(header[2]).min(88);
        samples[channel] = sample;
        let own_bytes = words.iter().skip(channel).step_by(channels).flatten();
        for (at, code) in own_bytes.flat_map(|&byte| [byte & 15, byte >> 4]).enumerate() {
            let magnitude = i32::from(code & 7);
            let change = ((2 * magnitude + 1) * IMA_STEPS[index as usize]) >> 3;
            sample = clip(i32::from(sample) + if code & 8 == 0 { change } else { -change });
            index = (index + if magnitude < 4 { -1 } else { 2 * magnitude - 6 }).clamp(0, 88);
            samples[(at + 1) * channels + channel] = sample;
        }
    }
    samples
}

pub(super) fn microsoft(block: &[u8], channels: usize) -> Vec<i16> {
    const PREDICTORS: [(i32, i32); 7] =
        [(256, 0), (512, -256), (0, 0), (192, 64), (240, 0), (460, -208), (392, -232)];
    const STEP_FACTORS: [i32; 9] = [230, 230, 230, 230, 307, 409, 512, 614, 768];
    let Some((header, codes)) = block.split_at_checked(7 * channels) else {
        return Vec::new();
    };
    let (predictors, fields) = header.split_at(channels);
    let fields: Vec<i16> = fields.as_chunks().0.iter().map(|&b| i16::from_le_bytes(b)).collect();
    let mut steps: Vec<i32> = fields[..channels].iter().map(|&step| step.into()).collect();
    let mut samples = [&fields[2 * channels..], &fields[channels..2 * channels]].concat();
    let codes = codes.iter().flat_map(|&byte| [byte as i8 >> 4, (byte << 4) as i8 >> 4]);
    for (at, code) in codes.enumerate() {
        let (newer, older) = PREDICTORS[usize::from(predictors[at % channels]).min(6)];
        let step = &mut steps[at % channels];
        let predicted = newer * i32::from(samples[at + channels]) + older * i32::from(samples[at]);
        samples.push(clip((predicted >> 8) + i32::from(code) * *step));
        *step = ((*step * STEP_FACTORS[usize::from(code.unsigned_abs())]) >> 8).clamp(16, 1 << 20);
    }
    samples
}
