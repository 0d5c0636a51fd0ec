"""Times the daemon's whole path beside speexdsp's canceller alone, on recorded speech. Use an idle machine."""

import json
import subprocess
import tempfile
from pathlib import Path

from echo_calls import CODEC2, PROGRAMS, PROMPTS, Peers, make_calls


def bench(*options: str) -> dict[str, float]:
    speech = [f"--far={PROMPTS / 'demo-instruct.wav'}", f"--near={CODEC2 / 'all.wav'}"]
    output = subprocess.check_output([PROGRAMS / "tdmlab", "bench", "daemon", "--json", *speech, *options])
    figures: dict[str, float] = json.loads(output)
    return figures


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        peers, [call] = Peers(Path(folder)), make_calls(Path(folder), 1)
        # speexdsp does best with few channels, so that is the figure to beat at both sizes.
        peer = peers.speexdsp_channels_per_core(call, 120)
    print(f"speexdsp: {peer:.0f} channels per core")
    for channels in (120, 1200):
        figures = bench(f"--channels={channels}")
        print(f"{figures['timeslots_per_core'] / peer:.2f} times speexdsp: {figures}")
    print(f"idle: {bench('--channels=1200', '--idle', '--seconds=5')}")


if __name__ == "__main__":
    main()
