ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS wheel
COPY . /source
WORKDIR /source
RUN python -c "import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)['project']['dependencies'], sep='\n')" \
    < pyproject.toml > /requirements.txt \
 && python -m pip wheel --quiet --no-cache-dir --no-deps --wheel-dir /dist .

FROM ${BASE_IMAGE}
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore PYTHONUNBUFFERED=1
# The libraries have a layer of their own, which a change to Gridlet's code leaves alone.
COPY --from=wheel /requirements.txt /opt/gridlet/
# pip would compile on one core, and the libraries' own tests too.
RUN python -m pip install --quiet --no-compile --requirement /opt/gridlet/requirements.txt \
 && (python -m compileall -qq -j 0 -x /tests/ "$(python -c 'import site; print(site.getsitepackages()[0])')" || true)
COPY --from=wheel /dist /opt/gridlet/
RUN python -m pip install --quiet --no-deps /opt/gridlet/*.whl
# The households' kernel is compiled once, here.
RUN python -c "from gridlet.agents.islanding.battery_projection import kernel; kernel()"
ENV HOME=/tmp
CMD ["gridlet", "--help"]
WORKDIR /project
USER 65532:65532
