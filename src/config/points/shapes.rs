//! The keys that convert one of an outstation's points.

use super::extras;
use crate::asdu::{Role, TypeId};
use crate::keys::point_values::{
    PointType, conversion_class, deadband, point_type, scale, source_type,
};
use crate::keys::section::{Key, Section};
use crate::keys::values::{boolean, real, word};
use crate::settings::{Kind, NO_EXTRAS, Shape};

const FACTORS: &[Key] = &["scale", "divisor", "offset"];
const QUALIFIERS: [(&str, u8); 4] =
    [("unspecified", 0), ("short", 1), ("long", 2), ("persistent", 3)];

/// The source's type, the masters', and the shape if either is given.
fn values(section: &mut Section<'_>) -> (Option<[PointType; 2]>, Shape) {
    let source = section.optional("source_type", source_type);
    let shown = section.optional("type", point_type);
    let types = source.or(shown).zip(shown.or(source)).map(<[PointType; 2]>::from);
    let [source, shown] = types.map_or([TypeId::SINGLE; 2], |types| types.map(|it| it.family));
    let mut extras = extras::of_any_source(section, Kind::Single);
    extras.counting.wrap = extras::wrap(section);
    extras.output = extras::conditions(section);
    let shape = Shape {
        source,
        shown,
        scale: section.or("scale", 1.0, scale) / section.or("divisor", 1.0, scale),
        offset: section.or("offset", 0.0, real),
        invert: section.or("invert", false, boolean),
        deadband: section.or("deadband", 0.0, deadband),
        qualifier: section.optional("pulse", word(&QUALIFIERS)),
        source_select: section.or("source_select", false, boolean),
        extras: (extras != NO_EXTRAS).then(|| Box::new(extras)),
    };
    (types, shape)
}

/// Closes the section. `None` for a point that passes as it is.
pub fn read(section: &mut Section<'_>) -> Option<Box<Shape>> {
    let (types, shape) = values(section);
    section.close();
    if !section.trusts(&["source_type", "type"]) {
        return None;
    }
    let Some([source, shown]) = types else {
        if section.has_more_than(&["ioa", "source_ioa", "name", "unit", "hide", "report"]) {
            let keys = Section::keys_of(|section| _ = values(section));
            if let Some(key) = keys.into_iter().find(|key| section.has(key)) {
                let message =
                    format!("`{key}` needs `source_type`; add the type that the outstation uses");
                section.reject(key, message);
            }
        }
        return None;
    };
    if conversion_class(source.family) != conversion_class(shown.family) {
        let message = format!(
            "a {} cannot become a {}; conversions are among normalized, scaled and float, and between \
             single and double, for points and for commands",
            source.word, shown.word
        );
        section.reject("type", message);
        return None;
    }
    check(&shape, &format!("for type {}", shown.word), section);
    Some(Box::new(shape))
}

fn check(shape: &Shape, there: &str, section: &mut Section<'_>) {
    let class = conversion_class(shape.shown);
    let allowed: [(&[Key], bool); 6] = [
        (FACTORS, matches!(class, TypeId::FLOAT | TypeId::FLOAT_SETPOINT)),
        (&["invert"], matches!(class, TypeId::SINGLE | TypeId::SINGLE_COMMAND)),
        (&["deadband"], class == TypeId::FLOAT),
        (&["pulse"], matches!(class, TypeId::SINGLE_COMMAND | TypeId::STEP_COMMAND)),
        (&["source_select"], class.role() == Role::Command && class != TypeId::BITSTRING_COMMAND),
        // An outstation freezes its own groups.
        (&["group"], class != TypeId::COUNTER),
    ];
    for (keys, _) in allowed.into_iter().filter(|(_, allowed)| !allowed) {
        section.forbid(keys, there);
    }
    extras::check_for_any_source(shape.extras(), shape.shown, there, section);
    super::modbus::check_factor(shape.scale, section);
    if section.trusts(FACTORS) && section.trusts(&["min", "max"]) {
        check_reach(shape, section);
    }
}

/// The values that a type can hold.
fn reach(family: TypeId) -> Option<[f64; 2]> {
    match family {
        TypeId::NORMALIZED | TypeId::NORMALIZED_SETPOINT => Some([-1.0, 1.0]),
        TypeId::SCALED | TypeId::SCALED_SETPOINT => Some([-32768.0, 32767.0]),
        _ => None,
    }
}

/// Refuses a conversion with which no value, or next to none, could get through.
fn check_reach(shape: &Shape, section: &mut Section<'_>) {
    let is_fraction = |it| matches!(it, TypeId::NORMALIZED | TypeId::NORMALIZED_SETPOINT);
    let is_whole = |it| matches!(it, TypeId::SCALED | TypeId::SCALED_SETPOINT);
    let mixes = |a, b| is_fraction(a) && is_whole(b);
    if (mixes(shape.source, shape.shown) || mixes(shape.shown, shape.source))
        && !(section.has("scale") || section.has("divisor"))
    {
        let key = if is_fraction(shape.source) { "scale" } else { "divisor" };
        let message = format!(
            "a normalized value runs from -1 to 1, and a scaled one in whole numbers; add `{key}`, \
             such as 32768 to keep the raw number"
        );
        return section.reject("type", message);
    }
    if reach(shape.shown).is_some_and(|[least, most]| shape.deadband > most - least) {
        return section
            .reject("deadband", "no change would pass `deadband`; give it in the units of `type`");
    }
    let Some([a, b]) =
        reach(shape.source).map(|ends| ends.map(|it| it * shape.scale + shape.offset))
    else {
        return;
    };
    let (low, high) = (a.min(b), a.max(b));
    let limits = &shape.extras().output.limits;
    let [least, most] = reach(shape.shown).unwrap_or([f64::MIN, f64::MAX]);
    if low > most.min(*limits.end()) || high < least.max(*limits.start()) {
        let message = format!(
            "the outstation's values come to {low} to {high}, and none of them fits `type`, `min` and \
             `max`; check `scale` and `offset`"
        );
        section.reject("source_type", message);
    } else if shape.shown == TypeId::SCALED && high - low < 1.0 {
        let message = format!(
            "the outstation's values come to {low} to {high}, which is less than one step of a \
             scaled value; raise `scale`"
        );
        section.reject("type", message);
    } else if shape.deadband > high - low {
        let message = format!(
            "the values run from {low} to {high}, so no change would pass `deadband`; give it in \
             those units"
        );
        section.reject("deadband", message);
    }
}
