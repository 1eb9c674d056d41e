//! Unanswered requests on an RTU line, whose replies may still come.
//!
//! An RTU reply does not say which request it answers. So no request is sent while an overdue
//! reply could pass for its own, but for a write's read of its other bits, which is then repeated.
//! A unit answers in order, so a reply settles all before it.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::pdu::Request;

/// For how many response timeouts an overdue reply is reckoned with.
const PATIENCE: u32 = 4;
const MAX_PER_UNIT: usize = 16;

struct Debt {
    unit: u8,
    request: Request,
    sent: Instant,
    /// Until then the unit is not read at all.
    guard_ends: Option<Instant>,
    expires: Instant,
}

/// Oldest first.
#[derive(Default)]
pub struct Overdue(Vec<Debt>);

impl Overdue {
    /// `awaited` lasts from the request to the end of its timeout.
    pub fn add(
        &mut self,
        unit: u8,
        request: Request,
        timeout: Duration,
        guard: bool,
        awaited: Range<Instant>,
    ) {
        if self.0.iter().filter(|debt| debt.unit == unit).count() >= MAX_PER_UNIT
            && let Some(oldest) = self.0.iter().position(|debt| debt.unit == unit)
        {
            self.0.remove(oldest);
        }
        let Range { start: sent, end: due } = awaited;
        let guard_ends = guard.then(|| due + timeout);
        self.0.push(Debt { unit, request, sent, guard_ends, expires: due + timeout * PATIENCE });
    }

    /// Whether the unit is not read at all just now.
    pub fn guards(&self, unit: u8) -> bool {
        self.0.iter().any(|debt| debt.unit == unit && debt.guard_ends.is_some())
    }

    pub fn bars(&self, unit: u8, request: &Request) -> bool {
        let is_read = matches!(request, Request::Read(_));
        self.0.iter().filter(|debt| debt.unit == unit).any(|debt| {
            // The same read may be repeated: either reply holds the right registers.
            let is_repeat = is_read && debt.request == *request;
            is_read && debt.guard_ends.is_some()
                || !is_repeat && debt.request.reply_passes_for(request)
        })
    }

    pub fn bars_even_a_repeat(&self, unit: u8, request: &Request) -> bool {
        self.guards(unit)
            || self.0.iter().any(|debt| debt.unit == unit && debt.request.reply_passes_for(request))
    }

    /// Whether `pdu` may be the overdue reply to anything but this request, as sent `since` then.
    pub fn may_be_anothers(&self, unit: u8, pdu: &[u8], request: &Request, since: Instant) -> bool {
        let is_own = |debt: &Debt| debt.request == *request && since <= debt.sent;
        let mut others = self.0.iter().filter(|debt| debt.unit == unit && !is_own(debt));
        others.any(|debt| debt.request.decode_reply(pdu).is_some())
    }

    /// Whether `pdu` may be an overdue reply, which is then no longer expected.
    pub fn settle(&mut self, unit: u8, pdu: &[u8]) -> bool {
        let answered = |debt: &Debt| debt.unit == unit && debt.request.decode_reply(pdu).is_some();
        let Some(position) = self.0.iter().position(answered) else { return false };
        let later = self.0.split_off(position + 1);
        self.forget(unit);
        self.0.extend(later);
        true
    }

    pub fn forget(&mut self, unit: u8) {
        self.0.retain(|debt| debt.unit != unit);
    }

    pub fn expire(&mut self, now: Instant) {
        self.0.retain_mut(|debt| {
            debt.guard_ends.take_if(|ends| *ends <= now);
            now < debt.expires
        });
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.0.iter().map(|debt| debt.guard_ends.unwrap_or(debt.expires)).min()
    }
}
