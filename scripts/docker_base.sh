#!/bin/sh
# Builds a base image on which the Dockerfile needs no network, and prints its name. No image is pulled.
# It is the Dockerfile's own default if the engine has that, or else Debian with Python from debootstrap. On top go
# wheels of the versions that PYTHON has, so that a run in containers and a local one compute the same numbers.
# Usage: scripts/docker_base.sh PYTHON
set -eu
python=$1
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
as_root=$([ "$(id -u)" = 0 ] || echo sudo)
trap 'wait; rm -rf "$scratch"' EXIT
exec 3>&1 >&2

make_stand_in() {
    if ! PATH=$PATH:/usr/sbin command -v debootstrap >/dev/null; then
        echo "Installing debootstrap"
        $as_root apt-get -qq update
        $as_root apt-get -qq -o DPkg::Lock::Timeout=600 install debootstrap >/dev/null
    fi
    echo "Making a stand-in for $official with debootstrap"
    system=$scratch/system
    $as_root debootstrap --variant=minbase --include=python3-venv bookworm "$system" >"$scratch/debootstrap.log" &&
        $as_root chroot "$system" python3 -m venv /usr/local &&
        $as_root tar -C "$system" --exclude=./var/cache/apt --exclude=./usr/share/doc --exclude=./usr/share/locale -c . |
        docker import --change "ENV PATH=/usr/local/bin:/usr/bin:/bin" - "$1" >/dev/null || failed=1
    $as_root rm -rf --one-file-system "$system"
    [ -z "${failed:-}" ] || { tail "$scratch/debootstrap.log"; return 1; }
}

has() { docker image inspect "$1" >/dev/null 2>&1; }

official=$(sed -n 's/^ARG BASE_IMAGE=//p' "$root/Dockerfile")
system_image=$(has "$official" && echo "$official" || echo gridlet-stand-in:bookworm)

mkdir "$scratch/context"
"$python" -m pip freeze --exclude-editable | grep == >"$scratch/versions.txt"
"$python" - "$root/pyproject.toml" >"$scratch/requirements.txt" <<'PYTHON'
import sys, tomllib
project = tomllib.load(open(sys.argv[1], "rb"))
print(*project["project"]["dependencies"], *project["build-system"]["requires"], sep="\n")
PYTHON
base=gridlet-test-base:$(echo "$system_image" | cat - "$0" "$scratch/versions.txt" "$scratch/requirements.txt" | cksum | cut -d' ' -f1)

if ! has "$base"; then
    echo "Downloading wheels"
    version=${official#*:}
    "$python" -m pip download --quiet --only-binary :all: --python-version "${version%-*}" \
        --requirement "$scratch/requirements.txt" --constraint "$scratch/versions.txt" --dest "$scratch/context/wheels" &
    download=$!
    has "$system_image" || make_stand_in "$system_image"
    wait $download
    printf 'FROM %s\nENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels\nCOPY wheels /wheels\n' "$system_image" >"$scratch/context/Dockerfile"
    docker build --quiet --tag "$base" "$scratch/context" >/dev/null
fi
echo "$base" >&3
