//! The five promises, judged from the history.

use std::fmt;
use std::ops::Range;

use super::Ms;
use super::history::{Command, Execution, Heard, History, News, Order, Phase};
use super::plan::{GROUPS, SPARED_GROUP};
use super::scene::Scene;
use super::site::{
    self, BREAKER, FIRST_ON_BUS, LINK_STATUS, METER, SELECT_TIMEOUT, SETPOINTS, TIE, line_of,
};

/// An acknowledgement is on the disk this long after it came, unless the disk is slow.
const CURSOR_DELAY: Ms = 5200;
/// Or else it is stored with the first event that is raised this long after it.
const BETWEEN_RIDES: Ms = 600;
/// The same for a write that does not wait.
const WRITE_TIME: Ms = 50;
/// How long a start of the gateway, or a slow disk, may be felt afterwards.
const RECOVERY_TIME: Ms = 4000;
/// Not topical and invalid.
const OFFLINE: u8 = 0xC0;

#[derive(Debug)]
pub struct Breach {
    pub promise: u8,
    pub detail: String,
}

impl Breach {
    pub fn new(promise: u8, detail: String) -> Self {
        Self { promise, detail }
    }
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "promise {}: {}", self.promise, self.detail)
    }
}

macro_rules! require {
    ($promise:literal, $condition:expr, $($detail:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            return Err(Breach::new($promise, format!($($detail)+)));
        }
    }};
}
pub(super) use require;

/// What must be true once things have settled.
pub fn check_end(scene: &Scene) -> Result<(), Breach> {
    no_event_is_lost(&scene.history)?;
    no_value_lies(scene)?;
    every_command_is_answered(scene)
}

/// What must have been true all along.
pub fn check_course(scene: &Scene) -> Result<(), Breach> {
    let history = &scene.history;
    require!(4, history.malformed.is_empty(), "the gateway sent {}", history.malformed[0]);
    (0..GROUPS.len()).try_for_each(|group| events_are_true_and_in_order(group, scene))?;
    a_positive_termination_follows_a_whole_picture(history)?;
    no_command_strays(scene)?;
    an_accepted_command_is_confirmed(scene)?;
    answers_are_true(history)?;
    a_selected_breaker_is_left_alone(history)?;
    no_fault_spreads(scene)?;
    no_refusal_is_silent(history)
}

/// A spared station's events take no longer to reach the spared group. On the shared line they
/// may wait for the neighbours' retries, commands and turns, and behind an interrogation or two.
fn service_time(station: usize, scene: &Scene) -> Ms {
    match station {
        METER => 2000,
        TIE => 2000 + 2 * scene.plan.site.slowness(),
        FIRST_ON_BUS.. => 5000 + 2 * scene.plan.site.slowness(),
    }
}

fn overlaps(a: &Range<Ms>, b: &Range<Ms>) -> bool {
    a.start <= b.end && b.start <= a.end
}

fn any_overlaps(periods: &[Range<Ms>], period: &Range<Ms>) -> bool {
    periods.iter().any(|other| overlaps(other, period))
}

fn first_heard(history: &History, group: usize, event: usize) -> Option<Ms> {
    history.heard.iter().find_map(|heard| match heard.news {
        News::Event { reading, .. } if heard.group == group && usize::from(reading.0) == event => {
            Some(heard.at)
        }
        _ => None,
    })
}

fn answers(history: &History, index: usize) -> impl Iterator<Item = (&Heard, bool)> {
    history.heard.iter().filter_map(move |heard| match heard.news {
        News::Answer { command, positive } if command == index => Some((heard, positive)),
        _ => None,
    })
}

/// The commands that reached the gateway, with their index and the time.
fn arrived(history: &History) -> impl Iterator<Item = (usize, &Command, Ms)> {
    let commands = history.commands.iter().enumerate();
    commands.filter_map(|(index, command)| Some((index, command, command.arrived?)))
}

fn execution<'a>(history: &'a History, command: &Command) -> Option<&'a Execution> {
    history.executions.iter().find(|execution| execution.order == command.order)
}

fn no_event_is_lost(history: &History) -> Result<(), Breach> {
    let mut reached = vec![[false; GROUPS.len()]; history.events.len()];
    for heard in &history.heard {
        if let News::Event { reading, .. } = heard.news
            && let Some(groups) = reached.get_mut(usize::from(reading.0))
        {
            groups[heard.group] = true;
        }
    }
    for (index, (event, groups)) in history.events.iter().zip(reached).enumerate() {
        let arrived = groups == [true; GROUPS.len()];
        require!(1, arrived || !event.confirmed, "lost event {index}, {event:?}: {groups:?}");
    }
    Ok(())
}

/// Whether a write that starts within `delay` of `at` was done before any crash.
fn is_stored(at: Ms, delay: Ms, history: &History) -> bool {
    let mut stored = at + delay;
    for slow in &history.disk_troubles {
        if overlaps(slow, &(at..stored)) {
            stored = stored.max(slow.end + delay);
        }
    }
    !any_overlaps(&history.crashes, &(at..stored))
}

fn acknowledgement_is_stored(at: Ms, history: &History) -> bool {
    let mut later = history.heard.iter().filter(|heard| heard.at >= at);
    let ride = later.find(|heard| match heard.news {
        News::Event { reading, .. } => {
            history.events.get(usize::from(reading.0)).is_some_and(|it| it.at >= at + BETWEEN_RIDES)
        }
        _ => false,
    });
    is_stored(
        at,
        ride.map_or(CURSOR_DELAY, |it| CURSOR_DELAY.min(it.at - at + WRITE_TIME)),
        history,
    )
}

fn events_are_true_and_in_order(group: usize, scene: &Scene) -> Result<(), Breach> {
    let (history, plan, name) = (&scene.history, &scene.plan, GROUPS[group]);
    let mut newest = vec![None; plan.site.stations()];
    // For each event that has been heard, how many of its copies were the last of their offer.
    let mut finals = vec![None; history.events.len()];
    for heard in history.heard.iter().filter(|heard| heard.group == group) {
        let News::Event { station, ioa, reading, tag } = heard.news else { continue };
        let index = usize::from(reading.0);
        let raised = history.events.get(index);
        let raised =
            raised.filter(|it| (it.station, it.ioa, it.quality) == (station, ioa, reading.1));
        let Some(event) = raised else {
            return Err(Breach::new(1, format!("no such event was raised: {heard:?}")));
        };
        let true_tag = plan.calendar.tag(event.at, plan.masters_in_prague);
        let known = if event.short_tag && plan.wild_clock { 3 } else { 7 };
        require!(1, tag[..known] == true_tag[..known], "wrong tag: {heard:?}, not {true_tag:?}");
        if finals[index].is_none() {
            let earlier = newest[station].replace(index);
            require!(1, earlier < Some(index), "{name} heard event {index} after {earlier:?}");
        }
        let finals = finals[index].get_or_insert(0);
        require!(1, *finals < event.offers, "repeated without cause: {heard:?}, {event:?}");
        *finals += usize::from(
            heard.acknowledged.is_some_and(|at| acknowledgement_is_stored(at, history)),
        );
    }
    Ok(())
}

fn no_value_lies(scene: &Scene) -> Result<(), Breach> {
    for (picture, name) in scene.history.pictures.iter().zip(GROUPS) {
        for (point @ &(station, ioa), truth) in &scene.history.truth {
            let (heard, dead) = (picture.get(point), scene.plan.dead == Some(station));
            let status = picture.get(&(station, LINK_STATUS));
            let station = site::name(station);
            if dead {
                let flagged = heard.is_none_or(|(_, quality)| quality & OFFLINE == OFFLINE);
                // A point that was learned at the very moment of a crash is not remembered.
                let mut told = scene.history.told.get(point).into_iter().flatten();
                let known = told.any(|&at| is_stored(at, WRITE_TIME, &scene.history));
                require!(
                    2,
                    flagged || !known,
                    "{name} has {heard:?} for IOA {ioa} of dead {station}"
                );
            } else {
                let present = heard == Some(truth);
                require!(2, present, "{name} has {heard:?} for IOA {ioa} of {station}: {truth:?}");
            }
            let right = status == Some(&(u16::from(!dead), 0));
            require!(2, right, "{name} has {status:?} for the link status of {station}");
        }
    }
    Ok(())
}

/// A station that has not been heard has no points to give, and its link status says so.
fn a_positive_termination_follows_a_whole_picture(history: &History) -> Result<(), Breach> {
    for heard in &history.heard {
        if let News::Termination { positive: true, missing, offline, .. } = heard.news {
            require!(2, missing == 0 || offline, "terminated with points missing: {heard:?}");
        }
    }
    Ok(())
}

/// Every outstation has its confirmation ready in time, so only a fault can excuse a refusal.
fn an_accepted_command_is_confirmed(scene: &Scene) -> Result<(), Breach> {
    let history = &scene.history;
    for (index, command, at) in arrived(history) {
        let Some(done) = execution(history, command).filter(|done| done.obeyed) else { continue };
        // A balanced outstation can lose its own direction without the gateway's noticing.
        let station = command.order.station;
        let reachable = done.undisturbed && (station != TIE || station == scene.plan.spared);
        let under_way = at..done.reported.unwrap_or(Ms::MAX);
        let is_in_doubt = any_overlaps(&history.crashes, &under_way)
            || has_twin_before_crash(command, false, under_way.end, history);
        if reachable && !is_in_doubt {
            let refused = answers(history, index).any(|(_, positive)| !positive);
            require!(
                3,
                !refused,
                "accepted in time but reported as refused: {command:?}, {done:?}"
            );
        }
    }
    Ok(())
}

fn no_command_strays(scene: &Scene) -> Result<(), Breach> {
    let (history, timeout) = (&scene.history, scene.plan.site.command_timeout);
    for (index, execution) in history.executions.iter().enumerate() {
        let mut earlier = history.executions[..index].iter();
        require!(3, earlier.all(|it| it.order != execution.order), "twice: {execution:?}");
        let asked = arrived(history).find(|(_, command, _)| command.order == execution.order);
        let prompt = asked.is_some_and(|(.., at)| execution.at <= at + timeout);
        require!(3, prompt, "late or unasked: {execution:?}, {asked:?}");
    }
    Ok(())
}

/// A 101 answer has no serial number. After a crash, one that the outstation still had for
/// the same operation of the breaker cannot be told from that of this command.
fn has_twin_before_crash(command: &Command, obeyed: bool, answered: Ms, history: &History) -> bool {
    // A refusal need not mirror the phase.
    let phase = |order: Order| obeyed.then_some(order.phase);
    let operation = |order: Order| (order.station, order.ioa, phase(order), order.code & 3);
    history.executions.iter().any(|twin| {
        twin.obeyed == obeyed
            && twin.order.ioa == BREAKER
            && operation(twin.order) == operation(command.order)
            && twin.reported.is_none_or(|at| Some(at) >= command.arrived)
            && any_overlaps(&history.crashes, &(twin.at..answered))
    })
}

fn answers_are_true(history: &History) -> Result<(), Breach> {
    for (index, command) in history.commands.iter().enumerate() {
        let done = execution(history, command).filter(|execution| execution.obeyed);
        let mut previous: Option<(&Heard, bool)> = None;
        for (heard, positive) in answers(history, index) {
            let founded = !positive
                || done.is_some_and(|done| done.at < heard.at)
                || has_twin_before_crash(command, true, heard.at, history);
            require!(3, founded, "confirmed at {} but not done: {command:?}", heard.at);
            // An answer is sent again after a switchover, like any unacknowledged frame.
            let first =
                previous.is_none_or(|(it, was)| it.acknowledged.is_none() && was == positive);
            require!(3, first, "answered again at {}: {command:?}", heard.at);
            previous = Some((heard, positive));
        }
    }
    Ok(())
}

/// When the gateway must know what to answer. An outstation's time runs from when it gets the
/// command, and is up only once it has been asked.
fn answer_is_due(command: &Command, arrived: Ms, scene: &Scene) -> Ms {
    let (station, timeout) = (command.order.station, scene.plan.site.command_timeout);
    let service_time = service_time(station, scene);
    // While it is still giving other data, the answer may be behind that.
    let asked_in_vain = |got: Ms| {
        let own = scene.history.deliveries.iter().filter(|(from, _)| *from == station);
        own.fold(got + timeout + service_time, |due, &(_, at)| {
            if at <= due { due.max(at + service_time) } else { due }
        })
    };
    let may_have_been_lost = line_of(station) != line_of(scene.plan.spared) && scene.plan.noise > 0;
    let on_the_line = match execution(&scene.history, command) {
        _ if station == METER => 0,
        Some(done) => done.reported.unwrap_or(Ms::MAX).min(asked_in_vain(done.at)),
        None if may_have_been_lost => asked_in_vain(arrived + timeout / 2),
        None => 0,
    };
    on_the_line.max(arrived + timeout)
}

/// A crash forgets commands, and an answer is not kept for a master that stays away.
fn every_command_is_answered(scene: &Scene) -> Result<(), Breach> {
    let (history, timeout) = (&scene.history, scene.plan.site.command_timeout);
    for (index, command, at) in arrived(history) {
        let mut open = at..answer_is_due(command, at, scene) + 500;
        let mut stayed_away = false;
        for (_, outage) in history.outages.iter().filter(|(group, _)| *group == command.group) {
            if overlaps(outage, &open) {
                stayed_away |= outage.end - outage.start + 400 >= timeout;
                open.end = open.end.max(outage.end + 500);
            }
        }
        let answered = answers(history, index).any(|(heard, _)| heard.at <= open.end);
        let excused = stayed_away || any_overlaps(&history.crashes, &open);
        require!(3, answered || excused, "no answer by {}: {command:?}", open.end);
    }
    Ok(())
}

fn a_selected_breaker_is_left_alone(history: &History) -> Result<(), Breach> {
    for (index, select, at) in arrived(history).filter(|it| it.1.order.phase == Phase::Select) {
        let confirmed = answers(history, index).any(|(_, positive)| positive);
        let Some(taken) = execution(history, select).filter(|_| confirmed) else { continue };
        let same_breaker = || {
            let object = (select.order.station, BREAKER);
            arrived(history).filter(move |it| (it.1.order.station, it.1.order.ioa) == object)
        };
        let own_next = same_breaker().find(|it| it.0 > index && it.1.group == select.group);
        let held = at..own_next.map_or(Ms::MAX, |it| it.2).min(at + SELECT_TIMEOUT);
        for (_, rival, _) in same_breaker().filter(|it| it.1.group != select.group) {
            // A link that has been down, and so reset, holds no selection.
            let intrudes = execution(history, rival).is_some_and(|it| {
                it.resets == taken.resets && (taken.at..held.end).contains(&it.at)
            });
            require!(3, !intrudes, "{rival:?} got past {select:?}");
        }
    }
    Ok(())
}

fn no_fault_spreads(scene: &Scene) -> Result<(), Breach> {
    let (history, spared) = (&scene.history, scene.plan.spared);
    let (site, service_time) = (&scene.plan.site, service_time(spared, scene));
    // The gateway itself and its disk are shared by all.
    let is_owed_service = |at: Ms| {
        let recovery_time = RECOVERY_TIME + site.slowness();
        let around = at.saturating_sub(recovery_time)..at + service_time.max(site.command_timeout);
        at > RECOVERY_TIME
            && !any_overlaps(&history.crashes, &around)
            && !any_overlaps(&history.disk_troubles, &around)
    };
    for (index, event) in history.events.iter().enumerate() {
        if event.station == spared && is_owed_service(event.at) {
            let heard = first_heard(history, SPARED_GROUP, index);
            let in_time = heard.is_some_and(|at| at <= event.at + service_time);
            require!(4, in_time, "a healthy station's {event:?} was heard at {heard:?}");
        }
    }
    for (index, command, at) in arrived(history) {
        // A time-tagged command is rightly refused after a clock step.
        let plain = SETPOINTS.contains(&command.order.ioa) && !command.timed;
        if plain
            && site.has_time_for_commands()
            && at > RECOVERY_TIME + site.slowness() / 2
            && (command.group, command.order.station) == (SPARED_GROUP, spared)
            && is_owed_service(at)
        {
            let verdict = execution(history, command).map(|execution| execution.obeyed);
            let served = answers(history, index).any(|(_, positive)| Some(positive) == verdict);
            require!(4, served, "a healthy station did not get to answer {command:?}");
        }
    }
    for heard in history.heard.iter().filter(|it| it.group == SPARED_GROUP) {
        match heard.news {
            News::Flagged { station } => {
                require!(4, station != spared, "flagged though healthy: {heard:?}");
            }
            News::Termination { station, positive: false, .. } => {
                require!(4, station != spared, "broken off though healthy: {heard:?}");
            }
            _ => {}
        }
    }
    for (_, outage) in history.outages.iter().filter(|(group, _)| *group == SPARED_GROUP) {
        require!(4, !is_owed_service(outage.start), "a healthy group was cut off in {outage:?}");
    }
    Ok(())
}

fn no_refusal_is_silent(history: &History) -> Result<(), Breach> {
    let refused =
        arrived(history).filter(|it| answers(history, it.0).any(|(_, positive)| !positive));
    let mut lines: Vec<_> = history.log.iter().filter(|line| line.contains("refused: ")).collect();
    for (_, command, _) in refused {
        let names = [
            format!("group {},", GROUPS[command.group]),
            format!("station {},", site::name(command.order.station)),
            format!("IOA {},", command.order.ioa),
        ];
        let line = lines.iter().position(|line| names.iter().all(|name| line.contains(name)));
        require!(5, line.map(|line| lines.remove(line)).is_some(), "not logged: {command:?}");
    }
    Ok(())
}
