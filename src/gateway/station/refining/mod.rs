//! What a station's settings make of its source's changes, whatever the source. In this order:
//! chatter is blocked, derived points follow their inputs, and what is hidden or untimed becomes so.
//!
//! Each step takes all the outputs of one input, and puts back what is left of them.

mod chatter;
mod derived;
mod news;

use std::collections::BTreeSet;
use std::time::Instant;

use self::chatter::Filters;
use self::derived::Derivations;
use self::news::News;
use crate::asdu::{Asdu, Ioa, Role};
use crate::gateway::image::Key;
use crate::gateway::message::Output;
use crate::gateway::source::Scope;
use crate::settings::StationSettings;
use crate::util::deadlines::earliest;

#[derive(Default)]
pub struct Refinery {
    filters: Filters,
    pub derivations: Derivations,
    is_untimed_by_default: bool,
    /// The points that are timed the other way.
    exceptions: BTreeSet<Ioa>,
}

fn is_untimed_by_default(station: &StationSettings) -> bool {
    station.device().is_some_and(|device| !device.timed)
}

impl Refinery {
    /// Gives a station the refinery that its settings need, and none if they need none.
    pub fn configure(own: &mut Option<Box<Self>>, scope: &mut Scope) {
        let station = &scope.image.settings;
        let is_needed = !(station.derived.is_empty() && scope.image.points.hidden.is_empty())
            || is_untimed_by_default(station)
            || station
                .monitored()
                .any(|it| it.extras.chatter.is_some() || it.extras.timed == Some(false));
        if is_needed || own.is_some() {
            own.get_or_insert_default().take_settings(scope);
        }
        own.take_if(|_| !is_needed);
    }

    fn take_settings(&mut self, scope: &mut Scope) {
        let station = &scope.image.settings;
        self.is_untimed_by_default = is_untimed_by_default(station);
        let exceptions =
            station.monitored().filter(|it| it.extras.timed == Some(self.is_untimed_by_default));
        self.exceptions = exceptions.map(|it| it.ioa).collect();
        self.filters.configure(scope);
        self.derivations.configure(scope);
    }

    /// Follows every input, and returns the next deadline.
    pub fn proceed(&mut self, scope: &mut Scope) -> Option<Instant> {
        let next = earliest([self.filters.proceed(scope), self.derivations.proceed(scope)]);
        for output in scope.out.take_all() {
            match News::of(output) {
                Ok(news) => self.finish(&news, scope),
                Err(Output::Reply(asker, asdu)) if asdu.type_id.is_monitored() => {
                    let hidden = &scope.image.points.hidden;
                    let shown = asdu.renumbered(|ioa| (!hidden.contains(&ioa)).then_some(ioa));
                    shown.into_iter().for_each(|asdu| scope.out.push(Output::Reply(asker, asdu)));
                }
                Err(other) => scope.out.push(other),
            }
        }
        next
    }

    fn finish(&self, news: &News, scope: &mut Scope) {
        let (mut timed, mut untimed) = (Vec::new(), Vec::new());
        for (position, object) in news.asdu.objects().enumerate() {
            let is_untimed = self.is_untimed_by_default != self.exceptions.contains(&object.ioa)
                && !scope.image.settings.is_service_object(object.ioa);
            if !scope.image.points.hidden.contains(&object.ioa) {
                if is_untimed && news.is_event { &mut untimed } else { &mut timed }.push(position);
            }
        }
        news.send_only(&timed, scope.out);
        if let Some(mut news) = news.only(&untimed) {
            news.asdu = news.asdu.untimed();
            // A counter's reading is worth having however late. Any other value would mislead.
            news.is_event = news.asdu.type_id.role() == Role::Counter;
            keys(&news.asdu).for_each(|key| scope.image.points.note_change(key));
            news.send(scope.out);
        }
    }
}

fn keys(asdu: &Asdu) -> impl Iterator<Item = Key> {
    asdu.objects().filter_map(|object| Key::of(asdu.type_id, object.ioa))
}
