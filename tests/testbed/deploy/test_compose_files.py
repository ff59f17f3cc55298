"""What `gridlet compose` and `gridlet prepare` write. No Docker is needed."""

import json
import os
import random
import re
import subprocess
import sys
import tomllib
from ipaddress import IPv4Network

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML
from support.run import ROOT, cli

from gridlet.scenarios.errors import InputError
from gridlet.schemes.loading import load
from gridlet.testbed.controller.slice_file import read_slice
from gridlet.testbed.deploy.compose import write_deployment
from gridlet.testbed.deploy.image import USER, dockerfile, dockerignore, package_files
from gridlet.testbed.deploy.permissions import point_at, share
from gridlet.testbed.deploy.provision import provision, service_names

SAMPLES = sorted((ROOT / "tests" / "conformance").glob("*.yaml"))


def street(*names, **more):
    homes = [{"name": name, "load_kw": 1.5 + number} for number, name in enumerate(names)]
    return load({"scheme": "islanding", "step_minutes": 30, "steps": 2, "horizon": 2, "households": homes, **more})


def written(scenario, out, **options):
    write_deployment(scenario, out, name="my run", bundled=False, **options)
    return YAML(typ="safe").load(out / ("stack.yml" if options.get("swarm") else "docker-compose.yml"))


def test_the_root_files_are_what_compose_writes(tmp_path):
    assert cli("compose", "interconnected-week", "--out", "out", cwd=tmp_path).returncode == 0
    assert (ROOT / "docker-compose.yml").read_text() == (tmp_path / "out" / "docker-compose.yml").read_text()
    assert (ROOT / "Dockerfile").read_text() == dockerfile(".")
    assert (ROOT / ".dockerignore").read_text() == dockerignore(
        ["pyproject.toml", "README.md", "LICENSE", *package_files()]
    )


@pytest.mark.slow
def test_the_image_gets_a_whole_gridlet_and_no_data(tmp_path):
    written(street("a"), tmp_path)
    assert (tmp_path / ".dockerignore").read_text().splitlines()[1:] == ["*", "!image"]
    ours, copied = (tomllib.loads((folder / "pyproject.toml").read_text()) for folder in (ROOT, tmp_path / "image"))
    assert copied["tool"]["setuptools"]["packages"] == ours["tool"]["setuptools"]["packages"]
    assert copied["project"]["scripts"] == ours["project"]["scripts"]
    code = "import gridlet; gridlet.load('trading-1'); print(gridlet.__file__)"
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path / "image", capture_output=True, text=True)
    assert result.stdout.startswith(str(tmp_path)), result.stderr


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_in_every_scheme_each_controller_has_a_network_and_a_volume_to_itself(sample, tmp_path):
    document = written(load(sample), tmp_path / "out")
    folders = provision(load(tmp_path / "out" / "scenario"), tmp_path / "keys")
    services = {folder.name for folder in folders.values()}
    assert set(document["services"]) == {"prepare", "hub", *services}
    for name in services:
        service = document["services"][name]
        assert (service["networks"], service["volumes"]) == ([name], [f"{name}:/private:ro"])
        assert document["networks"][name]["internal"]
        assert (service["user"], service["read_only"]) == (f"{USER}:{USER}", True)
    assert set(document["services"]["hub"]["networks"]) == {"dashboard", *services}
    assert [read_slice(folder / "slice.json", tmp_path)[0] for folder in folders.values()] == list(folders)


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.text("aAxX0 -_$.é", min_size=1) | st.sampled_from(["hub", "Hub", "hub-2", "a" * 99]), unique=True))
def test_any_names_give_distinct_valid_services(names):
    services = list(service_names(names).values())
    assert len(set(services) - {"hub"}) == len(names)
    assert all(re.fullmatch(r"[a-z]([a-z0-9-]{0,30}[a-z0-9])?", service) for service in services)
    assert not any(service.startswith("x-") for service in services)


def test_no_name_looks_like_a_drive_or_an_extension_and_each_service_gets_its_own_folder(tmp_path):
    scenario = street("A", "b", "x", "X", "X 1", "x-ray", "site-x-ray")
    document = written(scenario, tmp_path / "out")
    assert not [key for part in ("services", "networks", "volumes") for key in document[part] if key.startswith("x-")]
    assert min(map(len, document["volumes"])) > 1
    folders = provision(scenario, tmp_path / "keys")
    assert [folders[name].name for name in ("A", "b", "x-ray")] == ["a", "b", "x-ray"]
    filled = dict(volume.split(":")[:2] for volume in document["services"]["prepare"]["volumes"])
    stack = written(scenario, tmp_path / "stack", swarm=True)
    for name, service in service_names(folders).items():
        (mounted,) = document["services"][service]["volumes"]
        assert filled[mounted.partition(":")[0]] == f"/private/{folders[name].name}"
        secret = stack["secrets"][stack["services"][service]["secrets"][1]["source"]]
        assert read_slice(tmp_path / "stack" / secret["file"], tmp_path)[0] == name


def test_names_stay_text(tmp_path):
    services = written(street("007", "a b", "a-b", "${x}", "no", "Hub", "it's\n#"), tmp_path)["services"]
    labels = {
        name: service["labels"]["gridlet.controller"] for name, service in services.items() if "labels" in service
    }
    assert labels == {"site-007": "007", "a-b-2": "a b", "x": "$${x}", "hub-2": "Hub", "it-s": "it's\n#"}
    assert {"a-b", "no"} < set(services)
    assert "--name my-run" in services["hub"]["command"]


def test_many_controllers_get_subnets_that_do_not_overlap(tmp_path):
    scenario = street(*(f"home{number}" for number in range(40)))
    networks = written(scenario, tmp_path / "a")["networks"]
    subnets = {IPv4Network(network["ipam"]["config"][0]["subnet"]) for network in networks.values() if network}
    assert len(subnets) == 41
    assert {subnet.prefixlen for subnet in subnets} == {29}
    with pytest.raises(InputError, match=r"too small for 41 controllers\s+fix: use a /23"):
        written(scenario, tmp_path / "b", subnets=IPv4Network("10.9.0.0/24"))


def test_a_stack_gives_each_controller_only_its_own_secrets(tmp_path):
    document = written(street("a", "b"), tmp_path, swarm=True)
    for name in ("a", "b", "coordinator"):
        files = [document["secrets"][secret["source"]]["file"] for secret in document["services"][name]["secrets"]]
        assert files == [f"./secrets/{name}/key.json", f"./secrets/{name}/slice.json"]
        assert [(tmp_path / file).stat().st_mode & 0o777 for file in files] == [0o600, 0o600]
    assert not document["services"]["hub"]["user"].startswith("0")
    assert (tmp_path / "secrets" / ".gitignore").read_text() == "*\n"


def test_a_slice_that_is_too_large_for_a_secret_is_refused_or_leaves_its_package_to_the_image(tmp_path, monkeypatch):
    noise = random.Random(1).randbytes(400_000).hex()
    (tmp_path / "heavy_lab.py").write_text(f"WEIGHTS = '{noise}'\nclass Mine: pass")
    monkeypatch.syspath_prepend(tmp_path)
    package = {"nodes": "a", "use": "heavy_lab:Mine"}
    for own, installs, fix in [
        (package, [], "add --install with the requirement"),
        (package | {"use": f"{tmp_path / 'heavy_lab.py'}:Mine"}, ["heavy-lab"], "make its file a package"),
        (package | {"options": {"weights": noise}}, ["heavy-lab"], "move large data from its options"),
    ]:
        with pytest.raises(InputError, match=rf"slice of a is too large.* 512,000 bytes\s+fix: {fix}"):
            written(street("a", "b", controllers=[own]), tmp_path / "out", swarm=True, installs=installs)
        assert not (tmp_path / "out").exists()
    written(street("a", "b", controllers=[package]), tmp_path / "out", swarm=True, installs=["heavy-lab"])
    assert json.loads((tmp_path / "out" / "secrets" / "a" / "slice.json").read_text())["code"] == {}
    written(street("a", "b", controllers=[package]), tmp_path / "compose")


def test_a_failure_that_is_not_the_folders_is_not_blamed_on_it(tmp_path, monkeypatch):
    def not_permitted(path, *owners, **options):
        raise PermissionError(1, "Operation not permitted", str(path))

    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written: Not a directory"):
        written(street("a"), tmp_path / "file" / "out")
    monkeypatch.setattr(os, "chown", not_permitted)
    with pytest.raises(InputError, match=r"cannot be given to user 7.*\s+fix: run this as root"):
        provision(street("a"), tmp_path / "keys", owner=7)
    monkeypatch.setattr("shutil.copyfile", lambda source, target: not_permitted(source))
    with pytest.raises(InputError, match=r"^PermissionError.*\.py'$"):
        written(street("a"), tmp_path / "out")


def test_a_package_travels_without_the_data_beside_it_and_only_to_its_own_sites(tmp_path, monkeypatch):
    package = tmp_path / "code" / "street_lab"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("raise SystemExit('this must not be imported')")
    (package / "everyone.csv").write_text("1,2")
    monkeypatch.syspath_prepend(package.parent)
    scenario = street("a", "b", controllers=[{"nodes": "a", "use": "street_lab:Mine"}])
    written(scenario, tmp_path / "out")
    assert [path.name for path in (tmp_path / "out" / "modules" / "street_lab").iterdir()] == ["__init__.py"]
    folders = provision(scenario, tmp_path / "keys")
    code = {name: list(json.loads((folder / "slice.json").read_text())["code"]) for name, folder in folders.items()}
    assert code == {"coordinator": [], "a": ["street_lab/__init__.py"], "b": []}


def test_a_package_that_cannot_be_copied_must_be_installed(tmp_path):
    scenario = street("a", controllers=[{"nodes": "a", "use": "not_on_this_machine:Mine"}])
    with pytest.raises(InputError, match="add --install"):
        written(scenario, tmp_path / "out")
    with pytest.raises(InputError, match=r"there is no file lost\.whl"):
        written(scenario, tmp_path / "out", installs=["lost.whl"])
    wheel = tmp_path / "mine-1-py3-none-any.whl"
    wheel.write_bytes(b"PK")
    written(scenario, tmp_path / "out", installs=[str(wheel), "six>=1.16"])
    extras = tmp_path / "out" / "image" / "extras"
    assert (extras / "requirements.txt").read_text().split() == [f"./{wheel.name}", "six>=1.16"]
    assert (extras / wheel.name).read_bytes() == b"PK"


def test_nothing_of_the_users_is_overwritten(tmp_path):
    (tmp_path / "hub" / "scenario").mkdir(parents=True)
    with pytest.raises(InputError, match="is not empty"):
        written(street("a"), tmp_path)
    with pytest.raises(InputError, match="holds other files"):
        provision(street("a"), tmp_path)
    assert [path.name for path in tmp_path.rglob("*")] == ["hub", "scenario"]


def test_keys_are_kept_while_they_fit_the_cast(tmp_path):
    def key(*names):
        return (provision(street(*names), tmp_path)["a"] / "key.json").read_text()

    assert key("a") == key("a") != key("a", "b")


@pytest.mark.skipif(os.getuid() != 0, reason="only root can act as two users")
@pytest.mark.parametrize("access_lists", [True, False])
def test_the_host_user_can_remove_what_the_hub_wrote(tmp_path, monkeypatch, access_lists):
    def act(user, script):
        subprocess.run(["sh", "-ec", script], cwd=tmp_path, user=user, group=user, extra_groups=[], check=True)

    def unsupported(*arguments):
        raise OSError

    if not access_lists:
        monkeypatch.setattr(os, "setxattr", unsupported)
    tmp_path.chmod(0o755)
    os.chown(tmp_path, 4321, 4321)
    (tmp_path / "runs").mkdir()
    for _ in range(2):
        share(tmp_path / "runs", tmp_path, USER)
    act(USER, "umask 002; mkdir -p runs/a-1/deep; echo 1 > runs/a-1/deep/file")
    act(999, "! touch runs/new runs/a-1/new 2>/dev/null; test ! -e runs/new -a ! -e runs/a-1/new")
    act(4321, "echo 2 >> runs/a-1/deep/file; rm -r runs")
    assert not (tmp_path / "runs").exists()


def test_latest_never_replaces_a_folder_of_that_name(tmp_path):
    (tmp_path / "latest").mkdir()
    assert point_at(tmp_path / "a-1") == tmp_path / "a-1"
