//! Whose answer it is, when commands to one object follow each other.

use super::*;

/// A single command "on" to IOA 7, as a master sends or gets it.
fn on(cause: &str, originator: u8) -> String {
    format!("2D 01 {cause} {originator:02X} 01 02 07 00 00 01")
}

/// The same from the outstation.
fn said(cause: &str) -> String {
    format!("2D 01 {cause} 01 07 00 01")
}

pub(super) fn setpoint(cause: &str, value: f32) -> String {
    format!("32 01 {cause} 00 01 02 09 00 00 {} 00", to_hex(&value.to_le_bytes()))
}

pub(super) fn said_setpoint(cause: &str, value: f32) -> String {
    format!("32 01 {cause} 01 09 00 {} 00", to_hex(&value.to_le_bytes()))
}

impl Bench {
    pub(super) fn give(&mut self, group: GroupId, command: &str) {
        self.ask(group, command);
        assert_eq!(self.down().len(), 1);
    }

    fn time_out(&mut self, group: GroupId, command: &str) {
        self.give(group, command);
        self.pass(seconds(10));
        assert_eq!(self.up(group), [command.replacen(" 06 ", " 47 ", 1)]);
    }
}

#[test]
fn the_termination_of_a_late_command_does_not_confirm_its_repeat() {
    let mut bench = Bench::outstation();
    bench.time_out(A, &on("06", 0));
    bench.report(&said("07"));
    bench.give(A, &on("06", 0));
    bench.report(&said("0A"));
    assert_eq!(bench.up(A), NOTHING);
    bench.report(&said("47"));
    assert_eq!(bench.up(A), [on("47", 0)]);
}

#[test]
fn a_late_confirmation_for_one_group_confirms_nothing_for_another() {
    let mut bench = Bench::outstation();
    bench.time_out(A, &on("06", 1));
    bench.give(B, &on("06", 2));
    bench.report(&said("07"));
    assert_eq!((bench.up(A), bench.up(B)), (vec![], vec![]));
    bench.report(&said("07"));
    assert_eq!(bench.up(B), [on("07", 2)]);
}

#[test]
fn on_a_line_with_originators_the_answer_names_its_command() {
    let mut bench = Bench::outstation();
    bench.time_out(A, &on("06", 1));
    bench.give(B, &on("06", 2));
    let mut answer = Asdu::decode(&hex(&said("07")), bench.line_sizes()).unwrap();
    for (originator, expected) in [(3, vec![]), (2, vec![on("07", 2)])] {
        answer.originator = originator;
        bench.gateway.handle_asdu(STATION, answer.clone());
        assert_eq!(bench.up(B), expected);
    }
}

#[test]
fn a_refusal_that_may_be_either_commands_leaves_the_repeat_in_doubt() {
    let mut bench = Bench::outstation();
    bench.time_out(A, &on("06", 0));
    bench.give(A, &on("06", 0));
    bench.report(&said("47"));
    bench.report(&said("07"));
    assert_eq!(bench.up(A), [on("47", 0)]);
}

#[test]
fn after_such_a_refusal_the_others_rounded_confirmation_is_not_a_third_commands() {
    let mut bench = Bench::outstation();
    bench.time_out(A, &setpoint("06", 50.4));
    bench.give(A, &setpoint("06", 50.4));
    bench.report(&said_setpoint("47", 50.4));
    assert_eq!(bench.up(A), [setpoint("47", 50.4)]);
    bench.give(A, &setpoint("06", 50.4));
    bench.report(&said_setpoint("07", 50.0));
    assert_eq!(bench.up(A), NOTHING);
}

#[test]
fn repeats_of_a_lost_command_are_in_doubt_for_a_minute_and_no_longer() {
    let mut bench = Bench::outstation();
    bench.time_out(A, &on("06", 0));
    let mut outcomes = Vec::new();
    for _ in 0..7 {
        bench.give(A, &on("06", 0));
        bench.report(&said("07"));
        bench.pass(seconds(11));
        outcomes.extend(bench.up(A).iter().map(|answer| answer[6..8].to_owned()));
    }
    assert_eq!(outcomes, ["47", "47", "47", "47", "47", "47", "07"]);
}

#[test]
fn a_setpoint_that_is_rounded_to_the_one_before_is_confirmed() {
    let mut bench = Bench::outstation();
    for value in [50.0, 50.2] {
        bench.give(A, &setpoint("06", value));
        bench.report(&said_setpoint("07", 50.0));
        assert_eq!(bench.up(A), [setpoint("07", 50.0)]);
    }
}

#[test]
fn an_answer_that_mirrors_a_younger_setpoint_does_not_confirm_an_older_one() {
    let mut bench = Bench::outstation();
    for value in [50.2, 50.0, 50.1] {
        bench.give(A, &setpoint("06", value));
    }
    bench.report(&said_setpoint("07", 50.0));
    bench.report(&said_setpoint("07", 50.1));
    assert_eq!(bench.up(A), [setpoint("47", 50.2), setpoint("07", 50.1)]);
}

#[test]
fn setpoints_that_are_never_terminated_do_not_cost_another_object_its_termination() {
    let mut bench = Bench::outstation();
    bench.give(A, &on("06", 0));
    bench.report(&said("07"));
    for value in 0..600_u16 {
        bench.give(B, &setpoint("06", value.into()));
        bench.report(&said_setpoint("07", value.into()));
        assert_eq!(bench.up(B), [setpoint("07", value.into())]);
    }
    bench.report(&said("0A"));
    assert_eq!(bench.up(A), [on("07", 0), on("0A", 0)]);
}

#[test]
fn an_answer_with_the_test_bit_does_not_confirm_a_real_command() {
    for command in [on("06", 0), "3A 01 06 00 01 02 07 00 00 01 00 00 00 0D 0A 03 1A".into()] {
        let mut bench = Bench::outstation();
        bench.give(A, &command);
        bench.report(&said("87"));
        bench.pass(seconds(10));
        assert_eq!(bench.up(A), [command.replacen("06", "47", 1)]);
    }
}

#[test]
fn a_termination_has_the_originator_of_its_own_command() {
    for (terminations, expected) in [(1, vec![on("0A", 2)]), (2, vec![on("0A", 1), on("0A", 2)])] {
        let mut bench = Bench::outstation();
        for originator in [1, 2] {
            bench.give(A, &on("06", originator));
            bench.report(&said("07"));
        }
        bench.up(A);
        (0..terminations).for_each(|_| bench.report(&said("0A")));
        bench.pass(seconds(1));
        assert_eq!(bench.up(A), expected);
    }
}

#[test]
fn a_termination_alone_confirms_only_where_it_cannot_be_a_forgotten_commands() {
    let mut bench = Bench::outstation();
    bench.give(A, &on("06", 0));
    bench.report(&said("0A"));
    assert_eq!(bench.up(A), [on("07", 0), on("0A", 0)]);
    bench.restart();
    bench.down();
    bench.answer_interrogation(&["01 01 14 01 01 00 01"]);
    bench.up(A);
    bench.give(A, &on("06", 0));
    bench.report(&said("0A"));
    assert_eq!(bench.up(A), NOTHING);
}

#[test]
fn a_command_outlives_a_reload_that_renumbers_its_object() {
    let mut bench = Bench::outstation();
    bench.give(A, &on("06", 0));
    bench.reload("", &format!("{RTU}, points: [{{source_ioa: 7, ioa: 70}}]"));
    bench.up(A);
    bench.report(&said("07"));
    assert_eq!(bench.up(A), [on("07", 0)]);
}

#[test]
fn the_history_outlives_a_reload_that_restarts_the_line() {
    let mut bench = Bench::outstation();
    bench.give(A, &on("06", 0));
    bench.replace_station();
    bench.gateway.handle_online(STATION);
    bench.down();
    assert_eq!(bench.up(A)[0], on("47", 0));
    bench.give(A, &on("06", 0));
    bench.report(&said("07"));
    assert_eq!(bench.up(A), NOTHING);
}

#[test]
fn an_outstations_refusal_of_a_parameter_keeps_its_value_in_force() {
    let mut bench = Bench::outstation();
    bench.give(A, "6F 01 06 00 01 02 07 00 00 63 00 01");
    bench.report("6F 01 47 01 07 00 05 00 01");
    assert_eq!(bench.up(A), ["6F 01 47 00 01 02 07 00 00 05 00 01"]);
}

#[test]
fn after_a_restart_a_command_waits_for_the_answers_that_the_outstation_still_holds() {
    let mut bench = Bench::outstation();
    bench.restart();
    bench.down();
    bench.ask(A, &on("06", 0));
    assert_eq!(bench.down(), NOTHING);
    bench.report(&said("07"));
    bench.end_waits();
    assert_eq!((bench.down(), bench.up(A)), (vec![said("06")], vec![]));
    bench.report(&said("47"));
    assert_eq!(bench.up(A), [on("47", 0)]);
}

#[test]
fn a_negative_termination_is_not_hidden_behind_a_command_that_was_confirmed_too_late() {
    let mut bench = Bench::outstation();
    bench.time_out(A, &on("06", 0));
    bench.report(&said("07"));
    bench.give(B, &on("06", 0));
    bench.report(&said("07"));
    bench.report(&said("4A"));
    bench.pass(seconds(1));
    assert_eq!(bench.up(B), [on("07", 0), on("4A", 0)]);
}

#[test]
fn setpoints_at_the_same_address_do_not_push_out_a_running_command() {
    let mut bench = Bench::outstation();
    bench.give(A, &on("06", 0));
    bench.report(&said("07"));
    for value in 0..20 {
        bench.give(A, &format!("31 01 06 00 01 02 07 00 00 {value:02X} 00 00"));
        bench.report(&format!("31 01 07 01 07 00 {value:02X} 00 00"));
    }
    bench.up(A);
    bench.report(&said("0A"));
    assert_eq!(bench.up(A), [on("0A", 0)]);
}

#[test]
fn a_station_that_is_removed_and_comes_back_still_has_its_history() {
    let mut bench = Bench::outstation();
    bench.give(A, &on("06", 0));
    bench.gateway.retire_station(STATION);
    bench.gateway.finish_stations();
    bench.gateway.add_station(bench.config.stations[0].settings.clone(), None, Origin::New);
    bench.gateway.handle_online(STATION);
    bench.down();
    bench.up(A);
    bench.give(A, &on("06", 0));
    bench.report(&said("07"));
    bench.report(&said("47"));
    assert_eq!(bench.up(A), [on("47", 0)]);
}

#[test]
fn an_execute_does_not_follow_its_select_to_another_object() {
    let mut bench = Bench::outstation();
    bench.give(A, "2D 01 06 00 01 02 07 00 00 81");
    bench.report("2D 01 07 01 07 00 81");
    bench.reload("", &format!("{RTU}, points: [{{ioa: 7, source_ioa: 9}}]"));
    bench.down();
    bench.up(A);
    assert_eq!(bench.answers(A, &on("06", 0)), [on("47", 0)]);
}

#[test]
fn a_late_answer_is_awaited_under_the_stations_new_address() {
    let mut bench = Bench::outstation();
    bench.time_out(A, &on("06", 0));
    let common_address = CommonAddress(7);
    let moved = Arc::new(StationSettings {
        common_address,
        ..(*bench.config.stations[0].settings).clone()
    });
    bench.gateway.retire_station(STATION);
    bench.gateway.enrol(vec![enrolment(&moved)]);
    bench.gateway.add_station(moved, None, Origin::Successor(STATION));
    bench.take_actions();
    bench.waits.clear();
    bench.gateway.handle_online(StationId::alone(common_address));
    bench.take_actions();
    assert_eq!(
        Vec::from_iter(bench.waits.keys().map(|&it| Ticket(it).station())),
        [StationId::alone(common_address)]
    );
}

/// A setpoint that has timed out, and a repeat whose refusal may be either's.
fn refused_twins(value: f32) -> Bench {
    let mut bench = Bench::outstation();
    bench.time_out(A, &setpoint("06", value));
    bench.give(A, &setpoint("06", value));
    bench.report(&said_setpoint("47", value));
    assert_eq!(bench.up(A), [setpoint("47", value)]);
    bench
}

#[test]
fn rounded_answers_that_may_have_shifted_by_one_confirm_no_refused_setpoint() {
    let mut bench = refused_twins(500.2);
    for (value, cause) in [(501.3, "07"), (503.2, "47"), (499.1, "07")] {
        bench.give(A, &setpoint("06", value));
        bench.report(&said_setpoint(cause, value.round()));
    }
    assert_eq!(bench.up(A), [setpoint("47", 503.2), setpoint("47", 501.3)]);
}

#[test]
fn a_rounded_answer_that_is_only_a_younger_setpoints_does_not_confirm_an_older_one() {
    let mut bench = Bench::outstation();
    [500.4, 501.3].into_iter().for_each(|value| bench.give(A, &setpoint("06", value)));
    bench.report(&said_setpoint("07", 501.0));
    assert_eq!(bench.up(A), [setpoint("47", 500.4)]);
}

#[test]
fn quick_setpoints_that_are_all_rounded_and_answered_are_all_confirmed() {
    let mut bench = Bench::outstation();
    let values = [500.4_f32, 500.2, 500.1, 500.9, 501.8, 499.1];
    values.into_iter().for_each(|value| bench.give(A, &setpoint("06", value)));
    values.into_iter().for_each(|value| bench.report(&said_setpoint("07", value.round())));
    assert_eq!(bench.up(A), values.map(|value| setpoint("07", value.round())));
}

#[test]
fn after_a_lost_setpoint_an_ignored_one_is_not_confirmed() {
    let mut bench = Bench::outstation();
    bench.time_out(A, &setpoint("06", 500.4));
    for value in [501.3_f32, 502.2, 503.3, 499.1, 500.2] {
        bench.give(A, &setpoint("06", value));
        if value != 502.2 {
            bench.report(&said_setpoint("07", value.round()));
        }
    }
    assert_eq!(bench.up(A), [501.3, 502.2, 503.3].map(|value| setpoint("47", value)));
}

#[test]
fn a_rounded_refusal_may_overtake_too() {
    let mut bench = refused_twins(50.4);
    bench.give(A, &setpoint("06", 50.4));
    bench.report(&said_setpoint("47", 50.0));
    bench.report(&said_setpoint("07", 50.0));
    assert_eq!(bench.up(A), [setpoint("47", 50.4)]);
}

#[test]
fn the_refusal_of_another_qualifier_does_not_end_an_abandoned_command() {
    let pulse = |text: String| text[..text.len() - 2].to_owned() + "05";
    let mut bench = Bench::outstation();
    bench.time_out(A, &pulse(on("06", 0)));
    bench.give(A, &on("06", 0));
    bench.report(&said("47"));
    bench.give(A, &pulse(on("06", 0)));
    bench.report(&pulse(said("07")));
    assert_eq!(bench.up(A), [on("47", 0)]);
}

#[test]
fn a_repeat_keeps_its_own_time_when_the_first_ones_minute_ends() {
    let mut bench = Bench::outstation();
    bench.time_out(A, &on("06", 0));
    bench.pass(seconds(59));
    bench.give(A, &on("06", 0));
    bench.report(&said("47"));
    bench.pass(seconds(3));
    bench.give(A, &on("06", 0));
    bench.report(&said("07"));
    assert_eq!(bench.up(A), [on("47", 0)]);
}

#[test]
fn an_outstation_may_round_a_value_that_it_has_mirrored_before() {
    let mut bench = Bench::outstation();
    bench.time_out(A, &setpoint("06", 50.4));
    bench.give(A, &setpoint("06", 50.4));
    bench.report(&said_setpoint("07", 50.4));
    bench.pass(seconds(10));
    bench.give(A, &setpoint("06", 50.4));
    bench.report(&said_setpoint("07", 50.0));
    assert_eq!(bench.up(A), [setpoint("47", 50.4)]);
}

#[test]
fn the_refusal_of_an_execute_leaves_the_next_select_alone() {
    let select = |text: String| text[..text.len() - 2].to_owned() + "81";
    let mut bench = Bench::outstation();
    bench.give(A, &on("06", 0));
    bench.give(A, &select(on("06", 0)));
    bench.report(&said("47"));
    bench.report(&select(said("07")));
    assert_eq!(bench.up(A), [on("47", 0), select(on("07", 0))]);
}

#[test]
fn an_outstation_that_rounds_up_does_not_confirm_what_it_refuses() {
    let mut bench = Bench::outstation();
    [499.3, 500.3, 501.3].into_iter().for_each(|value| bench.give(A, &setpoint("06", value)));
    for (cause, value) in [("07", 500.0), ("07", 501.0), ("47", 501.3)] {
        bench.report(&said_setpoint(cause, value));
    }
    assert_eq!(bench.up(A), [499.3, 500.3, 501.3].map(|value| setpoint("47", value)));
}

#[test]
fn the_answer_to_a_clamped_setpoint_does_not_confirm_a_refused_one() {
    let mut bench = Bench::outstation();
    bench.give(A, &setpoint("06", 502.0));
    bench.report(&said_setpoint("07", 500.0));
    bench.up(A);
    [501.0, 499.2].into_iter().for_each(|value| bench.give(A, &setpoint("06", value)));
    bench.report(&said_setpoint("07", 499.0));
    bench.report(&said_setpoint("47", 499.2));
    assert_eq!(bench.up(A), [setpoint("47", 501.0), setpoint("47", 499.2)]);
}

#[test]
fn a_forgotten_commands_answer_does_not_shift_all_that_follow() {
    let select = |text: String, qualifier: u8| {
        format!("{}{:02X}", &text[..text.len() - 2], 0x81 | qualifier << 2)
    };
    let mut bench = Bench::outstation();
    [5, 8].into_iter().for_each(|qualifier| bench.give(A, &select(on("06", 0), qualifier)));
    bench.report(&select(said("07"), 0));
    assert_eq!(bench.up(A), NOTHING);
    bench.report(&select(said("07"), 5));
    assert_eq!(bench.up(A), [select(on("07", 0), 5)]);
    bench.report(&select(said("47"), 8));
    assert_eq!(bench.up(A), [select(on("47", 0), 8)]);
}

#[test]
fn a_held_commands_own_refusal_keeps_a_forgotten_answer_from_confirming_it() {
    let with = |text: String, octet: &str| format!("{}{octet}", &text[..text.len() - 2]);
    let mut bench = Bench::outstation();
    ["15", "21"].into_iter().for_each(|octet| bench.give(A, &with(on("06", 0), octet)));
    for (cause, octet) in [("07", "01"), ("47", "15"), ("07", "21")] {
        bench.report(&with(said(cause), octet));
    }
    assert_eq!(bench.up(A), [with(on("47", 0), "15"), with(on("07", 0), "21")]);
}

#[test]
fn a_selects_refusal_without_its_select_bit_is_not_the_last_executes() {
    let with = |text: String, octet: &str| format!("{}{octet}", &text[..text.len() - 2]);
    let mut bench = Bench::outstation();
    bench.give(A, &with(on("06", 0), "05"));
    bench.report(&said("07"));
    bench.up(A);
    bench.give(A, &with(on("06", 0), "85"));
    bench.report(&with(said("47"), "05"));
    assert_eq!(bench.up(A), [with(on("47", 0), "85")]);
}

#[test]
fn answers_that_forgotten_commands_have_displaced_are_known_after_the_terminations_too() {
    let with = |text: String, qualifier: u8| {
        format!("{}{:02X}", &text[..text.len() - 2], 1 | qualifier << 2)
    };
    let mut bench = Bench::outstation();
    for (qualifier, forgotten) in [(5, 1), (3, 2)] {
        bench.give(A, &with(on("06", 0), qualifier));
        ["07", "0A"].into_iter().for_each(|cause| bench.report(&with(said(cause), forgotten)));
    }
    bench.up(A);
    bench.give(A, &with(on("06", 0), 6));
    for (cause, qualifier) in [("07", 5), ("4A", 5), ("07", 3), ("0A", 3), ("47", 6)] {
        bench.report(&with(said(cause), qualifier));
    }
    assert_eq!(bench.up(A), [with(on("47", 0), 6)]);
}

#[test]
fn an_unknown_cause_is_the_deactivations_and_not_that_of_the_command_before_it() {
    let mut bench = Bench::outstation();
    ["06", "08"].into_iter().for_each(|cause| bench.give(A, &on(cause, 0)));
    bench.report(&said("6D"));
    bench.report(&said("07"));
    assert_eq!(bench.up(A), [on("6D", 0), on("07", 0)]);
}

#[test]
fn a_command_that_has_its_own_answers_gets_no_forgotten_commands_termination() {
    let with = |text: String, octet: &str| format!("{}{octet}", &text[..text.len() - 2]);
    for between in [[("0A", "05"), ("07", "09")], [("07", "09"), ("0A", "05")]] {
        let mut bench = Bench::outstation();
        ["09", "0D"].into_iter().for_each(|octet| bench.give(A, &with(on("06", 0), octet)));
        for (cause, octet) in [("07", "05"), between[0], between[1], ("4A", "09")] {
            bench.report(&with(said(cause), octet));
        }
        assert_eq!(bench.up(A), [with(on("07", 0), "09"), with(on("4A", 0), "09")]);
    }
}

#[test]
fn a_negative_termination_after_a_forgotten_answer_does_not_refuse_the_next_command() {
    let with = |text: String, octet: &str| format!("{}{octet}", &text[..text.len() - 2]);
    for (octet, terminations) in [("01", vec![on("4A", 0)]), ("05", Vec::new())] {
        let mut bench = Bench::outstation();
        ["09", "0D"].into_iter().for_each(|octet| bench.give(A, &with(on("06", 0), octet)));
        for (cause, octet) in [("07", "05"), ("07", "09"), ("4A", octet), ("07", "0D")] {
            bench.report(&with(said(cause), octet));
        }
        let confirmed = |octet| vec![with(on("07", 0), octet)];
        assert_eq!(bench.up(A), [confirmed("09"), terminations, confirmed("0D")].concat());
    }
}
