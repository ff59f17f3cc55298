"""Small scenarios around one series, for the tests of the loader."""

from datetime import datetime, timedelta

import pytest

from gridlet.scenarios.errors import InputError
from gridlet.schemes.loading import load

BATTERY = {"capacity_kwh": 10, "initial_kwh": 5, "charge_kw": 2, "discharge_kw": 2}


def street(*households, **keys):
    homes = [{"name": f"home{number}", **home} for number, home in enumerate(households or [{"load_kw": 1}], 1)]
    return {"scheme": "islanding", "step_minutes": 60, "steps": 3, "horizon": 1, "households": homes, **keys}


def campus(load_kw=1, import_price=1, **keys):
    site = {"name": "campus", "load_kw": load_kw, "connection": {"limit_kw": 1000}}
    grid = {"import_price": import_price, "export_price": 0}
    return {
        "scheme": "dispatch",
        "step_minutes": 60,
        "steps": 3,
        "horizon": 1,
        "grid": grid,
        "microgrids": [site],
        **keys,
    }


def write(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def tidy(values, minutes=60, start=datetime(2024, 1, 13), header="time,load"):
    rows = (f"{start + timedelta(minutes=minutes * at):%Y-%m-%d %H:%M},{value}" for at, value in enumerate(values))
    return "\n".join([header, *rows, ""])


def read(folder, content, steps=3, step_minutes=60, **options):
    """The loaded scenario whose one household draws what the file says."""
    return load(
        street({"load_kw": {"file": write(folder, content), **options}}, steps=steps, step_minutes=step_minutes)
    )


def load_kw(*arguments, **options):
    return read(*arguments, **options).households[0].load_kw.values.tolist()


def problems(call, *arguments, **options):
    with pytest.raises(InputError) as caught:
        call(*arguments, **options)
    assert all(problem.fix for problem in caught.value.problems), str(caught.value)
    return caught.value.problems


def refusal(call, *arguments, **options):
    """The one problem."""
    found = problems(call, *arguments, **options)
    assert len(found) == 1, "\n".join(map(str, found))
    return found[0]
