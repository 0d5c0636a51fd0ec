//! Pseudo-random test patterns, and counting the errors in one.

/// So many bits in a row must follow the pattern's rule before it counts as found.
const BITS_TO_LOCK: u32 = 64;
/// The pattern is lost once a fifth of the bits of such a window are wrong.
const WINDOW_BITS: u32 = 1000;

/// The sequences of ITU-T O.150.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Pattern {
    /// 2^11-1, the usual one for a timeslot
    Prbs11,
    /// 2^15-1, inverted
    Prbs15,
}

/// A shift register whose newest bit is the lowest. Its last stage and `tap` are fed back.
pub struct Generator {
    register: u32,
    stages: u32,
    tap: u32,
    inverted: bool,
}

impl Generator {
    pub fn new(pattern: Pattern) -> Self {
        let (stages, tap, inverted) = match pattern {
            Pattern::Prbs11 => (11, 9, false),
            Pattern::Prbs15 => (15, 14, true),
        };
        Self { register: 1, stages, tap, inverted }
    }

    fn peek(&self) -> bool {
        let feedback = (self.register >> (self.stages - 1)) ^ (self.register >> (self.tap - 1));
        (feedback & 1 == 1) != self.inverted
    }

    fn shift_in(&mut self, bit: bool) {
        let shifted = (self.register << 1) | u32::from(bit != self.inverted);
        self.register = shifted & ((1 << self.stages) - 1);
    }

    fn next_bit(&mut self) -> bool {
        let bit = self.peek();
        self.shift_in(bit);
        bit
    }

    /// The pattern fills the first `width` bits, and ones the rest.
    pub fn next_octet(&mut self, width: u32) -> u8 {
        (0..8).fold(0, |octet, bit| (octet << 1) | u8::from(bit >= width || self.next_bit()))
    }
}

/// Finds the pattern at any phase, so it may come from a loop or from another tester.
pub struct Checker {
    expected: Generator,
    /// Bits in a row that followed the rule, up to [`BITS_TO_LOCK`].
    run: u32,
    window_bits: u32,
    window_errors: u32,
    /// Bits compared while the pattern was held.
    pub bits: u64,
    pub errors: u64,
    pub losses: u64,
}

impl Checker {
    pub fn new(pattern: Pattern) -> Self {
        let expected = Generator::new(pattern);
        Self { expected, run: 0, window_bits: 0, window_errors: 0, bits: 0, errors: 0, losses: 0 }
    }

    pub fn is_locked(&self) -> bool {
        self.run == BITS_TO_LOCK
    }

    pub fn take_octet(&mut self, octet: u8, width: u32) {
        for bit in (0..width).map(|index| octet & (0x80 >> index) != 0) {
            if self.is_locked() { self.compare(bit) } else { self.search(bit) }
        }
    }

    fn search(&mut self, bit: bool) {
        // An empty register predicts a dead line perfectly.
        let follows = self.expected.peek() == bit && self.expected.register != 0;
        self.run = if follows { self.run + 1 } else { 0 };
        self.expected.shift_in(bit);
    }

    fn compare(&mut self, bit: bool) {
        let is_wrong = self.expected.next_bit() != bit;
        (self.bits, self.errors) = (self.bits + 1, self.errors + u64::from(is_wrong));
        self.window_bits += 1;
        self.window_errors += u32::from(is_wrong);
        if self.window_errors == WINDOW_BITS / 5 {
            // A slip or a break is one loss, and says nothing about the ratio of errors.
            self.bits -= u64::from(self.window_bits);
            self.errors -= u64::from(self.window_errors);
            (self.run, self.losses) = (0, self.losses + 1);
        }
        if self.window_bits == WINDOW_BITS || !self.is_locked() {
            (self.window_bits, self.window_errors) = (0, 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(pattern: Pattern, octets: &[u8], width: u32) -> (bool, u64, u64) {
        let mut checker = Checker::new(pattern);
        octets.iter().for_each(|&octet| checker.take_octet(octet, width));
        (checker.is_locked(), checker.errors, checker.losses)
    }

    #[test]
    fn the_sequences_have_their_periods_and_longest_runs_of_zeros() {
        for (pattern, period, zeros) in [(Pattern::Prbs11, 2047, 10), (Pattern::Prbs15, 32767, 15)]
        {
            let mut generator = Generator::new(pattern);
            let bits: Vec<_> = (0..2 * period).map(|_| generator.next_bit()).collect();
            assert_eq!((1..=period).find(|&lag| bits[lag..][..32] == bits[..32]), Some(period));
            assert_eq!(bits.split(|&bit| bit).map(<[bool]>::len).max(), Some(zeros));
        }
    }

    #[test]
    fn each_wrong_bit_counts_once_and_a_slip_is_a_loss() {
        for (pattern, width) in [(Pattern::Prbs11, 8), (Pattern::Prbs15, 7)] {
            let mut generator = Generator::new(pattern);
            let mut octets: Vec<_> = (0..4000).map(|_| generator.next_octet(width)).collect();
            assert_eq!(check(pattern, &octets[123..], width), (true, 0, 0));
            octets[500] ^= 0x82;
            octets[900] ^= 0x01;
            assert_eq!(check(pattern, &octets, width), (true, if width == 8 { 3 } else { 2 }, 0));
            octets.remove(2000);
            assert_eq!(check(pattern, &octets, width).2, 1);
            for idle in [0x00, 0xff, 0xd5, 0x7e] {
                assert_eq!(check(pattern, &[idle; 1000], width), (false, 0, 0));
            }
        }
    }
}
