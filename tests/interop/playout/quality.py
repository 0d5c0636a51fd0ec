"""Scores `tdmlab playout` by narrowband PESQ, on recorded speech in 20 ms A-law packets.

Usage: quality.py TDMLAB [CALLS]
"""

import struct
import subprocess
import sys
import tempfile
import wave
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pesq import pesq  # type: ignore[import-untyped,import-not-found,unused-ignore]

Floats = NDArray[np.float64]
RATE = 8000
PACKET = 160
PROMPTS = Path("/usr/share/asterisk/sounds/en_US_f_Allison")
VOICES = Path("/usr/share/codec2/wav")
BURST_ENDS_S = 4


@dataclass(frozen=True)
class Network:
    """An impairment, and what must come out of it."""

    name: str
    least_pesq: float
    most_delay_ms: float
    loss: float = 0
    jitter: bool = False
    reorders: bool = False
    jumps: bool = False
    burst: bool = False


NETWORKS = [
    Network("Clean", 4.2, 12),
    Network("3 % loss", 3.45, 12, loss=0.03),
    Network("Jitter", 4.0, 55, jitter=True),
    Network("Jitter, reordered, 1 % loss", 3.7, 55, loss=0.01, jitter=True, reorders=True),
    Network("SSRC, sequence and timestamp jump", 4.2, 12, jumps=True),
    Network("20 s after a burst of jitter", 3.7, 20, jitter=True, burst=True),
]

# Each has a mean of 14 ms and a limit of 50.
JITTERS: list[Callable[[np.random.Generator, int], Floats]] = [
    lambda rng, count: np.minimum(rng.exponential(14.5, count), 50),
    lambda rng, count: np.minimum(rng.gamma(2, 7.05, count), 50),
]


def read_wav(path: Path) -> Floats:
    with wave.open(str(path)) as file:
        return np.frombuffer(file.readframes(file.getnframes()), "<i2").astype(np.float64)


def speech(call: int, seconds: int) -> Floats:
    """Even calls have one studio voice, and odd ones a series of men and women."""
    rng = np.random.default_rng(call)
    if call % 2 == 0:
        paths = [path for path in sorted(PROMPTS.glob("vm-*.wav")) if path.stat().st_size > 30000]
    else:
        names = ["hts1a", "hts2a", "big_dog", "forig", "morig", "mmt1", "vk5qi"]
        paths = [VOICES / f"{name}.wav" for name in names]
    parts = [read_wav(paths[index])[: 5 * RATE] for index in rng.permutation(len(paths))[:20]]
    return np.resize(np.concatenate([part * 2000 / part.std() for part in parts]), seconds * RATE)


def a_law(samples: Floats) -> bytes:
    magnitude = np.minimum(np.abs(samples), 32767).astype(np.int64) >> 4
    segment = np.maximum(np.log2(np.maximum(magnitude, 1)).astype(np.int64) - 3, 0)
    code = segment << 4 | magnitude >> np.maximum(segment - 1, 0) & 15
    return bytes(((code | (samples >= 0) << 7) ^ 0x55).astype(np.uint8))


def frame(rtp: bytes) -> bytes:
    udp = struct.pack(">HHHH", 4000, 4002, 8 + len(rtp), 0) + rtp
    header = struct.pack(">BBHIBBHII", 0x45, 0, 20 + len(udp), 0, 64, 17, 0, 0xC0000201, 0xC0000202)
    return bytes(12) + b"\x08\x00" + header + udp


def capture(octets: bytes, network: Network, call: int) -> tuple[bytes, float]:
    """A pcap file, and when its first packet arrived, in ms after the first was sent."""
    rng = np.random.default_rng(1000 + call)
    count = len(octets) // PACKET
    sent_ms = 20.0 * np.arange(count)
    delay_ms = JITTERS[call // 2 % 2](rng, count) * network.jitter
    if network.burst:
        delay_ms *= (sent_ms // 1000) == BURST_ENDS_S - 1
    arrival_ms = sent_ms + delay_ms
    if not network.reorders:
        arrival_ms = np.maximum.accumulate(arrival_ms)
    kept = [int(n) for n in np.argsort(arrival_ms, kind="stable") if rng.random() >= network.loss]
    records = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)]
    for n in kept:
        era = 3 * n // count if network.jumps else 0
        numbers = (40000 - 15000 * era + n, (PACKET * n - era * 123456789) % 2**32, 7 + era)
        data = frame(struct.pack(">BBHII", 0x80, 8, *numbers) + octets[n * PACKET :][:PACKET])
        seconds, micros = divmod(round(arrival_ms[n] * 1000), 10**6)
        records.append(struct.pack("<IIII", seconds + 1, micros, len(data), len(data)) + data)
    return b"".join(records), float(arrival_ms[kept[0]])


def delay_ms(sent: Floats, heard: Floats, at_s: int) -> float:
    """The lag of the second of speech that ends at `at_s`."""
    start = (at_s - 1) * RATE
    match = np.correlate(heard[start - 400 : start + RATE + 1600], sent[start : start + RATE])
    return (int(np.argmax(match)) - 400) * 1000 / RATE


def play(tdmlab: str, network: Network, call: int, folder: Path) -> tuple[float, float]:
    """The score of one call, and the delay from sending to playing near its end."""
    seconds = BURST_ENDS_S + 21 if network.burst else 16
    sent = speech(call, seconds)
    pcap, first_ms = capture(a_law(sent), network, call)
    (folder / "in.pcap").write_bytes(pcap)
    command = [tdmlab, "playout", str(folder / "in.pcap"), "--out", str(folder / "out.wav")]
    subprocess.run(command, check=True, capture_output=True)
    heard = read_wav(folder / "out.wav")
    return float(pesq(RATE, sent, heard, "nb")), first_ms + delay_ms(sent, heard, seconds - 1)


def main() -> int:
    tdmlab, calls = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 4
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        for network in NETWORKS:
            results = [play(tdmlab, network, call, Path(folder)) for call in range(calls)]
            scores, delays = np.array(results).T
            good = scores.mean() >= network.least_pesq and delays.max() <= network.most_delay_ms
            failed |= not good
            print(
                f"{'pass' if good else 'FAIL'}  {network.name:34} PESQ {scores.mean():.2f} "
                f"(worst {scores.min():.2f}), delay {delays.mean():.1f} ms "
                f"(worst {delays.max():.1f})"
            )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
