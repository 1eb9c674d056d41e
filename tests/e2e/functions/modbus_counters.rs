//! The counters of a Modbus station.

use super::Plant;
use crate::support::{Point, wait_until};

const FREEZE: u8 = 0x45;
const FREEZE_AND_RESET: u8 = 0x85;
const RESET: u8 = 0xC5;

fn plant(keys: &str) -> Plant {
    Plant::new(&[&format!("ioa: 1, type: counter, table: holding, address: 0, {keys}")])
}

impl Plant {
    #[track_caller]
    fn order(&self, qualifier: u8) {
        self.master.ask(&format!("65 01 06 00 0A 00 00 00 00 {qualifier:02X}"), &["07", "0A"]);
    }

    /// What a counter interrogation reads: of groups 1 to 4, or of all with 5.
    #[track_caller]
    fn readings(&self, group: u8) -> Vec<Point> {
        let pattern = format!("0F ?? {:02X} ..", 37 + group % 5);
        let earlier = self.master.received(&pattern).len();
        self.order(group);
        Point::all_in(&self.master.received(&pattern)[earlier..])
    }

    #[track_caller]
    fn assert_frozen_as(&self, qualifier: u8, reading: &str) {
        self.order(qualifier);
        assert_eq!(self.readings(5), [Point::new(15, 1, reading)]);
    }
}

#[test]
fn mode_a_sends_each_freeze_with_its_time_and_refuses_a_masters_freeze() {
    let plant = plant("mode: A, freeze_every: 1s");
    plant.measure(&[7]);
    let [first, second] = [(); 2].map(|()| plant.master.expect("25 01 03 00 0A 00 01 00 00 07 .."));
    assert_eq!(second[13], (first[13] + 1) % 32);
    assert_eq!(second.number(14, 2) % 1000, 0);
    plant.master.ask("65 01 06 00 0A 00 00 00 00 45", &["47"]);
}

#[test]
fn mode_b_holds_the_clocks_freeze_until_it_is_read() {
    let plant = plant("mode: B, freeze_every: 1h");
    plant.master.set_clock("00 00 00 0C 0F 06 18");
    plant.measure(&[7]);
    plant.master.set_clock("00 E9 3B 0C 0F 06 18");
    wait_until("the hour is over", || plant.readings(5)[0].value[4] == 1);
    plant.measure(&[9]);
    assert_eq!(plant.readings(5), [Point::new(15, 1, "07 00 00 00 01")]);
    assert!(plant.master.received("25 ..").is_empty());
}

#[test]
fn mode_c_holds_the_masters_freeze_until_it_is_read() {
    let plant = plant("mode: C");
    plant.measure(&[7]);
    plant.order(FREEZE);
    plant.measure(&[9]);
    assert_eq!(plant.readings(5), [Point::new(15, 1, "07 00 00 00 01")]);
    plant.assert_frozen_as(FREEZE, "09 00 00 00 02");
    assert!(plant.master.received("25 ..").is_empty());
}

#[test]
fn mode_d_sends_the_masters_freeze() {
    let plant = plant("mode: D");
    plant.measure(&[7]);
    plant.order(FREEZE);
    let sent = plant.master.expect_points("25 01 03 ..", 1);
    assert_eq!(sent[0].value, "07 00 00 00 01 ?? ?? ?? ?? ?? ?? ??");
}

#[test]
fn a_counter_group_is_frozen_and_read_alone() {
    let plant = Plant::new(&[
        "ioa: 1, type: counter, table: holding, address: 0, mode: C, group: 1",
        "ioa: 2, type: counter, table: holding, address: 1, mode: C, group: 4",
    ]);
    plant.measure(&[7, 8]);
    plant.order(0x44);
    assert_eq!(plant.readings(4), [Point::new(15, 2, "08 00 00 00 01")]);
    assert_eq!(plant.readings(1), [Point::new(15, 1, "07 00 00 00 00")]);
    assert_eq!(plant.readings(2), []);
}

#[test]
fn a_reset_outlives_a_restart_and_writes_nothing() {
    let mut plant = plant("mode: C");
    plant.measure(&[7]);
    plant.assert_frozen_as(FREEZE_AND_RESET, "07 00 00 00 01");
    plant.gateway.terminate();
    plant.restart();
    plant.measure(&[10]);
    plant.assert_frozen_as(FREEZE, "03 00 00 00 01");
    assert_eq!(plant.device.received("01 03 ..")[0], "01 03 00 00 00 01");
    assert!(plant.device.received("01 06 ..").is_empty());
}

#[test]
fn a_signed_count_below_its_reset_outlives_a_restart() {
    let mut plant = plant("mode: C, format: i16");
    plant.measure(&[7]);
    plant.order(FREEZE_AND_RESET);
    plant.measure(&[5]);
    plant.gateway.terminate();
    plant.restart();
    plant.assert_frozen_as(FREEZE, "FE FF FF FF 01");
}

#[test]
fn a_signed_count_that_has_overflowed_outlives_a_restart() {
    let mut plant = plant("mode: C, format: i16");
    plant.measure(&[0x7FFF]);
    plant.order(FREEZE_AND_RESET);
    plant.measure(&[0x8001]);
    plant.gateway.terminate();
    plant.restart();
    plant.assert_frozen_as(FREEZE, "02 00 00 00 01");
}

#[test]
fn carry_adjustment_and_an_outage_each_mark_one_reading() {
    let plant = plant("mode: C");
    plant.measure(&[65_530]);
    plant.measure(&[4]);
    plant.assert_frozen_as(FREEZE, "04 00 00 00 21");
    plant.order(RESET);
    plant.assert_frozen_as(FREEZE, "00 00 00 00 42");
    plant.assert_frozen_as(FREEZE, "00 00 00 00 03");
    plant.device.set_silent(1, true);
    plant.gateway.expect_log(&["station-10", "offline"]);
    plant.assert_frozen_as(FREEZE, "00 00 00 00 84");
    plant.master.ask("65 01 06 00 0A 00 00 00 00 85", &["47"]);
}
