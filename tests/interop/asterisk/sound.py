"""What the calls play, and meters for what they record."""

import wave
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]

SECOND = 8000
PROMPTS = Path("/usr/share/asterisk/sounds/en_US_f_Allison")


def prompt(name: str, seconds: float) -> Samples:
    """The start of a recorded prompt, at about -19 dBm0."""
    with wave.open(str(PROMPTS / f"{name}.wav")) as file:
        samples = np.frombuffer(file.readframes(int(seconds * SECOND)), "<i2").astype(np.float64)
    return samples * (1800 / float(samples.std()))


def tone(hz: float, seconds: float) -> Samples:
    return np.asarray(3000 * np.sin(2 * np.pi * hz * np.arange(seconds * SECOND) / SECOND), np.float64)


def save(path: Path, samples: Samples) -> None:
    samples.astype("<i2").tofile(path)


def load(path: Path) -> Samples:
    return np.fromfile(path, "<i2").astype(np.float64)


def likeness(played: Samples, recorded: Samples) -> float:
    """The median, over quarter seconds of what was played, of the best correlation with what was
    recorded. A busy host makes Asterisk drop a frame now and then, which this forgives."""
    length, size = SECOND // 4, 1 << len(recorded).bit_length()
    spectrum = np.fft.rfft(recorded, size)
    energy = np.cumsum(np.concatenate([[0], recorded**2]))
    norms = np.sqrt(energy[length:] - energy[:-length] + 1e4)
    scores = []
    for part in np.split(played[: len(played) // length * length], len(played) // length):
        if part.std() > 500:
            products = np.fft.irfft(spectrum * np.conj(np.fft.rfft(part, size)), size)
            scores.append(np.max(products[: len(norms)] / norms) / np.linalg.norm(part))
    return float(np.median(scores))


def level_db(samples: Samples) -> float:
    return float(10 * np.log10(np.mean(samples**2) + 1))


def tone_db(samples: Samples, hz: float) -> float:
    """The level at one frequency, against that of `tone`: the median of 100 ms stretches."""
    parts = samples[: len(samples) // 800 * 800].reshape(-1, 800)
    peaks = np.abs(parts @ np.exp(2j * np.pi * hz * np.arange(800) / SECOND)) / 400
    return float(20 * np.log10(np.median(peaks) / 3000 + 1e-6))
