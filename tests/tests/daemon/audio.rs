//! Audio from end to end: formats, the canceller, the detectors, lateness and alarms.

use tdm_client::{Alarms, Direction, Event, Format, Mode, Options, Packet, TapPoint, Tone};
use tdm_dsp::g711::Law;
use tdm_dsp::level::{db, mean_power, rms_dbm0};
use tdm_dsp::sim::{EchoPath, Hybrid, talker};
use tdm_spans::model::{FarEnd, Fault};
use tdm_tests::signals::*;
use tdm_tests::*;

#[test]
fn every_timeslot_is_bit_exact_to_its_peer_and_reaches_no_other() {
    for (rig, width, spans) in [(Rig::e1(), 31, 4), (Rig::configured(crate::T1), 24, 2)] {
        let peer = |channel: u32| (((channel - 1) / width) ^ 1) * width + (channel - 1) % width + 1;
        let mut channels: Vec<_> =
            (1..=width * spans).map(|n| rig.open(n, Format::Clear)).collect();
        rig.advance(20);
        for channel in &mut channels {
            read_all(channel);
            write_all(channel, &pattern(channel.number().into(), 4000));
        }
        rig.advance(600);
        for channel in &mut channels {
            let (heard, expected) =
                (read_all(channel), pattern(peer(channel.number()).into(), 4000));
            let start =
                heard.windows(4000).position(|window| window == expected).expect("not bit-exact");
            let mut around = heard[..start].iter().chain(&heard[start + 4000..]);
            assert!(
                around.all(|&octet| octet == 0xff),
                "channel {} heard another",
                channel.number()
            );
        }
    }
}

#[test]
fn a_clear_channel_is_bit_exact_through_the_jitter_buffer() {
    let rig = Rig::e1();
    let options = Options::new(Format::Clear).ring_bytes(65536);
    let [mut a, mut b] = [1, 32].map(|channel| rig.client.open(channel, &options).unwrap());
    let data = pattern(1, 160 * 100);
    for (pair, payloads) in (0..).zip(data.chunks(320)) {
        // Every second packet overtakes the one before it.
        for index in if pair == 0 { [0, 1] } else { [1, 0] } {
            let number = 2 * pair + index as u16;
            a.send(&Packet::new(
                Format::Clear,
                number,
                160 * u32::from(number),
                &payloads[160 * index..][..160],
            ))
            .unwrap();
            rig.advance(20);
        }
    }
    rig.advance(300);
    assert!(contains(&read_all(&mut b), &data));
}

#[test]
fn packets_of_every_length_are_numbered_and_timed() {
    let rig = Rig::e1();
    let open =
        |ms| rig.client.open(ms + 31 + u32::from(ms > 15), &roomy(Format::Linear).packet_ms(ms));
    let mut channels: Vec<_> = (1..=60).map(|ms| open(ms).unwrap()).collect();
    rig.advance(240);
    for (ms, channel) in (1..).zip(&mut channels) {
        for number in 0..240 / ms {
            let packet = channel.receive().unwrap();
            let seen = (packet.sequence.into(), packet.timestamp, packet.payload.len() as u32);
            assert_eq!(seen, (number, 8 * ms * number, 16 * ms));
        }
        assert_eq!(channel.receive(), None);
    }
    assert!(open(61).unwrap_err().to_string().contains("1 to 60 ms"));
}

#[test]
fn every_format_carries_audio_on_both_laws() {
    let sine = tone(1000.0, -10.0, 400);
    let law = |format| if format == Format::ALaw { Law::ALaw } else { Law::MuLaw };
    let formats = [Format::ALaw, Format::MuLaw, Format::Linear];
    for (rig, peer) in [(Rig::e1(), 32), (Rig::configured(crate::T1), 25)] {
        for (from, to, queued) in
            (0..18).map(|case| (formats[case % 3], formats[case / 3 % 3], case < 9))
        {
            let options = if queued { roomy(from) } else { Options::new(from) };
            let (mut a, mut b) = (rig.client.open(1, &options).unwrap(), rig.open(peer, to));
            for samples in sine.chunks(160) {
                let coded = samples.iter().map(|&sample| law(from).encode(sample)).collect();
                a.write(&if from == Format::Linear { to_bytes(samples) } else { coded }).unwrap();
                rig.advance(20);
            }
            let bytes = read_all(&mut b);
            let decoded = bytes.iter().map(|&octet| law(to).decode(octet)).collect();
            let heard = if to == Format::Linear { to_samples(&bytes) } else { decoded };
            assert!((level_at(&heard[800..], 1000.0) + 10.0).abs() < 0.3, "{from:?} to {to:?}");
        }
    }
}

#[test]
fn echo_is_cancelled_on_both_laws_and_taps_show_before_and_after() {
    for (rig, law) in [(Rig::e1(), Law::ALaw), (Rig::configured(crate::T1), Law::MuLaw)] {
        // The tail's last milliseconds are reached only if the ring's delay is kept out of it.
        rig.model.attach(
            0,
            0,
            FarEnd::new(law).echoing(EchoPath::new(Hybrid::ALL[0], 8.0, 8 * 125)),
        );
        let mut call =
            rig.client.open(1, &roomy(Format::Linear).echo_canceller(true).nlp(false)).unwrap();
        let mut before = rig.client.tap(1, TapPoint::FromLine, &roomy(Format::Linear)).unwrap();
        let mut last_two_seconds = (Vec::new(), Vec::new());
        for speech in talker::synthetic_speech(1, 48_000, -18.0).chunks(16_000) {
            write_all(&mut call, &to_bytes(speech));
            rig.advance(2000);
            last_two_seconds =
                (to_samples(&read_all(&mut before)), to_samples(&read_all(&mut call)));
        }
        let removed_db = db(mean_power(&last_two_seconds.0) / mean_power(&last_two_seconds.1));
        assert!(removed_db > 25.0, "{law:?}: {removed_db} dB");
        let echo = call.status().unwrap().call.unwrap().echo.unwrap();
        assert!((125.0..130.0).contains(&echo.delay_ms.unwrap()), "{echo:?}");
    }
}

#[test]
fn an_underrun_lets_echo_through_for_one_tail_at_most() {
    let rig = Rig::e1();
    let options = roomy(Format::Linear).echo_canceller(true).nlp(false);
    let mut calls: Vec<_> = (0..8)
        .map(|index| {
            let path = EchoPath::new(Hybrid::ALL[index], 8.0, 8 * (10 + 14 * index));
            rig.model.attach(0, index, FarEnd::new(Law::ALaw).echoing(path).with_noise(-68.0, 1));
            let mut call = rig.client.open(index as u32 + 1, &options).unwrap();
            let speech = talker::synthetic_speech(index as u64, 28_000, -18.0);
            to_bytes(&speech).chunks(960).for_each(|payload| call.write(payload).unwrap());
            call
        })
        .collect();
    rig.advance(2000);
    rig.model.inject(Fault::Underrun);
    (0..12).for_each(|_| rig.model.step());
    rig.advance(160);
    calls.iter_mut().for_each(|call| drop(read_all(call)));
    rig.advance(1000);
    assert_eq!(rig.client.status().unwrap().cards[0].underruns, 1);
    let left: Vec<_> =
        calls.iter_mut().map(|call| rms_dbm0(&to_samples(&read_all(call)))).collect();
    assert!(left.iter().all(|&dbm0| dbm0 < -53.0), "{left:?}");
}

#[test]
fn a_modem_tone_in_either_direction_disables_the_canceller_and_fixes_the_buffer() {
    let rig = Rig::e1();
    let [mut a, mut b] =
        [1, 32].map(|n| rig.client.open(n, &roomy(Format::Linear).echo_canceller(true)).unwrap());
    let mut answer = tone(2100.0, -15.0, 1800);
    answer.chunks_mut(3600).step_by(2).flatten().for_each(|sample| *sample = -*sample);
    write_all(&mut a, &to_bytes(&answer));
    rig.advance(1700);
    for (channel, direction) in [(&mut a, Direction::ToLine), (&mut b, Direction::FromLine)] {
        let seen = events(channel);
        for event in [
            Event::Mode(Mode::VoicebandData),
            Event::Tone(Tone::AnsReversed, direction),
            Event::EchoCanceller(false),
        ] {
            assert!(seen.contains(&event), "{event:?} is not in {seen:?}");
        }
    }
    rig.advance(700);
    assert!(events(&mut b).contains(&Event::EchoCanceller(true)));
    b.set_mode(Mode::Clear).unwrap();
    assert_eq!(events(&mut b), [Event::Mode(Mode::Clear)]);
}

#[test]
fn a_queued_data_call_keeps_a_reserve_against_a_late_client() {
    let rig = Rig::e1();
    let data = pattern(4, 160 * 20);
    let survives = |mode| {
        let (mut a, mut b) = (rig.open(1, Format::ALaw), rig.open(32, Format::Clear));
        a.set_mode(mode).unwrap();
        for (index, payload) in data.chunks(160).enumerate() {
            a.write(payload).unwrap();
            // One packet is 60 ms late, and the next three come with it.
            rig.advance(match index {
                8 => 80,
                9..=11 => 0,
                _ => 20,
            });
        }
        rig.advance(300);
        contains(&read_all(&mut b), &data)
    };
    assert!(survives(Mode::VoicebandData) && !survives(Mode::Voice));
}

#[test]
fn late_ticks_are_counted_and_caught_up_without_loss() {
    let rig = Rig::e1();
    let (mut a, mut b) = (rig.open(1, Format::Clear), rig.open(32, Format::Clear));
    let late_ticks = || rig.client.status().unwrap().engine.late_ticks;
    let before = late_ticks();
    write_all(&mut a, &pattern(3, 4000));
    for _ in 0..5 {
        rig.advance(110);
        rig.model.step();
    }
    rig.advance(20);
    assert_eq!(late_ticks() - before, 5);
    assert!(contains(&read_all(&mut b), &pattern(3, 4000)));
}

#[test]
fn an_underrun_is_counted_and_the_line_carries_on() {
    let rig = Rig::e1();
    let (mut a, mut b) = (rig.open(1, Format::Clear), rig.open(32, Format::Clear));
    let depth_ms = rig.client.status().unwrap().cards[0].ring_ms;
    rig.model.inject(Fault::Underrun);
    rig.advance(100);
    let card = &rig.client.status().unwrap().cards[0];
    assert!(card.underruns == 1 && card.ring_ms > depth_ms, "{card:?}");
    // The ring shrinks again under a running stream, which must not notice.
    let (data, mut heard) = (pattern(5, 8000 * 90), Vec::new());
    write_all(&mut a, &data[..800]);
    for part in data[800..].chunks(16_000) {
        write_all(&mut a, part);
        rig.advance(2000);
        heard.extend(read_all(&mut b));
    }
    rig.advance(200);
    heard.extend(read_all(&mut b));
    assert_eq!(rig.client.status().unwrap().cards[0].ring_ms, depth_ms);
    assert!(contains(&heard, &data));
}

#[test]
fn a_pulled_cable_raises_an_alarm_that_clears() {
    let rig = Rig::e1();
    let (mut pulled, mut other) = (rig.open(1, Format::ALaw), rig.open(63, Format::ALaw));
    rig.model.set_pulled(0, true);
    rig.advance(300);
    assert_eq!(events(&mut pulled).first(), Some(&Event::Alarms(Alarms::RED)));
    assert_eq!(events(&mut rig.open(2, Format::ALaw)), [Event::Alarms(Alarms::RED)]);
    rig.model.set_pulled(0, false);
    rig.advance(1500);
    assert_eq!(events(&mut pulled).last(), Some(&Event::Alarms(Alarms::NONE)));
    assert_eq!(events(&mut other), []);
}

#[test]
fn the_allocation_check_can_fail() {
    assert_eq!(count_as_realtime(|| drop(std::hint::black_box(Box::new(0)))), 2);
}

#[test]
fn channels_in_step_end_their_packets_together_and_lose_nothing() {
    let rig = Rig::e1();
    let (data, mut peer) = (pattern(1, 1600), rig.open(32, Format::Clear));
    let in_step = roomy(Format::Clear).in_step();
    let mut second = rig.client.open(2, &in_step).unwrap();
    rig.advance(7);
    let mut first = rig.client.open(1, &in_step).unwrap();
    let mut by_itself = rig.client.open(3, &roomy(Format::Clear)).unwrap();
    write_all(&mut peer, &data);
    let (mut heard, mut arrivals_ms) = (Vec::new(), [vec![], vec![], vec![]]);
    for ms in 1..=240 {
        rig.advance(1);
        let arrived = [&mut first, &mut second, &mut by_itself].map(read_all);
        for (packet, arrivals_ms) in arrived.iter().zip(&mut arrivals_ms) {
            arrivals_ms.extend((packet.len() == 160).then_some(ms));
        }
        heard.extend(&arrived[0]);
    }
    assert_eq!(arrivals_ms[2], Vec::from_iter((20..=240).step_by(20)));
    assert_eq!(arrivals_ms[0].len(), 12);
    assert_eq!(arrivals_ms[0], arrivals_ms[1]);
    assert_ne!(arrivals_ms[0], arrivals_ms[2]);
    assert!(contains(&heard, &data));
}
