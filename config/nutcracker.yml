# Shards keys over three servers with twemproxy. See docs/high-availability.md.
#
#     nutcracker -c nutcracker.yml -a 127.0.0.1
#
# The addresses suit a trial on one machine. Replace them with your own.

darter:
  listen: 127.0.0.1:22121
  redis: true
  hash: fnv1a_64
  hash_tag: "{}"
  distribution: ketama
  # Ejecting a server would move its keys to the others, where they are missing.
  auto_eject_hosts: false
  timeout: 5000
  preconnect: true
  # Keys follow the names, so a server can change its address and keep them.
  servers:
    - 127.0.0.1:6379:1 a
    - 127.0.0.1:6380:1 b
    - 127.0.0.1:6381:1 c
