"""Times the daemon's whole path beside speexdsp's canceller alone, on recorded speech. Use an idle machine."""

import json
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from echo_calls import CODEC2, PROGRAMS, PROMPTS, Peers, make_calls

Figures = dict[str, float]

# A shared host changes speed from minute to minute, so each load is run this often, next to the peer.
ROUNDS = 5
LOADS = {
    "120 calls": ["--channels=120"],
    "1,200 calls": ["--channels=1200"],
    "120 calls out of step": ["--channels=120", "--out-of-step"],
    "1,200 held open": ["--channels=1200", "--held", "--seconds=5"],
    "1,200 closed": ["--channels=1200", "--idle", "--seconds=5"],
}


def bench(options: list[str], time_peer: Callable[[], float]) -> Figures:
    speech = [f"--far={PROMPTS / 'demo-instruct.wav'}", f"--near={CODEC2 / 'all.wav'}"]
    peer = time_peer()
    output = subprocess.check_output([PROGRAMS / "tdmlab", "bench", "daemon", "--json", *speech, *options])
    figures = {name: value for name, value in json.loads(output).items() if type(value) in (int, float)}
    return figures | {"speexdsp_per_core": peer, "over_speexdsp": figures["timeslots_per_core"] / peer}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        peers, [call] = Peers(Path(folder)), make_calls(Path(folder), 1)

        def time_peer() -> float:
            # speexdsp does best with few channels, so that is the figure to beat at every size.
            return peers.speexdsp_channels_per_core(call, 120)

        rounds = [{load: bench(options, time_peer) for load, options in LOADS.items()} for _ in range(ROUNDS)]
    for load in LOADS:
        print(f"{load}: median (least to most) of {ROUNDS} runs")
        for name in rounds[0][load]:
            values = [figures[load][name] for figures in rounds]
            print(f"  {name:24} {statistics.median(values):.5g} ({min(values):.5g} to {max(values):.5g})")


if __name__ == "__main__":
    main()
