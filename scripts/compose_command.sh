#!/bin/sh
# Prints the command of a Docker Compose of the given generation: 1 for docker-compose 1.29, or 2 for v2 and later.
# One that is installed is used. Failing that, v2 is fetched from conda-forge into .cache, if micromamba is there.
# Usage: scripts/compose_command.sh 1|2
set -eu
wanted=${1:?give the generation, 1 or 2}
prefix=$(cd "$(dirname "$0")/.." && pwd)/.cache/compose

# A build of v2 may give its version as "dev", so the generations are told apart by how they spell their name.
is_wanted() {
    case $wanted:$("$@" version 2>/dev/null) in
        "1:docker-compose version 1.29"* | "2:Docker Compose version"*) return 0 ;;
        *) return 1 ;;
    esac
}

if is_wanted docker compose; then
    echo docker compose
elif is_wanted docker-compose; then
    echo docker-compose
elif is_wanted /usr/bin/docker-compose; then
    echo /usr/bin/docker-compose
elif [ "$wanted" = 1 ]; then
    echo "docker-compose 1.29 is missing. Debian 12 and Ubuntu 22.04 have it as the package docker-compose." >&2
    exit 1
else
    if ! is_wanted "$prefix/bin/docker-compose"; then
        if ! command -v micromamba >/dev/null; then
            echo "Docker Compose v2 is missing. Install Docker's Compose plugin, or micromamba to have it fetched." >&2
            exit 1
        fi
        echo "Installing Docker Compose v2 from conda-forge" >&2
        # Later versions cannot build without the buildx plugin.
        micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge 'docker-compose=2' >&2
    fi
    # Quoted, because GRIDLET_COMPOSE is split as a shell would split it.
    echo "\"$prefix/bin/docker-compose\""
fi
