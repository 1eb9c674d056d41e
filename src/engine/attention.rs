//! The one list of what needs attention. Every display of the gateway's health comes from it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::Engine;
use super::overview::Attention;
use crate::gateway::Now;
use crate::journal;
use crate::settings::{Attachment, Config, Master, Station, range_for};
use crate::util::concerns::{Concern, Concerns};

/// A master that is refused tries again sooner than this.
const AFTER_A_REFUSAL: Duration = Duration::from_secs(5 * 60);
/// More are a scan of the network. The one that was refused first makes room.
const MAX_REFUSED: usize = 16;

/// Why a master was turned away.
#[derive(Clone, Debug, PartialEq)]
pub enum Refused {
    NotAllowed,
    /// Its address is allowed, but not with this certificate or without one.
    Certificate(String),
}

/// The concerns that have no line, station or group.
#[derive(Default)]
pub struct OwnConcerns {
    pub journal: Concerns,
    pub file: Concerns,
    network: Concerns,
    refused: BTreeMap<IpAddr, (Instant, Concerns)>,
}

impl OwnConcerns {
    pub fn handle_refused(&mut self, peer: IpAddr, why: Refused, now: Instant) {
        let peer = peer.to_canonical();
        if self.refused.len() >= MAX_REFUSED && !self.refused.contains_key(&peer) {
            let oldest = self.refused.iter().min_by_key(|(_, (at, _))| *at).map(|(&peer, _)| peer);
            oldest.inspect(|oldest| _ = self.refused.remove(oldest));
        }
        let (code, cause, remedy) = match why {
            Refused::NotAllowed => (
                "not_allowed",
                "it is refused: no group's `allow` has it".into(),
                format!("if it is your master, add {peer} to `allow` of its group"),
            ),
            Refused::Certificate(why) => (
                "certificate",
                format!("it is refused: {why}"),
                "give it a certificate that `iec104.tls` and its group admit".into(),
            ),
        };
        let (at, concerns) = self.refused.entry(peer).or_insert((now, Concerns::default()));
        *at = now;
        concerns.raise(code, cause, &remedy, now);
        concerns.limit(code, AFTER_A_REFUSAL);
    }

    pub fn handle_awaited(&mut self, missing: &[IpAddr], now: Instant) {
        if missing.is_empty() {
            return self.network.clear("no_address");
        }
        let addresses = missing.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
        let cause = format!("it is to listen on {addresses}, which this machine does not have");
        let remedy = "bring up that interface, or correct `listen` and restart";
        self.network.raise("no_address", cause, remedy, now);
    }

    pub fn handle_admitted(&mut self, peer: IpAddr) {
        self.refused.remove(&peer.to_canonical());
    }

    pub fn handle_reloaded(&mut self, masters: &[Master]) {
        self.file = Concerns::default();
        let allowed =
            self.refused.iter_mut().filter(|(peer, _)| range_for(masters, **peer).is_some());
        allowed.for_each(|(_, (_, concerns))| concerns.clear("not_allowed"));
    }
}

/// With the way to the station, of which the station itself knows nothing.
fn on_its_line(concern: &Concern, station: &Station) -> Concern {
    let mut concern = concern.clone();
    let key = match &station.attachment {
        Attachment::Link(link) => format!("`iec101.link_address: {link}`"),
        Attachment::Unit(device) => {
            concern.cause = format!("Modbus unit {}: {}", device.unit, concern.cause);
            format!("`modbus.unit: {}`", device.unit)
        }
    };
    if concern.code == "offline" {
        concern.remedy = format!("check its power and wiring, its line's settings, and {key}");
    }
    concern
}

impl Engine {
    /// `config` is the one in force.
    pub fn attention(&mut self, config: &Config, now: Now) -> Vec<Attention> {
        self.advance(now);
        let (gateway, own, now) = (&self.context.gateway, &self.attention, now.instant);
        let (mut list, time) = (Vec::new(), gateway.time());
        let mut add = |kind: &str, subject: &str, concern: &Concern| {
            let age = now.saturating_duration_since(concern.since);
            list.push(Attention {
                kind: kind.into(),
                subject: subject.into(),
                code: concern.code.into(),
                cause: concern.cause.clone(),
                remedy: concern.remedy.clone(),
                since: format!("{:.0}", time.checked_sub(age).unwrap_or(time)),
                age_s: age.as_secs(),
            });
        };
        own.file.iter(now).for_each(|it| add("gateway", "configuration", it));
        own.network.iter(now).for_each(|it| add("gateway", "network", it));
        own.journal.iter(now).for_each(|it| add("journal", "journal", it));
        for (settings, id) in config.lines.iter().zip(&self.line_ids) {
            let concerns = self.lines.get(id).into_iter().flat_map(|line| line.concerns(now));
            concerns.for_each(|it| add("line", &settings.name, it));
        }
        for station in &config.stations {
            let concerns = gateway.station_concerns(station.settings.id());
            // A misfit explains the rest.
            let (first, rest): (Vec<_>, Vec<_>) = concerns.partition(|it| it.code == "misfit");
            for concern in first.into_iter().chain(rest) {
                add("station", &station.settings.name, &on_its_line(concern, station));
            }
        }
        gateway.stranded_frames().for_each(|(name, it)| add("station", name, &it));
        for (id, name, concerns) in self.sessions.concerns() {
            concerns
                .iter(now)
                .chain(gateway.group_concerns(id))
                .for_each(|it| add("group", name, it));
        }
        for (name, concern) in self.old_masters.concerns(gateway, now) {
            add("group", name, &concern);
        }
        for (peer, (_, concerns)) in &own.refused {
            concerns.iter(now).for_each(|it| add("master", &peer.to_string(), it));
        }
        list
    }

    pub(super) fn review_journal(&mut self) {
        let (concerns, now) = (&mut self.attention.journal, self.context.now);
        let stalled = self.context.holds.is_stalled().then_some("the disk does not answer");
        match self.journal.fault.as_deref().or(stalled) {
            Some(fault) => {
                let cause =
                    format!("it cannot store events, so a restart would lose them: {fault}");
                concerns.raise("fault", cause, journal::remedy_for(fault), now);
            }
            None => concerns.clear("fault"),
        }
        if self.journal.overflowing {
            let cause = "it is full, and the oldest events are being dropped".into();
            let remedy = "bring the absent group back or remove it, or raise `journal.capacity`";
            concerns.raise("overflow", cause, remedy, now);
        } else {
            concerns.clear("overflow");
        }
    }

    /// Follows `reload`, for the keys whose new values it could not take.
    pub fn handle_fixed_keys(&mut self, keys: &[&str]) {
        if !keys.is_empty() {
            let cause = format!("`{}` has changed, and the old value stays", keys.join("`, `"));
            self.attention.file.raise("restart", cause, "restart the gateway", self.context.now);
        }
    }
}
