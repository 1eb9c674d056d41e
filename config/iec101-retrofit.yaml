# A substation keeps its serial outstations, and the control centre moves to IEC 104.
# No point lists are needed: the gateway learns the points from the outstations.
version: 1
state_dir: /var/lib/gw104

iec104:
  listen: 0.0.0.0:2404
  time_zone: UTC                    # of the time tags that masters get
  masters:
    - name: control-centre          # main and standby front ends: one redundancy group
      allow: [192.0.2.10, 192.0.2.11]
    - name: historian               # has its own events, and cannot operate anything
      allow: [198.51.100.0/28]
      read_only: true
      stations: [feeder-1, feeder-2]

clock:
  source: master                    # or system, where NTP sets this machine's clock
  sync_stations_every: 10m

lines:
  # Copy the speed and the four sizes from the outstations' interoperability list.
  bus:                              # RS-485, several outstations polled in turn
    port: /dev/ttyS1
    protocol: iec101-unbalanced
    baud: 9600
    parity: even
    link_address_size: 1
    cot_size: 1
    common_address_size: 1
    ioa_size: 2
    echo: false                     # true if a two-wire adapter hears itself

  leased-line:                      # point to point, behind a terminal server in raw TCP mode
    port: tcp://192.0.2.30:4001
    protocol: iec101-balanced
    baud: 1200                      # of the server's serial side; timeouts allow for it
    link_address_size: 0
    cot_size: 2
    common_address_size: 2
    ioa_size: 3
    response_timeout: 2s

stations:
  # Both feeders call themselves 1. Masters see them as 513 and 514.
  - name: feeder-1
    common_address: 513
    time_zone: "+01:00"             # of the outstation's clock; Europe/Prague follows summer time
    link_status_ioa: 65000          # a single point, on while the outstation answers
    iec101: {line: bus, link_address: 1, common_address: 1}

  - name: feeder-2
    common_address: 514
    time_zone: "+01:00"
    link_status_ioa: 65000
    iec101: {line: bus, link_address: 2, common_address: 1}

  - name: transformer
    common_address: 600
    iec101:
      line: leased-line
      interrogation: forward        # ask the outstation each time, instead of the gateway's image
      interrogate_every: 1h
