use super::{Site, frame};
use crate::engine::{ConnectionId, Input};
use crate::testing::{hex, log};

pub(super) const SITE: &str = "
lines: {bus: {port: /field, protocol: iec101-unbalanced}}
stations: [{name: a, common_address: 500, iec101: {line: bus, common_address: 1, ioa_offset: 16}}]
old_masters: [{name: old, line: bus, port: /old, read_only: true}]";
/// At minute 0 and 1.000 s, just after the start.
pub(super) const EVENT: &str = "02 01 03 01 05 00 01 E8 03 00";
pub(super) const LATER_EVENT: &str = "02 01 03 01 05 00 00 E9 03 00";
pub(super) const SELECT: &str = "2D 01 06 01 09 00 81";
const NEW_SELECT: &str = "2D 01 06 00 F4 01 19 00 00 81";
pub(super) const NO_DATA: &str = "10 09 01 0A 16";

/// An unbalanced master that counts its frames.
pub(super) struct Old {
    pub site: Site,
    port: &'static str,
    fcb: u8,
}

impl Old {
    pub fn new(text: &str) -> Self {
        let mut old = Self { site: Site::new(text), port: "/old", fcb: 0 };
        old.reset();
        old
    }

    /// The reply must come within 5 ms.
    pub fn send(&mut self, text: &str) -> String {
        self.site.exchange(self.site.port(self.port), &frame(text), 5)
    }

    pub fn reset(&mut self) {
        assert_ne!(self.send("40"), "");
        self.fcb = 0;
    }

    /// It is another old master from now on.
    pub fn turn_to(&mut self, port: &'static str) {
        self.port = port;
        self.reset();
    }

    pub fn next(&mut self, function: u8, asdu: &str) -> String {
        self.fcb ^= 0x20;
        self.send(&format!("{:02X} {asdu}", 0x50 | self.fcb | function))
    }

    pub fn field_says(&mut self, asdus: &[&str]) {
        self.site.rtu.queue.extend(asdus.iter().map(|asdu| hex(asdu)));
        self.site.pass(100);
    }

    /// Polls until nothing is left, and returns the ASDUs.
    pub fn drain(&mut self) -> Vec<String> {
        let data = |reply: String| Some(reply.get(18..reply.len().checked_sub(6)?)?.to_owned());
        std::iter::from_fn(|| data(self.next(10, ""))).collect()
    }

    pub fn ask(&mut self, asdu: &str) -> Vec<String> {
        self.next(3, asdu);
        self.site.pass(100);
        self.drain()
    }
}

#[test]
fn a_link_answers_only_its_status_until_it_is_reset() {
    let mut old = Old { site: Site::new(SITE), port: "/old", fcb: 0 };
    assert_eq!(old.send("7B"), "");
    assert_eq!(old.send("49"), "10 0B 01 0C 16");
    assert_eq!(old.send("40"), "10 00 01 01 16");
    assert_eq!(old.send("7B"), NO_DATA);
    assert_eq!(old.site.exchange(old.site.port("/old"), "10 49 02 4B 16", 1000), "");
}

#[test]
fn a_repeat_gets_the_same_frame_and_the_next_bit_confirms_it() {
    let mut old = Old::new(SITE);
    old.field_says(&[EVENT, LATER_EVENT]);
    assert_eq!(old.send("49"), "10 2B 01 2C 16");
    let first = "68 0C 0C 68 28 01 02 01 03 01 05 00 01 E8 03 00 21 16";
    assert_eq!([old.send("7A"), old.send("7A")], [first, first]);
    assert_eq!(old.send("5A"), frame(&format!("08 {LATER_EVENT}")));
    assert_eq!(old.send("7A"), NO_DATA);
}

#[test]
fn an_event_that_is_not_confirmed_outlives_a_link_reset_and_a_restart() {
    let mut old = Old::new(SITE);
    old.field_says(&[EVENT, LATER_EVENT]);
    old.next(10, "");
    old.next(10, "");
    old.reset();
    assert_eq!(old.next(10, ""), frame(&format!("08 {LATER_EVENT}")));
    old.site.pass(6000);
    old.site.restart();
    assert_eq!(old.next(10, ""), "");
    old.reset();
    assert_eq!(old.drain(), [LATER_EVENT]);
}

#[test]
fn cyclic_data_is_of_class_2_and_only_its_newest_value_waits() {
    let mut old = Old::new(SITE);
    old.field_says(&["0B 01 01 01 07 00 01 00 00", "0B 01 01 01 07 00 02 00 00"]);
    assert_eq!(old.next(10, ""), NO_DATA);
    assert_eq!(old.next(11, ""), frame("08 0B 01 01 01 07 00 02 00 00"));
    assert_eq!(old.next(11, ""), NO_DATA);
}

#[test]
fn a_short_tag_that_would_fall_into_the_wrong_hour_is_marked_invalid() {
    let mut old = Old::new(SITE);
    let full = "1E 01 03 01 05 00 01 E8 03 00 08 02 03 1A";
    old.field_says(&[EVENT, EVENT.replace("E8", "E7").as_str(), full]);
    old.site.rig.time += 54 * 60_000;
    assert_eq!(old.next(10, ""), frame(&format!("28 {EVENT}")));
    old.site.rig.time += 2 * 60_000;
    assert_eq!(old.drain(), ["02 01 03 01 05 00 01 E7 03 80", full]);
}

#[test]
fn an_interrogation_is_the_outstations_own_also_as_a_broadcast() {
    let mut old = Old::new(SITE);
    let answer = ["64 01 07 01 00 00 14", "01 01 14 01 05 00 01", "64 01 0A 01 00 00 14"];
    assert_eq!(old.ask("64 01 06 01 00 00 14"), answer);
    assert_eq!(old.ask("64 01 06 FF 00 00 14"), answer);
    assert_eq!(old.ask("64 01 06 02 00 00 14"), ["64 01 6E 02 00 00 14"]);
}

#[test]
fn a_later_interrogation_is_not_confirmed_in_the_midst_of_an_earlier_one() {
    let mut old = Old::new(SITE);
    for _ in 0..4 {
        old.next(3, "64 01 06 01 00 00 14");
        old.site.pass(100);
    }
    let causes = Vec::from_iter(old.drain().into_iter().map(|asdu| asdu[6..8].to_owned()));
    assert_eq!(causes, ["07", "14", "0A"].repeat(4));
}

#[test]
fn nothing_of_a_read_only_master_changes_the_field() {
    let mut old = Old::new(SITE);
    assert_eq!(old.ask(SELECT), ["2D 01 47 01 09 00 81"]);
    assert_eq!(old.ask("65 01 06 01 00 00 45"), ["65 01 47 01 00 00 45"]);
    assert_eq!(old.ask("69 01 06 01 00 00 01"), ["69 01 47 01 00 00 01"]);
    let time = "00 00 00 00 00 01 01 01 14";
    assert_eq!(old.ask(&format!("67 01 06 01 {time}")), [format!("67 01 07 01 {time}")]);
    assert_eq!(old.site.field_got, [""; 0]);
}

#[test]
fn a_select_keeps_the_other_master_out_either_way() {
    let mut old = Old::new(&SITE.replace("true", "false"));
    assert_eq!(old.ask(SELECT), ["2D 01 07 01 09 00 81"]);
    assert_eq!(old.site.ask_as_new(NEW_SELECT), [NEW_SELECT.replace("06", "47")]);
    old.site.pass(31_000);
    assert_eq!(old.site.ask_as_new(NEW_SELECT), [NEW_SELECT.replace("06", "07")]);
    assert_eq!(old.ask("2D 01 06 01 09 00 01"), ["2D 01 47 01 09 00 01"]);
    assert_eq!(old.site.field_got, [SELECT, SELECT]);
}

#[test]
fn a_reload_takes_control_away_and_keeps_the_link_and_its_events() {
    let mut old = Old::new(&SITE.replace("true", "false"));
    old.field_says(&[EVENT]);
    old.site.reload("false", "true");
    assert_eq!(old.ask(SELECT), [EVENT, "2D 01 47 01 09 00 81"]);
}

#[test]
fn a_select_from_before_the_handover_gets_no_execute_and_lapses() {
    let mut old = Old::new(&SITE.replace("true", "false"));
    old.ask(SELECT);
    old.site.reload("false", "true");
    assert_eq!(old.ask("2D 01 06 01 09 00 01"), ["2D 01 47 01 09 00 01"]);
    old.site.pass(30_000);
    assert_eq!(old.site.ask_as_new(NEW_SELECT), [NEW_SELECT.replace("06", "07")]);
}

#[test]
fn a_dead_outstation_gives_its_stored_events_and_is_then_silent_until_it_is_back() {
    let mut old = Old::new(SITE);
    old.field_says(&[EVENT]);
    old.site.is_field_dead = true;
    old.site.pass(5000);
    assert_eq!(old.drain(), [EVENT]);
    assert_eq!([old.send("49"), old.send("40")], ["", ""]);
    old.site.is_field_dead = false;
    old.site.pass(5000);
    assert_eq!(old.next(11, ""), "");
    old.reset();
    assert_eq!(old.next(11, ""), NO_DATA);
}

#[test]
fn a_flood_gets_dfc_and_nack_and_the_poll_after_it_is_no_repeat() {
    let mut old = Old::new(SITE);
    let replies = [(); 40].map(|()| old.next(3, SELECT));
    assert_eq!([&replies[0], &replies[39]], ["10 20 01 21 16", "10 31 01 32 16"]);
    old.drain();
    old.field_says(&[EVENT]);
    old.site.pass(50);
    while old.next(3, SELECT) != "10 31 01 32 16" {}
    let first = old.next(10, "");
    assert_eq!(old.next(3, SELECT), "10 31 01 32 16");
    assert_ne!(old.next(10, ""), first);
}

#[test]
fn a_master_that_stalls_needs_attention_and_holds_up_nobody() {
    let mut old = Old::new(SITE);
    old.site.pass(60_000);
    old.field_says(&[EVENT]);
    assert_eq!(old.site.heard.len(), 1);
    assert_eq!(old.site.attention(), ["old absent"]);
    assert_eq!(old.drain(), [EVENT]);
    assert_eq!(old.site.attention(), [""; 0]);
}

#[test]
fn a_balanced_link_repeats_an_event_until_its_ack() {
    let mut site = Site::new(&SITE.replace("/old", "/old, protocol: iec101-balanced"));
    let port = site.port("/old");
    assert!(site.exchange(port, "", 600).starts_with("10 49 01 4A 16"));
    while !site.exchange(port, "10 8B 01 8C 16", 50).ends_with("10 40 01 41 16") {}
    site.exchange(port, "10 80 01 81 16", 5);
    site.rtu.queue.push_back(hex(EVENT));
    let event = frame(&format!("73 {EVENT}"));
    assert_eq!(site.exchange(port, "", 800), format!("{event} {event}"));
    assert_eq!(site.exchange(port, "10 80 01 81 16", 2000), "");
}

#[test]
fn a_listener_takes_the_newest_allowed_caller_and_cuts_off_a_flood() {
    let mut site =
        Site::new(&SITE.replace("port: /old", "listen: 192.0.2.7:4001, allow: [192.0.2.2]"));
    site.call(2, 3);
    site.call(3, 2);
    let newest = site.call(4, 2);
    assert_eq!(site.closed, [2, 3].map(ConnectionId).into());
    assert_eq!(site.attention(), ["old not_allowed"]);
    assert_eq!(site.exchange(newest, "10 49 01 4A 16", 5), "10 0B 01 0C 16");
    site.exchange(newest, &"55 ".repeat(200_001), 5);
    assert!(site.closed.contains(&ConnectionId(4)));
}

const INTERROGATION: &str = "64 01 06 01 00 00 14";
const READING: &str = "0F 01 25 01 08 00 07 00 00 00 01";

#[test]
fn readings_after_a_freeze_reach_its_master_however_long_they_take() {
    let mut old = Old::new(&SITE.replace("true", "false"));
    old.ask("65 01 06 01 00 00 85");
    old.site.heard.clear();
    for _ in 0..10 {
        old.site.pass(3000);
        old.field_says(&[READING]);
        assert_eq!(old.drain(), [READING]);
    }
    // Those after `command_timeout` are events, for everyone.
    assert_eq!(old.site.heard.len(), 7);
}

#[test]
fn data_that_nobody_has_asked_for_passes_whatever_its_cause() {
    let mut old = Old::new(SITE);
    let data = [READING, "01 01 14 01 05 00 00", "01 01 05 01 05 00 01", "8C 01 05 01 05 00 AA"];
    old.field_says(&data);
    assert_eq!(old.drain(), data);
    old.site.ask_as_new("66 01 05 00 F4 01 15 00 00");
    old.field_says(&[data[2]]);
    assert_eq!(old.drain(), [""; 0]);
}

#[test]
fn a_group_that_is_answered_with_the_stations_cause_gets_its_data() {
    let answer = ["64 01 07 01 00 00 15", "01 01 14 01 05 00 01", "64 01 0A 01 00 00 15"];
    assert_eq!(Old::new(SITE).ask("64 01 06 01 00 00 15")[..2], answer[..2]);
}

#[test]
fn a_link_must_be_reset_after_its_outstation_has_reset_its_own() {
    let mut old = Old::new(SITE);
    let station = super::parse(SITE).stations[0].settings.id();
    old.site.rig.engine().context.gateway.handle_line(station, crate::gateway::FromLine::Gap);
    assert_eq!(old.next(11, ""), "");
    old.reset();
    assert_eq!(old.next(11, ""), NO_DATA);
}

#[test]
fn link_resets_do_not_let_interrogations_pile_up_in_the_field() {
    let mut old = Old::new(SITE);
    old.site.is_field_dead = true;
    for _ in 0..10 {
        old.next(3, INTERROGATION);
        old.reset();
    }
    old.site.is_field_dead = false;
    old.site.pass(5000);
    assert_eq!(old.site.field_got, [INTERROGATION]);
}

#[test]
fn a_read_that_is_refused_without_the_negative_bit_holds_up_no_other() {
    let (mut old, read) = (Old::new(SITE), "66 01 05 01 09 00");
    old.next(3, read);
    old.site.rtu.queue.push_back(hex("66 01 2F 01 09 00"));
    old.site.pass(100);
    old.ask(read);
    assert_eq!(old.site.field_got, [read, read]);
}

#[test]
fn untimed_values_do_not_outlast_their_outstation() {
    let mut old = Old::new(SITE);
    old.field_says(&["0B 01 03 01 07 00 01 00 00", "0B 01 01 01 08 00 02 00 00", EVENT]);
    old.site.is_field_dead = true;
    old.site.pass(5000);
    old.site.is_field_dead = false;
    old.site.pass(5000);
    old.reset();
    assert_eq!(old.drain(), [EVENT]);
    assert_eq!(old.next(11, ""), NO_DATA);
}

#[test]
fn renumbering_the_104_side_does_not_break_off_an_interrogation() {
    let mut old = Old::new(SITE);
    old.site.is_field_dead = true;
    old.next(3, INTERROGATION);
    old.site.reload("ioa_offset: 16", "ioa_offset: 32");
    old.site.is_field_dead = false;
    old.site.pass(20_000);
    let answer = old.drain();
    assert_eq!([&answer[0][6..8], &answer.last().unwrap()[6..8]], ["07", "0A"], "{answer:?}");
}

#[test]
fn a_refusal_of_one_interrogation_does_not_let_the_next_into_the_field() {
    let mut old = Old::new(SITE);
    old.site.is_field_dead = true;
    for request in [INTERROGATION, INTERROGATION, "64 01 06 02 00 00 14", "64 01 08 01 00 00 15"] {
        old.next(3, request);
    }
    old.reset();
    old.site.is_field_dead = false;
    old.site.pass(5000);
    assert_eq!(old.site.field_got, [INTERROGATION]);
}

/// It has given this command, and the outstation has confirmed it.
pub(super) fn commanding(events_ahead: usize) -> Old {
    let mut old = Old::new(&SITE.replace("read_only: true", "read_only: false"));
    old.field_says(&[EVENT, LATER_EVENT].repeat(events_ahead / 2));
    old.site.pass(1000);
    old.next(3, "2D 01 06 01 09 00 01");
    old.site.pass(100);
    old
}

#[test]
fn a_master_that_is_too_late_for_a_confirmation_gets_no_termination_and_the_log_says_so() {
    for is_fetched in [false, true] {
        let mut old = commanding(0);
        is_fetched.then(|| old.next(10, ""));
        old.site.pass(11_000);
        log::capture(false, || old.reset());
        let warning = "WARN old master old may have missed the outcome of 1 command; see the audit";
        assert!(log::take().iter().any(|line| line == warning));
        old.field_says(&["2D 01 0A 01 09 00 01"]);
        assert_eq!(old.drain(), [""; 0]);

        assert_eq!(old.ask("2D 01 06 01 09 00 01"), ["2D 01 07 01 09 00 01"]);
        old.field_says(&["2D 01 0A 01 09 00 01"]);
        assert_eq!(old.drain(), ["2D 01 0A 01 09 00 01"]);
    }
}

#[test]
fn at_a_stop_an_answer_goes_ahead_of_the_events() {
    let mut old = commanding(12);
    old.site.rig.push(Input::Shutdown);
    assert_eq!(old.next(10, ""), frame("28 2D 01 07 01 09 00 01"));
}

#[test]
fn a_stop_warns_of_an_answer_that_was_never_fetched() {
    let mut old = commanding(0);
    old.site.rig.push(Input::Shutdown);
    log::capture(false, || old.site.pass(5000));
    assert!(log::take().iter().any(|line| line.contains("old may have missed the outcome of 1 ")));
}
