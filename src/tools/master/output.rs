//! One line for each object on the terminal, and one row in the CSV file.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use jiff::Timestamp;

use super::server::Server;
use crate::asdu::{Asdu, Cp24, Cp56, Element, Object, TypeId, quality};
use crate::util::text::guarded;

const HEADINGS: &str = "time,server,direction,type,mnemonic,cause,cause_name,negative,test,\
                        originator,common_address,ioa,value,quality,time_tag,fields\n";

#[derive(Clone, Copy)]
pub enum Direction {
    Sent,
    Received,
}

pub struct Output {
    csv: Option<File>,
}

/// On standard error, which leaves standard output to the objects.
pub fn note(server: &Server, message: impl Display) {
    _ = writeln!(io::stderr(), "{:.3} {server} {message}", Timestamp::now());
}

impl Output {
    pub fn open(csv: Option<&Path>) -> Result<Self, String> {
        let open = |path: &Path| {
            let mut file = File::options().create(true).append(true).open(path)?;
            if file.metadata()?.len() == 0 {
                file.write_all(HEADINGS.as_bytes())?;
            }
            Ok::<_, io::Error>(file)
        };
        let csv = csv.map(|path| {
            open(path).map_err(|error| format!("cannot write {}: {error}", path.display()))
        });
        Ok(Self { csv: csv.transpose()? })
    }

    pub fn record(&self, server: &Server, direction: Direction, asdu: &Asdu) -> Result<(), String> {
        let time = format!("{:.3}", Timestamp::now());
        let (arrow, word) = match direction {
            Direction::Sent => ("->", "sent"),
            Direction::Received => ("<-", "received"),
        };
        if let Some(file) = &self.csv {
            write_rows(file, &[time.clone(), server.to_string(), word.into()], asdu)
                .map_err(|error| format!("cannot write the CSV file: {error}"))?;
        }
        let header = asdu.header_as(asdu.type_id);
        let sequence = if asdu.sequence { " SQ" } else { "" };
        let start = format!("{time} {server} {arrow} {header}{sequence}");
        let line = |object: Object<'_>| {
            format!("{start} IOA={}{}\n", object.ioa, object.fields(asdu.type_id))
        };
        let lines: String = asdu.objects().map(line).collect();
        let text = if lines.is_empty() { format!("{start}\n") } else { lines };
        match io::stdout().write_all(text.as_bytes()) {
            // Its reader, such as `head`, has had enough.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => std::process::exit(0),
            printed => printed.map_err(|error| format!("cannot print: {error}")),
        }
    }
}

fn write_rows(file: &File, start: &[String], asdu: &Asdu) -> csv::Result<()> {
    let mut writer = csv::Writer::from_writer(file);
    let type_id = asdu.type_id;
    for object in asdu.objects() {
        let cells = [
            type_id.0.to_string(),
            type_id.info().map_or("", |info| info.mnemonic).into(),
            asdu.cause.0.to_string(),
            asdu.cause.to_string(),
            u8::from(asdu.negative).to_string(),
            u8::from(asdu.test).to_string(),
            asdu.originator.to_string(),
            asdu.common_address.to_string(),
            object.ioa.to_string(),
            value(object, type_id).unwrap_or_default(),
            flags(object, type_id).join(" "),
            time_tag(object, type_id).unwrap_or_default(),
            object.fields(type_id).to_string().trim_start().into(),
        ];
        writer.write_record(start.iter().cloned().chain(cells).map(|cell| guarded(&cell)))?;
    }
    Ok(writer.flush()?)
}

fn value(object: Object<'_>, type_id: TypeId) -> Option<String> {
    let number = object.number(type_id)?;
    let is_float = type_id.elements().first() == Some(&Element::Float);
    Some(if is_float { (number as f32).to_string() } else { number.to_string() })
}

fn flags(object: Object<'_>, type_id: TypeId) -> Vec<&'static str> {
    let mut names = Vec::new();
    for (element, octets) in object.elements(type_id) {
        names.extend(quality::names(element.quality(octets)));
        if let (Element::Bcr, Some(last)) = (element, octets.last()) {
            let bits = [(0x80, "IV"), (0x40, "CA"), (0x20, "CY")];
            names.extend(bits.iter().filter(|(bit, _)| last & bit != 0).map(|(_, name)| name));
        }
    }
    names
}

fn time_tag(object: Object<'_>, type_id: TypeId) -> Option<String> {
    match type_id.tag()? {
        Element::Cp24 => Cp24::at_end_of(object.data).map(|tag| tag.to_string()),
        _ => Cp56::at_end_of(object.data).map(|tag| tag.to_string()),
    }
}
