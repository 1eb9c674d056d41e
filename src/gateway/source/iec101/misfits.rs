//! The objects of an outstation for which the settings have no place.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::{Outstation, convert};
use crate::asdu::{Asdu, Ioa, Role, Sizes};
use crate::gateway::image::{Image, Key};
use crate::gateway::message::{Misfit, Output};
use crate::gateway::source::interface::Scope;
use crate::gateway::unused::may_hold_events;
use crate::settings::Shape;

impl Outstation {
    pub fn handle_misfit(
        &self,
        octets: Vec<u8>,
        misfit: &Misfit,
        arrived: Timestamp,
        scope: &mut Scope,
    ) {
        let is_kept = may_hold_events(&octets, self.settings.stamp_events);
        scope.image.handle_misfit(misfit, is_kept, scope.context.now.instant);
        if is_kept {
            scope.out.push(Output::Keep(octets, arrived));
        }
    }

    /// What is left of the ASDU when the objects that do not fit have been set aside.
    pub fn usable_part(&self, asdu: Asdu, arrived: Timestamp, scope: &mut Scope) -> Option<Asdu> {
        let is_too_long = asdu.type_id.role() == Role::Unknown
            && asdu.encoded_len(Sizes::IEC104) > scope.context.settings.max_asdu;
        let too_long = is_too_long.then(|| Misfit {
            cause: format!("it sends {}, which is too long for 104", asdu.type_id),
            remedy: "raise `iec104.max_apdu`".into(),
        });
        let whole = too_long.or_else(|| self.misfit_of_type(&asdu));
        let of_object = |ioa| self.misfit_of_object(&asdu, ioa, scope.image);
        let Some(misfit) =
            whole.clone().or_else(|| asdu.objects().find_map(|it| of_object(it.ioa)))
        else {
            return Some(asdu);
        };
        let part = |fits: bool| {
            let belongs = |ioa: &Ioa| (whole.is_none() && of_object(*ioa).is_none()) == fits;
            asdu.clone().renumbered(|ioa| Some(ioa).filter(belongs))
        };
        let (usable, mut octets) = (part(true), Vec::new());
        _ = part(false).map(|rest| rest.encode(self.settings.sizes, &mut octets));
        self.handle_misfit(octets, &misfit, arrived, scope);
        self.flag_contradicted(&asdu, scope);
        usable
    }

    pub fn misfit_of_all(&self, asdu: &Asdu, image: &Image) -> Option<Misfit> {
        self.misfit_of_type(asdu).or_else(|| {
            let each = asdu.objects().map(|it| self.misfit_of_object(asdu, it.ioa, image));
            each.reduce(|first, next| next.and(first)).flatten()
        })
    }

    fn misfit_of_type(&self, asdu: &Asdu) -> Option<Misfit> {
        (!convert::can_be_recoded(asdu, &self.settings)).then(|| Misfit {
            cause: format!(
                "it sends several objects of {}, which cannot be re-coded for 104",
                asdu.type_id
            ),
            remedy: "a private type needs `ioa_size: 3`, and no renumbering".into(),
        })
    }

    /// The point's shape, if the data is of another type than that expects.
    fn contradicted(&self, data: &Asdu, ioa: Ioa) -> Option<&Shape> {
        let shape = self.settings.numbering.shape(ioa).filter(|_| data.type_id.is_monitored());
        shape.filter(|shape| shape.source != data.type_id.point_family())
    }

    /// Their last values are no longer what the outstation says.
    fn flag_contradicted(&self, data: &Asdu, scope: &mut Scope) {
        let shown =
            data.objects().filter_map(|it| self.settings.numbering.ioa_upward(it.ioa).ok()?);
        let keys = shown.filter_map(|ioa| Key::of(self.contradicted(data, ioa)?.shown, ioa));
        let points = &mut scope.image.points;
        let is_unflagged = |key: &Key| {
            points.is_fresh(*key) || points.is_unheard(*key) || points.get(*key).is_none()
        };
        let keys: BTreeSet<_> = keys.filter(is_unflagged).collect();
        if !keys.is_empty() {
            // One that was never read must not be missing from interrogations.
            points.expect(keys.iter().copied());
            scope.image.make_stale(|key| keys.contains(&key), scope.context, scope.out);
        }
    }

    fn misfit_of_object(&self, asdu: &Asdu, own: Ioa, image: &Image) -> Option<Misfit> {
        let (numbering, station) = (&self.settings.numbering, &image.settings);
        let is_data = asdu.type_id.is_monitored();
        let cause = match numbering.ioa_upward(own) {
            Err(unmapped) => unmapped.to_string(),
            Ok(None) => return None,
            Ok(Some(ioa)) if !station.owns(station.common_address, ioa) => {
                return Some(Misfit {
                    cause: format!("its IOA {own} would show as {ioa}, outside `ioa_range`"),
                    remedy: "set `ioa_offset`, renumber or hide it in `points`, or widen the range"
                        .into(),
                });
            }
            Ok(Some(ioa)) if is_data && station.is_service_object(ioa) => {
                format!("it sends IOA {ioa}, which is a service object")
            }
            Ok(Some(ioa)) if is_data && station.derived.contains_key(&ioa) => {
                format!("it sends IOA {ioa}, which is a derived point")
            }
            Ok(Some(ioa)) => {
                let expected = self.contradicted(asdu, ioa)?.source;
                return Some(Misfit {
                    cause: format!(
                        "it sends its IOA {own} as {}, and `source_type` says {expected}",
                        asdu.type_id
                    ),
                    remedy: "correct `source_type` in `points`".into(),
                });
            }
        };
        Some(Misfit { cause, remedy: "renumber it in `points`, or set `ioa_offset`".into() })
    }
}
