# The stages meet on ipc sockets in a shared volume, so no port is open.
name: cfarstream

x-stage: &stage
  image: cfarstream
  network_mode: none
  restart: on-failure
  stop_grace_period: 45s
  volumes:
    - ../one-host/cfarstream.toml:/etc/cfarstream.toml:ro
    - sockets:/sockets
    - data:/data
    - cache:/home/cfarstream/.cache

services:
  sink:
    <<: *stage
    build: {context: ../.., dockerfile: deploy/container/Dockerfile}
    command: record --config /etc/cfarstream.toml --out run.h5 --resume --follow --sink-endpoint ipc:///sockets/results --publish-endpoint ipc:///sockets/feed
  detector:
    <<: *stage
    depends_on: [sink]
    scale: 2
    command: detect --config /etc/cfarstream.toml --follow --source-endpoint ipc:///sockets/frames --sink-endpoint ipc:///sockets/results
  source:
    <<: *stage
    depends_on: [detector]
    command: publish --config /etc/cfarstream.toml --source-endpoint ipc:///sockets/frames

volumes:
  sockets:
  data:
  cache:
