"""Runs tdmd and Asterisk in a scratch folder, and places calls."""

import json
import os
import re
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

ETC = Path(__file__).parent / "etc"
BIN = Path(os.environ["TDMD_BIN"])
CALLER_ID = "5551234"

T = TypeVar("T")


def eventually(what: str, probe: Callable[[], T | None], seconds: float = 60) -> T:
    """Waits for the probe to give something true."""
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.2)
    return found


class Rig:
    def __init__(self, tree: Path, work: Path) -> None:
        self.work = work
        self.processes: list[subprocess.Popen[bytes]] = []
        self.asterisk = [str(tree / "usr/sbin/asterisk"), "-C", str(work / "etc/asterisk.conf")]
        libraries = ":".join(map(str, [tree / "usr/lib", *tree.glob("usr/lib/*-linux-gnu")]))
        socket = str(work / "tdmd.sock")
        self.environment = os.environ | {"LD_LIBRARY_PATH": libraries, "TDMD_SOCKET": socket}
        shutil.copytree(ETC, work / "etc")
        (work / "outgoing").mkdir()
        folders = {f"ast{name}dir": work for name in ["varlib", "db", "key", "agi", "spool", "run", "log"]}
        folders["astetcdir"] = work / "etc"
        folders["astmoddir"] = tree / "usr/lib/asterisk/modules"
        folders["astdatadir"] = tree / "usr/share/asterisk"
        lines = [f"{name}={path}\n" for name, path in folders.items()]
        (work / "etc/asterisk.conf").write_text("".join(["[directories]\n", *lines]))

    def spawn(self, *command: str | Path) -> subprocess.Popen[bytes]:
        with (self.work / "output").open("ab") as output:
            process = subprocess.Popen(
                command,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        self.processes.append(process)
        return process

    def run(self, *command: str | Path) -> str:
        return subprocess.run(
            command, env=self.environment, capture_output=True, text=True, timeout=60, check=False
        ).stdout

    def start_daemon(self) -> None:
        files = ["--config", str(ETC / "system.conf"), "--settings", str(ETC / "tdmd.conf")]
        self.daemon = self.spawn(BIN / "tdmd", *files, *["--sim", "te435"] * 3)
        eventually("tdmd", lambda: self.tdmctl("status"))

    def start_asterisk(self) -> None:
        # Debian's unit also gives it real-time priority.
        self.pbx = self.spawn(BIN / "tdmctl", "exec", "--", *self.asterisk, "-f", "-p")
        eventually("Asterisk", lambda: "fully booted" in self.cli("core waitfullybooted"))

    def stop(self) -> None:
        for process in reversed(self.processes):
            process.kill()
            process.wait()

    def tdmctl(self, *arguments: str) -> str:
        return self.run(BIN / "tdmctl", *arguments)

    def calls(self) -> dict[int, dict[str, Any]]:
        """What tdmd says of each open channel."""
        channels = json.loads(self.tdmctl("status", "--json"))["channels"]
        return {channel["number"]: channel["call"] for channel in channels if channel["call"]}

    def cli(self, command: str) -> str:
        return self.run(*self.asterisk, "-rx", command)

    def log(self) -> str:
        return (self.work / "full").read_text(errors="replace")

    def call(self, channel: int, number: int, dial: str | None = None) -> None:
        """Calls a number over a channel, and runs that number's part of [caller] once answered."""
        address = f"DAHDI/{channel}/{number if dial is None else dial}".rstrip("/")
        draft = self.work / f"{number}.call"
        draft.write_text(f"Channel: {address}\nCallerID: Tester <{CALLER_ID}>\nContext: caller\nExtension: {number}\n")
        draft.rename(self.work / "outgoing" / draft.name)

    def result(self, number: int, what: str, seconds: float = 60) -> str:
        pattern = re.compile(rf"\] Ext\. \w+: RESULT {number} {what} ?(.*)")
        return eventually(f"{what} of call {number}", lambda: pattern.search(self.log()), seconds).group(1)
