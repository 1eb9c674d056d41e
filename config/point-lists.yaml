# Modbus stations whose points are in spreadsheets. See docs/guides/point-lists.md.
version: 1

iec104:
  masters:
    - name: control-centre
      allow: [192.0.2.10]

stations:
  # A workbook with its own headings.
  - name: pressure-regulator
    common_address: 10
    modbus: {address: 192.0.2.50}
    points:
      file: regulator.xlsx
      sheet: Signals
      columns: {ioa: IEC address, name: Signal, address: Register}

  # Two like meters share one list.
  - name: meter-1
    common_address: 21
    modbus: &meter {address: 192.0.2.60, unit: 1, poll: 5s}
    points: meter.csv

  - name: meter-2
    common_address: 22
    modbus: {<<: *meter, unit: 2}
    points: meter.csv
