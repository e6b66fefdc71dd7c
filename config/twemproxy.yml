# Spreads keys over three servers: nutcracker --conf-file config/twemproxy.yml
perdura:
  listen: 127.0.0.1:22121
  redis: true
  hash: fnv1a_64
  distribution: ketama
  # Keys with the same text between these go to the same server.
  hash_tag: "{}"
  # Sending a stopped server's keys to the others would hide its data, and lose those writes later.
  auto_eject_hosts: false
  timeout: 5000
  # Keys follow the names, so a server can move to another address.
  servers:
    - 127.0.0.1:7001:1 first
    - 127.0.0.1:7002:1 second
    - 127.0.0.1:7003:1 third
