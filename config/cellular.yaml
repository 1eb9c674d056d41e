# A station that pays per byte and dials its master. See docs/guides/cellular.md.
version: 1

iec104:
  masters:
    - name: control-centre
      allow: [192.0.2.10, 192.0.2.11]       # who may also connect in while the bearer is up
      dial:
        addresses: [192.0.2.10:2404, 192.0.2.11:2404]   # primary, then alternative
        start_by: gateway
        mode: on-demand                     # or always-on
        check_in: 6h
        idle: 20s
        retry: 1m
        station: outpost
        bearer:                             # not tried on a real modem
          up: [/etc/gw104/cellular-bearer.sh, up]
          down: [/etc/gw104/cellular-bearer.sh, down]
          restart: [/etc/gw104/cellular-bearer.sh, restart]
          firewall: [/etc/gw104/cellular-bearer.sh, firewall]
          timeout: 90s
          interface: wwan0
        wake_up:
          port: /dev/ttyUSB3
          baud: 115200

stations:
  - name: outpost
    common_address: 0xBCAD
    service_objects:                        # IOAs 1 to 4
      supply_failed_ioa: 10
      intrusion_ioa: 11
    modbus: {address: 192.0.2.50, unit: 1, poll: 1s}
    points:
      - {ioa: 10, name: Supply failed, type: single, table: holding, address: 0, bit: 0}
      - {ioa: 11, name: Door open, type: single, table: holding, address: 0, bit: 1}
      - {ioa: 12, name: Valve closed, type: single, table: holding, address: 0, bit: 2}
      - {ioa: 100, name: Pressure, unit: kPa, type: scaled, table: holding, address: 1,
         report: check-in}
      - {ioa: 101, name: Battery, unit: mV, type: scaled, table: holding, address: 2,
         report: interrogation}
