//! The interoperability list of a configuration, as Markdown.

mod functions;
mod markdown;
mod old_masters;
mod standard;
mod types;

use std::collections::BTreeSet;
use std::net::SocketAddr;

use jiff::Timestamp;

use self::markdown::{item, joined, plain, table};
use self::types::{Exchange, ranges};
use super::shaping;
use crate::asdu::Sizes;
use crate::settings::{Config, Master, SourceSettings, Station};
use crate::util::text::show_duration;

const TYPES_NOTE: &str = "\
The numbers are causes of transmission. A faulty request comes back negatively, with its
confirmation's cause or with 44 (type), 45 (cause), 46 (common address) or 47 (IOA). Only what
the standard allows is listed.";

const OUTSTATION_NOTE: &str = "\
For 101 stations, this list shows what the gateway passes. The outstation's own list says how much
of that it uses. Its data keeps its cause, and three-octet time tags go up as seven-octet ones.";

const SHARING_NOTE: &str = "\
Stations that share a common address answer as one, with one confirmation and one termination.
When one of them restarts, the master gets an end of initialisation for that common address.";

pub fn list(config: &Config) -> String {
    let stations = || config.stations.iter().map(|station| &*station.settings);
    let exchange = Exchange::of(stations());
    let type_rows = exchange.0.iter().filter_map(|(type_id, causes)| {
        let info = type_id.info()?;
        let tag = if type_id.family() == *type_id { "" } else { " with time tag" };
        let (number, meaning) = (type_id.0.to_string(), format!("{}{tag}", info.meaning));
        Some([
            number,
            info.mnemonic.into(),
            meaning,
            ranges(&causes.received),
            ranges(&causes.sent),
        ])
    });
    let passes = stations().any(|station| matches!(station.source, SourceSettings::Outstation(_)));
    let groups = config.masters.iter().map(|master| group_row(master, config));
    let is_shared =
        stations().map(|it| it.common_address).collect::<BTreeSet<_>>().len() < stations().count();
    let blocks = [
        "# Interoperability list".into(),
        format!(
            "gw104 {}, as configured. The subjects are those of IEC 60870-5-104, clause 9.",
            env!("CARGO_PKG_VERSION")
        ),
        if passes { OUTSTATION_NOTE.into() } else { String::new() },
        "## System definition".into(),
        "The gateway is a controlled station on TCP/IP, with these common addresses.".into(),
        table(["Common address", "Station", "Source"], config.stations.iter().map(station_row)),
        if is_shared { SHARING_NOTE.into() } else { String::new() },
        "## Application layer".into(),
        table(["Item", "Value"], application_layer(config)),
        "## Types and causes".into(),
        TYPES_NOTE.into(),
        table(["Type", "Mnemonic", "Meaning", "From the master", "To the master"], type_rows),
        shaped_points(config),
        "## Basic application functions".into(),
        table(["Function", "Offered"], functions::rows(config, &exchange)),
        "## Timers, windows and ports".into(),
        table(["Item", "Value"], transport(config)),
        "## Redundancy".into(),
        "Each group has its own events. Of its connections, one at a time is started.".into(),
        table(["Group", "Addresses", "Rights", "Common addresses"], groups),
    ];
    let old_masters = config.old_masters.iter().map(|master| old_masters::section(master, config));
    let blocks: Vec<_> =
        blocks.into_iter().chain(old_masters).filter(|block| !block.is_empty()).collect();
    blocks.join("\n\n") + "\n"
}

fn station_row(station: &Station) -> [String; 3] {
    let settings = &station.settings;
    let source = match settings.source {
        SourceSettings::Outstation(_) => "IEC 60870-5-101",
        SourceSettings::Modbus(_) => "Modbus",
    };
    [shaping::addresses(settings), plain(&settings.name), source.into()]
}

/// Empty if no point is converted or derived.
fn shaped_points(config: &Config) -> String {
    let mut rows = Vec::new();
    for station in config.stations.iter().map(|station| &station.settings) {
        let converted = station.outstation().into_iter().flat_map(|own| {
            let listed = own.numbering.entries().filter_map(|(_, shown)| shown);
            listed
                .filter(|(_, it)| !it.is_hidden)
                .flat_map(|(ioa, it)| shaping::shaped(ioa, it, own))
        });
        rows.extend(converted.chain(shaping::derived(station)).map(|it| {
            let (address, type_name) =
                (station.common_address.to_string(), shaping::type_name(it.type_id));
            [address, it.ioa.to_string(), type_name, it.source, it.options, plain(it.name)]
        }));
    }
    if rows.is_empty() {
        return String::new();
    }
    let table = table(["Common address", "IOA", "Type", "From", "Options", "Name"], rows);
    format!("## Converted and derived points\n\n{table}")
}

fn application_layer(config: &Config) -> [[String; 2]; 7] {
    let (Sizes { cause, common_address, ioa }, zone) = (Sizes::IEC104, &config.gateway.time_zone);
    let offset = || format!("UTC{}", zone.to_offset(Timestamp::UNIX_EPOCH));
    [
        item("Order of octets", "least significant first (mode 1)"),
        item("Common address", format!("{common_address} octets")),
        item("Information object address", format!("{ioa} octets")),
        item("Cause of transmission", format!("{cause} octets, with the originator address")),
        item("Longest APDU sent", config.connection.max_apdu),
        item("Longest APDU received", crate::iec104::Settings::default().max_apdu),
        item("Zone of time tags", zone.iana_name().map_or_else(offset, plain)),
    ]
}

fn transport(config: &Config) -> [[String; 2]; 8] {
    let connection = config.connection;
    let ports = |addresses: &[SocketAddr]| {
        joined(addresses.iter().map(SocketAddr::port).collect::<BTreeSet<_>>())
    };
    [
        item("t0, to open a connection", show_duration(connection.t0)),
        item("t1, for an acknowledgement", show_duration(connection.t1)),
        item("t2, before acknowledging", show_duration(connection.t2)),
        item("t3, idle before a test frame", show_duration(connection.t3)),
        item("k, frames sent ahead", connection.k),
        item("w, frames before acknowledging", connection.w),
        item("Port", ports(&config.listen)),
        item("Port with TLS", ports(&config.tls_listen)),
    ]
}

fn group_row(master: &Master, config: &Config) -> [String; 4] {
    let group = &master.group;
    let networks = master.allow.iter().map(|net| format!("{}/{}", net.address, net.prefix));
    let rights = if group.read_only { "interrogate, read and test only" } else { "all functions" };
    let timed = group.timed_commands_only.then(|| "only commands with a time tag".to_owned());
    let history = group.backlog.map(|pacing| {
        format!(
            "after an outage, events have cause {}, one each {:?}",
            pacing.cause.0, pacing.interval
        )
    });
    let dials = master.dial.as_ref().map(|dial| {
        format!(
            "the gateway dials {}",
            dial.route.addresses.iter().map(|it| plain(it)).collect::<Vec<_>>().join(" or ")
        )
    });
    let rights = [Some(rights.to_owned()), timed, history, dials]
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join("; ");
    let mut listed = BTreeSet::new();
    let addresses = config.stations.iter().map(|station| station.settings.common_address);
    let stations = addresses.filter(|&address| group.sees(address) && listed.insert(address));
    [plain(&group.name), joined(networks), rights, joined(stations)]
}
