//! `iec104.masters`: who may connect, and what each group sees.

pub mod dial;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use self::dial::Surroundings;
use super::network::network;
use super::stations::Directory;
use crate::asdu::{Cause, CommonAddress};
use crate::keys::claims::Claims;
use crate::keys::problems::unknown_name;
use crate::keys::section::Section;
use crate::keys::values::{HOUR, boolean, duration, integer, name, printable, word};
use crate::settings::{GroupSettings, Master, Pacing};
use crate::tls::x509::comparable;
use crate::util::text::quoted;

/// That of a host name.
const MAX_CERTIFICATE_NAME: usize = 253;

pub fn read(sections: Vec<Section<'_>>, around: Surroundings<'_>) -> Vec<Master> {
    let Surroundings { directory, has_tls, .. } = around;
    let mut names = Claims::default();
    let mut networks = Claims::default();
    let mut masters = Vec::new();
    for mut section in sections {
        let name = section.or("name", "control-centre".into(), name);
        if !section.has("dial") {
            section.require("allow", "the addresses that this master connects from");
        }
        let given = section.list("allow", network).unwrap_or_default();
        let certificate_names = certificate_names(&mut section, has_tls);
        let read_only = section.or("read_only", false, boolean);
        let timed_commands_only =
            section.or("commands", false, word(&[("any", false), ("timed", true)]));
        let stations = visible_stations(&mut section, directory);
        let backlog =
            Some(section.section("backlog")).filter(|_| section.has("backlog")).and_then(pacing);
        let packs_events = section.or("pack_events", true, boolean);
        let dial = dial::nested(&mut section, "dial");
        let dial = dial.map(|dial| Arc::new(dial::read(dial, stations.as_ref(), around)));
        section.close();

        names.unique(name.clone(), &mut section, "name");
        let mut own = BTreeSet::new();
        let mut allow = Vec::new();
        for (line, network) in given {
            let range = (network.address, network.prefix);
            if !own.insert(range) {
                continue;
            }
            if certificate_names.is_empty()
                && let Some(owner) = networks.take((range, None), &section, line)
            {
                let message = format!("{network} already belongs to {owner}; allow it only once");
                section.problem(line, message);
            }
            for name in &certificate_names {
                if let Some(owner) = networks.take((range, Some(name.clone())), &section, line) {
                    let peer = format!("{} from {network}", quoted(name));
                    section
                        .problem(line, format!("{peer} already belongs to {owner}; name it once"));
                }
            }
            allow.push(network);
        }
        masters.push(Master {
            group: GroupSettings {
                name,
                read_only,
                timed_commands_only,
                stations,
                backlog,
                packs_events,
            },
            allow,
            certificate_names,
            dial,
        });
    }
    masters
}

fn certificate_names(section: &mut Section<'_>, has_tls: bool) -> Vec<String> {
    let parser = |text: &str| match text {
        "" => Err("give a name".into()),
        _ if text.contains('*') => Err("give each name in full; there are no wildcards".into()),
        _ if text.starts_with("CN=") => Err("give the name without `CN=`".into()),
        _ => printable(text, MAX_CERTIFICATE_NAME).map(|name| comparable(&name)),
    };
    let given = section.list("certificate_names", parser).unwrap_or_default();
    if !has_tls && !given.is_empty() {
        section.reject("certificate_names", "`certificate_names` needs TLS; add `iec104.tls`");
    }
    let names: BTreeSet<_> = given.into_iter().map(|(_, name)| name).collect();
    names.into_iter().collect()
}

fn pacing(mut section: Section<'_>) -> Option<Pacing> {
    // Under any standard cause a master would take history for the present.
    let cause = section.required("cause", "one of the private causes 48 to 63", integer(48..=63));
    let interval = section.or("interval", Duration::ZERO, duration(Duration::ZERO..=HOUR));
    section.close();
    Some(Pacing { cause: Cause(cause?), interval })
}

fn visible_stations(
    section: &mut Section<'_>,
    directory: &Directory,
) -> Option<BTreeSet<CommonAddress>> {
    let (mut visible, given) = (BTreeSet::new(), section.list("stations", name)?);
    let names: BTreeSet<_> = given.iter().map(|(_, name)| name).collect();
    for (line, name) in &given {
        match directory.addresses.get(name) {
            Some(address) => visible.extend(*address),
            None if directory.complete => {
                let defined = directory.addresses.keys().map(String::as_str);
                let advice = unknown_name(name, defined, "stations");
                section.problem(*line, format!("there is no station {}; {advice}", quoted(name)));
            }
            None => {}
        }
    }
    let mut left_out = directory.addresses.iter().filter(|(name, _)| !names.contains(name));
    if let Some((name, Some(address))) =
        left_out.find(|(_, it)| it.is_some_and(|it| visible.contains(&it)))
        && section.report().is_clean()
    {
        let message = format!(
            "a group sees a common address whole, and {} is part of {address}; add it",
            quoted(name)
        );
        section.reject("stations", message);
    }
    Some(visible)
}
