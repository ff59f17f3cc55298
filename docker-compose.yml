# Written by `gridlet compose`.
#
#   docker compose up
#   docker compose exec hub gridlet inject runs/latest "drop probability=0.3"
#   docker compose exec hub gridlet log runs/latest --follow

x-confined: &confined
  image: '${GRIDLET_IMAGE:-gridlet:0.2.0}'
  pull_policy: never
  user: '65532:65532'
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  tmpfs: ['/tmp']
  depends_on: {prepare: {condition: service_completed_successfully}}

services:
  # Makes the keys and slices, lets the hub write to ./runs, and exits. It alone runs as root.
  prepare:
    image: '${GRIDLET_IMAGE:-gridlet:0.2.0}'
    build: {context: '.', args: [BASE_IMAGE]}
    pull_policy: build
    command: 'gridlet prepare interconnected-week --out /private --owner 65532 --runs /runs --for-owner-of /host'
    user: '0:0'
    read_only: true
    tmpfs: ['/tmp']
    cap_drop: [ALL]
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER, FSETID]
    network_mode: none
    volumes: ['.:/host:ro', './runs:/runs', 'hub:/private/hub', 'coordinator:/private/coordinator', 'mg1:/private/mg1', 'mg2:/private/mg2', 'mg3:/private/mg3', 'mg4:/private/mg4']

  hub:
    <<: *confined
    command: 'gridlet hub /private/scenario --key /private/key.json --listen tcp://0.0.0.0:7400 --name interconnected-week --pace 2016 --serve --serve-host dashboard --port 8050 --public-port ${GRIDLET_PORT:-8050}'
    volumes: ['hub:/private:ro', './runs:/project/runs']
    networks: {dashboard: {aliases: [dashboard]}, coordinator: {}, mg1: {}, mg2: {}, mg3: {}, mg4: {}}
    ports: ['127.0.0.1:${GRIDLET_PORT:-8050}:8050']

  coordinator:
    <<: *confined
    command: 'gridlet node --hub tcp://hub:7400 --key /private/key.json --slice /private/slice.json'
    networks: [coordinator]
    volumes: ['coordinator:/private:ro']

  mg1:
    <<: *confined
    command: 'gridlet node --hub tcp://hub:7400 --key /private/key.json --slice /private/slice.json'
    networks: [mg1]
    volumes: ['mg1:/private:ro']

  mg2:
    <<: *confined
    command: 'gridlet node --hub tcp://hub:7400 --key /private/key.json --slice /private/slice.json'
    networks: [mg2]
    volumes: ['mg2:/private:ro']

  mg3:
    <<: *confined
    command: 'gridlet node --hub tcp://hub:7400 --key /private/key.json --slice /private/slice.json'
    networks: [mg3]
    volumes: ['mg3:/private:ro']

  mg4:
    <<: *confined
    command: 'gridlet node --hub tcp://hub:7400 --key /private/key.json --slice /private/slice.json'
    networks: [mg4]
    volumes: ['mg4:/private:ro']

networks:
  dashboard: {}
  coordinator: {internal: true, driver_opts: {com.docker.network.bridge.inhibit_ipv4: 'true'}}
  mg1: {internal: true, driver_opts: {com.docker.network.bridge.inhibit_ipv4: 'true'}}
  mg2: {internal: true, driver_opts: {com.docker.network.bridge.inhibit_ipv4: 'true'}}
  mg3: {internal: true, driver_opts: {com.docker.network.bridge.inhibit_ipv4: 'true'}}
  mg4: {internal: true, driver_opts: {com.docker.network.bridge.inhibit_ipv4: 'true'}}

volumes:
  hub: {}
  coordinator: {}
  mg1: {}
  mg2: {}
  mg3: {}
  mg4: {}
