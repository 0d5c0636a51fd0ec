"""Usage: calls.py ASTERISK_TREE [SCENARIO...]

Each scenario places calls and checks what Asterisk recorded and logged. Those of one stage run
side by side, on different channels. With KEEP set, the scratch folder is left behind.
"""

import os
import re
import shutil
import signal
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import sound
from PIL import Image
from rig import BIN, CALLER_ID, Rig, eventually
from sound import SECOND

E1_CHANNELS = [*range(1, 16), *range(17, 32)]
DIGITS = "1155990*"
NORMAL_CLEARING = "16"
# An intact recording scores 1.0, and one of other speech about 0.4.
ALIKE = 0.9
CALLER = sound.prompt("demo-congrats", 4)
CALLED = sound.prompt("demo-instruct", 4)
PARTY_HZ = {5000: 520.0, 5001: 2500.0, 5002: 3000.0}
PAGE = np.kron(np.random.default_rng(1).random((20, 36)) > 0.3, np.ones((12, 48))) > 0


def check_conversation(rig: Rig, number: int, caller: int | None = None) -> float:
    """Speech came through both ways, each digit once, and the called end saw the hang-up."""
    caller = caller or number
    assert (digits := rig.result(number, "digits")) == DIGITS, f"call {number} got digits {digits}"
    assert rig.result(caller, "caller_ended") == NORMAL_CLEARING
    rig.result(number, "called_ended", 20)
    recordings = [(CALLER, f"{number}-called.sln"), (CALLED, f"{caller}-caller.sln")]
    worst = min(sound.likeness(played, sound.load(rig.work / name)) for played, name in recordings)
    assert worst > ALIKE, f"call {number} is only {worst:.2f} like what was played"
    assert sound.likeness(CALLED, sound.load(rig.work / f"{number}-called.sln")) < ALIKE, "the meter is blind"
    return worst


def converse(rig: Rig, channels: Iterable[int], first_number: int, has_caller_id: bool = True) -> str:
    numbers = {first_number + index: channel for index, channel in enumerate(channels)}
    for number, channel in numbers.items():
        rig.call(channel, number)
    worst = min(check_conversation(rig, number) for number in numbers)
    for number in numbers if has_caller_id else []:
        assert rig.result(number, "from") == CALLER_ID
        assert rig.result(number, "called_ended") == NORMAL_CLEARING
    steps = re.findall(r"\] Ext\. \w+: RESULT (\d+) (from|called_ended)", rig.log())
    steps = [step for number, step in steps if int(number) in numbers]
    assert set(steps[: len(numbers)]) == {"from"}, "the calls were not all up at once"
    return f"{len(numbers)} at once; worst likeness {worst:.3f}"


def await_pri(rig: Rig) -> None:
    eventually("four PRI spans", lambda: rig.cli("pri show spans").count(": Up, Active") == 4)


def pri_e1(rig: Rig) -> str:
    pcap = rig.work / "d.pcap"
    capture = rig.spawn(BIN / "tdmctl", "capture", "16", "--network", "--out", pcap)
    eventually("the capture", lambda: pcap.exists() and pcap.stat().st_size)
    outcome = converse(rig, E1_CHANNELS, 1001)
    capture.send_signal(signal.SIGINT)
    assert capture.wait(30) == 0
    fields = ["-T", "fields", "-e", "q931.called_party_number.digits"]
    setups = rig.run("tshark", "-r", pcap, "-Y", "lapd && q931.message_type == 5", *fields)
    assert set(setups.split()) == {str(1001 + call) for call in range(30)}, setups
    assert rig.run("tshark", "-r", pcap, "-Y", "q931.message_type == 7").count("CONNECT") >= 30
    assert not rig.run("tshark", "-r", pcap, "-Y", "_ws.malformed")
    return outcome + "; Wireshark decodes the D-channel"


def pri_t1(rig: Rig) -> str:
    return converse(rig, range(92, 110), 1201)


def bridge(rig: Rig) -> str:
    rig.call(66, 2301)
    eventually("the bridge", lambda: rig.calls()[91]["route"] == {"bridge": 90})
    return f"likeness {check_conversation(rig, 1301, 2301):.3f}"


def echo(rig: Rig) -> str:
    for channel in (63, 64):
        rig.call(channel, 3000 + channel)
    levels = []
    for number in (3063, 3064):
        rig.result(number, "caller_ended")
        levels.append(sound.level_db(sound.load(rig.work / f"{number}-caller.sln")[-4 * SECOND :]))
    assert levels[1] - levels[0] > 25, f"echo at {levels[0]:.0f} dB with the canceller, {levels[1]:.0f} without"
    return f"{levels[1] - levels[0]:.0f} dB less than without the canceller"


def fax(rig: Rig) -> str:
    Image.fromarray(PAGE).save(rig.work / "page.tif", compression="group3", dpi=(204, 98), tiffinfo={262: 0})
    rig.call(65, 4001)
    modes = {"voiceband_data"}
    eventually("fax mode", lambda: {rig.calls()[channel]["mode"] for channel in (65, 89)} == modes)
    assert rig.result(4001, "fax", 150) == "SUCCESS"
    rig.result(4001, "called_ended")
    received = np.asarray(Image.open(rig.work / "received.tif"))
    assert np.array_equal(received[-len(PAGE) :], PAGE), "the page differs"
    return "the page is identical, over lines with echo"


def e_and_m_wink(rig: Rig) -> str:
    return converse(rig, [111], 1111, has_caller_id=False)


def fxo_to_fxs(rig: Rig) -> str:
    rig.call(112, 1112, dial="")
    likeness = check_conversation(rig, 1112)
    assert rig.result(1112, "from") == CALLER_ID
    return f"rang with caller ID; likeness {likeness:.3f}"


def mfc_r2(rig: Rig) -> str:
    eventually("idle R2 lines", lambda: len(re.findall(r"IDLE +IDLE", rig.cli("mfcr2 show channels"))) == 4)
    return converse(rig, [159, 191], 1401)


def ss7(rig: Rig) -> str:
    eventually("four linksets", lambda: rig.log().count("Resetting CICs") >= 4)
    assert all("status: Up" in rig.cli(f"ss7 show linkset {linkset}") for linkset in "1234")
    return converse(rig, [221, 253, 283, 308], 1501) + "; two on a 56 kbit/s link"


def three_way(rig: Rig) -> str:
    rig.call(137, 5001, dial="ww5001")
    rig.result(5001, "caller_ended")
    for party in PARTY_HZ:
        if party != 5000:
            rig.result(party, "called_ended")
        heard = sound.load(rig.work / f"{party}-party.sln")[-4 * SECOND :]
        levels = {other: round(sound.tone_db(heard, hz)) for other, hz in PARTY_HZ.items()}
        assert all(db < -30 if other == party else db > -3 for other, db in levels.items()), f"{party} hears {levels}"
    return "each hears the other two, and not itself"


def outage(rig: Rig, number: int, break_it: Callable[[], object], mend_it: Callable[[], object]) -> str:
    """Breaks the line under a call; then every channel must take a call again."""
    rig.call(1, number)
    rig.result(number, "answered")
    start = len(rig.log())
    break_it()
    eventually("the alarm", lambda: "Detected alarm on channel 1: Red Alarm" in rig.log()[start:])
    mend_it()
    eventually("its end", lambda: rig.log()[start:].count("Alarm cleared on channel") >= 60)
    await_pri(rig)
    rig.cli("channel request hangup all")
    eventually("idle channels", lambda: len(re.findall(r"Yes +Idle", rig.cli("pri show channels"))) == 106)
    return converse(rig, E1_CHANNELS, number - 5000)


def pulled_cable(rig: Rig) -> str:
    return outage(
        rig,
        6601,
        lambda: rig.tdmctl("cable", "pull", "1"),
        lambda: rig.tdmctl("cable", "plug", "1"),
    )


def killed_daemon(rig: Rig) -> str:
    return outage(rig, 6701, rig.daemon.kill, rig.start_daemon)


def clean_stop(rig: Rig) -> str:
    rig.cli("core stop now")
    assert rig.pbx.wait(60) == 0
    eventually("free channels", lambda: not rig.calls())
    return "Asterisk exits, and its channels are free"


STAGES = [
    [pri_e1, pri_t1, bridge, echo],
    [fax, e_and_m_wink, fxo_to_fxs, mfc_r2, ss7, three_way],
    [pulled_cable],
    [killed_daemon],
    [clean_stop],
]


def attempt(rig: Rig, scenario: Callable[[Rig], str]) -> bool:
    try:
        print(f"ok: {scenario.__name__}: {scenario(rig)}", flush=True)
    except (AssertionError, OSError, LookupError):
        print(f"FAILED: {scenario.__name__}\n{traceback.format_exc(-2)}", flush=True)
        return False
    return True


def main(tree: str, *chosen: str) -> bool:
    rig = Rig(Path(tree), Path(tempfile.mkdtemp(prefix="tdmd-asterisk-")))
    sound.save(rig.work / "caller.sln", CALLER)
    sound.save(rig.work / "called.sln", CALLED)
    for party, hz in PARTY_HZ.items():
        sound.save(rig.work / f"{party}.sln", sound.tone(hz, 5 if party == 5000 else 60))
    outcomes: list[bool] = []
    try:
        rig.start_daemon()
        rig.start_asterisk()
        await_pri(rig)
        for stage in STAGES:
            wanted = [scenario for scenario in stage if scenario.__name__ in chosen or not chosen]
            with ThreadPoolExecutor(len(stage)) as pool:
                outcomes += pool.map(lambda scenario: attempt(rig, scenario), wanted)
    finally:
        rig.stop()
        if not (outcomes and all(outcomes)):
            print((rig.work / "output").read_text(errors="replace")[-4000:])
            print(*[line for line in rig.log().splitlines() if "WARNING" in line][-40:], sep="\n")
        if "KEEP" not in os.environ:
            shutil.rmtree(rig.work)
    print(f"{sum(outcomes)} passed, {outcomes.count(False)} failed")
    return bool(outcomes) and all(outcomes)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
