//! `dial`: a group whose connection the gateway opens, and the bearer and modem that go with it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;

use crate::asdu::CommonAddress;
use crate::config::network::{IEC104_PORT, TLS_PORT, endpoint};
use crate::config::stations::Directory;
use crate::keys::problems::unknown_name;
use crate::keys::section::{Key, Section};
use crate::keys::values::{
    HOUR, boolean, duration, duration_or, integer, millis, name, path, printable, seconds, word,
};
use crate::settings::dial::{Bearer, Command, Dial, Mode, Route, WakeUp};
use crate::settings::{Parity, SerialPort, character_time};
use crate::tls::Tls;
use crate::util::text::quoted;

const MAX_ADDRESSES: usize = 16;
/// The most minutes that a service object can show.
const LONGEST_CHECK_IN: Duration = seconds(65_535 * 60);

/// What the rest of the file says.
#[derive(Clone, Copy)]
pub struct Surroundings<'a> {
    pub directory: &'a Directory,
    pub first_to_last: &'a [CommonAddress],
    pub has_tls: bool,
    pub tls: Option<&'a Arc<Tls>>,
    pub folder: &'a Path,
}

pub fn read(
    mut section: Section<'_>,
    visible: Option<&BTreeSet<CommonAddress>>,
    around: Surroundings<'_>,
) -> Dial {
    let modes = [
        ("permanent", Mode::Permanent),
        ("on-demand", Mode::OnDemand),
        ("always-on", Mode::AlwaysOn),
    ];
    let mode = section.or("mode", Mode::Permanent, word(&modes));
    let route = route(&mut section, mode, around);
    let check_ins = duration_or("continuous", millis(100)..=LONGEST_CHECK_IN);
    let dial = Dial {
        route,
        mode,
        check_in: section.or("check_in", Some(24 * HOUR), check_ins),
        idle: section.or("idle", seconds(20), duration(millis(10)..=HOUR)),
        retry: section.or("retry", seconds(60), duration(millis(10)..=24 * HOUR)),
        station: station(&mut section, visible, around),
        bearer: nested(&mut section, "bearer").map(|bearer| self::bearer(bearer, around.folder)),
        wake_up: nested(&mut section, "wake_up").map(|modem| wake_up(modem, around.folder)),
    };
    section.close();
    if mode == Mode::Permanent && section.trusts(&["mode"]) {
        section
            .forbid(&["check_in", "idle", "wake_up"], "without `mode: on-demand` or `always-on`");
    }
    dial
}

pub fn nested<'a>(section: &mut Section<'a>, key: Key) -> Option<Section<'a>> {
    Some(section.section(key)).filter(|_| section.has(key))
}

fn route(section: &mut Section<'_>, mode: Mode, around: Surroundings<'_>) -> Route {
    let secure = section.or("tls", around.has_tls, boolean);
    if secure && !around.has_tls {
        section.reject("tls", "`tls` needs a certificate and a CA; add `iec104.tls`");
    }
    let port = if secure { TLS_PORT } else { IEC104_PORT };
    section.require("addresses", "the master's address, such as 192.0.2.10:2404");
    let addresses = section.list("addresses", |text: &str| {
        endpoint(text, Some(port)).ok_or("use a host and a port, such as 192.0.2.10:2404".into())
    });
    let addresses: Vec<_> = addresses.into_iter().flatten().map(|(_, address)| address).collect();
    if addresses.len() > MAX_ADDRESSES {
        section
            .reject("addresses", format!("`addresses` is too long; give at most {MAX_ADDRESSES}"));
    }
    let server_name = section.optional("server_name", |text: &str| {
        ServerName::try_from(text.to_owned()).map_err(|_| "use a host name or an IP address".into())
    });
    if !secure && section.trusts(&["tls"]) {
        section.forbid(&["server_name"], "without TLS");
    }
    let starters = [("gateway", true), ("master", false)];
    let gateway_starts = section.or("start_by", mode != Mode::Permanent, word(&starters));
    Route { addresses, gateway_starts, tls: around.tls.filter(|_| secure).cloned(), server_name }
}

fn station(
    section: &mut Section<'_>,
    visible: Option<&BTreeSet<CommonAddress>>,
    around: Surroundings<'_>,
) -> Option<CommonAddress> {
    let is_visible = |address: &CommonAddress| visible.is_none_or(|all| all.contains(address));
    let Some(name) = section.optional("station", name) else {
        return around.first_to_last.iter().copied().find(is_visible);
    };
    let (known, shown) = (&around.directory.addresses, quoted(&name));
    let address = known.get(&name).copied();
    if address.is_none() && around.directory.complete {
        let advice = unknown_name(&name, known.keys().map(String::as_str), "stations");
        section.reject("station", format!("there is no station {shown}; {advice}"));
    } else if address.flatten().is_some_and(|address| !is_visible(&address)) {
        section.reject("station", format!("the group does not see {shown}; add it to `stations`"));
    }
    address.flatten()
}

fn bearer(mut section: Section<'_>, folder: &Path) -> Bearer {
    let timeout = section.or("timeout", seconds(60), duration(millis(10)..=HOUR));
    let [up, down, restart, firewall] = ["up", "down", "restart", "firewall"]
        .map(|key| command(&mut section, key, folder, timeout));
    let interface = section.optional("interface", |text: &str| {
        let is_plain = |c: char| c.is_ascii_graphic() && c != '/';
        let fits = (1..16).contains(&text.len()) && !text.starts_with('.');
        (fits && text.chars().all(is_plain))
            .then(|| PathBuf::from(format!("/sys/class/net/{text}/statistics")))
            .ok_or("use the name of a network interface, such as ppp0 or wwan0".into())
    });
    let statistics = section.optional("statistics", path).map(|given| folder.join(given));
    section.close();
    Bearer { up, down, restart, firewall, statistics: statistics.or(interface) }
}

fn command(
    section: &mut Section<'_>,
    key: Key,
    folder: &Path,
    timeout: Duration,
) -> Option<Command> {
    let mut words = section.list(key, |text: &str| printable(text, 4096))?.into_iter();
    let (_, program) = words.next()?;
    if program.is_empty() || (section.text(key).is_some() && program.contains(' ')) {
        section.reject(key, format!("no shell reads `{key}`; write [program, argument, argument]"));
    }
    let folder = std::path::absolute(folder.join(".")).unwrap_or_else(|_| folder.into());
    let program = if program.contains('/') { folder.join(program) } else { program.into() };
    Some(Command { program, arguments: words.map(|(_, word)| word).collect(), folder, timeout })
}

fn wake_up(mut section: Section<'_>, folder: &Path) -> WakeUp {
    let device =
        section.required("port", "the modem's port, such as /dev/ttyUSB2", |text: &str| {
            if text.contains("://") { Err("use a serial device".into()) } else { path(text) }
        });
    let baud = section.or("baud", 9600, integer(50..=4_000_000));
    let init = section.optional("init", |text: &str| match text.get(..2) {
        Some("AT" | "at") if text.is_ascii() => printable(text, 200),
        _ => Err("give one command line that starts with AT".into()),
    });
    let guard_time = section.or("guard_time", millis(1200), duration(millis(10)..=seconds(10)));
    section.close();
    let (path, parity) = (folder.join(device.unwrap_or_default()), Parity::None);
    let character_time = character_time(baud, 8, parity, 1);
    let port = SerialPort {
        only_listens: false,
        path,
        baud,
        parity,
        stop_bits: 1,
        seven_bits: false,
        character_time,
        rts: None,
    };
    WakeUp { port, init, guard_time }
}
