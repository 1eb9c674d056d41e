# A site whose old masters run beside the new one. See docs/guides/migration.md.
version: 1
iec104:
  masters:
    # It watches until the cut-over.
    - {name: new-centre, allow: [192.0.2.10], read_only: true}

lines:
  # The gateway polls this line, and stands in for its outstations on /dev/ttyS3.
  bus-a: {port: /dev/ttyS1, protocol: iec101-unbalanced, baud: 9600}
  # This one is still on the old master's own cable, with a tap on each wire.
  bus-b:
    port: /dev/ttyUSB0
    reply_port: /dev/ttyUSB1
    protocol: iec101-unbalanced
    listen_only: true

stations:
  - {name: feeder-1, common_address: 513, iec101: {line: bus-a, link_address: 1, common_address: 1}}
  - {name: feeder-2, common_address: 514, iec101: {line: bus-b, link_address: 1, common_address: 1}}
  - name: flow-computer
    common_address: 10
    modbus: {address: 192.0.2.50, unit: 1}
    points:
      - {ioa: 100, name: Inlet pressure, type: float, table: holding, address: 0}

old_masters:
  - {name: old-scada, line: bus-a, port: /dev/ttyS3, read_only: false}
  - {name: old-hmi, listen: 192.0.2.1:5020, allow: [192.0.2.30], units: {1: flow-computer}}
