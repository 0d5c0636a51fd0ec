//! Mutated inputs for every parser of ours. Arithmetic is checked in this profile, so an overflow
//! is a finding too.

mod daemon;
mod files;
mod wire;

#[test]
#[should_panic = "of seed"]
fn the_fuzzer_finds_an_overflow() {
    tdm_tests::fuzz::fuzz(5000, &["span=1"], |input| {
        let number = |text: &str| text.strip_prefix("span=")?.parse::<u16>().ok();
        let number = str::from_utf8(input).ok().and_then(number);
        number.map(|number| number.checked_add(1).unwrap()).is_some()
    });
}
