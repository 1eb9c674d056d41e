//! Unanswered requests on an RTU line, whose replies may still come.
//!
//! An RTU reply does not say which request it answers. So no request is sent while an overdue
//! reply could pass for its own, but for a write's read of its other bits, which is then repeated.
//! A unit answers in order, so a reply settles all before it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use super::pdu::Request;

/// For how many response timeouts an overdue reply is reckoned with.
const PATIENCE: u32 = 4;
const MAX_PER_UNIT: usize = 16;

#[derive(Clone, PartialEq)]
struct Debt {
    unit: u8,
    request: Request,
    sent: Instant,
    /// Until then the unit is not read at all.
    guard_ends: Option<Instant>,
    expires: Instant,
    repeat: Repeat,
}

/// Whether the same read may go again while its reply is owed.
#[derive(Clone, Copy, PartialEq)]
enum Repeat {
    Retry,
    /// It has had a reply that may have been an earlier one's. So will each repeat, without end.
    Endless,
    Barred,
}

#[derive(Default)]
pub struct Overdue {
    /// Oldest first.
    debts: Vec<Debt>,
    /// Units that may owe a reply to an unknown request, and get none until then.
    left_alone: BTreeMap<u8, Instant>,
}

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
        if self.debts.iter().filter(|debt| debt.unit == unit).count() >= MAX_PER_UNIT
            && let Some(oldest) = self.debts.iter().position(|debt| debt.unit == unit)
        {
            self.debts.remove(oldest);
        }
        let Range { start: sent, end: due } = awaited;
        let guard_ends = guard.then(|| due + timeout);
        self.debts.push(Debt {
            unit,
            request,
            sent,
            guard_ends,
            expires: due + timeout * PATIENCE,
            repeat: if guard { Repeat::Retry } else { Repeat::Endless },
        });
    }

    pub fn has_debts(&self) -> bool {
        !self.debts.is_empty()
    }

    pub fn inherit(&mut self, earlier: &Self) {
        let new = Vec::from_iter(earlier.debts.iter().filter(|it| !self.debts.contains(it)));
        self.debts.extend(new.into_iter().cloned());
    }

    pub fn leave_alone(&mut self, unit: u8, until: Instant) {
        self.left_alone.entry(unit).and_modify(|it| *it = until.max(*it)).or_insert(until);
    }

    /// Whether the unit is not read at all just now.
    pub fn guards(&self, unit: u8) -> bool {
        self.left_alone.contains_key(&unit)
            || self.debts.iter().any(|debt| debt.unit == unit && debt.guard_ends.is_some())
    }

    pub fn bars(&self, unit: u8, request: &Request) -> bool {
        if self.left_alone.contains_key(&unit) {
            return true;
        }
        let is_read = matches!(request, Request::Read(_));
        self.debts.iter().filter(|debt| debt.unit == unit).any(|debt| {
            // The same read may be repeated: either reply holds the right registers.
            let is_repeat = is_read && debt.request == *request && debt.repeat != Repeat::Barred;
            is_read && debt.guard_ends.is_some()
                || !is_repeat && debt.request.reply_passes_for(request)
        })
    }

    /// Lets the debts run out that polls would renew for ever, if they bar this request.
    pub fn make_way_for(&mut self, unit: u8, request: &Request) {
        self.end_repeats(unit, |owed| owed.reply_passes_for(request));
    }

    /// The same for a poll, which its own debt does not bar.
    pub fn make_way_for_poll(&mut self, unit: u8, poll: &Request) {
        self.end_repeats(unit, |owed| owed != poll && owed.reply_passes_for(poll));
    }

    fn end_repeats(&mut self, unit: u8, is_chosen: impl Fn(&Request) -> bool) {
        let barring = |it: &&mut Debt| it.unit == unit && is_chosen(&it.request);
        for debt in self.debts.iter_mut().filter(barring).filter(|it| it.repeat == Repeat::Endless)
        {
            debt.repeat = Repeat::Barred;
        }
    }

    pub fn bars_even_a_repeat(&self, unit: u8, request: &Request) -> bool {
        self.guards(unit)
            || self
                .debts
                .iter()
                .any(|debt| debt.unit == unit && debt.request.reply_passes_for(request))
    }

    /// Whether `pdu` may be the overdue reply to anything but this request, as sent `since` then.
    pub fn may_be_anothers(&self, unit: u8, pdu: &[u8], request: &Request, since: Instant) -> bool {
        let is_own = |debt: &Debt| debt.request == *request && since <= debt.sent;
        let mut others = self.debts.iter().filter(|debt| debt.unit == unit && !is_own(debt));
        others.any(|debt| debt.request.decode_reply(pdu).is_some())
    }

    /// Whether `pdu` may be an overdue reply, which is then no longer expected.
    pub fn settle(&mut self, unit: u8, pdu: &[u8]) -> bool {
        let answered = |debt: &Debt| debt.unit == unit && debt.request.decode_reply(pdu).is_some();
        let Some(position) = self.debts.iter().position(answered) else { return false };
        let later = self.debts.split_off(position + 1);
        self.forget(unit);
        self.debts.extend(later);
        true
    }

    pub fn forget(&mut self, unit: u8) {
        self.debts.retain(|debt| debt.unit != unit);
    }

    pub fn expire(&mut self, now: Instant) {
        self.left_alone.retain(|_, until| now < *until);
        self.debts.retain_mut(|debt| {
            debt.guard_ends.take_if(|ends| *ends <= now);
            now < debt.expires
        });
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let debts = self.debts.iter().map(|debt| debt.guard_ends.unwrap_or(debt.expires));
        debts.chain(self.left_alone.values().copied()).min()
    }
}
