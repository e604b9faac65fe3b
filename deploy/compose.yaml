# Two head ends, a broker, a multiplexer and a rover, on simulated bases. See docs/how-to/deployment.md.
name: darc-caster

x-caster: &caster
  build: ..
  restart: unless-stopped
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  broker:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    volumes:
      - ./compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro

  north:
    <<: *caster
    command: [serve, /etc/darc-caster/config.toml]
    depends_on: [broker]
    ports: ["127.0.0.1:8082:8080"]
    volumes:
      - ./compose/north.toml:/etc/darc-caster/config.toml:ro
      - north-state:/var/lib/darc-caster

  south:
    <<: *caster
    command: [serve, /etc/darc-caster/config.toml]
    depends_on: [broker]
    ports: ["127.0.0.1:8083:8080"]
    volumes:
      - ./compose/south.toml:/etc/darc-caster/config.toml:ro
      - south-state:/var/lib/darc-caster

  mux:
    <<: *caster
    command: [mux, /etc/darc-caster/config.toml]
    depends_on: [broker]
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./compose/mux.toml:/etc/darc-caster/config.toml:ro
      - mux-state:/var/lib/darc-caster

  rover:
    <<: *caster
    command: [rover, /etc/darc-caster/config.toml]
    depends_on: [mux]
    ports: ["127.0.0.1:8081:8080", "127.0.0.1:2101:2101"]
    volumes:
      - ./compose/rover.toml:/etc/darc-caster/config.toml:ro
      - rover-state:/var/lib/darc-caster

volumes:
  north-state:
  south-state:
  mux-state:
  rover-state:
