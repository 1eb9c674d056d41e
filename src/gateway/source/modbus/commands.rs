//! Whether a device may be given a command, and what shows its effect.

use super::points::{key_of, monitored_at};
use super::writing;
use crate::asdu::{Cause, Ioa};
use crate::gateway::control::Feedback;
use crate::gateway::image::{Image, Key};
use crate::gateway::message::{Refusal, Request, is_select};
use crate::gateway::source::interface::Scope;
use crate::modbus::{Area, Span};
use crate::settings::{Kind, Point};

/// Who may operate the device.
#[derive(Clone, Copy, PartialEq)]
pub enum Authority {
    Remote,
    Local,
    /// The point that tells has no good value.
    Unknown,
}

impl Authority {
    pub fn of(local_control: Option<Key>, image: &Image) -> Self {
        let Some(key) = local_control else { return Self::Remote };
        match image.points.get(key).filter(|state| state.quality() == 0) {
            Some(state) if state.data() == [1] => Self::Local,
            Some(_) => Self::Remote,
            None => Self::Unknown,
        }
    }
}

pub fn handle(
    request: &Request,
    points: &[Point],
    authority: Authority,
    scope: &mut Scope,
) -> Result<(), Refusal> {
    let Scope { image, commands, context, out } = scope;
    let command = &request.asdu;
    let (family, ioa) = (command.type_id.family(), command.first().ioa);
    let point = points.iter().find(|point| point.ioa == ioa && point.type_id() == family);
    let point = point.ok_or(Refusal::UnknownObject)?;
    image.check_online()?;
    if command.test {
        return Err(Refusal::Test);
    }
    if command.cause == Cause::DEACTIVATION {
        let was_selected = commands.admit(ioa, request, context)?;
        return was_selected.then(|| out.confirm(request)).ok_or(Refusal::NothingToCancel);
    }
    let plan = writing::plan(point, command, context.settings.strict)?;
    let station = image.settings.id();
    let crosses_pulse = (context.units.get(&station))
        .is_some_and(|unit| context.pulses.blocks((station.address, ioa), unit, &plan.writes));
    if authority != Authority::Remote {
        return Err(Refusal::LocalControl);
    } else if crosses_pulse || commands.is_between_writes(ioa) {
        return Err(Refusal::Operating);
    }
    let was_selected = commands.admit(ioa, request, context)?;
    if is_select(command) {
        out.confirm(request);
        return Ok(());
    } else if point.extras().output.select_required && !was_selected {
        return Err(Refusal::NotSelected);
    }
    if request.is_rehearsed {
        out.rehearse(request);
        return Ok(());
    }
    commands.execute(request, plan, feedback(point, request, points), context, out)
}

/// Another master writes whole registers, so a point's bit counts as all of its register.
pub fn check_foreign_write(
    area: Area,
    points: &[Point],
    authority: Authority,
    scope: &Scope,
) -> Result<(), Refusal> {
    let is_written = |point: &Point| {
        let Span { table, address, len, .. } = point.span();
        let own = Area { table, address, len, is_wide: false };
        let second =
            point.extras().output.on_address.map(|address| Area { address, len: 1, ..own });
        second.into_iter().chain([own]).any(|own| own.overlaps(area))
    };
    let mut written = points.iter().filter(|point| point.control && is_written(point));
    if authority != Authority::Remote {
        Err(Refusal::LocalControl)
    } else if written.any(|point| scope.commands.is_in_use(point.ioa, scope.now())) {
        Err(Refusal::Owned)
    } else {
        Ok(())
    }
}

/// The point that shows the effect of the command at this address.
pub fn feedback_point(command: Ioa, points: &[Point]) -> Option<&Point> {
    let mut controls = points.iter().filter(|point| point.control && point.ioa == command);
    monitored_at(points, controls.find_map(|point| point.extras().output.feedback)?)
}

fn feedback(point: &Point, request: &Request, points: &[Point]) -> Option<Feedback> {
    let indication = monitored_at(points, point.extras().output.feedback?)?;
    let commanded = request.asdu.first().number(request.asdu.type_id)?;
    let target = match (point.kind, indication.kind) {
        (Kind::Single, Kind::Double) => Some(commanded + 1.0),
        (Kind::Double, Kind::Single) => Some(commanded - 1.0),
        (Kind::Single, Kind::Single) | (Kind::Double, Kind::Double) => Some(commanded),
        _ => None,
    };
    let required = matches!(point.kind, Kind::Single | Kind::Double | Kind::Step);
    Some(Feedback { key: key_of(indication)?, target, required, is_read: false })
}
