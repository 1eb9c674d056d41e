//! RTU at one millisecond for each character.

use std::collections::VecDeque;

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

pub const LINE: RtuSettings = RtuSettings {
    ascii: false,
    character_time: Duration::from_millis(1),
    lead: Duration::ZERO,
    echo: false,
    remote: false,
};
const ECHOING: RtuSettings = RtuSettings { echo: true, ..LINE };
const READ_0: &str = "01 03 00 00 00 01 84 0A";
const VALUE_100: &str = "01 03 02 00 64 B9 AF";
const COIL_ON: &str = "01 05 00 04 FF 00 CD FB";

pub fn bus(line: RtuSettings, spans: Vec<Span>) -> Bench {
    let mut bench = Bench::closed(settings(), Vec::new());
    (bench.client, bench.rtu) = (Client::rtu(line), true);
    bench.client.add_device(METER, settings(), spans, bench.now);
    bench.client.handle_open(bench.now);
    bench
}

/// With the read of holding register 0 on the wire.
fn asked(line: RtuSettings) -> Bench {
    let mut bench = bus(line, holding([0]));
    assert_eq!(bench.transmit(), READ_0);
    bench
}

pub fn framed(unit: u8, pdu: &str) -> String {
    to_hex(&rtu_frame(unit, &hex(pdu)))
}

fn switch_on(bench: &mut Bench) -> String {
    bench.wait(10);
    bench.write(7, Write::Coils { address: 4, values: vec![true] });
    bench.transmit()
}

#[test]
fn a_reply_is_found_in_pieces_16_ms_apart() {
    let mut bench = asked(LINE);
    for octet in VALUE_100.split(' ') {
        bench.wait(16);
        bench.receive(octet);
    }
    assert_eq!(bench.events(), ["1 online", "read [(0, [100])]", "1 refreshed"]);
}

#[test]
fn frames_are_three_and_a_half_characters_apart_and_at_least_1750_microseconds() {
    for (character, gap) in [(1000, 3500), (573, 2005), (95, 1750)] {
        let line = RtuSettings { character_time: Duration::from_micros(character), ..LINE };
        let mut bench = bus(line, holding([0, 2]));
        bench.transmit();
        bench.receive(VALUE_100);
        assert_eq!((bench.client.next_deadline().unwrap() - bench.now).as_micros(), gap);
        assert_eq!(bench.transmit(), "");
    }
}

#[test]
fn the_timeout_allows_for_the_request_and_the_reply_on_the_wire() {
    let mut bench = bus(LINE, holding(0..125));
    bench.transmit();
    assert_eq!(bench.client.next_deadline(), Some(bench.now + ms(8 + 255 + 500)));
}

#[test]
fn the_pause_follows_the_reply_of_another_unit_too() {
    let mut bench = bus(LINE, holding([0]));
    let slow = DeviceSettings { unit: 2, pause: ms(40), ..settings() };
    bench.client.add_device(DeviceId(2), slow, holding([0]), bench.now);
    bench.run(100);
    assert_eq!(bench.times(2), [50]);
}

#[test]
fn units_share_a_line_that_is_too_slow_for_their_polls() {
    let eager = || vec![Span { period: ms(1), ..span(Table::Holding, 0, 1) }];
    let mut bench = bus(LINE, eager());
    bench.add_unit(2, eager());
    bench.add_unit(3, eager());
    bench.run(1000);
    let reads = [1, 2, 3].map(|unit| bench.times(unit).len());
    assert!(reads.iter().all(|&count| count > 20), "{reads:?}");
}

#[test]
fn noise_a_bad_crc_and_another_unit_give_no_value_and_the_reply_still_counts() {
    let mut bench = asked(LINE);
    bench.receive("FF 03 F0 01 03 02 00 65 B9 AF");
    bench.receive(&framed(2, "03 02 00 66"));
    bench.receive(&framed(1, "04 02 00 67"));
    bench.receive(VALUE_100);
    let events = bench.events();
    assert!(events[0].starts_with("dropped 10 octets"), "{events:?}");
    assert_eq!(events[1], "unit 2 answered a request to unit 1");
    assert!(events[2].contains("does not match"), "{events:?}");
    assert_eq!(events[3..], ["1 online", "read [(0, [100])]", "1 refreshed"]);
}

#[test]
fn a_parity_error_spoils_a_reply_whose_crc_is_right_and_the_retry_is_heard() {
    let octets = hex(VALUE_100);
    for bad in 0..octets.len() {
        let mut bench = asked(LINE);
        bench.client.handle_bytes(&octets[..bad], bench.now);
        bench.client.handle_spoiled(octets[bad], bench.now);
        bench.client.handle_bytes(&octets[bad + 1..], bench.now);
        assert_eq!(bench.events(), [Fault::Parity.to_string()]);
        while bench.client.poll_transmit(bench.now).is_none() {
            bench.wait(10);
        }
        bench.receive(VALUE_100);
        assert_eq!(bench.events_with("read ["), ["read [(0, [100])]"]);
    }
}

#[test]
fn a_break_before_a_reply_does_not_spoil_it() {
    let mut bench = asked(LINE);
    bench.client.handle_spoiled(0, bench.now);
    bench.receive(VALUE_100);
    assert_eq!(bench.events(), ["1 online", "read [(0, [100])]", "1 refreshed"]);
}

#[test]
fn values_that_look_like_a_frame_are_values() {
    let mut bench = bus(LINE, vec![span(Table::Holding, 0, 3)]);
    bench.transmit();
    framed(1, "03 06 01 83 02 C0 F1 00").split(' ').for_each(|octet| bench.receive(octet));
    assert_eq!(bench.events()[1], "read [(0, [387, 704, 61696])]");
}

#[test]
fn endless_noise_does_not_keep_a_unit_from_going_offline() {
    let mut bench = bus(LINE, holding([0]));
    for _ in 0..4000 {
        bench.receive("55");
        bench.transmit();
        bench.wait(1);
    }
    assert_eq!(bench.events_with("offline").len(), 1);
}

#[test]
fn an_echo_is_skipped_wherever_it_is_cut() {
    let octets = hex(&format!("{READ_0} {VALUE_100}"));
    for cut in 0..octets.len() {
        let mut bench = asked(ECHOING);
        bench.client.handle_bytes(&octets[..cut], bench.now);
        bench.client.handle_bytes(&octets[cut..], bench.now);
        assert_eq!(bench.events(), ["1 online", "read [(0, [100])]", "1 refreshed"]);
    }
}

#[test]
fn the_echo_of_a_read_that_looks_like_its_reply_gives_no_value() {
    for line in [LINE, ECHOING] {
        let mut bench = bus(line, vec![span(Table::Coil, 0x300, 24)]);
        let request = bench.transmit();
        bench.receive(&request);
        assert_eq!(bench.events_with("online"), NOTHING);
    }
}

#[test]
fn only_the_second_copy_confirms_a_write_on_an_echoing_line() {
    let mut bench = bus(ECHOING, Vec::new());
    assert_eq!(switch_on(&mut bench), COIL_ON);
    bench.receive(COIL_ON);
    assert_eq!(bench.events_with("write"), NOTHING);
    bench.receive(COIL_ON);
    assert_eq!(bench.events(), ["write 7 done"]);
}

#[test]
fn an_undeclared_echo_is_reported_and_confirms_no_write() {
    let mut bench = asked(LINE);
    bench.receive(&format!("{READ_0} {VALUE_100}"));
    assert_eq!(bench.events_with("echo"), ["the adapter hears its own requests; set `echo: true`"]);
    assert_eq!(switch_on(&mut bench), COIL_ON);
    bench.receive(COIL_ON);
    bench.wait(600);
    assert_eq!(bench.events(), ["write 7 in doubt, not confirmed: no answer in time"]);
}

#[test]
fn a_write_before_any_read_first_tests_for_an_echo() {
    for (echoes, expected) in [(true, &NOTHING[..]), (false, &["write 7 done"])] {
        let mut bench = bus(LINE, Vec::new());
        let test = switch_on(&mut bench);
        assert_eq!(test, framed(1, "01 00 04 00 01"));
        bench.receive(if echoes { &test } else { "" });
        bench.receive(&framed(1, "81 01"));
        bench.wait(10);
        assert_eq!(bench.transmit(), COIL_ON);
        bench.receive(COIL_ON);
        assert_eq!(bench.events_with("write"), expected);
    }
}

#[test]
fn a_declared_echo_that_does_not_come_is_reported() {
    let mut bench = asked(ECHOING);
    bench.receive(VALUE_100);
    assert_eq!(bench.events_with("set `echo: false`").len(), 1);
}

#[test]
fn a_late_reply_is_drained_in_the_guard_time() {
    let mut bench = asked(LINE);
    bench.wait(515);
    bench.wait(200);
    assert_eq!(bench.transmit(), "");
    bench.receive(VALUE_100);
    bench.wait(4);
    assert_eq!(bench.transmit(), READ_0);
    assert_eq!(bench.events_with("online"), NOTHING);
}

#[test]
fn a_write_cut_off_in_mid_reply_is_not_sent_again() {
    let mut bench = asked(LINE);
    bench.receive(VALUE_100);
    assert_eq!(switch_on(&mut bench), COIL_ON);
    bench.receive("01 05 00 04");
    bench.run(10_000);
    assert_eq!(bench.events_with("write"), ["write 7 in doubt, not confirmed: no answer in time"]);
    let pdus = bench.pdus();
    assert!(pdus.len() > 5 && pdus.iter().all(|pdu| pdu == "03 00 00 00 01"), "{pdus:?}");
}

#[test]
fn a_late_reply_confirms_no_later_write_and_holds_up_no_other_unit() {
    let mut bench = asked(LINE);
    bench.add_unit(2, Vec::new());
    bench.receive(VALUE_100);
    switch_on(&mut bench);
    bench.wait(600);
    assert_eq!(switch_on(&mut bench), "");
    let write = Write::Registers { address: 1, values: vec![2] };
    bench.client.write(DeviceId(2), 8, write, bench.now + ms(100), bench.now);
    assert_eq!(bench.transmit(), framed(2, "06 00 01 00 02"));
    bench.receive(&format!("{COIL_ON} {}", framed(2, "06 00 01 00 02")));
    assert_eq!(bench.events_with("done"), ["write 8 done"]);
    bench.wait(4);
    assert_eq!(bench.transmit(), COIL_ON);
}

#[test]
fn a_dead_unit_leaves_the_others_their_pace_and_the_port_open() {
    let mut bench = bus(LINE, holding([0]));
    bench.add_unit(2, holding([0]));
    bench.silent_units = vec![2];
    bench.run(60_000);
    assert_eq!(bench.times(1).len(), 60);
    bench.silent_units = vec![1, 2];
    bench.run(60_000);
    assert_eq!(bench.events_with("reconnect"), NOTHING);
}

#[test]
fn a_silent_terminal_server_gets_a_new_connection() {
    let mut bench = bus(RtuSettings { remote: true, ..LINE }, holding([0]));
    bench.silent_units = vec![1];
    bench.run(20_000);
    assert_eq!(bench.events_with("reconnect"), ["reconnect"]);
}

#[test]
fn gaps_are_not_read_and_an_exception_spoils_only_its_own_point() {
    let mut bench = bus(LINE, holding([13, 15, 16]));
    bench.run(200);
    let expected = ["03 00 0D 00 01", "03 00 0F 00 02", "03 00 0F 00 01", "03 00 10 00 01"];
    assert_eq!(bench.pdus(), expected);
    assert_eq!(bench.events_with("unreadable"), ["unreadable [2]: 2"]);
}

#[test]
fn traffic_is_described_while_watched() {
    let mut bench = bus(ECHOING, holding([0]));
    bench.client.watch(true);
    bench.transmit();
    bench.receive(&format!("{READ_0} 00 {VALUE_100}"));
    let events = bench.events();
    assert_eq!(events[..3], ["unit 1: read holding 0", "echo", "no frame: 00"]);
    assert_eq!(events[4], "unit 1: registers 0064");
}

proptest! {
    #![proptest_config(seeded())]

    /// The unit answers in order, some requests late and some never. All replies look alike.
    #[test]
    fn no_late_reply_gives_another_point_s_value(
        delays in prop::collection::vec(prop::option::weighted(0.8, prop_oneof![10..20_u64, 10..2500_u64]), 1..12),
    ) {
        let mut bench = bus(LINE, holding([0, 2, 4]));
        let (mut delays, mut replies) = (delays.into_iter(), VecDeque::new());
        let mut reads = 0;
        for _ in 0..4000 {
            if let Some(request) = bench.client.poll_transmit(bench.now)
                && let Some(delay) = delays.next().unwrap_or(Some(10))
            {
                replies.push_back((bench.now + ms(delay), bench.answer(&request)));
            }
            bench.wait(10);
            if let Some((_, reply)) = replies.pop_front_if(|(at, _)| *at <= bench.now) {
                bench.client.handle_bytes(&reply, bench.now);
            }
            while let Some(event) = bench.client.poll_event() {
                let Event::Read { reading, .. } = event else { continue };
                for (span, words) in reading.values() {
                    prop_assert_eq!(words, [100 + 2 * span as u16]);
                    reads += 1;
                }
            }
        }
        prop_assert!(reads > 10);
    }

    #[test]
    fn polling_recovers_from_any_octets(noise in prop::collection::vec(any::<u8>(), 0..1000)) {
        let mut bench = asked(LINE);
        bench.client.handle_bytes(&noise, bench.now);
        bench.run(1900);
        prop_assert_eq!(&bench.events_with("read [")[0], "read [(0, [100])]");
    }
}

fn switch_off(bench: &mut Bench, ticket: u128, write: Write) {
    bench.client.write_to_unit(&settings(), ticket, write, bench.now + ms(60_000), bench.now);
}

#[test]
fn a_bit_goes_off_after_the_guard_and_never_with_the_bits_of_an_overdue_reply() {
    let mut bench = asked(LINE);
    let timeout = settings().response_timeout.as_millis() as u64;
    switch_off(&mut bench, 7, bit_off());
    bench.wait(2 * timeout + 50);
    for reply in [VALUE_100.into(), framed(1, "03 02 F0 01")] {
        assert_eq!(bench.transmit(), framed(1, "03 00 05 00 01"));
        bench.receive(&reply);
        bench.wait(20);
    }
    assert_eq!(bench.transmit(), framed(1, "06 00 05 F0 00"));
}

#[test]
fn an_off_write_passes_one_that_must_wait_unless_both_are_for_one_output() {
    let mut bench = bus(LINE, Vec::new());
    let coil = |address, value| Write::Coils { address, values: vec![value] };
    bench.write(6, coil(9, false));
    bench.run(100);
    assert_eq!(switch_on(&mut bench), COIL_ON);
    bench.wait(settings().response_timeout.as_millis() as u64 + 50);
    bench.write(8, coil(4, true));
    switch_off(&mut bench, 9, coil(4, false));
    switch_off(&mut bench, 10, coil(5, false));
    assert_eq!(bench.transmit(), framed(1, "05 00 05 00 00"));
}

fn bit_off() -> Write {
    Write::Bits { address: 5, mask: vec![1], values: vec![0] }
}

#[test]
fn a_bit_is_not_written_with_an_overdue_reply_for_its_own_register() {
    let mut bench = bus(LINE, holding([5]));
    let read = bench.transmit();
    switch_off(&mut bench, 7, bit_off());
    bench.wait(1050);
    for reply in ["03 02 01 01", "03 02 80 01"] {
        assert_eq!(bench.transmit(), read);
        bench.receive(&framed(1, reply));
        bench.wait(20);
    }
    assert_eq!(bench.transmit(), framed(1, "06 00 05 80 00"));
}

/// The off-write is ordered again each second, as for a pulse that is stuck.
fn keep_switching_off(bench: &mut Bench, seconds: u128) -> Vec<String> {
    let (mut events, mut is_under_way) = (Vec::new(), false);
    for ticket in 0..seconds {
        if !is_under_way {
            switch_off(bench, ticket, Write::Bits { address: 99, mask: vec![1], values: vec![0] });
        }
        bench.run(1000);
        let new = bench.events();
        is_under_way = !new.iter().any(|event| event.starts_with("write"));
        events.extend(new);
    }
    events
}

#[test]
fn a_unit_that_dies_with_a_bit_on_goes_offline_and_is_still_switched_off() {
    let mut bench = bus(LINE, holding([0]));
    bench.run(100);
    bench.silent_units.push(1);
    let events = keep_switching_off(&mut bench, 12);
    assert!(events.iter().any(|event| event.starts_with("1 offline")), "{events:?}");
    bench.silent_units.clear();
    bench.device.set(Table::Holding, 99, &[3]);
    bench.requests.clear();
    keep_switching_off(&mut bench, 3);
    assert!(bench.pdus().contains(&"06 00 63 00 02".into()));
}

#[test]
fn a_unit_that_ignores_the_register_of_an_off_write_is_still_polled() {
    let mut bench = bus(LINE, holding([0]));
    bench.refusal = None;
    let events = keep_switching_off(&mut bench, 30);
    assert!(events.iter().filter(|event| event.starts_with("read")).count() >= 5, "{events:?}");
    assert!(!events.iter().any(|event| event.contains("offline")), "{events:?}");
}

#[test]
fn no_neighbour_is_polled_while_a_bit_waits_for_the_guard() {
    let mut bench = asked(LINE);
    bench.add_unit(2, holding([0]));
    bench.silent_units.push(2);
    switch_off(&mut bench, 7, bit_off());
    bench.run(1100);
    assert_eq!(bench.pdus()[..2], ["03 00 05 00 01"; 2]);
}

#[test]
fn an_off_write_gets_its_try_though_other_writes_must_wait_for_a_poll() {
    let mut bench = bus(LINE, holding([0]));
    bench.refusal = None;
    bench.device.set(Table::Coil, 3, &[0, 1]);
    bench.run(1000);
    for ticket in 0..3 {
        bench.write(ticket, Write::Bits { address: 99, mask: vec![1], values: vec![1] });
        bench.run(1020);
    }
    assert_eq!(bench.events_with("other bits failed").len(), 3);
    bench.requests.clear();
    bench.write(3, Write::Coils { address: 3, values: vec![true] });
    switch_off(&mut bench, 4, Write::Coils { address: 4, values: vec![false] });
    bench.run(100);
    assert_eq!(bench.pdus(), ["05 00 04 00 00", "03 00 00 00 01", "05 00 03 FF 00"]);
}

#[test]
fn an_unanswered_on_write_is_not_its_off_writes_try() {
    let mut bench = bus(LINE, holding([0]));
    bench.run(1000);
    bench.silent_units.push(1);
    let coil = |address, value| Write::Coils { address, values: vec![value] };
    for address in 1..=3 {
        bench.write(address.into(), coil(address, true));
        let mut tries = 0..200;
        while bench.events_with("in doubt").is_empty() && tries.next().is_some() {
            bench.run(10);
        }
    }
    assert_eq!(bench.pdus().last().unwrap(), "05 00 03 FF 00");
    switch_off(&mut bench, 4, coil(3, false));
    bench.run(1100);
    assert_eq!(bench.pdus(), ["03 00 00 00 01", "05 00 03 00 00"]);
}

#[test]
fn an_off_write_goes_ahead_of_waiting_setpoints_even_if_they_fill_the_queue() {
    for (mut bench, unit) in [(bus(LINE, holding([0])), 2), (Bench::online(holding([0])), 1)] {
        bench.add_unit(2, Vec::new());
        bench.run(100);
        let expires = bench.now + ms(5000);
        for ticket in 0..64 {
            let setpoint = Write::Registers { address: 9, values: vec![1] };
            bench.client.write(DeviceId(unit), ticket, setpoint, expires, bench.now);
        }
        bench.write(64, Write::Bits { address: 5, mask: vec![2], values: vec![2] });
        bench.requests.clear();
        switch_off(&mut bench, 65, bit_off());
        bench.run(100);
        assert_eq!(bench.pdus()[..2], ["03 00 05 00 01", "06 00 05 00 68"]);
    }
}

/// Two stations of unit 1, whose reads have replies of the same form.
fn two_stations_of_one_unit(first_register: u16) -> Bench {
    let mut bench = bus(LINE, holding([first_register]));
    let slow = Span { period: ms(5000), ..span(Table::Holding, 5, 1) };
    bench.client.add_device(DeviceId(2), settings(), vec![slow], bench.now);
    bench.run(900);
    bench.events();
    bench
}

#[test]
fn one_stations_repeats_do_not_keep_another_of_its_unit_from_being_read() {
    for first_register in [0, 99] {
        let mut bench = two_stations_of_one_unit(first_register);
        bench.silent_units.push(1);
        bench.run(200);
        // From now on the unit ignores register 99, which it does not have.
        (bench.silent_units, bench.refusal) = (Vec::new(), None);
        bench.run(60_000);
        let reads = bench.events_with("[105]").len();
        assert!(reads >= 6, "{reads} reads beside register {first_register}");
    }
}

#[test]
fn both_stations_of_a_unit_that_dies_go_offline() {
    let mut bench = two_stations_of_one_unit(0);
    bench.silent_units.push(1);
    bench.run(20_000);
    assert_eq!(bench.events_with("offline").len(), 2);
}

#[test]
fn an_unanswered_read_passes_to_the_new_ports_that_may_be_its_own() {
    let named = |text: &str| {
        let mut words = text.split(' ').map(String::from);
        Bus { line: words.next().unwrap(), ports: words.collect() }
    };
    // The adapters `/x` and `/y` are replugged, and come back with each other's device.
    let [devices, replugged] =
        [&[("/link-to-b", "/b"), ("/x", "/b"), ("/y", "/c")][..], &[("/x", "/c"), ("/y", "/b")]]
            .map(|all| all.iter().map(|&(path, device)| (path.into(), device.into())).collect());
    for (before, after, first_request) in [
        (vec!["old /a"], vec!["new /b"], ""),
        (vec!["old /a"], vec!["new /b", "old /a"], READ_0),
        (vec!["old /a", "new /b"], vec!["new /b"], READ_0),
        (vec!["old /link-to-b", "new /c"], vec!["new /b"], ""),
        (vec!["old /link-to-b", "new /c"], vec!["new /b", "old /d"], ""),
        (vec!["old /a", "new /link-to-b"], vec!["new /b", "old /d"], ""),
        (vec!["old /a", "new /b"], vec!["new /b", "old /d"], READ_0),
        (vec!["old /x", "other /y"], vec!["new /x", "other /y"], ""),
        (vec!["old /x", "new /y"], vec!["new /y", "old /x"], READ_0),
        (vec!["old host:1 /b"], vec!["new /b", "old host:1"], ""),
        (vec!["old /b"], vec!["new host:1 /b", "old /d"], ""),
        (vec!["old /x", "new /d"], vec!["new /c"], ""),
        (vec!["old /x", "new /d"], vec!["new /c", "old /e"], ""),
        (vec!["old host:1", "new /c"], vec!["new /c"], READ_0),
        (vec!["old host:1", "new /c"], vec!["new name-of-host:1"], ""),
        (vec!["old host:1"], vec!["new /b"], ""),
    ] {
        let mut bench = asked(LINE);
        let mut predecessors = Predecessors::new(bench.now - ms(10_000));
        predecessors.look_among(before.iter().copied().map(named), &devices);
        bench.client.hand_over(named(before[0]), &mut predecessors, bench.now);
        predecessors.look_among(after.iter().copied().map(named), &replugged);
        bench.client = Client::rtu(LINE);
        bench.client.succeed(&named(after[0]), &predecessors);
        bench.client.add_device(METER, settings(), holding([0]), bench.now);
        bench.client.handle_open(bench.now);
        assert_eq!(bench.transmit(), first_request, "{before:?} to {after:?}");
    }
}

#[test]
fn off_writes_that_fail_lose_their_place_ahead_of_other_units_commands() {
    for is_silent in [false, true] {
        let mut bench = bus(LINE, Vec::new());
        bench.add_unit(2, holding([0]));
        bench.run(100);
        bench.silent_units.extend(is_silent.then_some(1));
        let setpoint = Write::Registers { address: 9, values: vec![1] };
        bench.client.write(DeviceId(2), 0, setpoint, bench.now + ms(5000), bench.now);
        for address in 90..93 {
            switch_off(&mut bench, address.into(), Write::Coils { address, values: vec![false] });
        }
        bench.requests.clear();
        bench.run(600);
        assert_eq!(bench.pdus()[..2], ["05 00 5A 00 00", "06 00 09 00 01"]);
    }
}

#[test]
fn an_off_write_that_was_lost_once_does_not_wait_out_another_units_stream() {
    let mut bench = bus(LINE, Vec::new());
    bench.add_unit(2, holding([0]));
    bench.run(100);
    bench.silent_units.push(1);
    let off = || Write::Registers { address: 3, values: vec![0, 0] };
    switch_off(&mut bench, 100, off());
    bench.run(3000);
    switch_off(&mut bench, 101, off());
    for ticket in 0..60 {
        let setpoint = Write::Registers { address: 9, values: vec![1] };
        bench.client.write(DeviceId(2), ticket, setpoint, bench.now + ms(5000), bench.now);
    }
    bench.requests.clear();
    bench.run(100);
    assert_eq!(bench.times(1).len(), 1);
}

#[test]
fn an_off_write_passes_its_own_units_setpoints_though_those_go_unanswered() {
    let mut bench = bus(LINE, Vec::new());
    bench.silent_units.push(1);
    let setpoint = |address| Write::Registers { address, values: vec![1, 1] };
    for address in [10, 20, 30] {
        bench.client.write(
            METER,
            address.into(),
            setpoint(address),
            bench.now + ms(5000),
            bench.now,
        );
    }
    bench.run(100);
    switch_off(&mut bench, 1, Write::Coils { address: 4, values: vec![false; 2] });
    bench.run(600);
    assert_eq!(bench.pdus()[1], "0F 00 04 00 02 01 00");
}

#[test]
fn an_off_write_that_has_waited_in_vain_gets_a_try_ahead_of_a_stream() {
    for is_silent in [false, true] {
        let mut bench = bus(LINE, Vec::new());
        bench.add_unit(2, holding([0]));
        bench.silent_units.extend(is_silent.then_some(1));
        let off = || Write::Coils { address: 90, values: vec![false; 2] };
        for ticket in [100, 101] {
            switch_off(&mut bench, ticket, off());
            bench.run(3000);
        }
        for ticket in 0..60 {
            let setpoint = Write::Registers { address: 9, values: vec![1] };
            bench.client.write(DeviceId(2), ticket, setpoint, bench.now + ms(5000), bench.now);
        }
        bench.requests.clear();
        bench.client.write_to_unit(&settings(), 102, off(), bench.now + ms(20), bench.now);
        bench.run(20);
        assert_eq!(bench.times(1).len(), 0);
        switch_off(&mut bench, 103, off());
        bench.run(20);
        assert_eq!(bench.times(1).len(), 1);
    }
}

#[test]
fn an_off_write_to_an_offline_unit_waits_for_the_others() {
    let mut bench = bus(LINE, holding([0]));
    bench.add_unit(2, holding([0]));
    bench.silent_units.push(1);
    bench.run(8000);
    assert_eq!(bench.events_with("offline").len(), 1);
    let off = |address| Write::Coils { address, values: vec![false] };
    let second = DeviceSettings { unit: 2, ..settings() };
    switch_off(&mut bench, 1, off(1));
    bench.client.write_to_unit(&second, 2, off(2), bench.now + ms(5000), bench.now);
    bench.requests.clear();
    bench.run(1000);
    assert_eq!(bench.pdus()[0], "05 00 02 00 00");
}

#[test]
fn a_unit_that_gets_a_stream_of_commands_has_its_turn_among_the_polls() {
    for are_neighbours_dead in [false, true] {
        let mut bench = bus(LINE, holding([0]));
        (2..=9).for_each(|unit| bench.add_unit(unit, holding([0, 2])));
        bench.run(900);
        bench.silent_units.extend((2..=9).filter(|_| are_neighbours_dead));
        bench.requests.clear();
        for ticket in 0..3000 {
            let setpoint = Write::Registers { address: 9, values: vec![1] };
            bench.client.write(METER, ticket, setpoint, bench.now + ms(500), bench.now);
            bench.run(10);
        }
        let polls = bench.requests.iter().filter(|it| it.1 == 1 && it.2.starts_with("03")).count();
        assert!(polls >= 5, "{polls} polls");
    }
}

#[test]
fn an_off_write_that_has_waited_behind_a_dead_unit_passes_no_command() {
    let mut bench = bus(LINE, Vec::new());
    bench.add_unit(2, Vec::new());
    bench.silent_units.push(3);
    let refused = || Write::Coils { address: 90, values: vec![false; 2] };
    switch_off(&mut bench, 1, refused());
    bench.run(100);
    let dead = DeviceSettings { unit: 3, ..settings() };
    bench.client.write_to_unit(&dead, 2, refused(), bench.now + ms(100), bench.now);
    bench.client.write_to_unit(&settings(), 3, refused(), bench.now + ms(100), bench.now);
    bench.run(2000);

    let setpoint = Write::Registers { address: 9, values: vec![1] };
    bench.client.write(DeviceId(2), 4, setpoint, bench.now + ms(5000), bench.now);
    switch_off(&mut bench, 5, refused());
    bench.requests.clear();
    bench.run(100);
    assert_eq!(bench.pdus()[0], "06 00 09 00 01");
}

#[test]
fn a_unit_with_a_pause_and_a_stream_of_commands_is_polled_and_holds_up_no_other() {
    let mut bench = bus(LINE, holding([0]));
    let paused = DeviceSettings { unit: 2, pause: ms(200), ..settings() };
    bench.client.add_device(DeviceId(2), paused, holding([0]), bench.now);
    for ticket in 0..200 {
        let setpoint = Write::Registers { address: 9, values: vec![1] };
        bench.client.write(DeviceId(2), ticket, setpoint, bench.now + ms(500), bench.now);
        bench.run(100);
    }
    let polls =
        |unit| bench.requests.iter().filter(|it| it.1 == unit && it.2.starts_with("03")).count();
    assert!(polls(1) >= 5 && polls(2) >= 5, "{} and {} polls", polls(1), polls(2));
}
