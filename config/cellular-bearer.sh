#!/bin/sh
# Bearer and firewall commands for ModemManager under NetworkManager, with nftables.
# NOT TRIED ON A REAL MODEM. docs/guides/cellular.md says how to install it.
set -euf

CONNECTION=cellular
INTERFACE=wwan0

is_up() {
    nmcli --get-values NAME connection show --active | grep -qx "$CONNECTION"
}

# Prints the rule that admits an address, in which 255 stands for any octet.
admit() {
    [ "$1" != 0.0.0.0 ] || return 0
    mask='' address=''
    for octet in $(echo "$1" | tr . ' '); do
        if [ "$octet" = 255 ]; then
            mask=$mask.0 address=$address.0
        else
            mask=$mask.255 address=$address.$octet
        fi
    done
    echo "ip saddr & ${mask#.} == ${address#.} accept"
}

case $1 in
up) is_up || nmcli --wait 80 connection up "$CONNECTION" ;;
down) ! is_up || nmcli connection down "$CONNECTION" ;;
restart) mmcli --modem any --reset ;;
firewall)
    # One transaction, so the ports are never open in between.
    nft --file - <<RULES
table inet gw104
delete table inet gw104
table inet gw104 {
    chain input {
        type filter hook input priority filter; policy accept;
        iifname != "$INTERFACE" accept
        ct direction reply accept
        tcp dport 2404 accept
        $(admit "$2")
        drop
    }
}
RULES
    ;;
*) echo "usage: $0 up | down | restart | firewall ADDRESS" >&2 && exit 2 ;;
esac
