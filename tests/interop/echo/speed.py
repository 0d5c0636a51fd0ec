"""Times the canceller beside speexdsp on a test call of recorded speech. Use an idle machine."""

import json
import subprocess
import tempfile
from pathlib import Path

from echo_calls import PROGRAMS, Call, Peers, make_calls


def bench(call: Call, channels: int, options: list[str]) -> str | None:
    files = [f"--{name}={call.path(name)}" for name in ("rin", "sin")]
    command = [str(PROGRAMS / "tdmlab"), "bench", "echo", "--json", f"--channels={channels}", *files, *options]
    run = subprocess.run(command, check=False, capture_output=True, text=True)
    if run.returncode != 0:
        print(f"{' '.join(options)}: not run: {run.stderr.splitlines()[0]}")
    return run.stdout or None


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        peers, [call] = Peers(Path(folder)), make_calls(Path(folder), 1)
        print("| Channels | Calls | Path | Channels per core | speexdsp's | Ratio | Tick: median, 99.9 %, worst, µs |")
        print("|---:|---|---|---:|---:|---:|---|")
        for channels in (120, 1200):
            peer = peers.speexdsp_channels_per_core(call, channels)
            for calls, stagger in (("together", ["--runs=3"]), ("staggered", ["--stagger"])):
                for path in ("avx512", "avx2"):
                    if output := bench(call, channels, [f"--vector={path}", *stagger]):
                        figures = json.loads(output)
                        ours = figures["channels_per_core"]
                        ticks = ", ".join(f"{figures[f'tick_{name}_us']:.0f}" for name in ("median", "p999", "worst"))
                        print(
                            f"| {channels} | {calls} | {path} | {ours:.0f} | {peer:.0f} | {ours / peer:.1f} | {ticks} |"
                        )


if __name__ == "__main__":
    main()
