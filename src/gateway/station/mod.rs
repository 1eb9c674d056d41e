//! One station: what is the same for every kind of source.
//!
//! A station takes an input and the read-only context, and yields outputs. It reaches nothing else.

mod refining;
mod reporting;
mod service;
mod waiting;

use std::sync::Arc;
use std::time::Instant;

use tracing::warn;

use self::refining::Refinery;
use self::reporting::Reporting;
pub use self::service::{BearerEvent, DialPolicy, Service};
use self::waiting::Waiting;
use super::context::Context;
use super::control::{self, Commands};
use super::image::{Image, Presence, Progress};
use super::message::{FromLine, Output, Outputs, Refusal, Request};
use super::source::{self, Handling, Scope, Source};
use crate::asdu::{Cause, Ioa, Role, TypeId};
use crate::settings::{Indicator, StationSettings};
use crate::util::deadlines::earliest;

pub struct Station {
    pub image: Image,
    pub commands: Commands,
    pub parts: Parts,
}

/// The parts of a station that act on its image and its commands.
pub struct Parts {
    pub source: Box<dyn Source>,
    pub service: Option<Box<Service>>,
    waiting: Waiting,
    reporting: Reporting,
    refinery: Option<Box<Refinery>>,
}

impl Station {
    pub fn new(settings: Arc<StationSettings>, context: &Context, out: &mut Outputs) -> Self {
        let (mut image, mut commands) = (Image::new(settings, context), Commands::default());
        let mut scope = Scope { image: &mut image, commands: &mut commands, context, out };
        let source = source::open(&mut scope);
        let mut refinery = None;
        Refinery::configure(&mut refinery, &mut scope);
        let parts = Parts {
            refinery,
            service: scope.image.settings.service.as_ref().map(|_| Box::new(Service::new(&scope))),
            waiting: Waiting::default(),
            reporting: Reporting::new(&*source, &scope),
            source,
        };
        Self { image, commands, parts }
    }

    /// Makes the station ready for an input.
    pub fn at<'a>(
        &'a mut self,
        context: &'a mut Context,
        out: &'a mut Outputs,
    ) -> (&'a mut Parts, Scope<'a>) {
        context.station = self.image.settings.id();
        self.image.points.now_s = context.uptime_s();
        let Self { image, commands, parts } = self;
        (parts, Scope { image, commands, context, out })
    }

    /// The next of its outputs, less the points that do not report unasked.
    pub fn poll_output(&self, out: &mut Outputs) -> Option<Output> {
        std::iter::from_fn(|| out.pop()).find_map(|output| self.parts.reporting.apply(output))
    }
}

impl Parts {
    pub fn handle_online(&mut self, scope: &mut Scope) {
        if !scope.image.is_online() {
            scope.image.go_online(scope.context, scope.out);
        }
        scope.commands.handle_online(scope.out);
        self.source.handle_online(scope.now());
    }

    pub fn handle_line(&mut self, message: FromLine<'_, '_>, scope: &mut Scope) {
        if let (FromLine::Silent(ticket), Some(refinery)) = (&message, &mut self.refinery) {
            refinery.derivations.handle_silent(*ticket, scope.now());
        }
        self.source.handle_line(message, scope);
    }

    pub fn handle_offline(&mut self, reason: &str, scope: &mut Scope) {
        if scope.image.presence == Presence::Offline {
            return;
        }
        scope.image.go_offline(reason, scope.context, scope.out);
        self.waiting.serve(scope);
        scope.image.settle_offline();
        self.waiting.serve(scope);
        scope.commands.handle_offline(scope.context, scope.out);
        self.source.break_off(&Refusal::Offline, scope);
    }

    /// A reload has changed the station, but not the way to its source.
    pub fn configure(&mut self, settings: Arc<StationSettings>, scope: &mut Scope) {
        let old = scope.image.configure(settings, scope.context, scope.out);
        self.source.configure(&old, scope);
        scope.image.review_hidden(scope.context, scope.out);
        Refinery::configure(&mut self.refinery, scope);
        let wants_service = scope.image.settings.service.is_some();
        if let Some(mut service) = self.service.take_if(|_| !wants_service) {
            service.save(scope);
            scope.image.points.service = None;
        } else if wants_service && self.service.is_none() {
            self.service = Some(Box::new(Service::new(scope)));
        }
        self.reporting = Reporting::new(&*self.source, scope);
        if old.time_zone != scope.image.settings.time_zone {
            self.set_clock(scope);
        }
    }

    /// A reload takes the station's link or device away.
    pub fn retire(&mut self, scope: &mut Scope) {
        self.save(scope);
        self.break_off("a reload has removed the station, or changed the way to it", scope);
    }

    /// A reload is no restart: masters go on waiting for their interrogations, and the bearer stays up.
    pub fn take_over_from(&mut self, retired: &mut Self, is_the_same_station: bool) {
        self.waiting = std::mem::take(&mut retired.waiting);
        if is_the_same_station && self.service.is_some() && retired.service.is_some() {
            self.service = retired.service.take();
        }
    }

    /// No station has taken the place of this retired one.
    pub fn handle_removed(&mut self, scope: &mut Scope) {
        scope.image.presence = Presence::Offline;
        let why = Refusal::Field("a reload removed the station".into());
        scope.image.progress = Progress::CutShort(why);
        self.waiting.serve(scope);
        let Scope { image, context, out, .. } = scope;
        // An event would follow a station that only has another address now.
        let is_gone = context.register.address(&image.identity).is_none();
        if is_gone {
            warn!("station {}: offline: removed from the configuration", image.settings.name);
            image.indicate(Indicator::Link, false, context, out);
        }
        image.remove(|_| true, context, out);
    }

    /// Answers every request that has been passed to the source.
    pub fn break_off(&mut self, why: &str, scope: &mut Scope) {
        scope.commands.break_off(why, scope.context, scope.out);
        self.source.break_off(&Refusal::Field(why.into()), scope);
    }

    /// Sets the station's clock by the gateway's, if it has one.
    pub fn set_clock(&mut self, scope: &mut Scope) {
        if scope.image.is_online() {
            self.source.set_clock(scope.now());
        }
    }

    pub fn handle_request(&mut self, request: &Request, scope: &mut Scope) -> Result<(), Refusal> {
        let asdu = &request.asdu;
        let is_command = asdu.type_id.role() == Role::Command
            && (request.is_verbatim || !scope.image.settings.is_service_object(asdu.first().ioa));
        if request.is_rehearsed && !is_command {
            return Err(Refusal::DryRun);
        }
        if !request.is_verbatim
            && let Some(outcome) = self.handle_own_request(request, scope)
        {
            return outcome;
        }
        if asdu.type_id.role() == Role::Command && asdu.cause == Cause::ACTIVATION {
            control::check_command(asdu, scope.context)?;
        }
        match self.source.handle_request(request, scope)? {
            Handling::Taken => Ok(()),
            Handling::FromImage if asdu.type_id == TypeId::READ => {
                scope.image.answer_read(request, scope.out)
            }
            Handling::FromImage => self.waiting.push(request, scope),
        }
    }

    /// `None` if it is the source's.
    fn handle_own_request(
        &mut self,
        request: &Request,
        scope: &mut Scope,
    ) -> Option<Result<(), Refusal>> {
        let asdu = &request.asdu;
        if let Some(outcome) =
            self.service.as_mut().and_then(|it| it.handle_request(request, scope))
        {
            return Some(outcome);
        }
        if self.reporting.is_choice(asdu) {
            return Some(self.reporting.choose(request, scope));
        }
        if asdu.type_id == TypeId::CLOCK {
            let time_before = asdu.header_as(asdu.type_id).with(Ioa::NONE, &scope.context.tag().0);
            scope.out.confirm_with(request, time_before.reply(Cause::CONFIRMATION));
            return Some(Ok(()));
        }
        let is_standard_activation =
            asdu.type_id == TypeId::PARAMETER_ACTIVATION && matches!(asdu.qualifier(), 1 | 2);
        // The companion standard uses only the qualifier for cyclic data.
        (is_standard_activation && scope.context.settings.strict).then_some(Err(Refusal::Qualifier))
    }

    pub fn refuse(&self, request: &Request, refusal: &Refusal, scope: &mut Scope) {
        if matches!(refusal, Refusal::Age(_)) && scope.context.settings.strict {
            return request
                .warn(format_args!("refused: {refusal}; with `strict` it gets no answer"));
        }
        let concerns_value =
            matches!(refusal, Refusal::OutOfRange | Refusal::Test | Refusal::Stopping);
        let in_force = self
            .source
            .parameter_in_force(&request.asdu, &scope.image.settings)
            .filter(|_| concerns_value);
        scope.out.refuse_with(request, refusal, in_force.as_ref().unwrap_or(&request.asdu));
    }

    /// Tells whether the station had an interrogation that this deactivates.
    pub fn cancel_interrogation(&mut self, deactivation: &Request) -> bool {
        let was_forwarded = self.source.cancel_interrogation(deactivation);
        self.waiting.cancel(deactivation) || was_forwarded
    }

    /// Stores what has waited for a later write.
    pub fn save(&mut self, scope: &mut Scope) {
        if let Some(service) = &mut self.service {
            service.save(scope);
        }
        self.source.save(scope);
    }

    pub fn handle_timeout(&mut self, scope: &mut Scope) {
        if let Some(service) = &mut self.service {
            service.handle_timeout(scope);
        }
        self.source.handle_timeout(scope);
    }

    /// Follows every input. Starts whatever is due, and returns the next deadline.
    pub fn proceed(&mut self, scope: &mut Scope) -> Option<Instant> {
        self.waiting.serve(scope);
        scope.image.review(scope.context);
        let commands = scope.commands.proceed(&scope.image.points, scope.context, scope.out);
        let (was_gathering, source) = (scope.image.is_gathering(), self.source.proceed(scope));
        if was_gathering && !scope.image.is_gathering() {
            self.waiting.serve(scope);
        }
        earliest([
            commands,
            source,
            self.refinery.as_mut().and_then(|refinery| refinery.proceed(scope)),
            self.service.as_mut().and_then(|service| service.proceed(scope)),
            self.waiting.next_deadline(),
        ])
    }
}
