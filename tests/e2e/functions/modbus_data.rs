//! Interrogation, reading, cycles, parameters and system commands of a Modbus station.

use super::{LEVEL, NOON, Plant};
use crate::support::Point;

impl Plant {
    /// Measures each level in turn. Gives those reported so far, once the last has been.
    fn reported(&self, levels: &[u16]) -> Vec<u8> {
        levels.iter().for_each(|&level| self.measure(&[level]));
        self.master
            .expect(&format!("23 01 03 00 0A 00 01 00 00 {:02X} ..", levels.last().unwrap()));
        self.master.received("23 ..").iter().map(|event| event[9]).collect()
    }
}

#[test]
fn a_group_interrogation_gives_only_its_points() {
    let plant = Plant::new(&[LEVEL, "ioa: 2, type: single, table: coil, address: 0, group: 16"]);
    plant.master.ask("64 01 06 00 0A 00 00 00 00 24", &["07", "0A"]);
    plant.master.ask("64 01 06 00 0A 00 00 00 00 15", &["07", "0A"]);
    assert_eq!(Point::all_in(&plant.master.received("?? ?? 24 ..")), [Point::new(1, 2, "00")]);
    assert!(plant.master.received("?? ?? 15 ..").is_empty());
}

#[test]
fn a_broadcast_is_answered_under_the_stations_address() {
    let plant = Plant::new(&[LEVEL]);
    plant.master.send("64 01 06 00 FF FF 00 00 00 14");
    plant.master.expect("64 01 07 00 0A 00 00 00 00 14");
    plant.master.expect("0B ?? 14 00 0A 00 01 00 00 00 00 00");
    plant.master.expect("64 01 0A 00 0A 00 00 00 00 14");
}

#[test]
fn a_read_is_answered_with_cause_5() {
    let plant = Plant::new(&[LEVEL]);
    plant.measure(&[42]);
    plant.master.send("66 01 05 07 0A 00 01 00 00");
    plant.master.expect("0B 01 05 07 0A 00 01 00 00 2A 00 00");
}

#[test]
fn each_point_is_repeated_with_its_own_cause() {
    let state = "ioa: 2, type: single, table: coil, address: 0, background: 100ms";
    let plant = Plant::new(&[&format!("{LEVEL}, cyclic: 100ms"), state]);
    let cyclic = plant.master.expect_points("?? ?? 01 ..", 2);
    let background = plant.master.expect_points("?? ?? 02 ..", 2);
    assert!(cyclic.iter().all(|point| *point == Point::new(11, 1, "00 00 00")));
    assert!(background.iter().all(|point| *point == Point::new(1, 2, "00")));
}

#[test]
fn a_deactivated_cycle_pauses_until_it_is_activated() {
    let clock = "ioa: 2, type: single, table: coil, address: 0, background: 100ms";
    let plant = Plant::new(&[&format!("{LEVEL}, cyclic: 100ms"), clock]);
    plant.master.ask("71 01 08 00 0A 00 01 00 00 03", &["09"]);
    plant.master.expect("01 ?? 02 ..");
    let before = plant.master.received("0B ?? 01 ..").len();
    (0..3).for_each(|_| _ = plant.master.expect("01 ?? 02 .."));
    assert_eq!(plant.master.received("0B ?? 01 ..").len(), before);
    plant.master.ask("71 01 06 00 0A 00 01 00 00 03", &["07"]);
    plant.master.expect("0B ?? 01 ..");
}

#[test]
fn both_test_commands_are_mirrored() {
    let plant = Plant::new(&[LEVEL]);
    plant.master.ask(&format!("6B 01 06 00 0A 00 00 00 00 34 12 {NOON}"), &["07"]);
    plant.master.ask("68 01 06 00 0A 00 00 00 00 AA 55", &["07"]);
}

#[test]
fn a_general_reset_cancels_selections_and_ends_with_an_initialisation() {
    let switch = "ioa: 7, type: 45, table: coil, address: 4, select_required: true";
    let plant = Plant::new(&[LEVEL, switch]);
    plant.master.ask("2D 01 06 00 0A 00 07 00 00 81", &["07"]);
    plant.master.ask("69 01 06 00 0A 00 00 00 00 01", &["07"]);
    plant.master.expect("46 01 04 00 0A 00 00 00 00 02");
    plant.master.ask("2D 01 06 00 0A 00 07 00 00 01", &["47"]);
}

#[test]
fn a_reset_of_events_replaces_the_backlog_with_the_present_value() {
    let plant = Plant::with(&[LEVEL], |config| config.iec104("k: 1"));
    plant.master.round_trip();
    plant.master.withhold_acknowledgements(true);
    (1..=5).for_each(|level| plant.measure(&[level]));
    plant.master.send("69 01 06 00 0A 00 00 00 00 02");
    plant.master.round_trip();
    plant.master.withhold_acknowledgements(false);
    plant.master.round_trip();
    plant.master.expect("69 01 07 00 0A 00 00 00 00 02");
    plant.master.expect("0B ?? 03 00 0A 00 01 00 00 05 00 00");
    assert_eq!(plant.master.received("23 ..").len(), 1);
}

#[test]
fn a_threshold_and_limits_outlive_a_restart() {
    let mut plant = Plant::new(&[LEVEL]);
    plant.master.ask("6F 01 06 00 0A 00 01 00 00 0A 00 01", &["07"]);
    plant.master.ask("6F 01 06 00 0A 00 01 00 00 02 00 03", &["07"]);
    plant.master.ask("70 01 06 00 0A 00 01 00 00 00 00 70 41 04", &["07"]);
    plant.gateway.terminate();
    plant.restart();
    assert_eq!(plant.reported(&[1, 3, 12, 13, 15, 16]), [3, 13, 16]);
}

#[test]
fn a_parameter_that_is_not_in_operation_waits_for_its_activation() {
    let plant = Plant::new(&[LEVEL]);
    plant.master.ask("6F 01 06 00 0A 00 01 00 00 0A 00 81", &["07"]);
    assert_eq!(plant.reported(&[1]), [1]);
    plant.master.ask("71 01 06 00 0A 00 01 00 00 02", &["07"]);
    assert_eq!(plant.reported(&[2, 11]), [1, 11]);
    plant.master.ask("71 01 08 00 0A 00 00 00 00 01", &["09"]);
    assert_eq!(plant.reported(&[12]), [1, 11, 12]);
}

#[test]
fn smoothing_approaches_a_step_by_halves() {
    let plant = Plant::new(&[LEVEL]);
    plant.master.ask("6E 01 06 00 0A 00 01 00 00 00 40 02", &["07"]);
    plant.measure(&[0]);
    assert_eq!(plant.reported(&[64]), [32, 48, 56, 60, 62, 63, 64]);
}
