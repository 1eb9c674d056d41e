# A metering and regulating station of a gas transmission network. See docs/guides/gas-transmission.md.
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

stations:
  - name: regulating-station
    common_address: 17              # 1-255 for Modbus stations; 513 and up for new 104 stations
    link_status_ioa: 0x0100
    mirror_offset: -0x2200
    mirror_ranges: [0x1E01-0x1FFF, 0x2E01-0x2FFF]
    modbus:
      # One active connection and three passive ones, to the two processors of one controller.
      address: [192.0.2.50, 192.0.2.50, 192.0.2.51, 192.0.2.51]
      poll: 1s
      passive_table: input
      passive_address: 0
      passive_poll: 10s
      local_control_ioa: 0x0101
    # Only registers are read (functions 3 and 4), and each write is one coil or one register
    # (functions 5 and 6).
    points:
      - {ioa: 0x0101, name: Local control, type: single, table: input, address: 0, bit: 0}
      - {ioa: 0x0102, name: Gas alarm, type: single, table: input, address: 0, bit: 1}
      - {ioa: 0x0201, name: Inlet valve, type: double, table: input, address: 0, bit: 2}

      # The master sets each threshold with type 112. Until then `deadband` holds.
      - {ioa: 0x0801, name: Inlet pressure, unit: kPa, type: float, table: input, address: 2,
         deadband: 5}
      - {ioa: 0x0802, name: Gas temperature, unit: °C, type: float, table: input, address: 4,
         format: i16, scale: 0.1, deadband: 0.5}

      - {ioa: 0x0C01, name: Standard volume, unit: m³, type: counter, table: input, address: 10,
         format: u32, mode: A, freeze_every: 1m, wrap: 1000000000,
         serial_address: 12, serial_registers: 2}

      # Commands are 0x4001-0x41FF. Coils may not be read, so a status register is their mirror.
      - {ioa: 0x4001, name: Preheater, type: single-command, table: coil, address: 0,
         mirror_table: input, mirror_address: 1, mirror_bit: 0}
      - {ioa: 0x4002, name: Outlet valve, type: double-command, table: coil, address: 2,
         pulse: short, mirror_table: input, mirror_address: 1, mirror_bit: 2}

      # Setpoints are 0x5001-0x51FF. The first is read back where it is written. For the second
      # the controller shows the value in force in a register of its own.
      - {ioa: 0x5001, name: Outlet pressure, unit: kPa, type: float-setpoint, table: holding,
         address: 0, format: u16, min: 0, max: 6300}
      - {ioa: 0x5002, name: Flow limit, unit: m³/h, type: float-setpoint, table: holding,
         address: 1, format: u16, scale: 10, mirror_table: input, mirror_address: 5}
