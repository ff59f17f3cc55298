"""A round, the start and the memory of 300 real processes, beside bare pyzmq and three other frameworks."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from measuring import REPEATS, Row, command, note, run, street_of

from gridlet.analysis.log import read_events
from gridlet.testbed.live.control_client import ControlClient
from gridlet.testbed.store.run_folder import RunFolder

HERE = Path(__file__).resolve().parent
HOMES = 300
PEERS = {"mango": "mango-agents==2.4.0", "helics": "helics==3.6.1", "mosaik": "mosaik==3.6.0"}
PEER_ROUNDS = {"zmq": 200, "mango": 40, "helics": 40, "mosaik": 10}


def peer_python(name: str) -> str:
    """Each peer has an environment of its own, made on first use."""
    if name not in PEERS:
        return sys.executable
    home = HERE.parent / ".cache" / "peers" / name
    python = str(home / "bin" / "python")
    if not home.exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", PEERS[name]], check=True)
    return python


def peer(python: str, name: str) -> dict:
    script = HERE / "peers" / f"{name}_round.py"
    done = subprocess.run([python, script, str(HOMES), str(PEER_ROUNDS[name])], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def per_round_s(summary: dict) -> float:
    """Measuring and accepting count as a round each."""
    return summary["seconds"]["control"] / (summary["rounds"] + 2 * summary["steps"])


def rounds(scratch: Path, names: tuple[str, ...] = tuple(PEER_ROUNDS)) -> Iterator[Row]:
    pythons = {name: peer_python(name) for name in names}
    inline = run(command("islanding-300", scratch / "inline", "--runtime", "inline", steps=12))[0]
    trials: dict[str, list[dict]] = {name: [] for name in ("gridlet", *names)}
    for repeat in range(REPEATS):
        summary = run(command("islanding-300", scratch / f"round{repeat}", steps=12))[0]
        assert (summary["processes"], summary["digest"]) == (HOMES + 1, inline["digest"])
        trials["gridlet"].append({"round_s": per_round_s(summary), "start_s": summary["seconds"]["startup"]})
        for name in names:
            trials[name].append(peer(pythons[name], name))
        note("; ".join(f"{name} {1000 * found[-1]['round_s']:.1f} ms" for name, found in trials.items()))
    round_ms = {name: 1000 * median(trial["round_s"] for trial in found) for name, found in trials.items()}
    start_s = {name: median(trial["start_s"] for trial in found) for name, found in trials.items()}
    ours = round_ms["gridlet"]
    floor = f"bare pyzmq {round_ms['zmq']:.1f} ms"
    yield Row("A round of 300 processes", f"{ours:.1f} ms", floor, f"{ours / round_ms['zmq']:.2f}× the time")
    if others := [name for name in names if name in PEERS]:
        listed = ", ".join(f"{name} {round_ms[name]:.0f} ms" for name in others)
        yield Row("The same round", "", listed, f"{min(map(round_ms.get, others)) / ours:.1f}× faster")
        listed = ", ".join(f"{name} {start_s[name]:.1f} s" for name in others)
        ratio = min(map(start_s.get, others)) / start_s["gridlet"]
        yield Row("Starting 300 processes", f"{start_s['gridlet']:.1f} s", listed, f"{ratio:.2f}× as fast")


def floor(scratch: Path) -> Iterator[Row]:
    return rounds(scratch, ("zmq",))


def pss_mb(pid: int) -> float:
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("Pss:")) * 1024 / 1e6


def memory(scratch: Path) -> Iterator[Row]:
    """After 150 rounds, so that every household has planned, probed, been accepted and measured again."""
    out = scratch / "memory"
    with subprocess.Popen(command("islanding-300", out, "--paused"), stdout=subprocess.DEVNULL) as process:
        try:
            while not (out / "control.json").exists():
                time.sleep(0.1)
            operator = ControlClient.of(out)
            operator.allow(150)
            operator.wait_until_paused()
            joins = [event for event in read_events(RunFolder(out)) if event["event"] == "join"]
            homes = [pss_mb(int(event["detail"].split()[1])) for event in joins if event["node"] != "coordinator"]
            hub = pss_mb(process.pid)
        finally:
            process.terminate()
    yield Row("Memory (PSS) of each of 300 processes", f"{sum(homes) / len(homes):.2f} MB", f"the hub {hub:.0f} MB", "")


def thousand(scratch: Path) -> Iterator[Row]:
    summary = run(command(street_of(1000, 3, scratch), scratch / "thousand"))[0]
    assert summary["processes"] == 1001
    ours = f"{1000 * per_round_s(summary):.0f} ms a round, {summary['seconds']['startup']:.1f} s to start"
    yield Row("1,000 processes", ours, "", "")
