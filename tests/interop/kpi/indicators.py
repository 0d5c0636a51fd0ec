"""Usage: indicators.py ASTERISK_TREE

Compares the call indicators, live and from a capture, with what the dial plan does and with
Wireshark's reading of the same capture.
"""

import json
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import sound  # type: ignore[import-not-found,unused-ignore]
from PIL import Image
from rig import BIN, Rig, eventually  # type: ignore[import-not-found,unused-ignore]

Figures = dict[str, dict[str, Any]]
SETUP, ALERTING, CONNECT = "0x05", "0x01", "0x07"


def figures_in(output: str) -> Figures:
    print(output, end="")
    lines = [json.loads(line) for line in output.splitlines()]
    return {line["test"] if line["test"] != "7.20" else line["unit"]: line for line in lines}


def listen(rig: Rig, what: str, channel: int) -> "subprocess.Popen[bytes]":
    command = [str(BIN / "tdmlab"), "kpi", what, "--live", str(channel), "--json"]
    process = subprocess.Popen(command, env=rig.environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    rig.processes.append(process)
    assert process.stderr and b"listening" in (line := process.stderr.readline()), line
    return process


def stop(process: "subprocess.Popen[bytes]") -> Figures:
    process.send_signal(signal.SIGINT)
    return figures_in(process.communicate(timeout=60)[0].decode())


def await_pri(rig: Rig) -> None:
    eventually("four PRI spans", lambda: rig.cli("pri show spans").count(": Up, Active") == 4)


def place_calls(rig: Rig) -> None:
    numbers = range(7001, 7006)
    for number in numbers:
        rig.call(number - 7000, number)
    for number in numbers[:-1]:
        rig.result(number, "called_ended")
    rig.result(7005, "answered")
    eventually("one call left", lambda: rig.cli("core show channels concise").count("!700") == 2)
    rig.tdmctl("cable", "pull", "1")
    rig.result(7005, "called_ended")
    rig.tdmctl("cable", "plug", "1")
    await_pri(rig)


def wireshark_times_ms(rig: Rig, pcap: Path) -> tuple[float, float]:
    """The set-up delay of the call passed on, and the mean set-up time."""
    names = ["frame.time_relative", "q931.message_type", "q931.call_ref", "q931.call_ref_flag", "lapd.cr"]
    names += ["q931.called_party_number.digits", "q931.cause_value"]
    table = rig.run("tshark", "-r", pcap, "-Y", "q931", "-T", "fields", *(f"-e{name}" for name in names))
    began: dict[str, float] = {}
    numbers: dict[tuple[str, bool], str] = {}
    set_up: dict[str, float] = {}
    for time, kind, reference, flag, side, digits, cause in (row.split("\t") for row in table.splitlines()):
        call = (reference, (flag in ("1", "True")) != (side in ("1", "True")))
        if kind == SETUP:
            numbers[call], began[digits] = digits, float(time)
        elif kind in (ALERTING, CONNECT) or cause == "17":
            set_up.setdefault(numbers[call], float(time) - began[numbers[call]])
    del set_up["97004"]
    assert sorted(set_up) == ["7001", "7003", "7004", "7005"], set_up
    return 1000 * (began["97004"] - began["7004"]), 1000 * sum(set_up.values()) / len(set_up)


def check_calls(figures: Figures, delay_ms: float, set_up_ms: float, tolerance_ms: float) -> None:
    assert abs(figures["7.2"]["value"] - delay_ms) <= tolerance_ms
    assert abs(figures["7.3"]["value"] - set_up_ms) <= tolerance_ms
    assert figures["7.4"]["detail"].startswith("1 of 3 ") and figures["7.5"]["detail"].startswith("1 of 3 ")
    assert figures["7.6"]["detail"] == "1 of 5 attempts; 1 × cause 21"


def main(rig: Rig) -> None:
    with (rig.work / "etc/extensions.conf").open("a") as plan:
        plan.write((Path(__file__).parent / "extensions.conf").read_text())
    sound.save(rig.work / "voice.sln", sound.tone(520, 1))
    page = Image.fromarray(np.ones((100, 1728)) > 0)
    page.save(rig.work / "page.tif", compression="group3", dpi=(204, 98), tiffinfo={262: 0})
    rig.start_daemon()
    rig.start_asterisk()
    await_pri(rig)

    pcap = rig.work / "d.pcap"
    capture = rig.spawn(BIN / "tdmctl", "capture", "16", "--network", "--out", pcap)
    eventually("the capture", lambda: pcap.exists() and pcap.stat().st_size)
    recorder = rig.spawn(BIN / "tdmctl", "record", "1", "--out", rig.work / "call")
    eventually("the recording", (rig.work / "call/sout.wav").exists)
    calls, fax = listen(rig, "calls", 16), listen(rig, "fax", 65)
    rig.call(65, 4001)
    place_calls(rig)
    assert rig.result(4001, "fax", 150) == "SUCCESS"
    for process in (recorder, capture):
        process.send_signal(signal.SIGINT)
        process.wait(30)

    delay_ms, set_up_ms = wireshark_times_ms(rig, pcap)
    assert delay_ms >= 300
    audio = ["--audio", str(rig.work / "call/sin.wav"), "--audio-timeslot", "1"]
    recorded = figures_in(rig.run(BIN / "tdmlab", "kpi", "calls", pcap, "--json", *audio))
    check_calls(recorded, delay_ms, set_up_ms, 0.1)
    live = stop(calls)
    # The live figures carry the scheduling of a host that may be busy.
    check_calls(live, delay_ms, set_up_ms, 300)
    assert all(400 <= figures["7.7"]["value"] <= 2500 for figures in (live, recorded))
    faxed = stop(fax)
    assert [faxed[key]["value"] for key in ("bit/s", "(type of E.458)", "7.20.3")] == [14400, 1, 0]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="tdmd-kpi-") as folder:
        the_rig = Rig(Path(sys.argv[1]), Path(folder))
        try:
            main(the_rig)
        finally:
            the_rig.stop()
    print("ok: the call and fax indicators are right")
