# As installed, this file lets no master in and opens no real port. Edit the three marked lines, then:
#
#   gw104 check
#   sudo systemctl enable --now gw104
#
# Every key: /usr/share/doc/gw104/docs/reference/configuration.md
# Examples:  /usr/share/doc/gw104/config/
version: 1

iec104:
  listen: 127.0.0.1:2404            # EDIT: 0.0.0.0:2404 listens on every interface
  masters:
    - name: control-centre
      allow: [192.0.2.10]           # EDIT: the master's address; nobody else gets in

lines:
  rtu-port:
    port: /dev/gw104-edit-me        # EDIT: such as /dev/ttyS1; 9600 bit/s, even parity
    protocol: iec101-unbalanced

stations:
  - name: substation
    common_address: 1
    iec101: {line: rtu-port, link_address: 1}
