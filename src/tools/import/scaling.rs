//! What a row's raw number is multiplied by, from its factor, its unit, or another register.

use super::findings::Findings;
use super::headings::{is_about_limits, suggested};
use super::list::{Column, List};
use super::options::{Factors, Options, Role};
use super::rows::Row;
use super::wording;
use super::words::joined;
use crate::keys::values::is_digits;
use crate::util::text::{flag, quoted};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Factor {
    /// It is as the column's heading says.
    Bare(f64),
    /// It says by itself that it multiplies, as `/10` and `x0.1` do.
    Times(f64),
}

#[derive(Clone, Default)]
pub struct Scaling {
    pub scale: f64,
    pub offset: f64,
    /// The name of the row that holds the power of ten.
    pub exponent: Option<String>,
    /// Without the scale that it had.
    pub unit: String,
}

/// `None` also for `1,000`, whose mark may be that of thousands.
pub fn number(text: &str) -> Option<f64> {
    let text = text.trim().replace('−', "-").replace(',', ".");
    let is_grouped = text
        .split_once('.')
        .is_some_and(|(head, tail)| tail == "000" && is_digits(head) && !head.starts_with('0'));
    let is_plain = text.bytes().all(|it| b"0123456789.-+eE".contains(&it));
    text.parse().ok().filter(|number: &f64| number.is_finite() && is_plain && !is_grouped)
}

pub fn factor(text: &str) -> Option<Factor> {
    if let Some((over, under)) = text.split_once(['/', '÷']) {
        let over = if over.trim().is_empty() { 1.0 } else { number(over)? };
        return Some(Factor::Times(over / number(under)?));
    } else if let Some(power) = text.strip_prefix("10^") {
        return Some(Factor::Times(power_of_ten(number(power)?)?));
    }
    // `x10` may say what the device has done to the value, or what is to be done to the register.
    match text.trim_matches(['x', 'X', '×', '*']) {
        bare if bare.len() < text.len() && number(bare)? < 1.0 => number(bare).map(Factor::Times),
        bare => number(bare).map(Factor::Bare),
    }
}

/// The decimals of `FIX2`.
pub fn fixed_point(text: &str) -> Option<f64> {
    text.strip_prefix("FIX").filter(|it| it.len() == 1).and_then(number)
}

fn power_of_ten(exponent: f64) -> Option<f64> {
    let power = 10_f64.powi(exponent.abs() as i32);
    (exponent.fract() == 0.0 && exponent.abs() <= 12.0)
        .then(|| if exponent < 0.0 { 1.0 / power } else { power })
}

/// The scale in `0.1V`, `1/10 °C` or `V/10`, and the unit. `None` for such as `V*10` or `1e-3 A`.
pub fn split_unit(text: &str) -> Option<(f64, &str)> {
    let (scale, unit) = split_plain_unit(text)?;
    // A digit may follow a letter, as in `m3`. In a remark such as `0-100 %` it may be anywhere.
    let is_remark = unit == text && text.starts_with(char::is_numeric) && !text.starts_with("10-");
    let has_number = unit.char_indices().any(|(at, it)| {
        let follows_letter = unit[..at].ends_with(|it: char| it.is_alphabetic() || it == '^');
        it.is_numeric() && !follows_letter
    });
    (is_remark || !has_number && wording::find(unit).is_none()).then_some((scale, unit))
}

fn split_plain_unit(text: &str) -> Option<(f64, &str)> {
    let unmarked = text.trim_start_matches(['x', 'X', '×', '*', ' ']);
    let end = unmarked
        .find(|it: char| !(it.is_ascii_digit() || ".,/".contains(it)))
        .unwrap_or(unmarked.len());
    let (lead, unit) = unmarked.split_at(end);
    // `1/min` is a unit.
    if lead.contains(|it: char| it.is_ascii_digit())
        && !lead.starts_with('/')
        && !lead.ends_with('/')
    {
        let (Factor::Bare(scale) | Factor::Times(scale)) = factor(lead)?;
        let is_doubtful = (unmarked.len() < text.len() || unit.is_empty()) && scale > 1.0;
        let is_a_remark =
            unit.trim_start().starts_with(['-', '~', ':', '=', '.', '…', '^']) || scale == 0.0;
        return if is_a_remark {
            (!unit.starts_with('^')).then_some((1.0, text))
        } else {
            (!is_doubtful).then(|| (scale, unit.trim_start_matches([' ', '*'])))
        };
    }
    let tail = |marks: &[char]| {
        text.rsplit_once(marks).and_then(|(unit, it)| Some((unit.trim(), number(it)?)))
    };
    match (tail(&['/']), tail(&['*', '×', 'x'])) {
        (Some((unit, divisor)), _) if divisor > 0.0 => Some((1.0 / divisor, unit)),
        (_, Some((unit, scale))) => (scale > 0.0 && scale <= 1.0).then_some((scale, unit)),
        _ => Some((1.0, text)),
    }
}

pub struct Scalings<'a> {
    list: &'a List,
    /// Each with what its bare numbers do. `Gain` if that is not known.
    columns: Vec<(&'a Column, Role)>,
    factors: Option<Factors>,
    /// A column names the registers of scale factors.
    pub names_exponents: bool,
}

impl<'a> Scalings<'a> {
    pub fn new(list: &'a List, options: &Options, findings: &mut Findings) -> Self {
        let scales = |it: &&Column| {
            matches!(
                it.role,
                Role::Scale | Role::Divisor | Role::Exponent | Role::Decimals | Role::Gain
            )
        };
        let columns = list.columns.iter().filter(scales);
        let names_exponents = columns.clone().any(|column| list.filled(column).any(is_a_name));
        Self {
            list,
            names_exponents,
            factors: options.factors,
            columns: columns.map(|it| (it, sense(list, it, findings))).collect(),
        }
    }

    /// `name` may end in the unit, as in `Voltage (0.1V)`.
    pub fn of(&self, row: &Row, name: &str, is_integer: bool, findings: &mut Findings) -> Scaling {
        let in_name = || {
            let (_, inner) = name.strip_suffix([')', ']'])?.rsplit_once(['(', '['])?;
            let is_fraction = |(scale, _): (f64, &str)| scale < 1.0;
            split_unit(inner).is_some_and(is_fraction).then_some(inner)
        };
        let unit = Some(self.list.cell(row, Role::Unit))
            .filter(|it| !it.is_empty())
            .or_else(in_name)
            .unwrap_or_default();
        let as_worded = || {
            let bare = unit.split(|it: char| "([*× ".contains(it)).next()?;
            Some((wording::find(unit)?.scale(self.factors?), bare))
        };
        let (scale, bare_unit) = split_unit(unit).or_else(as_worded).unwrap_or_else(|| {
            if wording::find(unit).is_some() {
                findings.ask(Some(row.number), &which_way("the unit"));
                return (1.0, unit);
            }
            let example = flag("word", &format!("{unit}=0.1 V"));
            findings.ask(
                Some(row.number),
                &format!("what is one step of the unit {}? say so, as in {example}", quoted(unit)),
            );
            (1.0, unit)
        });
        if scale != 1.0 {
            findings.assume(Some(row.number), "the number in the unit is the size of one step");
        }
        let mut scaling = Scaling {
            scale,
            unit: bare_unit.into(),
            offset: self.offset(row, findings),
            exponent: None,
        };
        for &(column, sense) in &self.columns {
            if let Err(question) = scaling.apply(column.cell(row), column, sense) {
                findings.ask(Some(row.number), &question);
            }
        }
        if scaling.scale == 1.0 && scaling.exponent.is_none() && is_integer {
            scaling.scale = self.worded_scale(row, findings).unwrap_or(1.0);
        }
        scaling
    }

    /// From the row's names and remarks.
    fn worded_scale(&self, row: &Row, findings: &mut Findings) -> Option<f64> {
        let is_free_text = |it: &&Column| match it.role {
            Role::Ignore => !it.is_given && !is_about_limits(&it.heading),
            role => role == Role::Name || role == Role::Format,
        };
        let mut texts = self.list.columns.iter().filter(is_free_text);
        let (column, worded) = texts.find_map(|it| Some((it, wording::find(it.cell(row))?)))?;
        match self.factors {
            None => findings.ask(Some(row.number), &which_way(&column.label())),
            Some(Factors::Ignore) => {}
            Some(_) => {
                findings.assume(Some(row.number), &format!("{} tells the scale", column.label()))
            }
        }
        self.factors.map(|factors| worded.scale(factors))
    }

    fn offset(&self, row: &Row, findings: &mut Findings) -> f64 {
        let Some(column) = self.list.column(Role::Offset).or(self.list.column(Role::Shift)) else {
            let mut remarks = self.list.all(Role::Ignore).filter(|it| !it.is_given);
            if let Some(column) = remarks.find(|it| wording::speaks_of_an_offset(it.cell(row))) {
                let (label, ignore) = (column.label(), column.flag(Role::Ignore));
                let question = format!(
                    "{label} speaks of an offset; put its number into a column `Offset`, or give {ignore}"
                );
                findings.ask(Some(row.number), &question);
            }
            return 0.0;
        };
        let offset = if column.cell(row).is_empty() { Some(0.0) } else { number(column.cell(row)) };
        if offset.is_none() || (offset != Some(0.0) && column.role == Role::Shift) {
            let (label, add, ignore) =
                (column.label(), column.flag(Role::Offset), column.flag(Role::Ignore));
            findings.ask(
                Some(row.number),
                &format!(
                    "is {label} a number that is added after scaling? give {add} if so, or {ignore}"
                ),
            );
        }
        offset.unwrap_or(0.0)
    }
}

fn which_way(place: &str) -> String {
    format!(
        "{place} speaks of a factor, such as x10 or /100; give --factors divide if x10 means that the register holds ten times the value, --factors multiply if a tenth of it, or --factors ignore"
    )
}

fn is_a_name(cell: &str) -> bool {
    factor(cell).is_none() && cell.starts_with(char::is_alphabetic) && joined(cell).ends_with("sf")
}

/// Nobody divides by 0.1, except those who call it gain or scale factor.
fn sense(list: &List, column: &Column, findings: &mut Findings) -> Role {
    let heading = joined(&column.heading);
    let mut bare = list.filled(column).filter_map(number).filter(|&it| it != 1.0);
    let is_fraction = |it: f64| it > 0.0 && it < 1.0;
    let multiplies = match column.role {
        Role::Gain if heading.contains("gain") || heading.contains("scalefactor") => false,
        // Only its cells have made it a factor.
        Role::Gain if !suggested(&column.heading).contains(&Role::Gain) => false,
        Role::Gain if heading.contains("multipl") => bare.any(is_fraction),
        Role::Gain => bare.clone().next().is_some() && bare.all(is_fraction),
        role => return role,
    };
    if multiplies {
        findings.assume(None, &format!("{} multiplies, since it holds fractions", column.label()));
    }
    if multiplies { Role::Scale } else { Role::Gain }
}

impl Scaling {
    fn apply(&mut self, cell: &str, column: &Column, sense: Role) -> Result<(), String> {
        let is_near = |a: f64, b: f64| (a / b - 1.0).abs() < 1e-9;
        let scale = match (factor(cell), sense) {
            _ if cell.is_empty() => return Ok(()),
            // Beside `FIX2` stand words such as `ENUM`, and `TEMP` with one decimal.
            (None, Role::Decimals)
                if cell.chars().all(|it| it.is_ascii_uppercase() || it.is_ascii_digit()) =>
            {
                power_of_ten(-fixed_point(cell).unwrap_or(f64::from(cell == "TEMP")))
            }
            (None, Role::Exponent | Role::Gain | Role::Scale) if is_a_name(cell) => {
                self.exponent = Some(cell.into());
                return Ok(());
            }
            (None, _) => split_unit(cell)
                .filter(|it| it.0 != 1.0 || cell.starts_with('1'))
                .filter(|it| it.0 < 1.0 || sense == Role::Scale)
                .map(|it| it.0),
            (Some(Factor::Times(scale)), _) => Some(scale),
            (Some(Factor::Bare(power)), Role::Exponent) => power_of_ten(power),
            (Some(Factor::Bare(places)), Role::Decimals) => power_of_ten(-places),
            (Some(Factor::Bare(scale)), Role::Scale) => Some(scale),
            (Some(Factor::Bare(divisor)), Role::Divisor) => Some(1.0 / divisor),
            // The unit may have settled it.
            (Some(Factor::Bare(gain)), _)
                if gain == 1.0 || is_near(gain, self.scale) || is_near(1.0 / gain, self.scale) =>
            {
                return Ok(());
            }
            (Some(Factor::Bare(_)), _) => {
                let [scale, divisor, exponent, ignore] =
                    [Role::Scale, Role::Divisor, Role::Exponent, Role::Ignore]
                        .map(|role| column.flag(role));
                return Err(format!(
                    "does {} multiply or divide? give {scale} or {divisor}; for a power of ten {exponent}; or {ignore}",
                    column.label()
                ));
            }
        };
        let scale = scale.filter(|it| it.is_normal()).ok_or_else(|| {
            format!(
                "what is {} in {}? give its number, as in {}",
                quoted(cell),
                column.label(),
                flag("word", &format!("{cell}=1"))
            )
        })?;
        if scale != 1.0 && self.scale != 1.0 && !is_near(scale, self.scale) {
            return Err(format!(
                "{} and the unit or another column give different scales; leave one out, as with {}",
                column.label(),
                column.flag(Role::Ignore)
            ));
        }
        self.scale = if scale == 1.0 { self.scale } else { scale };
        Ok(())
    }
}
