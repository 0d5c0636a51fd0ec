"""The test calls on recorded speech, and the cancellers that can be run on them."""

import ctypes
import os
import subprocess
import wave
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.int16]

RATE_HZ = 8000
PROGRAMS = Path(os.environ["TDMD_BIN"])
PROMPTS = Path("/usr/share/asterisk/sounds/en_US_f_Allison")
CODEC2 = Path("/usr/share/codec2/wav")


def read(path: Path) -> Samples:
    with wave.open(str(path)) as file:
        return np.frombuffer(file.readframes(file.getnframes()), np.int16)


@dataclass(frozen=True)
class Call:
    folder: Path

    def path(self, name: str) -> Path:
        """`name` is rin, sin, near (the near talker alone) or perfect (Sin less the true echo)."""
        return self.folder / f"{name}.wav"

    def __getitem__(self, name: str) -> Samples:
        return read(self.path(name))


def make_calls(folder: Path, count: int) -> list[Call]:
    """The far and the near end take turns at being a studio voice and a mix of many others."""
    prompts = [PROMPTS / f"{name}.wav" for name in ("demo-instruct", "demo-congrats", "priv-callee-options")]
    others = [CODEC2 / "all.wav", CODEC2 / "ve9qrp.wav"]
    command = [str(PROGRAMS / "echo-peers"), "calls", f"--count={count}", f"--out={folder}"]
    subprocess.run([*command, "--first", *prompts, "--second", *others], check=True)
    return [Call(folder / str(number)) for number in range(count)]


def cancel_tdmd(call: Call, nlp: bool, comfort_noise: bool) -> Samples:
    switches = [f"--{name}={'on' if on else 'off'}" for name, on in (("nlp", nlp), ("cng", comfort_noise))]
    files = [f"--{name}={call.path(name)}" for name in ("rin", "sin", "out")]
    subprocess.run([PROGRAMS / "tdmlab", "cancel", *files, *switches], check=True, stdout=subprocess.DEVNULL)
    return call["out"]


class Peers:
    """MG2 and OSLEC from Debian's dahdi-source, and Debian's speexdsp."""

    def __init__(self, folder: Path) -> None:
        subprocess.run(["tar", "-xf", "/usr/src/dahdi.tar.bz2", "-C", folder], check=True)
        drivers = folder / "modules/dahdi/drivers"
        for header in ["kernel", "slab", "errno", "module", "init", "ctype", "moduleparam", "../dahdi/kernel"]:
            empty = (folder / "linux" / f"{header}.h").resolve()
            empty.parent.mkdir(exist_ok=True)
            empty.write_text("" if header != "errno" else "#include <asm/errno.h>\n")
        includes = [f"-isystem{path}" for path in (folder, drivers / "dahdi", drivers / "staging/echo")]
        source, library = Path(__file__).parent / "peers/peers.c", folder / "peers.so"
        flags = ["-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
        subprocess.run(["gcc", *flags, *includes, source, "-lspeexdsp", "-o", library], check=True)
        self.library = ctypes.CDLL(str(library))
        self.library.time_speexdsp.restype = ctypes.c_double

    def cancel(self, name: str, call: Call, nlp: bool) -> Samples:
        rin, sin = call["rin"], call["sin"]
        sout = np.zeros_like(sin)
        self.library[f"cancel_{name}"](rin.ctypes, sin.ctypes, sout.ctypes, ctypes.c_size_t(len(sin)), nlp)
        return sout

    def speexdsp_channels_per_core(self, call: Call, channels: int) -> float:
        rin, sin = call["rin"], call["sin"]
        busy_s: float = self.library.time_speexdsp(rin.ctypes, sin.ctypes, ctypes.c_size_t(len(sin)), channels)
        return channels * len(sin) / RATE_HZ / busy_s
