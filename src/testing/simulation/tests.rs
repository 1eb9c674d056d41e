use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{env, panic, thread};

use super::depot::Depot;
use super::handover::Handover;
use super::history::{Execution, News, Phase};
use super::junction::Junction;
use super::machine::Sabotage;
use super::promises::Breach;
use super::world::World;
use super::yard::Yard;

const QUICK: Range<u64> = 0..300;

/// `GW104_SEEDS` is a range such as `0..100000`, or one seed to replay with a trace.
fn seeds() -> Range<u64> {
    let Ok(text) = env::var("GW104_SEEDS") else { return QUICK };
    let number = |text: &str| text.parse().expect("GW104_SEEDS is like `17` or `0..100000`");
    match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

type Run = fn(u64, bool) -> Result<(), Breach>;

fn run_site(seed: u64, traced: bool) -> Result<(), Breach> {
    let mut world = World::new(seed, None, traced);
    if traced {
        println!("{:?}", world.scene.plan);
    }
    world.run()
}

fn passes(run: Run, seed: u64, traced: bool) -> bool {
    let outcome = panic::catch_unwind(|| run(seed, traced));
    match &outcome {
        Ok(Ok(())) => return true,
        Ok(Err(breach)) => println!("seed {seed} breaks {breach}"),
        Err(_) => println!("seed {seed} panics"),
    }
    false
}

#[test]
fn every_seed_keeps_the_five_promises() {
    assert_all_pass(run_site);
}

#[test]
fn every_seed_keeps_commands_true_in_the_yard() {
    assert_all_pass(|seed, traced| Yard::new(seed, traced).run());
}

#[test]
fn every_seed_keeps_values_and_events_true_in_the_depot() {
    assert_all_pass(|seed, traced| Depot::new(seed, traced).run());
}

#[test]
fn every_seed_keeps_converted_points_true_at_the_junction() {
    assert_all_pass(|seed, traced| Junction::new(seed, traced).run());
}

#[test]
fn every_seed_keeps_the_promises_to_old_masters_in_the_handover() {
    assert_all_pass(|seed, traced| Handover::new(seed, traced).run());
}

fn assert_all_pass(run: Run) {
    let (seeds, failures) = (seeds(), AtomicUsize::new(0));
    assert!(!seeds.is_empty(), "GW104_SEEDS holds no seed");
    let (cores, traced) =
        (thread::available_parallelism().unwrap().get(), seeds.end - seeds.start == 1);
    thread::scope(|scope| {
        for core in 0..cores {
            let (share, failures) = (seeds.clone().skip(core).step_by(cores), &failures);
            scope.spawn(move || {
                let failed = share.filter(|&seed| !passes(run, seed, traced)).count();
                failures.fetch_add(failed, Ordering::Relaxed);
            });
        }
    });
    assert_eq!(failures.into_inner(), 0, "seeds failed; replay one with GW104_SEEDS=N");
}

/// Each has found a fault that the quick seeds miss.
#[test]
fn the_rare_seeds_keep_the_five_promises() {
    assert!(
        [65282, 65547, 81516, 88032, 94353].into_iter().all(|seed| passes(run_site, seed, false))
    );
    let handover: Run = |seed, traced| Handover::new(seed, traced).run();
    assert!(
        [44618, 54188, 64660, 78500, 94374].into_iter().all(|seed| passes(handover, seed, false))
    );
    let junction: Run = |seed, traced| Junction::new(seed, traced).run();
    assert!([8935, 11053, 58257, 66395].into_iter().all(|seed| passes(junction, seed, false)));
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let [first, second] = [7, 7].map(|seed| {
        let mut world = World::new(seed, None, false);
        _ = world.run();
        format!("{:?} {:?}", world.scene.history.heard, world.scene.history.log)
    });
    assert_eq!(first, second);
}

#[test]
fn the_quick_seeds_reach_the_hard_cases() {
    let mut missing = vec![
        "another group has selected the object",
        "it may have been carried out",
        "the station is offline",
        "took over",
        "the outstation has restarted",
        "a repeated event",
        "an executed breaker",
        "a short tag across the change of hour",
        "a confirmation that was fetched after command_timeout",
        "an interrogation that took minutes",
        "without setting ACD",
        "the single character A2",
        "it answered a link reset",
        "something other than ACK",
        "it does not terminate interrogations",
        "ahead of their data",
        "the global common address",
        "the disk is too slow",
        "broken off",
    ];
    for seed in QUICK {
        let mut world = World::new(seed, None, false);
        _ = world.run();
        let (history, change) = (&world.scene.history, world.scene.plan.calendar.change);
        let site = &world.scene.plan.site;
        let across = |index: u16, heard_at| {
            let event = &history.events[usize::from(index)];
            event.short_tag && event.at < change && heard_at > change
        };
        missing.retain(|&case| !match case {
            "a repeated event" => history.events.iter().any(|event| event.offers > 1),
            "an executed breaker" => {
                history.executions.iter().any(|it| it.order.phase == Phase::Execute)
            }
            "a short tag across the change of hour" => history.heard.iter().any(
                |it| matches!(it.news, News::Event { reading, .. } if across(reading.0, it.at)),
            ),
            "a confirmation that was fetched after command_timeout" => {
                let late = |it: &Execution| it.reported > Some(it.at + 2 * site.command_timeout);
                history.executions.iter().any(|it| it.undisturbed && late(it))
            }
            "an interrogation that took minutes" => history.heard.iter().any(|it| {
                matches!(it.news, News::Termination { positive: true, .. }) && it.at > 120_000
            }),
            text => history.log.iter().any(|line| line.contains(text)),
        });
        if missing.is_empty() {
            return;
        }
    }
    panic!("never reached: {missing:?}");
}

#[test]
fn the_quick_seeds_reach_the_hard_cases_of_commands() {
    let mut missing = vec![
        "confirmed it too late",
        "refused it too late",
        "an answer fits both",
        "the gateway is stopping; in doubt",
        "has cut the pulse short",
        "a reload has removed the station",
        "another command followed",
        "no feedback within",
        "the pulse may still be on",
        "the pulse is now switched off",
        "could not be noted in state_dir",
        "did not acknowledge it",
        "clock set to",
    ];
    for seed in QUICK {
        let mut yard = Yard::new(seed, false);
        _ = yard.run();
        missing.retain(|case| !yard.ledger.log.iter().any(|line| line.contains(case)));
    }
    assert_eq!(missing, [""; 0], "never reached");
}

#[test]
fn the_quick_seeds_reach_the_hard_cases_of_old_masters() {
    let mut missing = vec![
        "group old, peer /dev/old, station a, source IOA 9",
        "the group is read-only",
        "another group has selected the object",
        "broken off: the station is offline",
        "nothing is heard of this old master",
        "octets that are no frame",
        "write holding 2",
    ];
    let mut values_read = 0;
    for seed in QUICK {
        let mut handover = Handover::new(seed, false);
        _ = handover.run();
        values_read += handover.meter.values_read;
        missing.retain(|case| !handover.ledger.log.iter().any(|line| line.contains(case)));
        if missing.is_empty() && values_read > 0 {
            return;
        }
    }
    panic!("never reached: {missing:?}, with {values_read} values read");
}

/// Some quick seed that passes without the sabotage must fail with it, and for this reason.
#[track_caller]
fn assert_caught(sabotage: Sabotage, promise: u8, reason: &str) {
    let caught = QUICK.into_iter().any(|seed| {
        let outcome = World::new(seed, Some(sabotage), false).run();
        outcome.is_err_and(|breach| breach.promise == promise && breach.detail.contains(reason))
            && passes(run_site, seed, false)
    });
    assert!(caught, "no seed notices {sabotage:?}");
}

#[test]
fn a_journal_write_moved_after_the_confirmation_is_caught() {
    assert_caught(Sabotage::ConfirmBeforeWrite, 1, "lost event");
}

#[test]
fn a_cursor_that_is_never_stored_is_caught() {
    assert_caught(Sabotage::ForgetAcknowledgements, 1, "repeated without cause");
}

#[test]
fn a_time_tag_in_the_wrong_zone_is_caught() {
    assert_caught(Sabotage::IgnoreTimeZone, 1, "wrong tag");
}

#[test]
fn a_dead_station_that_looks_good_is_caught() {
    assert_caught(Sabotage::StripQuality, 2, "of dead");
}

#[test]
fn a_write_that_is_sent_twice_is_caught() {
    assert_caught(Sabotage::WriteTwice, 3, "twice");
}

#[test]
fn a_stalled_master_that_holds_up_the_others_is_caught() {
    assert_caught(Sabotage::WaitForEveryMaster, 4, "a healthy station");
}

#[test]
fn a_refusal_that_is_not_logged_is_caught() {
    assert_caught(Sabotage::MuteRefusals, 5, "not logged");
}
