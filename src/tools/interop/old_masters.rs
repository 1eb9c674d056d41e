//! What each old master is offered. A 101 master's list has the subjects of IEC 60870-5-101, clause 8.

use std::collections::{BTreeMap, BTreeSet};

use super::markdown::{item, joined, plain, table};
use super::types::ranges;
use crate::asdu::{Cause, Role, TYPES, TypeId};
use crate::gateway::accepted_causes;
use crate::iec101::{self, LinkAddress, Mode};
use crate::settings::{Access, Config, Endpoint, OldMaster, Served, StationId, StationSettings};
use crate::util::text::{counted, show_duration};

const MONITOR_NOTE: &str = "\
Towards the master go the outstations' own ASDUs, with their types, causes, addresses and time tags.
So each outstation's own list holds for that direction. These requests are taken:";

pub fn section(master: &OldMaster, config: &Config) -> String {
    let name = plain(&master.name);
    let station =
        |id: StationId| config.stations.iter().map(|it| &*it.settings).find(|it| it.id() == id);
    let blocks = match &master.served {
        Served::Outstations { settings, links } => vec![
            format!("## IEC 60870-5-101 towards {name}"),
            "The gateway is a controlled station for these outstations.".into(),
            table(["Link address", "Common address", "Station"], link_rows(links, station)),
            table(
                ["Layer or function", "Value"],
                layers(master, settings).into_iter().chain(functions(master)),
            ),
            MONITOR_NOTE.into(),
            table(["Type", "Mnemonic", "Meaning", "Causes"], request_rows(master.read_only)),
        ],
        Served::Devices(units) => {
            let functions = if master.read_only { "1-4" } else { "1-6, 15 and 16" };
            let row = |(unit, &id): (&u8, _)| Some([unit.to_string(), plain(&station(id)?.name)]);
            vec![
                format!("## Modbus TCP towards {name}"),
                format!(
                    "The gateway at {} passes functions {functions}.",
                    plain(&master.access.name())
                ),
                table(["Unit", "Station"], units.iter().filter_map(row)),
            ]
        }
    };
    blocks.join("\n\n")
}

fn link_rows<'a>(
    links: &BTreeMap<LinkAddress, Vec<StationId>>,
    station: impl Fn(StationId) -> Option<&'a StationSettings>,
) -> Vec<[String; 3]> {
    let all = links.iter().flat_map(|(link, ids)| ids.iter().map(move |&id| (link, id)));
    let row = |(link, id): (&LinkAddress, _)| {
        let station = station(id)?;
        let own = station.outstation()?.common_address;
        Some([link.to_string(), own.to_string(), plain(&station.name)])
    };
    all.filter_map(row).collect()
}

fn layers(master: &OldMaster, line: &iec101::Settings) -> Vec<[String; 2]> {
    let physical = match &master.access {
        Access::Port { port, .. } => match &port.first {
            Endpoint::Serial(serial) => format!(
                "{} bit/s, 8 data bits, parity {}, {}",
                serial.baud,
                format!("{:?}", serial.parity).to_lowercase(),
                counted(serial.stop_bits.into(), "stop bit")
            ),
            Endpoint::Tcp(address) => format!("the terminal server at {}", plain(address)),
        },
        Access::Listener { address, allow } => {
            let allowed = joined(allow.iter().map(|net| format!("{}/{}", net.address, net.prefix)));
            format!("TCP port {}, from {allowed}", address.port())
        }
    };
    let octets = |count| counted(count, "octet");
    let procedure = match line.mode {
        Mode::Unbalanced => "unbalanced".into(),
        Mode::Balanced => format!(
            "balanced; the gateway sends DIR {}, and repeats {} after {}",
            u8::from(!line.dir),
            counted(line.retries as usize, "time"),
            show_duration(line.response_timeout)
        ),
    };
    vec![
        item("Physical layer", physical),
        item("Link procedure, in FT1.2", procedure),
        item("Link address", octets(line.link_address_size)),
        item("Longest frame sent (L)", line.max_frame_length),
        item("Single character E5 sent", if line.acknowledges_with_e5 { "yes" } else { "no" }),
        item("Class 2", "causes 1 and 2; without those, class 1 is sent"),
        item("Order of octets", "least significant first (mode 1)"),
        item("Common address", octets(line.sizes.common_address)),
        item("Information object address", octets(line.sizes.ioa)),
        item("Cause of transmission", octets(line.sizes.cause)),
    ]
}

fn functions(master: &OldMaster) -> [[String; 2]; 6] {
    let by_rights =
        |if_read_only, otherwise| if master.read_only { if_read_only } else { otherwise };
    [
        item("Interrogation, read and test", "passed to the outstation"),
        item(
            "Counter interrogation",
            by_rights("read only; freeze and reset are refused", "passed"),
        ),
        item("Commands, parameters and process reset", by_rights("refused", "passed")),
        item("Clock synchronisation", by_rights("confirmed, and not used", "as from a 104 master")),
        item("Acquisition of delay", "confirmed by the gateway"),
        item("File transfer", by_rights("to the master only", "both ways")),
    ]
}

fn request_rows(read_only: bool) -> impl Iterator<Item = [String; 4]> {
    TYPES.iter().filter_map(move |info| {
        let type_id = info.id;
        let is_of_104 = type_id.family() != type_id || type_id == TypeId::QUERY_LOG;
        let changes = matches!(type_id.role(), Role::Command | Role::Parameter)
            || matches!(type_id.0, 105 | 120 | 121 | 123 | 125);
        let causes = match type_id {
            _ if is_of_104 || (read_only && changes) => return None,
            TypeId::DELAY_ACQUISITION => &[Cause::SPONTANEOUS, Cause::ACTIVATION],
            _ => accepted_causes(type_id)?,
        };
        let causes = ranges(&BTreeSet::from_iter(causes.iter().copied()));
        Some([type_id.0.to_string(), info.mnemonic.into(), info.meaning.into(), causes])
    })
}
