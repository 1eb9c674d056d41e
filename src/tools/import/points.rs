//! From what the device holds to the gateway's points: their types, and their keys as text.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::findings::Findings;
use super::options::Options;
use super::signals::{Shape, Signal, Signals, WIDE};
use super::words::{self, Access, joined};
use crate::keys::point_values;
use crate::modbus::{Coding, DeviceSettings, Format, Order, Table};
use crate::util::text::{FORMULA_STARTS, flag, is_cell_error, is_hidden, quoted};

/// The columns that an import writes, after `ioa`.
pub const KEYS: [&str; 13] = [
    "name",
    "type",
    "table",
    "address",
    "format",
    "order",
    "bit",
    "scale",
    "divisor",
    "offset",
    "exponent_address",
    "invalid_when",
    "unit",
];
/// A shorter name of a scale factor, such as `V_SF`, is the start of too many others.
const SHORTEST_STEM: usize = 4;
const LONGEST_TEXT: usize = 200;

#[derive(Clone, Default)]
pub struct Point {
    pub ioa: Option<u32>,
    /// By `KEYS`.
    pub cells: [String; KEYS.len()],
}

impl Point {
    pub fn get(&self, key: &str) -> &str {
        KEYS.iter().position(|it| *it == key).map_or("", |at| &self.cells[at])
    }

    fn set(&mut self, key: &str, value: Option<impl ToString>) {
        if let Some((at, value)) = KEYS.iter().position(|it| *it == key).zip(value) {
            self.cells[at] = value.to_string();
        }
    }

    pub fn is_command(&self) -> bool {
        self.get("type").ends_with("command") || self.get("type").ends_with("setpoint")
    }
}

/// As the gateway takes it. A semicolon would start a cell in some spreadsheets.
pub fn as_text(cell: &str) -> String {
    let cell = cell.strip_prefix('\'').filter(|it| it.starts_with(FORMULA_STARTS)).unwrap_or(cell);
    let text: String =
        cell.replace(is_hidden, " ").replace(';', ",").trim().chars().take(LONGEST_TEXT).collect();
    if is_cell_error(&text) { String::new() } else { text.trim().into() }
}

/// The registers of SunSpec's scale factors, by their names.
struct ScaleFactors(BTreeMap<String, BTreeSet<(Table, u16)>>);

fn is_scale_factor(signal: &Signal) -> bool {
    signal.shape == Shape::ScaleFactor || signal.names.iter().any(|name| name.ends_with("_SF"))
}

impl ScaleFactors {
    fn new(signals: &[Signal]) -> Self {
        let mut by_name = BTreeMap::<_, BTreeSet<_>>::new();
        for signal in signals.iter().filter(|it| is_scale_factor(it)) {
            for name in &signal.names {
                by_name.entry(joined(name)).or_default().insert((signal.table, signal.address));
            }
        }
        Self(by_name)
    }

    /// Several models may use one name, so the nearest counts.
    fn nearest(&self, name: &str, signal: &Signal) -> Option<u16> {
        let (places, own) = (self.0.get(name)?, (signal.table, signal.address));
        let around = [places.range(own..).next(), places.range(..own).next_back()];
        let addresses =
            around.into_iter().flatten().filter(|it| it.0 == signal.table).map(|it| it.1);
        let reach = DeviceSettings::default().max_registers - signal.format.registers();
        addresses
            .min_by_key(|it| it.abs_diff(signal.address))
            .filter(|it| it.abs_diff(signal.address) <= reach)
    }

    /// `Err` if it has one that cannot be found.
    fn of(
        &self,
        signal: &Signal,
        are_named: bool,
        findings: &mut Findings,
    ) -> Result<Option<u16>, ()> {
        if let Some(name) = &signal.scaling.exponent {
            return self.nearest(&joined(name), signal).map(Some).ok_or(());
        } else if are_named
            || self.0.is_empty()
            || is_scale_factor(signal)
            || signal.shape != Shape::Number
            || signal.format.coding() == Coding::Float
        {
            return Ok(None);
        }
        let name = joined(&signal.name);
        let mut stems =
            (SHORTEST_STEM..=name.len().min(64)).rev().filter_map(|len| name.get(..len));
        let found = self.nearest(&format!("{name}sf"), signal);
        let Some(address) =
            found.or_else(|| stems.find_map(|stem| self.nearest(&format!("{stem}sf"), signal)))
        else {
            // A number without a unit is a code.
            return if signal.scaling.unit.is_empty() { Ok(None) } else { Err(()) };
        };
        findings.assume(
            Some(signal.row),
            "the scale factor is the one whose name begins like the value's",
        );
        Ok(Some(address))
    }
}

pub fn from_signals(signals: &Signals, options: &Options, findings: &mut Findings) -> Vec<Point> {
    let factors = ScaleFactors::new(&signals.all);
    let is_sunspec = !factors.0.is_empty();
    let (mut points, mut places) = (Vec::new(), HashSet::new());
    let mut used_factors = HashSet::new();
    ask_about_overlaps(&signals.all, options, findings);
    for signal in &signals.all {
        let row = signal.row;
        let exponent = factors.of(signal, signals.names_exponents, findings);
        let area =
            options.wide_registers.area(signal.table, signal.address, signal.format.registers());
        let skipped = match exponent {
            _ if is_scale_factor(signal) => "scale factors, which are read with their values",
            _ if signal.access == Some(Access::Write) && !options.commands => {
                "write only; --commands makes commands of them"
            }
            _ if area.end() > 1 << 16 => "the value passes the end of its table",
            _ if area.is_wide && signal.format.registers() % 2 != 0 => {
                "the format does not fill a wide register"
            }
            _ if !places.insert((
                signal.table,
                signal.address,
                signal.bit,
                signal.format.word(),
                signal.access == Some(Access::Write),
            )) =>
            {
                "the same as an earlier row"
            }
            Err(()) => "the scale factor is not found, or too far off for one read",
            Ok(_) => "",
        };
        if !skipped.is_empty() {
            findings.skip(row, skipped);
            continue;
        }
        let order = order(signal, signals.order, is_sunspec, options, findings);
        let exponent = exponent.unwrap_or_default();
        used_factors.extend(exponent);
        let point = common(signal, order);
        if signal.access != Some(Access::Write) {
            points.push(monitored(point.clone(), signal, exponent, is_sunspec, findings));
        }
        if options.commands && matches!(signal.access, Some(Access::Write | Access::Both)) {
            points.extend(command(point, signal, exponent, findings));
        }
    }
    let unused =
        signals.all.iter().filter(|it| is_scale_factor(it) && !used_factors.contains(&it.address));
    for factor in unused.filter(|_| !signals.names_exponents) {
        let skip = flag("word", &format!("{}=reserved", factor.name));
        findings.ask(Some(factor.row), &format!("which values does this scale factor serve? name it beside each, in a column `SF`; or give {skip}"));
    }
    if options.commands
        && signals.all.iter().all(|it| it.access.is_none())
        && !signals.all.is_empty()
    {
        findings.ask(None, "which rows may be written? no column says so; give --column access=HEADING, or leave out --commands");
    }
    if !options.wide_registers.0.is_empty() {
        findings.assume(None, "the station has the same ranges in `modbus.wide_registers`");
    }
    points
}

fn ask_about_overlaps(signals: &[Signal], options: &Options, findings: &mut Findings) {
    let is_long = |it: &&Signal| {
        it.format.registers() == 2 && !options.wide_registers.has(it.table, it.address)
    };
    let places: HashSet<_> =
        signals.iter().filter(is_long).map(|it| (it.table, u32::from(it.address))).collect();
    for signal in signals.iter().filter(is_long) {
        if places.contains(&(signal.table, u32::from(signal.address) + 1)) {
            findings.ask(Some(signal.row), WIDE);
        }
    }
}

fn order(
    signal: &Signal,
    titled: Option<Order>,
    is_sunspec: bool,
    options: &Options,
    findings: &mut Findings,
) -> Order {
    let row = Some(signal.row);
    let is_one_register =
        options.wide_registers.area(signal.table, signal.address, signal.format.registers()).len
            == 1;
    match (signal.order, options.order, titled) {
        (Some(order), ..) => order,
        _ if signal.format.registers() == 1 => Order::Abcd,
        (_, Some(order), _) => order,
        (.., Some(order)) => {
            findings.assume(None, &format!("the byte order is {order}, going by a title"));
            order
        }
        _ if is_sunspec || is_one_register => {
            findings.assume(None, "the byte order is abcd, as SunSpec and flow computers have it");
            Order::Abcd
        }
        _ => {
            findings.ask(row, "which word comes first? give --order abcd for the high word, or --order cdab for the low one");
            Order::Abcd
        }
    }
}

/// What a point and its command share.
fn common(signal: &Signal, order: Order) -> Point {
    let (mut point, scaling) = (Point::default(), &signal.scaling);
    point.set("name", Some(&signal.name));
    point.set("table", Some(signal.table));
    point.set("address", Some(signal.address));
    point.set("format", Some(signal.format).filter(|_| !signal.table.holds_bits()));
    point.set("order", Some(order).filter(|&it| it != Order::Abcd));
    point.set("bit", signal.bit);
    point.set("offset", Some(scaling.offset).filter(|&it| it != 0.0));
    point.set("unit", Some(&scaling.unit));
    // A third has no exact decimal.
    let divisor = (1.0 / scaling.scale).round();
    match scaling.scale.to_string().len() > 12 && 1.0 / divisor == scaling.scale {
        true => point.set("divisor", Some(divisor)),
        false => point.set("scale", Some(scaling.scale).filter(|&it| it != 1.0)),
    }
    point
}

fn monitored(
    mut point: Point,
    signal: &Signal,
    exponent: Option<u16>,
    is_sunspec: bool,
    findings: &mut Findings,
) -> Point {
    let (scaling, row) = (&signal.scaling, Some(signal.row));
    let counts = words::is_energy(&scaling.unit)
        && signal.format.bits() >= 32
        && signal.format.coding() != Coding::Float
        && scaling.offset == 0.0;
    let kind = match signal.shape {
        Shape::State => "single",
        Shape::Bits => "bitstring",
        _ if counts => "counter",
        _ => "float",
    };
    point.ioa = signal.ioa;
    point.set("type", Some(kind));
    point.set("exponent_address", exponent);
    if counts {
        findings.assume(row, "energy is a counter, which masters get in whole steps of its unit");
        ["scale", "divisor"].into_iter().for_each(|key| point.set(key, Some("")));
        point.set(
            "unit",
            (scaling.scale != 1.0).then(|| format!("{} {}", scaling.scale, scaling.unit)),
        );
    }
    if signal.table.holds_bits() {
        return point;
    } else if signal.invalid_when.is_empty() && is_sunspec {
        findings.assume(None, "SunSpec's codes for \"not implemented\" mean no value");
        point.set("invalid_when", not_implemented(signal).map(|code| format!("{code:#X}")));
    } else if point_values::code(&signal.invalid_when, signal.format).is_ok() {
        point.set("invalid_when", Some(&signal.invalid_when));
    } else if !["", "nan"].contains(&joined(&signal.invalid_when).as_str()) {
        let example = flag("word", &format!("{}=0xFFFF", signal.invalid_when));
        findings.ask(
            row,
            &format!(
                "which code for no value is {}? say so, as in {example}",
                quoted(&signal.invalid_when)
            ),
        );
    }
    point
}

fn not_implemented(signal: &Signal) -> Option<u64> {
    let format: Format = signal.format;
    match format.coding() {
        _ if signal.accumulates => Some(0),
        Coding::Unsigned => Some(format.all_ones()),
        Coding::Signed => Some(1 << (format.bits() - 1)),
        _ => None,
    }
}

fn command(
    mut point: Point,
    signal: &Signal,
    exponent: Option<u16>,
    findings: &mut Findings,
) -> Option<Point> {
    let kind = match signal.shape {
        _ if matches!(signal.table, Table::Input | Table::Discrete) => {
            Err("no command, since the table cannot be written")
        }
        _ if exponent.is_some() => {
            Err("no command, since its scale is in another register; add it with a fixed `scale`")
        }
        Shape::State => Ok("single-command"),
        Shape::Bits => Err(
            "no command for a whole field of bits; add one for each bit that masters may switch",
        ),
        _ => Ok("float-setpoint"),
    };
    point.ioa = signal.ioa;
    point.set("type", Some(kind.map_err(|why| findings.skip(signal.row, why)).ok()?));
    findings.assume(
        Some(signal.row),
        "masters may write them, without limits; add `min` and `max` to setpoints",
    );
    Some(point)
}
