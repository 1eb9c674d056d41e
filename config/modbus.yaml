# Modbus TCP and RTU devices as IEC 104 stations.
version: 1

iec104:
  masters:
    - name: control-centre
      allow: [192.0.2.10]

lines:
  rs485:
    port: /dev/ttyUSB0              # or tcp://host:port for RTU through a terminal server
    protocol: modbus-rtu
    baud: 19200
    parity: even

stations:
  - name: pressure-regulator
    common_address: 10
    link_status_ioa: 65000          # a single point, on while the device answers
    modbus:
      address: 192.0.2.50           # port 502
      unit: 1
      poll: 1s
    points:
      # `address` counts from 0, as on the wire. `reference` is the manuals' 40001 notation.
      - {ioa: 100, name: Inlet pressure, unit: kPa, type: float, table: holding, address: 0,
         format: f32, order: cdab, deadband: 0.5}
      - {ioa: 101, name: Gas temperature, unit: °C, type: float, reference: 30011,
         format: i16, scale: 0.1, invalid_when: -32768}
      - {ioa: 200, name: Volume, unit: m³, type: counter, table: input, address: 20,
         format: u32, poll: 1m}

      # One bit of a status register, and a valve with two limit switches (off first, then on).
      - {ioa: 1, name: Door open, type: single, table: input, address: 0, bit: 3}
      - {ioa: 2, name: Valve position, type: double, table: discrete, address: 8}

      # Commands and setpoints are writes.
      - {ioa: 5000, name: Heater, type: single-command, table: coil, address: 4}
      - {ioa: 5001, name: Outlet pressure, unit: kPa, type: float-setpoint, table: holding,
         address: 50, format: u16, scale: 0.1}

  # Two like meters behind one Modbus gateway. They share its connection, and through YAML
  # anchors their settings and points.
  - name: meter-1
    common_address: 21
    modbus: &meter
      address: 192.0.2.60:502
      unit: 1
      poll: 5s
      max_gap: 4                    # one read may bridge up to four unused registers
    points: &meter-points
      - {ioa: 1, name: Voltage, unit: V, type: float, reference: 30001, format: f32, deadband: 1}
      - {ioa: 2, name: Current, unit: A, type: float, reference: 30007, format: f32, deadband: 0.1}

  - name: meter-2
    common_address: 22
    modbus: {<<: *meter, unit: 2}
    points: *meter-points

  # A third on the serial line.
  - name: meter-3
    common_address: 23
    modbus: {line: rs485, unit: 3, poll: 5s}
    points: *meter-points
