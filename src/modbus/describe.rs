//! Frames in words, for the traffic log.

use std::fmt;

use super::pdu::{EXCEPTION_FLAG, Exception, Request};
use super::rtu::RtuSettings;
use super::tcp::{TcpFrame, TcpFramer};

/// One Modbus TCP frame: a request if `sent`, otherwise a reply.
pub fn tcp(octets: &[u8], sent: bool) -> impl fmt::Display {
    fmt::from_fn(move |f| match TcpFramer::default().next_frame(&mut &*octets) {
        Ok(Some(TcpFrame { transaction, unit, pdu })) => {
            write!(f, "transaction {transaction}, unit {unit}: ")?;
            if sent { request(f, &pdu) } else { reply(f, &pdu) }
        }
        Ok(None) => f.write_str("part of a frame"),
        Err(fault) => write!(f, "{fault}"),
    })
}

/// One frame of a serial line, or noise.
pub fn serial(line: RtuSettings, octets: &[u8], sent: bool) -> impl fmt::Display {
    fmt::from_fn(move |f| match line.unframe(octets) {
        Some((unit, pdu)) => {
            write!(f, "unit {unit}: ")?;
            if sent { request(f, &pdu) } else { reply(f, &pdu) }
        }
        None => {
            f.write_str("no frame:")?;
            octets.iter().try_for_each(|octet| write!(f, " {octet:02X}"))
        }
    })
}

fn request(f: &mut fmt::Formatter, pdu: &[u8]) -> fmt::Result {
    match Request::decode(pdu).ok().or_else(|| Request::decode_wide_write(pdu)) {
        Some(request) => write!(f, "{request}"),
        None => f.write_str("unknown request"),
    }
}

fn reply(f: &mut fmt::Formatter, pdu: &[u8]) -> fmt::Result {
    match *pdu {
        [function, code] if function & EXCEPTION_FLAG != 0 => {
            write!(f, "function {} refused with {}", function ^ EXCEPTION_FLAG, Exception(code))
        }
        [1 | 2, _, ref data @ ..] => {
            f.write_str("bits")?;
            data.iter().try_for_each(|octet| write!(f, " {:08b}", octet.reverse_bits()))
        }
        [3 | 4, _, ref data @ ..] => {
            f.write_str("registers")?;
            data.as_chunks().0.iter().try_for_each(|[high, low]| write!(f, " {high:02X}{low:02X}"))
        }
        [5 | 6 | 15 | 16, high, low, _, _] | [6, high, low, _, _, _, _] => {
            write!(f, "written at {}", u16::from_be_bytes([high, low]))
        }
        _ => f.write_str("unknown reply"),
    }
}
