# One IEC 101 outstation on a serial port, seen by one IEC 104 master as station 1.
# Try it with: gw104 check --config config/minimal.yaml
version: 1

iec104:
  masters:
    - name: control-centre
      allow: [192.0.2.10]           # the master's address; nobody else gets in

lines:
  rtu-port:
    port: /dev/ttyUSB0              # 9600 bit/s, even parity, one stop bit
    protocol: iec101-unbalanced

stations:
  - name: substation
    common_address: 1
    iec101: {line: rtu-port, link_address: 1}   # its points are learned
