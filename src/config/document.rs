//! The top level of the file, and its small sections.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;

use super::lines::Lines;
use super::masters::dial::Surroundings;
use super::network::{IEC104_PORT, TLS_PORT, listen_address, overlap};
use super::{masters, old_masters, stations, tls};
use crate::keys::node::Node;
use crate::keys::problems::Report;
use crate::keys::section::Section;
use crate::keys::values::{
    DAY, HOUR, boolean, duration, duration_or, integer, label, millis, path, seconds, time_zone,
    word,
};
use crate::settings::{ClockSettings, ClockSource, Config, GatewaySettings};
use crate::util::text::show_duration;
use crate::{iec104, journal};

/// The octets that an APDU's length counts before its ASDU.
const CONTROL_OCTETS: usize = 4;
const MAX_LISTENERS: usize = 64;

pub fn state_dir(root: &mut Section<'_>, folder: &Path) -> PathBuf {
    folder.join(root.or("state_dir", "/var/lib/gw104".into(), path))
}

/// The result holds only if `report` stays free of problems.
pub fn read<'a>(node: &'a Node<'a>, folder: &Path, report: &'a Report) -> Config {
    let mut root = Section::new(node, String::new(), report);
    root.required("version", "`version: 1`", word(&[("1", ())]));
    let site = root.or("site", String::new(), label);
    let state_dir = state_dir(&mut root, folder);
    root.require("iec104", "it, with the `masters` that may connect");
    let mut upstream = root.section("iec104");
    let clock = clock(root.section("clock"));
    let (journal, hold_measurements) = journal(root.section("journal"));
    let line_entries = root.named("lines");
    let station_sections = root.sections("stations", "station", "name");
    let web = super::web::read(root.section("web"), root.has("web"));
    let old_sections = root.sections("old_masters", "old master", "name").collect();
    root.close();

    let listen = listeners(&mut upstream, IEC104_PORT, &[]);
    let (mut secure, has_tls) = (upstream.section("tls"), upstream.has("tls"));
    let tls_listen = if has_tls { listeners(&mut secure, TLS_PORT, &listen) } else { Vec::new() };
    let tls = has_tls.then(|| tls::read(&mut secure, folder)).flatten().map(Arc::new);
    let connection = connection(&mut upstream);
    let gateway = gateway(&mut upstream, &connection, clock, hold_measurements);
    let master_sections = upstream.sections("masters", "master", "name").collect::<Vec<_>>();
    upstream.close();
    let connection = reconciled(connection, &mut upstream);
    if master_sections.is_empty() && root.trusts(&["iec104"]) {
        upstream.reject("masters", "no master may connect; add `masters: [{allow: [ADDRESS]}]`");
    }

    let mut lines = Lines::read(line_entries, &root, folder);
    let (stations, mut directory) =
        stations::read(station_sections, &mut lines, &gateway.time_zone, folder);
    directory.complete &= root.trusts(&["stations"]);
    let may_have_tls = has_tls || !upstream.trusts(&["tls"]);
    let addresses = Vec::from_iter(stations.iter().map(|station| station.settings.common_address));
    let around = Surroundings {
        directory: &directory,
        first_to_last: &addresses,
        has_tls: may_have_tls,
        tls: tls.as_ref(),
        folder,
    };
    let masters = masters::read(master_sections, around);
    if listen.is_empty()
        && masters.iter().all(|master| master.dial.is_none())
        && tls_listen.is_empty()
        && secure.trusts(&["listen"])
        && upstream.trusts(&["tls"])
    {
        upstream.reject(
            "listen",
            "no master can connect; give `listen` an address, here or under `tls`",
        );
    }
    let some_need_no_name = masters
        .iter()
        .any(|master| master.certificate_names.is_empty() && !master.allow.is_empty());
    if has_tls && !upstream.has("listen") && some_need_no_name {
        let message = "port 2404 still admits masters without TLS; add `listen: none` to close it";
        upstream.notice(upstream.line_of("tls"), message);
    }
    let addresses = listen.iter().chain(&tls_listen).chain(&web.listen).copied().collect();
    let old_masters = old_masters::Reader {
        lines: &mut lines,
        stations: &stations,
        directory: &directory,
        groups: &masters,
        addresses,
        folder,
    }
    .read(old_sections);
    let lines = lines.into_used(&root);
    if stations.is_empty() {
        root.notice(root.line_of("stations"), "there are no stations, so masters will see nothing");
    }
    let notices = Vec::new();
    Config {
        devices: Default::default(),
        site,
        state_dir,
        web,
        listen,
        tls_listen,
        tls,
        connection,
        gateway,
        journal,
        masters,
        lines,
        stations,
        old_masters,
        notices,
    }
}

/// The addresses under `listen`, which must leave room for those that are `taken`.
fn listeners(section: &mut Section<'_>, port: u16, taken: &[SocketAddr]) -> Vec<SocketAddr> {
    let default = (section.line_of("listen"), Some((Ipv4Addr::UNSPECIFIED, port).into()));
    let given = section.list("listen", |text: &str| listen_address(text, port));
    let given = given.unwrap_or_else(|| vec![default]);
    if given.len() > 1 && given.iter().any(|(_, address)| address.is_none()) {
        section.reject("listen", "`listen` has `none` in a list; give `none` alone, or addresses");
    }
    if given.len() > MAX_LISTENERS {
        section.reject("listen", format!("`listen` is too long; give at most {MAX_LISTENERS}"));
    }
    let mut addresses = Vec::new();
    for (line, address) in given.into_iter().take(MAX_LISTENERS) {
        let Some(address) = address else { continue };
        if let Some(other) = addresses.iter().chain(taken).find(|&&other| overlap(address, other)) {
            section.problem(line, format!("`listen` {address} overlaps {other}; keep one of them"));
        }
        addresses.push(address);
    }
    addresses
}

fn connection(section: &mut Section<'_>) -> iec104::Settings {
    let default = iec104::Settings::default();
    let timer = duration(millis(10)..=seconds(255));
    iec104::Settings {
        k: section.or("k", default.k, integer(1..=32767)),
        w: section.or("w", default.w, integer(1..=32767)),
        t0: section.or("t0", default.t0, &timer),
        t1: section.or("t1", default.t1, &timer),
        t2: section.or("t2", default.t2, &timer),
        t3: section.or("t3", default.t3, duration(millis(10)..=2 * DAY)),
        max_apdu: section.or("max_apdu", default.max_apdu, integer(32..=253)),
    }
}

/// An acknowledgement must be due before the peer runs out of window or patience.
fn reconciled(mut settings: iec104::Settings, section: &mut Section<'_>) -> iec104::Settings {
    let iec104::Settings { k, w, t1, t2, .. } = settings;
    if w > k && !section.has("w") {
        settings.w = (k * 2 / 3).max(1);
    } else if w > k && section.trusts(&["k"]) {
        section.reject("w", format!("`w` is {w}, more than `k`; use at most {k}, or raise `k`"));
    }
    if t2 >= t1 && !section.has("t2") {
        settings.t2 = t1 * 2 / 3;
    } else if t2 >= t1 && section.trusts(&["t1"]) {
        let t1 = show_duration(t1);
        section.reject("t2", format!("`t2` is not below `t1`; use less than {t1}, or raise `t1`"));
    }
    settings
}

fn gateway(
    section: &mut Section<'_>,
    connection: &iec104::Settings,
    clock: ClockSettings,
    hold_measurements: Option<Duration>,
) -> GatewaySettings {
    let timeout = duration(millis(10)..=HOUR);
    GatewaySettings {
        time_zone: section.or("time_zone", TimeZone::UTC, time_zone),
        max_asdu: connection.max_apdu - CONTROL_OCTETS,
        command_timeout: section.or("command_timeout", seconds(10), &timeout),
        select_timeout: section.or("select_timeout", seconds(30), &timeout),
        max_command_age: section.or("max_command_age", seconds(30), duration(millis(10)..=DAY)),
        strict: section.or("strict", false, boolean),
        clock,
        hold_measurements,
    }
}

fn clock(mut section: Section<'_>) -> ClockSettings {
    let sources = [
        ("master", ClockSource::Master),
        ("system", ClockSource::System),
        ("ntp", ClockSource::Ntp),
    ];
    let period = duration_or("never", millis(100)..=365 * DAY);
    let clock = ClockSettings {
        source: section.or("source", ClockSource::Master, word(&sources)),
        sync_stations_every: section.or("sync_stations_every", Some(seconds(600)), &period),
        valid_for: section.or("valid_for", None, &period),
    };
    section.close();
    clock
}

/// With `hold_measurements`, which is the gateway's matter.
fn journal(mut section: Section<'_>) -> (journal::Settings, Option<Duration>) {
    let journal = journal::Settings {
        capacity: section.or("capacity", 1_000_000, integer(1..=1_000_000_000)),
        sync_period: section.or("sync", None, duration_or("always", millis(1)..=HOUR)),
    };
    let hold = duration_or("never", millis(1)..=HOUR);
    let hold = section.or("hold_measurements", Some(seconds(15)), hold);
    section.close();
    (journal, hold)
}
