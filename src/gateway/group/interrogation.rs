//! The answer to an interrogation, read from the image as the window opens.

use std::collections::VecDeque;

use crate::asdu::{Asdu, Cause, Sizes};
use crate::gateway::image::{Key, Points};
use crate::settings::StationId;

/// From this length on, a run saves more in addresses than its own APDU costs.
const WORTHWHILE_RUN: usize = 5;
/// Masters that know service objects demand SQ=1 wherever it is possible.
const SHORTEST_RUN: usize = 2;
const MAX_OBJECTS: usize = 127;

pub struct Interrogation {
    pub station: StationId,
    /// As in `Asker`.
    pub joint: Option<u64>,
    pub request: Asdu,
    /// If not, it gives what there is, and is terminated negatively.
    pub is_whole: bool,
    /// How many of the service objects have been sent.
    service_sent: usize,
    next: Key,
    /// Points in no long run, gathered to fill an ASDU. They are read when it is sent.
    loose: VecDeque<Key>,
}

impl Interrogation {
    pub fn new(station: StationId, joint: Option<u64>, request: Asdu, is_whole: bool) -> Self {
        Self {
            station,
            joint,
            request,
            is_whole,
            service_sent: 0,
            next: Key::FIRST,
            loose: VecDeque::new(),
        }
    }

    /// The next ASDU of data, or `None` when only the termination is left.
    pub fn next(&mut self, points: &Points, max_len: usize) -> Option<Asdu> {
        let mut asdu = self
            .next_of_service(points, max_len)
            .or_else(|| self.next_of_points(points, max_len))?;
        asdu.originator = self.request.originator;
        asdu.test |= self.request.test;
        Some(asdu)
    }

    fn next_of_service(&mut self, points: &Points, max_len: usize) -> Option<Asdu> {
        let all = points.service.as_ref().filter(|all| all.cause == self.cause())?;
        let mut asdu = all.header_as(all.type_id);
        for object in all.objects().skip(self.service_sent) {
            if asdu.has_room_for(object.ioa, Sizes::IEC104, max_len) {
                asdu.push(object.ioa, object.data);
            }
        }
        self.service_sent += asdu.count();
        (asdu.count() > 0).then_some(asdu)
    }

    fn next_of_points(&mut self, points: &Points, max_len: usize) -> Option<Asdu> {
        let long_run = if points.service.is_some() { SHORTEST_RUN } else { WORTHWHILE_RUN };
        loop {
            let run = self.next_run(points, max_len);
            let same_type = |run: &(Key, Asdu)| {
                self.loose.front().is_none_or(|loose| loose.family() == run.0.family())
            };
            let Some((first, run)) =
                run.filter(|run| same_type(run) && self.loose.len() < MAX_OBJECTS)
            else {
                return self.take_loose(points, max_len);
            };
            let keys = || std::iter::successors(Some(first), |key| Some(key.next()));
            self.next = keys().nth(run.count())?;
            if run.count() >= long_run {
                return Some(run);
            }
            self.loose.extend(keys().take(run.count()));
        }
    }

    fn cause(&self) -> Cause {
        Cause(self.request.qualifier())
    }

    /// The next points with consecutive addresses, as many as one ASDU holds.
    fn next_run(&self, points: &Points, max_len: usize) -> Option<(Key, Asdu)> {
        let group = self.cause().0 - Cause::INTERROGATED.0;
        let mut values = points
            .interrogated_from(self.next)
            .filter(|(key, _)| group == 0 || points.groups.get(key) == Some(&group));
        let (first, form) = values.next()?;
        let mut run = form.header(self.cause(), self.request.common_address);
        run.sequence = true;
        run.push(first.ioa(), form.data());
        for (key, value) in values {
            let fits = key.family() == first.family()
                && value.has_form_of(&form)
                && run.has_room_for(key.ioa(), Sizes::IEC104, max_len);
            if !fits {
                break;
            }
            run.push(key.ioa(), value.data());
        }
        Some((first, run))
    }

    fn take_loose(&mut self, points: &Points, max_len: usize) -> Option<Asdu> {
        let station = self.request.common_address;
        let (asdu, used) = points.pack(self.loose.iter().copied(), self.cause(), station, max_len);
        self.loose.drain(..used);
        let mut asdu = asdu?;
        let span = asdu.objects().next_back()?.ioa.0 - asdu.first().ioa.0;
        asdu.sequence = span > 0 && span as usize + 1 == asdu.count();
        Some(asdu)
    }
}
