//! Seeded mutation of valid inputs. `docs/testing.md` says how to run it for longer.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use tdm_dsp::rng::Rng;

use crate::process::setting;

const MAX_INPUT_BYTES: usize = 4096;
/// How many accepted mutants are kept to be mutated further.
const KEPT_MUTANTS: usize = 64;
/// The edges of integers, and of tdmd's limits, are at powers of two or next to them.
const EDGE_BITS: [u32; 14] = [0, 3, 5, 7, 8, 10, 12, 13, 15, 16, 31, 32, 63, 64];

/// Gives `target` about `cases` mutants of `seeds`. It says whether it accepted each, and panics if
/// it finds a fault. Some must be accepted and some refused, or the run has shown nothing.
pub fn fuzz(cases: u64, seeds: &[impl AsRef<[u8]>], mut target: impl FnMut(&[u8]) -> bool) {
    let (cases, seed) = (cases * setting("TDMD_FUZZ_TIMES", 1), setting("TDMD_FUZZ_SEED", 1));
    let mut rng = Rng::new(seed);
    let mut pool: Vec<Vec<u8>> = seeds.iter().map(|seed| seed.as_ref().to_vec()).collect();
    let mut accepted = 0;
    for case in 0..cases {
        let choices = if rng.chance(0.5) { seeds.len() } else { pool.len() };
        let mut input = pool[rng.below(choices)].clone();
        for _ in 0..[1, 1, 2, 4][rng.below(4)] {
            let donor = &pool[rng.below(pool.len())];
            mutate(&mut input, donor, &mut rng);
        }
        let Ok(is_accepted) = catch_unwind(AssertUnwindSafe(|| target(&input))) else {
            panic!("case {case} of seed {seed} fails: b\"{}\"", input.escape_ascii());
        };
        if is_accepted {
            accepted += 1;
            if pool.len() == seeds.len() + KEPT_MUTANTS {
                pool.swap_remove(seeds.len() + rng.below(KEPT_MUTANTS));
            }
            pool.push(input);
        }
    }
    println!("{accepted} of {cases} inputs were accepted");
    assert!((1..cases).contains(&accepted));
}

fn mutate(input: &mut Vec<u8>, donor: &[u8], rng: &mut Rng) {
    let is_text = str::from_utf8(input).is_ok_and(|text| !text.contains('\0'));
    let (place, replacement) = (is_text && rng.chance(0.8))
        .then(|| change_token(input, donor, rng))
        .flatten()
        .unwrap_or_else(|| change_bytes(input, donor, rng));
    input.splice(place, replacement);
    input.truncate(MAX_INPUT_BYTES);
}

fn edge(rng: &mut Rng) -> i128 {
    match rng.below(8) {
        0..=2 => rng.below(8) as i128,
        3 => rng.below(140) as i128,
        4 if rng.chance(0.5) => -(1 << EDGE_BITS[rng.below(EDGE_BITS.len())]),
        _ => (1 << EDGE_BITS[rng.below(EDGE_BITS.len())]) - 1 + rng.below(3) as i128,
    }
}

/// Another number for a number, or another word for a word, which keeps the syntax whole.
fn change_token(input: &[u8], donor: &[u8], rng: &mut Rng) -> Option<(Range<usize>, Vec<u8>)> {
    if rng.chance(0.7) {
        return Some((token(input, u8::is_ascii_digit, rng)?, edge(rng).to_string().into()));
    }
    let in_word = |byte: &u8| byte.is_ascii_alphabetic() || b"_&".contains(byte);
    Some((token(input, in_word, rng)?, donor[token(donor, in_word, rng)?].into()))
}

fn token(text: &[u8], belongs: impl Fn(&u8) -> bool, rng: &mut Rng) -> Option<Range<usize>> {
    let begins = |&at: &usize| belongs(&text[at]) && (at == 0 || !belongs(&text[at - 1]));
    let starts: Vec<usize> = (0..text.len()).filter(begins).collect();
    let start = *starts.get(rng.below(starts.len()))?;
    Some(start..start + text[start..].iter().take_while(|byte| belongs(byte)).count())
}

fn change_bytes(input: &[u8], donor: &[u8], rng: &mut Rng) -> (Range<usize>, Vec<u8>) {
    // Headers come first, and decide the most.
    let reach = if rng.chance(0.5) { input.len().min(64) } else { input.len() };
    let at = rng.below(reach);
    let next = |length: usize| at..input.len().min(at + length);
    match rng.below(10) {
        0 | 1 => (next(1), input[next(1)].iter().map(|byte| byte ^ 1 << rng.below(8)).collect()),
        2 => (next(1), vec![rng.bits() as u8]),
        3..=5 => {
            let mut number = edge(rng).to_le_bytes()[..1 << rng.below(4)].to_vec();
            if rng.chance(0.5) {
                number.reverse();
            }
            (next(number.len()), number)
        }
        6 => (next(1 + rng.below(16)), Vec::new()),
        7 => (at..input.len(), Vec::new()),
        8 => (next(0), input[next(1 + rng.below(32))].repeat(1 + rng.below(40))),
        _ => {
            let (from, length) = (rng.below(donor.len()), rng.below(48));
            (next(rng.below(2) * length), donor[from..donor.len().min(from + length)].into())
        }
    }
}
