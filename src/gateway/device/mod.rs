//! A station whose source is a Modbus device. The gateway is its whole application layer.

mod reading;
mod writing;

use std::sync::Arc;

use self::reading::Reading;
use super::hub::Hub;
use super::image::{Carrier, Key, Value};
use super::request::{Refusal, Request, WHOLE_STATION, is_select};
use super::settings::Point;
use super::station::Core;
use super::{Order, Ticket};
use crate::asdu::{Cause, Role, TypeId, quality};

struct Monitored {
    /// An index into the station's points.
    point: u32,
    reported: Option<Reading>,
}

pub struct Device {
    points: Arc<[Point]>,
    /// In the order of the spans that are read.
    monitored: Vec<Monitored>,
}

fn key_of(point: &Point) -> Option<Key> {
    Key::of(point.type_id(), point.ioa)
}

impl Device {
    pub fn new(points: Arc<[Point]>, core: &mut Core) -> Self {
        core.picture.image.expect(points.iter().filter_map(key_of));
        let monitored = (0..).zip(points.iter()).filter(|(_, point)| !point.control);
        let monitored = monitored.map(|(point, _)| Monitored { point, reported: None }).collect();
        Self { points, monitored }
    }

    /// Takes spans by their index, each with its words unless the device refuses to read it.
    pub fn handle_read<'a>(
        &mut self,
        spans: impl Iterator<Item = (usize, Option<&'a [u16]>)>,
        core: &mut Core,
        hub: &mut Hub,
    ) {
        let picture = &mut core.picture;
        let (mut events, mut untimed) = (Vec::new(), Vec::new());
        for (index, words) in spans {
            let Some(monitored) = self.monitored.get_mut(index) else { continue };
            let point = &self.points[monitored.point as usize];
            let Some(key) = key_of(point) else { continue };
            let reading =
                words.and_then(|words| reading::read(point, words)).unwrap_or_else(|| {
                    let zero = Reading { number: 0.0, value: Value::new(point.type_id(), &[]) };
                    let last = monitored.reported.unwrap_or(zero);
                    Reading { value: last.value.flagged(quality::INVALID), ..last }
                });
            let moved = |reported| reading.has_moved_from(&reported, point.deadband, point.format);
            if monitored.reported.is_some_and(moved) {
                events.push((key, reading.value));
            } else if picture.image.is_fresh(key) {
                picture.image.update(key, reading.value, Carrier::None);
                continue;
            } else {
                // The first reading, or an unchanged one after an outage: no event.
                let update = picture.image.update(key, reading.value, Carrier::Untimed);
                untimed.extend((picture.is_news(update) && !key.is_counter()).then_some(key));
            }
            monitored.reported = Some(reading);
        }
        events.sort_by_key(|&(key, _)| key);
        untimed.sort_unstable();
        picture.publish_events(&events, Cause::SPONTANEOUS, hub);
        picture.publish_present(&untimed, hub);
    }

    /// The point of a span, unless it has already been reported as invalid.
    pub fn point_unless_invalid(&self, index: usize) -> Option<&Point> {
        let Monitored { point, reported } = self.monitored.get(index)?;
        let valid = reported.is_none_or(|last| last.value.quality() & quality::INVALID == 0);
        valid.then(|| &self.points[*point as usize])
    }

    pub fn handle_request(
        &mut self,
        request: &Request,
        core: &mut Core,
        hub: &mut Hub,
    ) -> Result<(), Refusal> {
        match request.asdu.type_id.family() {
            TypeId::INTERROGATION if request.asdu.qualifier() == WHOLE_STATION => {
                core.picture.interrogate(request, hub)
            }
            TypeId::INTERROGATION => Err(Refusal::Qualifier),
            TypeId::READ => core.picture.read(request, hub),
            TypeId::TEST => core.picture.check_online().map(|()| hub.confirm(request)),
            family if family.role() == Role::Command => self.handle_command(request, core, hub),
            _ => Err(Refusal::UnknownType),
        }
    }

    fn handle_command(
        &mut self,
        request: &Request,
        core: &mut Core,
        hub: &mut Hub,
    ) -> Result<(), Refusal> {
        let command = &request.asdu;
        let addressed = (command.type_id.family(), command.first().ioa);
        let point = self.points.iter().find(|point| (point.type_id(), point.ioa) == addressed);
        let write = writing::write_for(point.ok_or(Refusal::UnknownObject)?, command)?;
        core.picture.check_online()?;
        if command.test {
            return Err(Refusal::Test);
        }
        let was_selected = core.pending.admit_command(request, hub)?;
        if command.cause == Cause::DEACTIVATION && !was_selected {
            return Err(Refusal::NothingToCancel);
        }
        if command.cause == Cause::DEACTIVATION || is_select(command) {
            hub.confirm(request);
        } else {
            let ticket = core.pending.open(request, hub)?;
            // The client does not tell when a write leaves, so from now on it may have.
            core.pending.mark_sent(ticket);
            hub.order(ticket, Order::Write { write, expires: hub.send_by() });
        }
        Ok(())
    }

    pub fn handle_written(
        &mut self,
        ticket: Ticket,
        result: Result<(), String>,
        core: &mut Core,
        hub: &mut Hub,
    ) {
        let Some(request) = core.pending.close(ticket) else { return };
        match result {
            Ok(()) => {
                hub.confirm(&request);
                hub.reply(&request, request.asdu.reply(Cause::TERMINATION));
            }
            Err(reason) => hub.refuse(&request, &Refusal::Field(reason)),
        }
    }
}
