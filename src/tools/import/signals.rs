//! From the rows of a list to what the device holds, and where.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::addresses::{self, Addresses, Place};
use super::findings::Findings;
use super::list::{Column, List};
use super::options::{Options, Role};
use super::rows::Row;
use super::scaling::{Scaling, Scalings};
use super::words::{self, Access, Content, joined};
use crate::keys::point_values;
use crate::modbus::{Coding, Format, Order, Table};
use crate::util::text::{flag, quoted};

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Number,
    State,
    Bits,
    ScaleFactor,
}

pub struct Signal {
    pub row: usize,
    pub name: String,
    /// Those in all columns of names, by which other rows may call it.
    pub names: Vec<String>,
    pub table: Table,
    pub address: u16,
    pub bit: Option<u8>,
    pub shape: Shape,
    pub format: Format,
    /// As far as its row says.
    pub order: Option<Order>,
    pub scaling: Scaling,
    pub invalid_when: String,
    /// A SunSpec accumulator, which is 0 where it is not implemented.
    pub accumulates: bool,
    pub access: Option<Access>,
    pub ioa: Option<u32>,
}

pub struct Signals {
    pub all: Vec<Signal>,
    /// As far as the titles say.
    pub order: Option<Order>,
    pub names_exponents: bool,
}

/// Why a row gives no signal.
enum Without {
    Skipped(String),
    Question(String),
}

fn skipped<T>(why: &str) -> Result<T, Without> {
    Err(Without::Skipped(why.into()))
}

struct Reader<'a> {
    list: &'a List,
    options: &'a Options,
    addresses: Addresses<'a>,
    scalings: Scalings<'a>,
    /// The bits that one of `Role::Size` stands for.
    size_unit: u32,
    /// The column of bits has a cell in every row, so also in those that are no bit.
    bits_are_filler: bool,
    shared_addresses: HashSet<&'a str>,
    titled_table: Option<Table>,
    /// Of the last row that had an address. Rows of its bits may follow.
    parent: Option<(Place, Table, Format)>,
}

pub fn read(list: &List, options: &Options, findings: &mut Findings) -> Signals {
    let scalings = Scalings::new(list, options, findings);
    let order = list.titles.iter().find_map(|title| words::order_in_title(title));
    let mut signals = Signals { all: Vec::new(), order, names_exponents: scalings.names_exponents };
    let Some(addresses) = Addresses::new(list, options, findings) else { return signals };
    let (mut seen, cells) = (HashSet::new(), list.rows.iter().map(|row| addresses.cell(row)));
    let mut addressed = list.rows.iter().filter(|row| !addresses.cell(row).is_empty());
    let mut reader = Reader {
        size_unit: size_unit(list, &addresses),
        bits_are_filler: addressed.all(|row| !list.cell(row, Role::Bit).is_empty()),
        shared_addresses: cells.filter(|cell| !seen.insert(*cell)).collect(),
        titled_table: list.titles.iter().rev().find_map(|title| words::table_in_title(title)),
        parent: None,
        list,
        options,
        addresses,
        scalings,
    };
    ask_which_device(list, options, findings);
    for row in &list.rows {
        match reader.signal(row, findings) {
            Ok(signal) => signals.all.push(signal),
            Err(Without::Skipped(why)) => findings.skip(row.number, &why),
            Err(Without::Question(question)) => findings.ask(Some(row.number), &question),
        }
    }
    count_bits_from_0(&mut signals.all, options, findings);
    signals
}

fn ask_which_device(list: &List, options: &Options, findings: &mut Findings) {
    let Some(column) = list.column(Role::Device) else { return };
    let devices: BTreeSet<_> = list.filled(column).collect();
    if options.device.is_none() && devices.len() > 1 {
        let flags: Vec<_> = devices.iter().take(10).map(|it| flag("device", it)).collect();
        findings.ask(
            None,
            &format!("{} names several devices; give {}", column.label(), flags.join(" or ")),
        );
    }
}

/// Registers, bytes or bits: whichever fits the most formats, and the steps between addresses.
fn size_unit(list: &List, addresses: &Addresses<'_>) -> u32 {
    let heading = list.column(Role::Size).map(|it| joined(&it.heading)).unwrap_or_default();
    let said =
        [("byte", 8), ("bit", 1)].iter().find(|it| heading.contains(it.0)).map_or(16, |it| it.1);
    let mut fits = BTreeMap::from([(said, 1)]);
    for row in &list.rows {
        let size = words::size(list.cell(row, Role::Size)).map(|it| it.0);
        if let Some((size, (Content::Number(format), _))) =
            size.and_then(|it| Some((it, words::content(list.cell(row, Role::Format))?)))
        {
            let unit = [16, 8, 1]
                .into_iter()
                .find(|unit| size.checked_mul(*unit) == Some(format.bits().into()));
            unit.inspect(|&unit| *fits.entry(unit).or_default() += 2);
        }
    }
    for [row, next] in list.rows.array_windows() {
        let step = || addresses.place(next)?.address.checked_sub(addresses.place(row)?.address);
        let size = words::size(list.cell(row, Role::Size)).map(|it| it.0);
        if said == 16 && step().is_some_and(|step| step > 0 && size == Some(2 * u32::from(step))) {
            *fits.entry(8).or_default() += 2;
        }
    }
    fits.into_iter().max_by_key(|&(_, count)| count).map_or(said, |(unit, _)| unit)
}

fn count_bits_from_0(signals: &mut Vec<Signal>, options: &Options, findings: &mut Findings) {
    let bits = || signals.iter().filter_map(|it| Some((it.bit?, it.format.bits())));
    if options.first_bit.is_none() && bits().all(|(bit, _)| bit != 0) && bits().next().is_some() {
        match bits().any(|(bit, width)| u16::from(bit) == width) {
            true => {
                findings.ask(None, "do the bits count from 1? give --first-bit 1 or --first-bit 0")
            }
            false => findings.assume(
                None,
                "bits count from 0, the least significant; otherwise give --first-bit 1",
            ),
        }
    }
    signals.retain_mut(|signal| {
        let Some(bit) = signal.bit else { return true };
        signal.bit = bit
            .checked_sub(options.first_bit.unwrap_or(0))
            .filter(|&bit| u16::from(bit) < signal.format.bits());
        if signal.bit.is_none() {
            findings.skip(signal.row, "the value has no such bit");
        }
        signal.bit.is_some()
    });
}

impl Reader<'_> {
    fn signal(&mut self, row: &Row, findings: &mut Findings) -> Result<Signal, Without> {
        let list = self.list;
        let device = list.cell(row, Role::Device);
        if self.options.device.as_ref().is_some_and(|wanted| !device.is_empty() && wanted != device)
        {
            return skipped("of another device");
        }
        let place = self.place(row)?;
        let names: Vec<_> = list
            .all(Role::Name)
            .map(|column| column.cell(row).to_owned())
            .filter(|it| !it.is_empty())
            .collect();
        let (name, word) =
            (names.first().cloned().unwrap_or_default(), list.cell(row, Role::Format));
        if words::is_reserved(&name)
            || (name.is_empty() && word.is_empty() && list.column(Role::Name).is_some())
        {
            return skipped("reserved");
        }
        let (content, order) = match words::content(word) {
            Some((Content::Text, _)) => return skipped("text, a date or a time"),
            Some((Content::Reserved, _)) => return skipped("reserved"),
            Some((content, order)) => (Some(content), order),
            None if word.is_empty() => (None, None),
            None => return Err(unknown_word("format", word, "i32")),
        };
        if let Some(fault) = list.fault_in(row) {
            return Err(Without::Question(fault));
        }
        let table = self.table(row, place, content, findings)?;
        let bit = self.bit(row, place, content)?.filter(|_| !table.holds_bits());
        let (shape, format) = match (table.holds_bits(), bit) {
            (true, _) if matches!(content, Some(Content::Number(it)) if it.bits() > 16) => {
                return Err(Without::Question(format!(
                    "{} does not fit the table {table}; give --table or --column table=HEADING",
                    quoted(word)
                )));
            }
            (true, _) => (Shape::State, Format::U16),
            (false, Some(_)) => (Shape::State, self.format_around_bit(place, table, content)),
            (false, None) => self.shape(row, place, table, content)?,
        };
        if bit.is_none() || !self.addresses.cell(row).is_empty() {
            self.parent = Some((Place { bit: None, registers: None, ..place }, table, format));
        }
        let order = match list.cell(row, Role::Order) {
            cell if cell.is_empty() || table.holds_bits() => order,
            cell if format.registers() == 1 => words::order(cell),
            cell => {
                Some(words::order(cell).ok_or_else(|| unknown_word("byte order", cell, "cdab"))?)
            }
        };
        let scaling = match shape {
            Shape::Number => {
                self.scalings.of(row, &name, format.coding() != Coding::Float, findings)
            }
            _ => Scaling { scale: 1.0, ..Scaling::default() },
        };
        Ok(Signal {
            row: row.number,
            access: list
                .column(Role::Access)
                .and_then(|it| words::access(it.cell(row), &it.heading)),
            invalid_when: list.cell(row, Role::InvalidWhen).replace(' ', ""),
            accumulates: joined(word).starts_with("acc"),
            ioa: point_values::ioa(list.cell(row, Role::Ioa)).ok().map(|ioa| ioa.0),
            address: place.address,
            name,
            names,
            table,
            bit,
            shape,
            format,
            order,
            scaling,
        })
    }

    fn place(&mut self, row: &Row) -> Result<Place, Without> {
        let cell = self.addresses.cell(row);
        let is_a_bit = cell.is_empty() && addresses::bit(self.list.cell(row, Role::Bit)).is_some();
        match (self.addresses.place(row), self.parent) {
            (Some(place), _) => {
                self.parent = self.parent.filter(|(parent, ..)| parent.address == place.address);
                Ok(place)
            }
            (None, Some((parent, table, _))) if is_a_bit => {
                Ok(Place { table: Some(table), ..parent })
            }
            _ if row.filled().count() > 2 && cell.contains(char::is_numeric) => {
                self.parent = None;
                skipped("the address is not understood, or out of range")
            }
            _ => {
                if row.filled().count() <= 2 {
                    self.titled_table =
                        row.filled().find_map(words::table_in_title).or(self.titled_table);
                }
                skipped("no address: a title or a remark")
            }
        }
    }

    fn table(
        &self,
        row: &Row,
        place: Place,
        content: Option<Content>,
        findings: &mut Findings,
    ) -> Result<Table, Without> {
        let cell = self.list.cell(row, Role::Table);
        let named = words::tables(cell);
        let is_untold = cell.is_empty() && self.titled_table.is_none();
        let fits = |table: &Table| {
            is_untold || named.contains(table) || named.is_empty() && !cell.is_empty()
        };
        let chosen = self.options.table.filter(fits);
        match (place.table, chosen, &named[..]) {
            (Some(table), _, [_, ..]) if !named.contains(&table) => {
                let ignore = self
                    .list
                    .column(Role::Table)
                    .map(|it| it.flag(Role::Ignore))
                    .unwrap_or_default();
                Err(Without::Question(format!(
                    "the address and {} name different tables; give {ignore}, or other --addresses",
                    quoted(cell)
                )))
            }
            (Some(table), ..) | (None, Some(table), _) | (None, None, &[table]) => Ok(table),
            (None, None, [Table::Input, Table::Holding]) => {
                findings.assume(Some(row.number), "either table serves, and holding is read");
                Ok(Table::Holding)
            }
            _ if !cell.is_empty() => Err(unknown_word("table", cell, "holding")),
            _ if let Some(table) = self.titled_table => {
                findings.assume(
                    Some(row.number),
                    &format!(
                        "the table is {table}, going by a title; --word TITLE=- passes one over"
                    ),
                );
                Ok(table)
            }
            _ if self.scalings.names_exponents || content == Some(Content::ScaleFactor) => {
                Ok(Table::Holding)
            }
            // Goes on with a guess, so that one run asks all.
            _ => {
                findings.ask(Some(row.number), WHICH_TABLE);
                Ok(Table::Holding)
            }
        }
    }

    fn bit(
        &self,
        row: &Row,
        place: Place,
        content: Option<Content>,
    ) -> Result<Option<u8>, Without> {
        let cell = self.list.cell(row, Role::Bit);
        let is_number = matches!(content, Some(Content::Number(_) | Content::Unsized(_)));
        let is_filler = is_number
            && self.bits_are_filler
            && !self.shared_addresses.contains(self.addresses.cell(row));
        match addresses::bit(cell) {
            _ if place.bit.is_some() || cell.is_empty() || is_filler => Ok(place.bit),
            None => skipped("a field of several bits"),
            bit => Ok(bit),
        }
    }

    fn format_around_bit(&self, place: Place, table: Table, content: Option<Content>) -> Format {
        let own = match content {
            Some(Content::Number(format)) if format.is_binary() => Some(format.bits()),
            Some(Content::Bits(bits)) => bits,
            _ => None,
        };
        let of_parent = self.parent.filter(|it| it.1 == table).map(|it| it.2.bits());
        let natural = if self.options.wide_registers.has(table, place.address) { 32 } else { 16 };
        words::format_of(Coding::Unsigned, own.or(of_parent).unwrap_or(natural).max(16))
            .unwrap_or(Format::U16)
    }

    /// As far as the row says so beside its format.
    fn is_signed(&self, row: &Row, in_size: Option<bool>) -> Result<Option<bool>, Without> {
        let marks_signs = |it: &Column| joined(&it.heading).contains("sign");
        let has_mark = self.list.column(Role::Size).is_some_and(marks_signs);
        match self.list.cell(row, Role::Sign) {
            "" => Ok(in_size.or(has_mark.then_some(false))),
            cell => {
                words::is_signed(cell).map(Some).ok_or_else(|| unknown_word("sign", cell, "signed"))
            }
        }
    }

    fn shape(
        &self,
        row: &Row,
        place: Place,
        table: Table,
        content: Option<Content>,
    ) -> Result<(Shape, Format), Without> {
        let width = if self.options.wide_registers.has(table, place.address) { 2 } else { 1 };
        let size = match self.list.cell(row, Role::Size) {
            "" => None,
            cell => Some(words::size(cell).ok_or_else(|| unknown_word("size", cell, "2"))?),
        };
        let content = with_sign(content, self.is_signed(row, size.and_then(|it| it.1))?);
        let size = size.and_then(|it| it.0.checked_mul(self.size_unit));
        let bits = size
            .or(place.registers.map(|it| it * 16))
            .filter(|&it| it > 0)
            .map(|it| u16::try_from(it).unwrap_or(u16::MAX));
        let bits = if width == 2 { bits.map(|it| it.max(32)).or(Some(32)) } else { bits };
        let sized =
            |coding, bits: Option<u16>| bits.and_then(|bits| words::format_of(coding, bits));
        let word = self.list.cell(row, Role::Format);
        let (shape, format) = match content.or(self.options.format.map(Content::Number)) {
            Some(Content::Number(format)) => (Shape::Number, Some(format)),
            Some(Content::Unsized(_)) if bits.is_none() => return Err(unknown_word("format", word, "i16")),
            Some(Content::Unsized(coding)) => (Shape::Number, sized(coding, bits)),
            Some(Content::Bits(own)) => (Shape::Bits, sized(Coding::Unsigned, own.or(bits).or(Some(16))).filter(|it| it.bits() <= 32)),
            Some(Content::ScaleFactor) => (Shape::ScaleFactor, Some(Format::I16)),
            Some(_) => (Shape::State, sized(Coding::Unsigned, Some(16 * width))),
            None => return Err(Without::Question("what is their format? give such as --format u16 or --format f32, or --column format=HEADING".into())),
        };
        // One register for 32 bits is asked about, with the rows around it.
        let fits = |format: &Format| {
            bits.is_none_or(|bits| {
                bits.div_ceil(16) == format.registers()
                    || (bits, format.bits()) == (16, 32)
                    || width == 2
            })
        };
        let format = format.filter(fits).ok_or(Without::Skipped(
            "the size does not fit the format: an array, or a value that is not supported".into(),
        ))?;
        match bits == Some(16) && format.bits() == 32 {
            true => Err(Without::Question(WIDE.into())),
            false => Ok((shape, format)),
        }
    }
}

fn with_sign(content: Option<Content>, is_signed: Option<bool>) -> Option<Content> {
    let Some(is_signed) = is_signed else { return content };
    let coding = if is_signed { Coding::Signed } else { Coding::Unsigned };
    match content {
        Some(Content::Number(format)) if format.is_binary() => {
            words::format_of(coding, format.bits()).map(Content::Number)
        }
        None | Some(Content::Unsized(Coding::Signed | Coding::Unsigned)) => {
            Some(Content::Unsized(coding))
        }
        other => other,
    }
}

const WHICH_TABLE: &str = "which table are they in? give --table holding (function 3), --table input (4), --table coil (1) or --table discrete (2)";
pub const WIDE: &str = "does one register hold 32 bits, as in a flow computer? give its ranges, as in --wide-registers 5001-5999,7001-7999; otherwise correct the list";

fn unknown_word(what: &str, word: &str, example: &str) -> Without {
    let given = |meaning| flag("word", &format!("{word}={meaning}"));
    let skip = if what == "format" { format!(", or {}", given("skip")) } else { String::new() };
    Without::Question(format!(
        "which {what} is {}? say so, as in {}{skip}",
        quoted(word),
        given(example)
    ))
}
