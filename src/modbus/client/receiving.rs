//! Which request a received frame answers.

use std::time::Instant;

use super::{Client, Exchange, Framing, Link, Purpose};
use crate::modbus::rtu::Heard;
use crate::modbus::{Event, Failure, Fault, Reply, Request, TcpFrame};

/// Octets are searched for RTU frames in portions, so that a flood takes linear time.
const PORTION: usize = 256;

impl Client {
    pub fn handle_bytes(&mut self, octets: &[u8], now: Instant) {
        match self.framing {
            Framing::Tcp(_) => self.handle_tcp_bytes(octets, now),
            Framing::Rtu(_) if self.link != Link::Open => {}
            Framing::Rtu(_) => {
                octets.chunks(PORTION).for_each(|part| self.handle_rtu_bytes(part, now))
            }
        }
    }

    /// An octet came with a parity or framing error.
    pub fn handle_spoiled(&mut self, octet: u8, now: Instant) {
        let (Link::Open, Framing::Rtu(wire)) = (self.link, &mut self.framing) else { return };
        if wire.spoil(octet, now) {
            self.report(Fault::Parity);
        }
        self.handle_rtu_bytes(&[], now);
    }

    fn handle_tcp_bytes(&mut self, mut octets: &[u8], now: Instant) {
        while let (Link::Open, Framing::Tcp(framer)) = (self.link, &mut self.framing) {
            let unread = octets;
            match framer.next_frame(&mut octets) {
                Ok(Some(frame)) => {
                    let is_the_awaited =
                        self.exchange.is_some() && frame.transaction == self.transaction;
                    self.handle_tcp_frame(frame, now);
                    // Others send it after the frame, where it would spoil the next.
                    if is_the_awaited && octets.len() == 1 {
                        break;
                    }
                }
                Ok(None) => break,
                Err(fault) => {
                    self.trace(false, || unread.to_vec());
                    self.report(fault);
                    self.reconnect(Failure::BadReply, now);
                }
            }
        }
    }

    fn handle_tcp_frame(&mut self, frame: TcpFrame, now: Instant) {
        self.trace(false, || frame.encode());
        self.silent_since = None;
        let TcpFrame { transaction, unit, pdu } = frame;
        let Some(exchange) = self.exchange.take_if(|_| transaction == self.transaction) else {
            return self.report(Fault::LateReply { unit, transaction });
        };
        let asked = self.devices[exchange.device].settings.unit;
        // Units 0 and 255 mean "whoever is at this address", who may answer under its own number.
        let reply = if unit == asked || matches!(asked, 0 | 255) {
            let area = exchange.request.area();
            // Some devices count a spare octet into the frame's length.
            let trimmed = || exchange.request.decode_reply(pdu.split_last()?.1);
            exchange
                .request
                .decode_reply(&pdu)
                .or_else(trimmed)
                .ok_or(Fault::Mismatch { unit, area })
        } else {
            Err(Fault::WrongUnit { asked, answered: unit })
        };
        self.handle_reply(exchange, reply, now);
    }

    fn handle_rtu_bytes(&mut self, octets: &[u8], now: Instant) {
        if let Framing::Rtu(wire) = &mut self.framing {
            wire.push(octets, now);
        }
        while let Framing::Rtu(wire) = &mut self.framing
            && let Some(heard) = wire.poll_heard()
        {
            match heard {
                Heard::Reply(frame) => self.handle_rtu_frame(&frame, now),
                Heard::Echo(frame) if self.watched => self.events.push_back(Event::Echo(frame)),
                Heard::Echo(_) => {}
                Heard::Noise(octets) => self.report_noise(octets),
                Heard::Fault(fault) => self.report(fault),
            }
        }
    }

    /// A frame that is not the reply leaves the request waiting, as the reply may yet follow.
    fn handle_rtu_frame(&mut self, frame: &[u8], now: Instant) {
        let Framing::Rtu(wire) = &self.framing else { return };
        let Some((unit, ref pdu)) = wire.settings.unframe(frame) else { return };
        self.trace(false, || frame.to_vec());
        self.silent_since = None;
        let may_have_wrong_bits = self.exchange.as_ref().is_some_and(|it| {
            let since = self.writes.first_read().unwrap_or(it.sent);
            matches!(it.purpose, Purpose::OtherBits(_))
                && self.overdue.may_be_anothers(unit, pdu, &it.request, since)
        });
        let maybe_late = self.overdue.settle(unit, pdu);
        let reply = match self.match_rtu_reply(unit, pdu) {
            Ok(reply) => reply,
            Err(_) if maybe_late => return self.report(Fault::Unasked { unit }),
            Err(fault) => return self.report(fault),
        };
        let Some(mut exchange) = self.exchange.take() else { return };
        if may_have_wrong_bits {
            exchange.purpose = Purpose::Outdated;
            self.writes.forget_other_bits();
        }
        if let Framing::Rtu(wire) = &mut self.framing
            && let Some(fault) = wire.handle_answered(frame.len())
        {
            self.report(fault);
        }
        if maybe_late {
            self.expect_late_reply(&exchange, false);
        } else {
            self.overdue.forget(unit);
        }
        // An exception names only the function, so it may be that of an earlier write.
        let in_doubt = maybe_late && matches!(exchange.request, Request::Write { .. });
        let reply = if in_doubt { Err(Fault::Unasked { unit }) } else { Ok(reply) };
        self.handle_reply(exchange, reply, now);
    }

    fn match_rtu_reply(&self, unit: u8, pdu: &[u8]) -> Result<Reply, Fault> {
        let Exchange { device, request, .. } =
            self.exchange.as_ref().ok_or(Fault::Unasked { unit })?;
        let asked = self.devices[*device].settings.unit;
        if unit != asked {
            return Err(Fault::WrongUnit { asked, answered: unit });
        }
        request.decode_reply(pdu).ok_or(Fault::Mismatch { unit, area: request.area() })
    }

    pub(super) fn report_noise(&mut self, octets: Vec<u8>) {
        let len = octets.len();
        if len > 0 {
            self.trace(false, || octets);
            self.report(Fault::Noise { len });
        }
    }

    fn handle_reply(&mut self, exchange: Exchange, reply: Result<Reply, Fault>, now: Instant) {
        self.counters.replies += u64::from(reply.is_ok());
        self.counters.exceptions += u64::from(matches!(reply, Ok(Reply::Refused(_))));
        let outcome = match reply {
            Ok(Reply::Refused(exception)) if exception.means_no_answer() => {
                Err(Failure::Unreachable(exception))
            }
            Ok(reply) => Ok(reply),
            Err(fault) => {
                self.report(fault);
                Err(Failure::BadReply)
            }
        };
        self.conclude(exchange, outcome, now);
    }
}
