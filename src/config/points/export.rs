//! From a point's settings back to the cells of a point list. Defaults are left out.

use std::fmt::Display;

use crate::keys::point_values::type_word;
use crate::keys::section::Key;
use crate::modbus::Order;
use crate::settings::{Extras, Point, Report, Shape};
use crate::util::text::show_duration;

#[derive(Default)]
pub struct Cells(pub Vec<(Key, String)>);

fn word(value: impl std::fmt::Debug) -> String {
    format!("{value:?}").to_lowercase()
}

impl Cells {
    pub fn put(&mut self, key: Key, value: Option<impl Display>) {
        self.0.extend(
            value.map(|value| (key, value.to_string())).filter(|(_, text)| !text.is_empty()),
        );
    }

    pub fn flag(&mut self, key: Key, is_set: bool) {
        self.put(key, is_set.then_some("true"));
    }

    fn number(&mut self, key: Key, number: f64, default: f64) {
        self.put(key, (number != default).then_some(number));
    }

    pub fn report(&mut self, report: Report) {
        let word = match report {
            Report::AtOnce => None,
            Report::CheckIn => Some("check-in"),
            Report::Interrogation => Some("interrogation"),
        };
        self.put("report", word);
    }

    pub fn device_point(&mut self, point: &Point) {
        self.put("type", Some(type_word(point.type_id())));
        self.put("table", Some(word(point.table)));
        self.put("address", Some(point.address));
        self.put("format", (!point.table.holds_bits()).then(|| point.format.word()));
        self.put("order", (point.order != Order::Abcd).then(|| word(point.order)));
        self.put("bit", point.bit);
        self.conversion(point.scale, point.offset, point.invert, point.deadband);
        let codes: Vec<_> = point.invalid_when.iter().map(|code| format!("{code:#X}")).collect();
        self.put("invalid_when", Some(codes.join(";")));
        self.put("poll", (!point.control).then(|| show_duration(point.poll)));
        self.extras(point.extras());
    }

    pub fn shape(&mut self, shape: &Shape) {
        self.put("source_type", Some(type_word(shape.source)));
        self.put("type", Some(type_word(shape.shown)));
        self.conversion(shape.scale, shape.offset, shape.invert, shape.deadband);
        let qualifiers = ["unspecified", "short", "long", "persistent"];
        self.put("pulse", shape.qualifier.and_then(|it| qualifiers.get(usize::from(it))));
        self.flag("source_select", shape.source_select);
        self.extras(shape.extras());
    }

    fn conversion(&mut self, scale: f64, offset: f64, invert: bool, deadband: f64) {
        self.number("scale", scale, 1.0);
        self.number("offset", offset, 0.0);
        self.flag("invert", invert);
        self.number("deadband", deadband, 0.0);
    }

    /// It names every field, so that a new key cannot be forgotten here.
    fn extras(&mut self, extras: &Extras) {
        let Extras {
            group,
            cyclic,
            background,
            smoothing,
            low_limit,
            high_limit,
            report,
            exponent_address,
            codes,
            counting,
            output,
            mirror_of: _,
            is_hidden,
            timed,
            chatter,
        } = extras;
        self.put("group", *group);
        self.put("cyclic", cyclic.map(show_duration));
        self.put("background", background.map(show_duration));
        self.put("smoothing", *smoothing);
        self.put("low_limit", *low_limit);
        self.put("high_limit", *high_limit);
        self.report(*report);
        self.put("exponent_address", *exponent_address);
        self.put("on_value", codes.map(|it| format!("{:#X}", it.on)));
        self.put("off_value", codes.map(|it| format!("{:#X}", it.off)));
        self.flag("hide", *is_hidden);
        self.put("timed", *timed);
        self.put("chatter_limit", chatter.map(|it| it.limit));
        self.put("chatter_window", chatter.map(|it| show_duration(it.window)));

        self.put("mode", counting.mode.map(|mode| format!("{mode:?}")));
        self.put("freeze_every", counting.freeze_every.map(show_duration));
        self.flag("incremental", counting.incremental);
        self.put("wrap", counting.wrap);
        self.put("serial_address", counting.serial.map(|it| it.address));
        self.put("serial_table", counting.serial.and_then(|it| it.table).map(word));
        self.put("serial_registers", counting.serial.map(|it| it.len));

        self.flag("select_required", output.select_required);
        self.put("pulse", output.pulse.map(|it| if it.long_by_default { "long" } else { "short" }));
        self.put("short_pulse", output.pulse.map(|it| show_duration(it.short)));
        self.put("long_pulse", output.pulse.map(|it| show_duration(it.long)));
        self.put("on_address", output.on_address);
        self.number("min", *output.limits.start(), f64::MIN);
        self.number("max", *output.limits.end(), f64::MAX);
        self.put("feedback_ioa", output.feedback);
        self.put("mirror_address", output.read_back.map(|it| it.address));
        self.put("mirror_table", output.read_back.and_then(|it| it.table).map(word));
        self.put("mirror_bit", output.read_back.and_then(|it| it.bit));
    }
}
