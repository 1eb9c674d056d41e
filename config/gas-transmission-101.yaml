# A gas metering and regulating station with an old 101 outstation. See docs/guides/gas-transmission.md.
version: 1

iec104:
  time_zone: "+01:00"               # all year, with no summer time
  masters:
    # One group of four connections: one is started, and three exchange only test frames.
    - name: dispatch
      allow: [192.0.2.10, 192.0.2.11, 192.0.2.12, 192.0.2.13]
      backlog: {cause: 53, interval: 100ms}

clock:
  source: master

lines:
  rtu: {port: /dev/ttyS1, baud: 9600, protocol: iec101-unbalanced}

stations:
  - name: regulating-station
    common_address: 513             # 513 and up for new 104 stations
    link_status_ioa: 0x0100
    mirror_offset: -0x2200
    mirror_ranges: [0x1E01-0x1FFF, 0x2E01-0x2FFF]
    iec101:
      line: rtu
      link_address: 1
      common_address: 1             # what the outstation calls itself
      stamp_events: true            # its untimed changes become types 30, 31 and 36
      counters_every: 1m
    points:
      - {source_ioa: 1, ioa: 0x0101, name: Local control, source_type: single}
      - {source_ioa: 2, ioa: 0x0102, name: Gas alarm, source_type: single, invert: true,
         chatter_limit: 10}

      # The two limit switches of the inlet valve. Masters get only the derived point.
      - {source_ioa: 3, source_type: single, hide: true}
      - {source_ioa: 4, source_type: single, hide: true}

      # The master sets each threshold with type 112. Until then `deadband` holds.
      - {source_ioa: 100, ioa: 0x0801, name: Inlet pressure, unit: kPa, source_type: scaled,
         type: float, scale: 0.5, deadband: 5}
      - {source_ioa: 101, ioa: 0x0802, name: Gas temperature, unit: °C, source_type: normalized,
         type: float, scale: 100, deadband: 0.5}

      - {source_ioa: 200, ioa: 0x0C01, name: Standard volume, unit: m³, source_type: counter,
         wrap: 1000000000}

      # Commands are 0x4001-0x41FF. Each has the point that shows its state at its IOA - 0x2200.
      - {source_ioa: 300, ioa: 0x4001, name: Preheater, source_type: double-command,
         type: single-command, source_select: true}
      - {source_ioa: 5, ioa: 0x1E01, name: Preheater, source_type: double, type: single}
      - {source_ioa: 301, ioa: 0x4002, name: Outlet valve, source_type: double-command,
         pulse: long, source_select: true}
      - {source_ioa: 6, ioa: 0x1E02, name: Outlet valve, source_type: double}

      # Setpoints are 0x5001-0x51FF, and are mirrored in the same way.
      - {source_ioa: 400, ioa: 0x5001, name: Outlet pressure, unit: kPa,
         source_type: scaled-setpoint, type: float-setpoint, scale: 0.5, min: 0, max: 6300}
      - {source_ioa: 102, ioa: 0x2E01, name: Outlet pressure in force, unit: kPa,
         source_type: scaled, type: float, scale: 0.5}
    derived:
      - {ioa: 0x0201, name: Inlet valve, type: double, off_ioa: 3, on_ioa: 4, transit: 30s}
