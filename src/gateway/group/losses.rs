//! The one check that everything passes on its way to a master, and the account of what fails it.

use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::view::View;
use super::window::{Item, Kind, Window};
use crate::asdu::{Asdu, Cause, Sizes};
use crate::journal::Record;
use crate::settings::GroupSettings;
use crate::util::concerns::Concerns;
use crate::util::text::counted;
use crate::util::throttle::Throttle;

/// A loss cannot be mended, so it needs attention for this long.
const REMEMBERED: Duration = Duration::from_secs(24 * 3600);

#[derive(Default)]
pub struct Losses {
    events: usize,
    pub concerns: Concerns,
    log: Throttle,
}

impl Losses {
    /// The record in the terms now in force, if the group is to have it.
    pub fn restate<I>(
        &mut self,
        record: Record,
        group: &GroupSettings,
        view: &View<I>,
    ) -> Option<Record> {
        if !view.register.is_for(&record, group) {
            return None;
        }
        let stored = Arc::clone(&record.asdu);
        view.register.restate(record, view.zone).unwrap_or_else(|why| {
            self.note(&stored, &why, &group.name, view.now);
            None
        })
    }

    /// The first part of the item that a master can take; the others come next from `window`. An
    /// event may have been stored in another type, while `max_apdu` was larger, or before causes
    /// were checked.
    pub fn fit<I>(
        &mut self,
        mut item: Item,
        window: &mut Window,
        group: &str,
        view: &View<I>,
    ) -> Option<Item> {
        if item.asdu.cause.is_undefined() && matches!(item.kind, Kind::Event(_) | Kind::Change) {
            Arc::make_mut(&mut item.asdu).cause = Cause::SPONTANEOUS;
        }
        let (kind, fits) =
            (item.kind, |asdu: &Asdu| asdu.encoded_len(Sizes::IEC104) <= view.max_len);
        let record = item.into_record();
        let whole = match view.register.reshape(&record) {
            None if fits(&record.asdu) => return Some(Item::of(kind, record)),
            None => vec![record],
            Some(runs) => runs,
        };
        let mut parts: Vec<_> = whole.into_iter().flat_map(|it| it.split(view.max_len)).collect();
        for part in parts.extract_if(.., |part| !fits(&part.asdu)) {
            self.note(&part.asdu, &"they are longer than `max_apdu`", group, view.now);
        }
        let mut parts = parts.into_iter().map(|part| Item::of(kind, part));
        let first = parts.next();
        parts.rev().for_each(|part| window.resend.push_front(part));
        first
    }

    fn note(&mut self, asdu: &Asdu, why: &dyn Display, group: &str, now: Instant) {
        self.events += asdu.count();
        self.log.warn(now, format_args!("group {group}: events are not delivered: {why}: {asdu}"));
        let cause = format!("{} could not be delivered: {why}", counted(self.events, "event"));
        let remedy = "read them with `gw104 journal list`, before newer events replace them";
        self.concerns.raise("undeliverable", cause, remedy, now);
        self.concerns.limit("undeliverable", REMEMBERED);
    }
}
