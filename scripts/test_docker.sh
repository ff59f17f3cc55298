#!/bin/sh
# Runs the tests that need a Docker engine. It pulls no image, and fails if it cannot run.
# Usage: scripts/test_docker.sh PYTHON [PYTEST OPTIONS]. GRIDLET_COMPOSE may name the Compose command to test with.
set -eu
python=$1
shift
cd "$(dirname "$0")/.."
if ! docker info >/dev/null; then
    echo "These tests need a running Docker engine that this user may use." >&2
    exit 1
fi
BASE_IMAGE=$(scripts/docker_base.sh "$python")
export BASE_IMAGE
exec "$python" -m pytest -q -m docker tests/testbed/deploy "$@"
