"""Scores the canceller on 16 test calls of recorded speech; exits 1 if it misses a target."""

import argparse
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from echo_calls import RATE_HZ, Call, Peers, Samples, cancel_tdmd, make_calls
from matplotlib.figure import Figure
from pesq import pesq

CALLS = 16
DOUBLE_TALK_S = (12.0, 18.0)
TARGETS = {
    "Echo removed 0.5 to 1.5 s into the call, dB": 20,
    "At 8 to 12 s, mean, dB": 30,
    "At 8 to 12 s, worst call, dB": 25,
    "In the 1.5 s after double talk, dB": 28,
    "1 to 2 s after the path changes, dB": 18,
    "Rin to Sout loss at 2 to 12 s, NLP on, comfort noise off, dB": 55,
    "PESQ of the near talker in double talk, NLP on": 3.8,
}

Canceller = Callable[[Call, bool], Samples]


def during(samples: Samples, start_s: float, end_s: float) -> Samples:
    return samples[round(start_s * RATE_HZ) : round(end_s * RATE_HZ)]


def loss_db(before: Samples, after: Samples, start_s: float, end_s: float) -> float:
    """Digital silence counts as the noise of rounding to 16 bits, so that the loss stays finite."""
    powers = [max(np.mean(during(x, start_s, end_s).astype(float) ** 2), 1 / 12) for x in (before, after)]
    return float(10 * np.log10(powers[0] / powers[1]))


class Scores:
    def __init__(self, calls: list[Call], cancel: Canceller) -> None:
        self.linear = [(call["sin"], cancel(call, False)) for call in calls]
        suppressed = [(call, cancel(call, True)) for call in calls]
        near_talk = [[during(x, *DOUBLE_TALK_S) for x in (call["near"], sout)] for call, sout in suppressed]
        self.rows = [
            np.mean(self.removed_db(0.5, 1.5)),
            np.mean(self.removed_db(8, 12)),
            np.min(self.removed_db(8, 12)),
            np.mean(self.removed_db(18, 19.5)),
            np.mean(self.removed_db(23, 24)),
            np.mean([loss_db(call["rin"], sout, 2, 12) for call, sout in suppressed]),
            np.mean([pesq(RATE_HZ, near, sout, "nb") for near, sout in near_talk]),
        ]

    def removed_db(self, start_s: float, end_s: float) -> list[float]:
        return [loss_db(sin, sout, start_s, end_s) for sin, sout in self.linear]


def plot(scores: dict[str, Scores], path: Path) -> None:
    step_s = 0.25
    starts = np.arange(0, 28, step_s)
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    for name, score in scores.items():
        in_single_talk = [not DOUBLE_TALK_S[0] <= start < DOUBLE_TALK_S[1] for start in starts]
        means = [np.mean(score.removed_db(start, start + step_s)) for start in starts]
        is_bound = name == "Perfect subtraction"
        axes.plot(starts + step_s / 2, np.where(in_single_talk, means, np.nan), "k:" if is_bound else "-", label=name)
    axes.axvspan(*DOUBLE_TALK_S, color="0.93")
    axes.axvline(22, color="0.5", linewidth=0.8)
    axes.text(15, 37, "double talk", ha="center")
    axes.text(22.2, 37, "path changes")
    axes.set(xlabel="Time, s", ylabel=f"Echo removed, dB (NLP off, mean of {CALLS} calls)", xlim=(0, 28), ylim=(-5, 40))
    axes.grid(alpha=0.3)
    axes.legend(loc="center", bbox_to_anchor=(15 / 28, 0.5), fontsize=9)
    figure.savefig(path, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", action="store_true", help="score MG2, OSLEC and speexdsp too")
    parser.add_argument("--plot", type=Path, help="draw convergence to this picture")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        cancellers: dict[str, Canceller] = {"tdmd": partial(cancel_tdmd, comfort_noise=False)}
        if arguments.peers:
            peers = Peers(Path(folder))
            cancellers |= {name: partial(peers.cancel, name.lower()) for name in ("MG2", "OSLEC", "speexdsp")}
            cancellers["Perfect subtraction"] = lambda call, _: call["perfect"]
        calls = make_calls(Path(folder), CALLS)
        scores = {name: Scores(calls, cancel) for name, cancel in cancellers.items()}

    print(f"| | Target | {' | '.join(scores)} |\n|---|{'---:|' * (len(scores) + 1)}")
    for row, (name, target) in enumerate(TARGETS.items()):
        cells = [f"{score.rows[row]:.{2 if 'PESQ' in name else 1}f}" for score in scores.values()]
        print(f"| {name} | {target} | {' | '.join(cells)} |")
    if arguments.plot:
        plot(scores, arguments.plot)
    missed = [name for (name, target), value in zip(TARGETS.items(), scores["tdmd"].rows) if not value >= target]
    print(
        *(f"MISSED: {name}\n" for name in missed), f"{len(TARGETS) - len(missed)} passed, {len(missed)} failed", sep=""
    )
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
