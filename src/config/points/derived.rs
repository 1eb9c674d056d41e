//! `derived`: the points that the gateway makes from a station's own indications.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::entries::{Entries, Given};
use super::lists::read_alone;
use crate::asdu::{Ioa, TypeId};
use crate::keys::claims::Claims;
use crate::keys::point_values::{ioa, point_type, report, type_word};
use crate::keys::section::{Key, Section};
use crate::keys::values::{HOUR, boolean, duration, integer, label};
use crate::settings::{Derived, Extras, NO_EXTRAS, Rule, StationSettings};

/// Of all derived points of a station together. A change costs as many steps, at worst.
const MAX_INPUTS: usize = 100_000;

pub type Points = BTreeMap<Ioa, Derived>;

pub fn keys() -> Vec<Key> {
    Section::keys_of(|section| _ = point(section))
}

pub fn read(given: Given<'_>, station: &Section<'_>) -> Points {
    let mut points = read_alone(given, keys, station, points);
    let problem = |message| station.problem(station.line_of("derived"), message);
    if points.values().map(|it| it.rule.inputs().len()).sum::<usize>() > MAX_INPUTS {
        problem(format!(
            "the derived points have over {MAX_INPUTS} inputs; divide them among stations"
        ));
    } else if let Err(circle) = rank(&mut points) {
        let circle = circle.iter().map(Ioa::to_string).collect::<Vec<_>>().join(" uses ");
        problem(format!("derived points form a circle: {circle}; take one input out"));
    }
    points
}

fn points(entries: Entries<'_>) -> Points {
    let (mut points, mut addresses) = (Points::new(), Claims::default());
    entries.for_each(|mut section| {
        if let Some((ioa, point)) = point(&mut section) {
            addresses.unique(ioa, &mut section, "ioa");
            points.insert(ioa, point);
        }
    });
    points
}

fn point(section: &mut Section<'_>) -> Option<(Ioa, Derived)> {
    let own = section.required("ioa", "the address that masters see", ioa);
    let given_type = section.optional("type", point_type);
    let name = section.or("name", String::new(), label).into();
    let [off, on] = ["off_ioa", "on_ioa"].map(|key| section.optional(key, ioa));
    let transit = section.or("transit", Duration::ZERO, duration(Duration::ZERO..=HOUR));
    let [any, all] = ["any_of", "all_of"].map(|key| {
        let inputs: BTreeSet<_> = section.list(key, ioa)?.into_iter().map(|it| it.1).collect();
        Some(Vec::from_iter(inputs))
    });
    let extras = Extras {
        group: section.optional("group", integer(1..=16)),
        report: report(section),
        timed: section.optional("timed", boolean),
        is_hidden: section.or("hide", false, boolean),
        ..NO_EXTRAS.clone()
    };
    section.close();
    if !section.trusts(&["off_ioa", "on_ioa", "any_of", "all_of"]) {
        return None;
    }
    let rule = match (off, on, any, all) {
        (Some(off), Some(on), None, None) if off == on => {
            section.reject("on_ioa", "`on_ioa` is the same as `off_ioa`; give the other contact");
            return None;
        }
        (Some(off), Some(on), None, None) => Rule::Contacts { off, on, transit },
        (None, None, Some(inputs), None) => Rule::AnyOf(inputs),
        (None, None, None, Some(inputs)) => Rule::AllOf(inputs),
        _ => {
            section.reject(
                "ioa",
                "it needs one rule; give `off_ioa` with `on_ioa`, or `any_of`, or `all_of`",
            );
            return None;
        }
    };
    if rule.type_id() == TypeId::SINGLE {
        section.forbid(&["transit"], "without `off_ioa` and `on_ioa`");
    }
    if given_type.is_some_and(|given| given.family != rule.type_id()) {
        let word = type_word(rule.type_id());
        section.reject("type", format!("its rule makes a {word} point; use `type: {word}`"));
    }
    Some((own?, Derived { name, rule, rank: 0, extras }))
}

/// Ranks each point above its inputs, or finds a circle.
fn rank(points: &mut Points) -> Result<(), Vec<Ioa>> {
    let (mut users, mut unranked) = (BTreeMap::<Ioa, Vec<Ioa>>::new(), BTreeMap::new());
    for (&ioa, point) in &*points {
        let inputs = point.rule.inputs().into_iter().filter(|input| points.contains_key(input));
        unranked.insert(ioa, inputs.inspect(|&it| users.entry(it).or_default().push(ioa)).count());
    }
    let mut ready =
        Vec::from_iter(unranked.extract_if(.., |_, inputs| *inputs == 0).map(|it| it.0));
    let mut next_rank = 0..;
    while let Some(ioa) = ready.pop() {
        points.entry(ioa).and_modify(|point| point.rank = next_rank.next().unwrap_or_default());
        for &user in users.get(&ioa).into_iter().flatten() {
            unranked.entry(user).and_modify(|inputs| *inputs -= 1);
            ready.extend(unranked.extract_if(user..=user, |_, inputs| *inputs == 0).map(|it| it.0));
        }
    }
    // Each that is left has an input that is left, so following those must come round.
    let (mut path, mut seen) = (Vec::new(), BTreeSet::new());
    let mut next = unranked.keys().next().copied();
    while let Some(ioa) = next {
        path.push(ioa);
        if !seen.insert(ioa) {
            return Err(path.into_iter().skip_while(|&it| it != ioa).collect());
        }
        next = points[&ioa].rule.inputs().into_iter().find(|input| unranked.contains_key(input));
    }
    Ok(())
}

pub fn inputs(points: &Points) -> BTreeSet<Ioa> {
    points.values().flat_map(|point| point.rule.inputs()).collect()
}

/// Checks the derived points against the rest of their station.
pub fn check(station: &StationSettings, section: &Section<'_>) {
    // A point with a mistake of its own is absent, and must not make a second message.
    if station.derived.is_empty() || !section.report().is_clean() {
        return;
    }
    let (line, mut types) = (section.line_of("derived"), BTreeMap::new());
    let indicators = station.indicators.iter().map(|&(_, ioa)| (ioa, TypeId::SINGLE));
    let known = station.monitored().map(|it| (it.ioa, it.type_id)).chain(indicators);
    let mut shared =
        Vec::from_iter(known.filter(|&(ioa, it)| types.insert(ioa, it).is_some()).map(|it| it.0));
    let numbering = station.outstation().map(|it| &it.numbering);
    let is_untyped = |ioa: &Ioa| {
        let listed = numbering.and_then(|it| it.listed(*ioa));
        listed.is_some_and(|it| it.monitored.is_none() && it.control.is_none())
    };
    shared.extend(station.derived.keys().copied().filter(is_untyped));
    for ioa in shared {
        section.problem(
            line,
            format!("derived point {ioa} has the IOA of another point; give each its own"),
        );
    }
    let mut unlisted = BTreeSet::new();
    for (ioa, point) in &station.derived {
        for input in point.rule.inputs() {
            let fault = match types.get(&input) {
                Some(&(TypeId::SINGLE | TypeId::DOUBLE)) => continue,
                Some(&other) => {
                    format!("is of type {}; use single or double points", type_word(other))
                }
                None if is_untyped(&input) => continue,
                None if may_be_learned(station, input) => {
                    unlisted.insert(input);
                    continue;
                }
                None => "is no point of this station; give its IOA as masters would see it".into(),
            };
            section.problem(line, format!("input {input} of derived point {ioa} {fault}"));
        }
    }
    if let Some(first) = unlisted.first() {
        let message = format!(
            "inputs of derived points that are not in `points` cannot be checked: {}, the first IOA {first}",
            unlisted.len()
        );
        section.notice(line, &message);
    }
}

/// Whether the station's outstation could send a point that shows at this address.
fn may_be_learned(station: &StationSettings, ioa: Ioa) -> bool {
    let Some(own) = station.outstation() else { return false };
    let source = own.numbering.source_of(ioa).filter(|&source| source <= own.sizes.max_ioa());
    source.is_some()
        && own.numbering.command(ioa).is_none()
        && station.ioas.contains(&ioa)
        && !station.is_service_object(ioa)
}
