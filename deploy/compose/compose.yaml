# Four members, of which one may be faulty. Run ./setup first.
x-member: &member
  build: .
  command: [node, /cluster/member]
  user: ${PORTENT_USER:?run ./setup first}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Docker answers for the members that are up. The names of the others are asked of nobody else.
  dns: 127.0.0.1

# Each member sees only its own folder. Its API is published on the host's loopback.
services:
  oslo:
    <<: *member
    ports: ["127.0.0.1:${OSLO_PORT-8400}:8400"]
    volumes: ["./cluster/cluster.toml:/cluster/cluster.toml:ro", "./cluster/oslo:/cluster/member"]
  lima:
    <<: *member
    ports: ["127.0.0.1:${LIMA_PORT-8401}:8401"]
    volumes: ["./cluster/cluster.toml:/cluster/cluster.toml:ro", "./cluster/lima:/cluster/member"]
  pune:
    <<: *member
    ports: ["127.0.0.1:${PUNE_PORT-8402}:8402"]
    volumes: ["./cluster/cluster.toml:/cluster/cluster.toml:ro", "./cluster/pune:/cluster/member"]
  kobe:
    <<: *member
    ports: ["127.0.0.1:${KOBE_PORT-8403}:8403"]
    volumes: ["./cluster/cluster.toml:/cluster/cluster.toml:ro", "./cluster/kobe:/cluster/member"]
