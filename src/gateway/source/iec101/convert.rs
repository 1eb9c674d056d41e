//! ASDUs between an outstation's terms and the masters'.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::asdu::{Asdu, Cause, Cp24, Cp56, Element, Role, Sizes, TypeId};
use crate::gateway::message::Refusal;
use crate::gateway::source::interface::Scope;
use crate::settings::OutstationSettings;

const TEST_PATTERN: [u8; 2] = [0xAA, 0x55];
/// An outstation that announces its hours does so hourly. After this long it has stopped.
const HOUR_STANDS_FOR: Duration = Duration::from_secs(65 * 60);
/// After a longer outage, what comes is more likely new than kept from before.
const LONGEST_BUFFERED_OUTAGE: Duration = Duration::from_secs(24 * 3600);
/// A tag this close to the present time is taken for a present one.
const JUST_NOW: Duration = Duration::from_secs(60);

/// The date and hour that an outstation last announced for its three-octet time tags.
#[derive(Default)]
pub struct AnnouncedHour {
    hour: Option<(Cp56, Instant)>,
    /// When its link came back, after an outage that began while the hour stood.
    outage_ended: Option<Instant>,
    was_cut_off: bool,
}

impl AnnouncedHour {
    pub fn set(&mut self, hour: Cp56, now: Instant) {
        *self = Self { hour: Some((hour, now)), ..Self::default() };
    }

    pub fn handle_offline(&mut self, now: Instant) {
        self.was_cut_off |= self.hour.is_some_and(|(_, heard)| now - heard <= HOUR_STANDS_FOR);
    }

    pub fn handle_online(&mut self, now: Instant) {
        let is_recent = |(_, heard): (Cp56, Instant)| now - heard <= LONGEST_BUFFERED_OUTAGE;
        if std::mem::take(&mut self.was_cut_off) && self.hour.is_some_and(is_recent) {
            self.outage_ended = Some(now);
        }
    }

    /// The outstation's clock now shows the gateway's time.
    pub fn handle_clock_set(&mut self, time: Timestamp, zone: &TimeZone) {
        self.hour = self.hour.map(|(_, heard)| (Cp56::new(time, zone), heard));
    }

    /// The tag with its date and hour, in the station's zone.
    fn complete(&self, tag: Cp24, kept_since: Option<Timestamp>, scope: &Scope) -> Cp56 {
        let (now, time, zone) =
            (scope.now(), scope.context.time(), &scope.image.settings.time_zone);
        if let Some(arrived) = kept_since {
            return tag.near(arrived, zone);
        }
        let present = tag.near(time, zone);
        let is_fresh = |at: Timestamp| time.duration_since(at).unsigned_abs() <= JUST_NOW;
        // An outstation that lived through an outage first gives the events of the announced hour.
        let is_buffered = self.outage_ended.is_some_and(|ended| now - ended <= HOUR_STANDS_FOR)
            && !present.timestamp(zone).is_some_and(is_fresh);
        match self.hour {
            Some((hour, heard)) if now - heard <= HOUR_STANDS_FOR || is_buffered => {
                tag.in_hour_of(hour)
            }
            _ => present.invalid_if(scope.context.tag().is_invalid()),
        }
    }
}

/// Maps the common address, and gives every time tag seven octets in the masters' zone.
pub fn upward(
    mut asdu: Asdu,
    hour: &AnnouncedHour,
    kept_since: Option<Timestamp>,
    scope: &Scope,
) -> Asdu {
    let station = &scope.image.settings;
    asdu.common_address = station.common_address;
    let (type_id, zone) = (asdu.type_id, &station.time_zone);
    let Some((tag, full_type)) = type_id.tag().zip(type_id.with_full_tag()) else { return asdu };
    let mut converted = asdu.header_as(full_type);
    for object in asdu.objects() {
        let local = match tag {
            Element::Cp56 => Cp56::at_end_of(object.data),
            _ => Cp24::at_end_of(object.data).map(|tag| hour.complete(tag, kept_since, scope)),
        };
        let Some(local) = local else { continue };
        let tag = local.convert(zone, &scope.context.settings.time_zone);
        converted.push(object.ioa, &[object.untimed(type_id), &tag.0].concat());
    }
    converted
}

/// An untimed change with the gateway's time tag, where its type has a timed twin.
pub fn stamped(asdu: Asdu, kept_since: Option<Timestamp>, scope: &Scope) -> Asdu {
    let untimed =
        asdu.type_id.is_monitored() && asdu.type_id.tag().is_none() && !asdu.cause.is_repeated();
    let Some(timed) = asdu.type_id.with_full_tag().filter(|_| untimed) else { return asdu };
    let at_arrival = kept_since.map(|at| Cp56::new(at, &scope.context.settings.time_zone));
    let (mut stamped, tag) =
        (asdu.header_as(timed), at_arrival.unwrap_or_else(|| scope.context.tag()));
    // The standard has no sequences of timed objects.
    stamped.sequence = false;
    asdu.objects().for_each(|object| stamped.push(object.ioa, &[object.data, &tag.0].concat()));
    stamped
}

/// A master's request as the outstation takes it.
pub fn downward(request: &Asdu, outstation: &OutstationSettings) -> Result<Asdu, Refusal> {
    let own = request.clone().renumbered(|ioa| outstation.numbering.ioa_downward(ioa));
    let asdu = for_the_line(&own.ok_or(Refusal::UnknownObject)?, outstation)?;
    can_be_recoded(&asdu, outstation).then_some(asdu).ok_or(Refusal::ObjectCount)
}

/// The same for one that has the outstation's own IOAs.
pub fn for_the_line(request: &Asdu, outstation: &OutstationSettings) -> Result<Asdu, Refusal> {
    let mut asdu = match request.type_id {
        TypeId::TIMED_TEST => {
            request.header_as(TypeId::TEST).with(request.first().ioa, &TEST_PATTERN)
        }
        _ => request.clone().untimed(),
    };
    asdu.common_address = outstation.common_address;
    asdu.check_addresses(outstation.sizes).map_err(|_| Refusal::IoaTooWide)?;
    if asdu.encoded_len(outstation.sizes) > outstation.max_asdu {
        return Err(Refusal::Field("it is longer than the line's max_frame_length".into()));
    }
    Ok(asdu)
}

/// The IOAs inside an unknown type cannot be found, so only the first can change its size.
pub fn can_be_recoded(asdu: &Asdu, outstation: &OutstationSettings) -> bool {
    let sizes_fit = asdu.type_id.role() != Role::Unknown
        || asdu.count() <= 1
        || asdu.sequence
        || outstation.sizes.ioa == Sizes::IEC104.ioa;
    sizes_fit && outstation.numbering.can_map(asdu)
}

/// Whether the cause marks the mirror of a request.
pub fn is_answer(cause: Cause) -> bool {
    cause.is_unknown()
        || matches!(
            cause,
            Cause::CONFIRMATION | Cause::DEACTIVATION_CONFIRMATION | Cause::TERMINATION
        )
}
