"""Feeds mutated input to the parsers that Gridlet has written itself. Anything but a clean refusal is a finding.

    python scripts/fuzz.py SECONDS [--seed N] [--only TARGET] [--inputs COUNT]

Each input follows from the seed, its target and its number, so a finding comes again with the same seed.
"""

import argparse
import contextlib
import io
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

from gridlet.protocol.codec import MalformedError, pack, split_message
from gridlet.scenarios.errors import InputError
from gridlet.scenarios.faults import parse_fault
from gridlet.scenarios.series.assumptions import assumptions
from gridlet.scenarios.series.field import series_in
from gridlet.schemes.loading import load
from gridlet.testbed.wire import frames

SCENARIOS = sorted((Path(__file__).parent.parent / "tests" / "conformance").glob("*.yaml"))
SLOW_SECONDS = 5
TOKENS = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"'#&*!,-.:;=[]{}|\\/%+0919\xff\xc3"),
    *b"nan inf null true all 1e999 -1 0 1e-320 99999999999999999999 1,234".split(),
    *b"-9999 65535 25 02/29 00-01 (CET/CEST) UTC+99 Europe/Nowhere Unit W ct./kWh Month Day Hour Minute".split(),
    *b"24:00 +25:00 Z PM 0000-00-00 9999-12-31".split(),
    *b"<<: &a *a !!str --- [] {} file columns start kWh 300 400 GC 31/02/2024 02:30 ~ ?".split(),
    *(text.encode() for text in ("²", "٣", "ſ", "İ", "\ufeff", "\u2028", "\xa0", "😀")),
]
FAULTS = [
    b"drop probability=0.2 burst=3 from=home* to=coordinator steps=4-9",
    b"delay ms=500 jitter_ms=20 message=plan rounds=2-",
    b"partition nodes='a b,c' steps=5",
    b"grid_outage announced=true",
    b"short_circuit line=007",
]
SETS = [
    b"tuning.rho=0.5",
    b"steps=2",
    b"start=2024-01-01 00:00+01:00",
    b"households.0.batteries[0].capacity_kwh=9",
    b"microgrids.0.load_kw=[1, 2, 3, 4, 5, 6]",
    b"faults=[{kind: drop, probability: 0.5, from: '*', steps: 1-2}, 'delay ms=5']",
    b"controllers=[{nodes: '*', use: 'a.b:C', options: {x: 1}}]",
    b"households.0.load_kw={file: data.csv, columns: [a], unit: kWh, block: 1}",
]
OPTIONS: dict[str, list[object]] = {
    "column": ["a", "E1", "1"],
    "columns": ["all", ["a", "b"]],
    "sum": ["all", ["a", "b"]],
    "unit": ["kWh", "W"],
    "typical_year": [True, False],
    "missing": [[], 1],
    "timezone": ["Europe/Berlin", "+10:00"],
    "stamp": ["end", "start"],
    "cumulative": [True, False],
    "fill": ["linear", "previous", "zero"],
    "duplicates": ["last"],
    "decimal": [",", "."],
    "date_order": ["dmy", "mdy", "ymd"],
    "block": [1, 2],
    "start": ["2024-10-27 01:30", "2024-10-27 00:00+02:00", "2028-02-28 23:30"],
}


def mutate(draw: random.Random, raw: bytes) -> bytes:
    for _ in range(draw.choice([1, 1, 1, 2, 2, 3, 6])):
        parts = draw.choice([re.split(rb"([\w.]+)", raw), raw.splitlines(True), [bytes([byte]) for byte in raw]]) or [
            b""
        ]
        at = draw.randrange(len(parts))
        token = draw.choice([*draw.choices(TOKENS, k=3), draw.choice(parts), draw.randbytes(1)])
        changes = [[token], [token], [token, parts[at]], [], [parts[at]] * draw.choice([2, 2, 50])]
        parts[at : at + 1 if draw.random() < 0.97 else None] = draw.choice(changes)
        raw = b"".join(parts)[:50_000]
    return raw


def sample_tables() -> list[bytes]:
    times = [datetime(2024, 10, 27) + timedelta(minutes=30 * half) for half in range(12)]
    halves, day = ",".join(f"{half // 2 % 24}:{half % 2 * 3}0" for half in range(1, 49)), ",".join(["0.5"] * 48)
    layouts: list[tuple[str, Callable[[int, datetime], str]]] = [
        ("time,a (kW)", lambda at, when: f"{when:%F %R},{at % 5}.5"),
        (
            "Titel\n\nvon;bis;a [Wh]",
            lambda at, when: f"{when:%d.%m.%Y %R};{when + timedelta(minutes=30):%d.%m.%Y %R};1.00{at % 9},5",
        ),
        ("date\ttime\ta\n\t\tkWh", lambda at, when: f"{when:%m/%d/%y\t%I:%M %p}\t{at % 3}"),
        ("entity_id,state,time", lambda at, when: f"a,{5000 + at},{when:%FT%T}.000Z\nb,{at},{when:%FT%T}+02:00"),
        ("period,a", lambda at, when: f'"{when:%F %R} to {when + timedelta(minutes=30):%R}",1'),
        ("unix,a", lambda at, when: f"{1729987200 + 1800 * at},2"),
        ("date,hour,a", lambda at, when: f"{when:%F},{at},2\n{when:%F},{at + 12},3"),
        ("step,a", lambda at, when: f"{at},{at % 2}"),
        ("hour,a", lambda at, when: f"{at},{at % 2}"),
        ("time,a", lambda at, when: f"{when:%R},{at % 2}"),
        ("Id,Unit,Time Zone\n7,W,-7\nYear,Month,Day,Hour,Minute,a", lambda at, when: f"{when:%Y,%m,%d,%H,%M},{at % 3}"),
        ("Month,Day,Hour,a", lambda at, when: f"10,27,{at},{at % 3}\n10,27,{at + 12},2"),
        ("Year,DOY,Hour,Interval,a", lambda at, when: f"{when:%Y,%j},{when.hour + 1},{at % 2 + 1},{at % 3}"),
        ("Date/Time,a [J]", lambda at, when: f" {when:%m/%d  %T},{at % 3}"),
        ("PRICES;", lambda at, when: f"2024;10;27;{2 * at + 1};1.5;\n2024;10;27;{2 * at + 2};2;"),
        (
            "Times in CET/CEST\nFecha;Hora;a",
            lambda at, when: "\n".join(f"31/03/2024;{2 * at + one};1" for one in (1, 2)[: 23 - 2 * at]),
        ),
        (";Hours;a", lambda at, when: f"{when:%d-%m-%Y};{at:02} - {at + 1:02};{at % 3},5"),
        ("MTU,a", lambda at, when: f"{when:%F %R} - {when + timedelta(minutes=30):%F %R} (CET/CEST),{at % 3}"),
        ("time(UTC),a", lambda at, when: f"{'20110131' if at < 6 else '20070201'}:{(18 + at) % 24:02}10,{at % 3}"),
        (",x,,,y\ntime,a,,time,b", lambda at, when: f"{when:%F %R},{at % 3},,{when + timedelta(at):%F},2"),
        ("time,code,kWh,kind", lambda at, when: f"{times[at % 10]:%F %R},{'ab'[at // 10]},{at % 3},In (Wh)"),
        ("time,a,b", lambda at, when: f"{when:%F %R},{9120 if at == 3 else 400 + at},{-9999 if at == 5 else 1}"),
        ("", lambda at, when: f"{20241010 + at},{at * 37}"),
    ]
    texts = ["\n".join([head, *(row(at, when) for at, when in enumerate(times))]) for head, row in layouts]
    texts.append(
        f"Customer,Consumption Category,date,{halves}\n"
        + "".join(f"1,{kind},27/10/2024,{day}\n" for kind in ("CL", "GC", "GG"))
    )
    texts.append(f"100,NEM12,1,A,B\n200,N,E1,E1,E1,,7,kWh,30,\n300,20241027,{day},V\n400,40,48,N\n900")
    hours = ",".join(f"H{hour}" for hour in range(1, 26))
    texts.append(f"date,{hours}\n2024-10-27,{'1,' * 24}2\n2024-10-28,{'1,' * 24}")
    return [text.encode() for text in texts]


def sample_workbook() -> bytes:
    book, raw = openpyxl.Workbook(), io.BytesIO()
    for row in [["time", "a"], *([datetime(2024, 10, 27, hour), hour / 8] for hour in range(6))]:
        book.active.append(row)
    book.save(raw)
    return raw.getvalue()


def sample_parquet() -> bytes:
    times = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin")
    return pd.DataFrame({"a": np.arange(6, dtype=np.float32) % 4}, times).to_parquet(compression=None)


class Targets:
    """Each method draws an input, notes it in `last`, and parses it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.samples = [*sample_tables(), sample_workbook(), sample_parquet()]
        self.last: object = None

    def fault(self, draw: random.Random) -> None:
        self.last = text = mutate(draw, draw.choice(FAULTS)).decode(errors="replace")
        fault = parse_fault(text)
        assert parse_fault(str(fault)) == fault, "a fault's text does not read back"

    def set(self, draw: random.Random) -> None:
        text, scenario = mutate(draw, draw.choice(SETS)).decode(errors="surrogateescape"), draw.choice(SCENARIOS)
        self.last = scenario.name, text
        load(scenario, sets=[text])

    def yaml(self, draw: random.Random) -> None:
        self.last = raw = mutate(draw, draw.choice(SCENARIOS).read_bytes())
        (self.folder / "scenario.yaml").write_bytes(raw)
        load(self.folder / "scenario.yaml")

    def table(self, draw: random.Random) -> None:
        raw = mutate(draw, draw.choice(self.samples))
        options = {key: draw.choice(OPTIONS[key]) for key in draw.sample(list(OPTIONS), draw.randrange(4))}
        self.last = raw, options
        (self.folder / "data.csv").write_bytes(raw)
        home = {"name": "home", "load_kw": {"file": self.folder / "data.csv", **options}}
        scenario = load({"scheme": "islanding", "step_minutes": 45, "steps": 3, "horizon": 3, "households": [home]})
        assumptions(scenario)
        for _, series in series_in(scenario):
            assert series.values.shape == (scenario.length,), "a series has the wrong length"
            assert np.isfinite(series.values).all(), "a hole got through"

    def frame(self, draw: random.Random) -> None:
        body = pack(("plan", {"step": 1, "round": 2, "kw": np.ones(3), "all": np.ones((2, 2))}))
        actions = [frames.SendAction("hub", body), frames.TimerAction("round", 1.0), frames.ApplyAction(body, True)]
        sample = draw.choice([body, *map(frames.encode, (frames.Answer(actions), frames.Hello(1, "a", "b@1", False)))])
        self.last = raw = mutate(draw, sample)
        split_message(raw) if sample is body else frames.decode(raw, frames.TO_HUB)


def main() -> int:
    names = ["fault", "set", "yaml", "table", "frame"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seconds", type=float, nargs="?", default=60)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--only", choices=names)
    parser.add_argument("--inputs", type=int, help="this many for each target, in place of a time")
    options = parser.parse_args()
    warnings.simplefilter("error", RuntimeWarning)
    findings: dict[str, str] = {}
    accepted: Counter[str] = Counter()
    deadline = time.monotonic() + options.seconds
    with tempfile.TemporaryDirectory() as folder:
        targets = Targets(Path(folder))
        for number in count(1):
            for name in [options.only] if options.only else names:
                began = time.process_time()
                try:
                    with contextlib.suppress(InputError, MalformedError):
                        getattr(targets, name)(random.Random(f"{options.seed} {name} {number}"))
                        accepted[name] += 1
                    assert time.process_time() - began < SLOW_SECONDS, "the input takes too long"
                except Exception as error:
                    place = str(traceback.extract_tb(error.__traceback__)[-1])
                    findings.setdefault(place, f"{name} {number}: {targets.last!a}\n{traceback.format_exc(-3)}")
            if number == options.inputs or (not options.inputs and time.monotonic() > deadline):
                break
    print(*findings.values(), sep="\n")
    print(f"Seed {options.seed}, {number:,} inputs a target. Accepted: {dict(accepted)}. Findings: {len(findings)}.")
    return 1 if findings else 0


if __name__ == "__main__":
    sys.exit(main())
