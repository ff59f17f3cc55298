"""What Docker builds the image from: a Dockerfile, and the code of this very Gridlet, checked out or installed."""

import json
import shutil
import tomllib
from collections.abc import Sequence
from importlib.metadata import requires
from pathlib import Path

from ...protocol.version import __version__

USER = 65532
"""Hub and controllers run as this user, which no system gives to a person."""
SOURCE = "image"
_PACKAGE = Path(__file__).resolve().parents[2]
_PARTS = ("agents", "analysis", "base", "cli", "coordinator", "models", "protocol", "scenarios", "schemes", "testbed")
_DATA = (
    "analysis/templates/*",
    "scenarios/bundled/*.yaml",
    "scenarios/bundled/data/*",
    "scenarios/starters/*.py",
    "scenarios/starters/*.yaml",
)

_DOCKERFILE = """\
ARG BASE_IMAGE=python:3.11-slim

FROM ${{BASE_IMAGE}} AS wheel
COPY {source} /source
WORKDIR /source
RUN python -c "import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)['project']['dependencies'], sep='\\n')" \\
    < pyproject.toml > /requirements.txt \\
 && python -m pip wheel --quiet --no-cache-dir --no-deps --wheel-dir /dist .

FROM ${{BASE_IMAGE}}
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore PYTHONUNBUFFERED=1
# The libraries have a layer of their own, which a change to Gridlet's code leaves alone.
COPY --from=wheel /requirements.txt /opt/gridlet/
# pip would compile on one core, and the libraries' own tests too.
RUN python -m pip install --quiet --no-compile --requirement /opt/gridlet/requirements.txt \\
 && (python -m compileall -qq -j 0 -x /tests/ "$(python -c 'import site; print(site.getsitepackages()[0])')" || true)
COPY --from=wheel /dist /opt/gridlet/
RUN python -m pip install --quiet --no-deps /opt/gridlet/*.whl
{extras}\
# The households' kernel is compiled once, here.
RUN python -c "from gridlet.agents.islanding.battery_projection import kernel; kernel()"
ENV HOME=/tmp
CMD ["gridlet", "--help"]
WORKDIR /project
USER {user}:{user}
"""
_EXTRAS = """\
COPY --from=wheel /source/extras /opt/gridlet/extras
RUN cd /opt/gridlet/extras && python -m pip install --quiet --requirement requirements.txt
"""
_PYPROJECT = """\
[build-system]
requires = ["setuptools>=77"]
build-backend = "setuptools.build_meta"

[project]
name = "gridlet"
version = "{version}"
dependencies = {dependencies}
scripts = {{ gridlet = "gridlet.cli.main:main" }}

[tool.setuptools]
packages = {packages}
package-data = {{ "*" = ["**/*"] }}
"""


def package_files() -> list[str]:
    """Patterns for all of Gridlet's files. Each folder is named: Docker does not follow `**` in an exception."""
    folders = [path.parent.relative_to(_PACKAGE) for part in _PARTS for path in (_PACKAGE / part).rglob("__init__.py")]
    return ["__*__.py", "py.typed", *sorted(f"{folder.as_posix()}/*.py" for folder in folders), *_DATA]


def _dependencies() -> list[str]:
    # An editable install's metadata may be older than its checkout.
    if (_PACKAGE / "pyproject.toml").is_file():
        return list(tomllib.loads((_PACKAGE / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"])
    return [line for line in requires("gridlet") or () if "extra ==" not in line]


def dockerfile(source: str, *, extras: bool = False) -> str:
    return _DOCKERFILE.format(source=source, extras=_EXTRAS * extras, user=USER)


def dockerignore(allowed: Sequence[str]) -> str:
    lines = ["# Only what is named here reaches the image: no key, no run and no user's data.", "*"]
    return "".join(f"{line}\n" for line in [*lines, *(f"!{pattern}" for pattern in allowed)])


def write_context(out: Path, installs: Sequence[str]) -> None:
    """`installs` are more packages for the image: requirements as pip takes them, or wheel files."""
    source = out / SOURCE
    packages = []
    for path in sorted({path for pattern in package_files() for path in _PACKAGE.glob(pattern) if path.is_file()}):
        relative = "gridlet" / path.relative_to(_PACKAGE)
        (source / relative).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, source / relative)
        if path.name == "__init__.py":
            packages.append(".".join(relative.parent.parts))
    needed = _dependencies()
    pyproject = _PYPROJECT.format(version=__version__, dependencies=json.dumps(needed), packages=json.dumps(packages))
    (source / "pyproject.toml").write_text(pyproject, encoding="utf-8")
    if installs:
        _write_extras(source / "extras", installs)
    (out / "Dockerfile").write_text(dockerfile(SOURCE, extras=bool(installs)), encoding="utf-8")
    (out / ".dockerignore").write_text(dockerignore([SOURCE]), encoding="utf-8")


def _write_extras(folder: Path, installs: Sequence[str]) -> None:
    folder.mkdir()
    lines = []
    for install in installs:
        if is_wheel(install):
            shutil.copyfile(install, folder / Path(install).name)
        lines.append(f"./{Path(install).name}\n" if is_wheel(install) else f"{install}\n")
    (folder / "requirements.txt").write_text("".join(lines), encoding="utf-8")


def is_wheel(install: str) -> bool:
    return install.endswith(".whl") and "://" not in install
