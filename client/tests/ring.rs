//! The ring under every interleaving that `loom` can find, and under a hostile peer.

use std::sync::atomic::Ordering;

use loom::sync::Arc;
use loom::sync::atomic::AtomicU64;
use tdm_client::shm::{ChannelLayout, Consumer, Header, Producer, Ring, Segment, Words};
use tdm_dsp::rng::Rng;

/// One word of payload makes a record three words, so a second record must wait and wraps.
const SMALL: Ring = Ring::new(0, 1, 2, 4);

struct Modelled {
    words: Vec<AtomicU64>,
    weakened: bool,
}

impl Modelled {
    fn order(&self, order: Ordering) -> Ordering {
        if self.weakened { Ordering::Relaxed } else { order }
    }
}

impl Words for Modelled {
    fn load(&self, index: usize, order: Ordering) -> u64 {
        self.words[index].load(self.order(order))
    }

    fn store(&self, index: usize, value: u64, order: Ordering) {
        self.words[index].store(value, self.order(order));
    }
}

fn numbered(number: u8) -> (Header, [u8; 8]) {
    (Header { kind: number, timestamp: number.into(), ..Header::default() }, [number; 8])
}

/// Whether the consumer saw exactly the records that the producer got in, in every interleaving.
fn always_intact(weakened: bool) -> bool {
    let intact = std::sync::Arc::new(std::sync::atomic::AtomicBool::new(true));
    let verdict = intact.clone();
    loom::model(move || {
        let words = (0..SMALL.end()).map(|_| AtomicU64::new(0)).collect();
        let memory = Arc::new(Modelled { words, weakened });
        let theirs = memory.clone();
        let producer = loom::thread::spawn(move || {
            let mut producer = Producer::new(SMALL);
            let records = [1, 2, 3].map(numbered).into_iter();
            records.filter(|(header, data)| producer.push(&*theirs, header, data)).collect()
        });
        let mut consumer = Consumer::new(SMALL);
        let mut pop = || {
            let mut payload = [0; 8];
            let header = consumer.pop(&*memory, &mut payload)?.0;
            Some((header, payload))
        };
        let mut received: Vec<_> = (0..2).filter_map(|_| pop()).collect();
        let sent: Vec<_> = producer.join().unwrap();
        received.extend(pop());
        intact.fetch_and(received == sent, Ordering::Relaxed);
    });
    verdict.load(Ordering::Relaxed)
}

#[test]
fn records_arrive_whole_and_in_order() {
    assert!(always_intact(false));
}

#[test]
fn loom_notices_when_the_orderings_are_taken_away() {
    assert!(!always_intact(true));
}

#[test]
fn payloads_of_every_length_survive_wrapping() {
    let layout = ChannelLayout::new(4096);
    let (memory, _) = Segment::create(layout.words()).unwrap();
    let (mut producer, mut consumer) =
        (Producer::new(layout.receive), Consumer::new(layout.receive));
    let mut rng = Rng::new(1);
    for length in 0..=4080 {
        let payload: Vec<u8> = (0..length).map(|_| rng.bits() as u8).collect();
        let header = Header { sequence: length, value: u32::MAX, ..Header::default() };
        assert!(producer.push(&memory, &header, &payload));
        assert_eq!((producer.waiting(&memory), consumer.waiting(&memory)), (1, 1));
        assert_eq!(consumer.pop(&memory, &mut [0; 4096]), Some((header, &payload[..])));
    }
    assert!(!producer.push(&memory, &Header::default(), &[0; 4081]));
}

#[test]
fn random_words_from_the_peer_never_trap_either_end() {
    let layout = ChannelLayout::new(4096);
    let (memory, _) = Segment::create(layout.words()).unwrap();
    let (mut producer, mut consumer) =
        (Producer::new(layout.receive), Consumer::new(layout.transmit));
    let mut rng = Rng::new(2);
    for _ in 0..2000 {
        let mask = u64::MAX >> rng.below(64);
        (0..layout.words()).for_each(|i| memory.store(i, rng.bits() & mask, Ordering::Relaxed));
        let _ = producer.push(&memory, &Header::default(), &[0; 100]);
        let popped = (0..1000).take_while(|_| consumer.pop(&memory, &mut [0; 64]).is_some());
        assert!(popped.count() <= 256);
    }
}
