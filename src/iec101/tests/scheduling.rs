use super::*;

/// `EVENT` with ACD.
const EVENT_AND_MORE: &str = "68 09 09 68 28 01 01 01 03 01 07 00 01 37 16";

fn address_of(frame: &str) -> u8 {
    let octets = hex(frame);
    octets[if octets[0] == 0x10 { 2 } else { 5 }]
}

#[test]
fn a_round_that_brought_nothing_repeats_after_10_ms() {
    let mut master = Master::polling_two();
    master.receive("E5");
    assert_eq!(master.expect("10 5B 02 5D 16"), ms(0));
    master.receive("E5");
    assert_eq!(master.expect("10 5B 01 5C 16"), ms(10));
}

#[test]
fn a_lone_busy_station_is_polled_back_to_back() {
    let mut master = Master::polling_one();
    let start = master.now;
    for reply in [[EVENT; 20], [EVENT_AND_MORE; 20]].concat() {
        master.receive(reply);
        master.next_frame();
    }
    assert_eq!(master.now, start);
}

#[test]
fn a_turn_has_eight_short_frames() {
    let mut master = Master::polling_two();
    let asked = [(); 8].map(|()| {
        master.receive(EVENT_AND_MORE);
        address_of(&master.next_frame())
    });
    assert_eq!(asked, [1, 1, 1, 1, 1, 1, 1, 2]);
}

#[test]
fn endless_class_1_data_does_not_starve_class_2() {
    let mut master = Master::polling_one();
    let mut polls = (0..100).map(|_| {
        master.receive(EVENT_AND_MORE);
        hex(&master.next_frame())[1] & 0x0F
    });
    assert_eq!(polls.position(|function| function == 11), Some(32));
}

#[test]
fn an_acd_that_is_stuck_on_does_not_starve_class_2() {
    let mut master = Master::polling_one();
    master.receive("10 29 01 2A 16");
    master.answer("10 5A 01 5B 16", "10 29 01 2A 16");
    assert_eq!(master.expect("10 7B 01 7C 16"), ms(10));
}

#[test]
fn a_commanded_station_is_polled_first() {
    let mut master = Master::polling_two();
    master.command(ONE, 7);
    master.receive("E5");
    master.await_answer(7, Awaited::Confirmation, ms(10_000));
    master.answer(COMMAND, "10 20 01 21 16");
    master.line.withdraw(ONE, 7);
    master.answer("10 7A 01 7B 16", EVENT);
    master.expect("10 5B 02 5D 16");
}

#[test]
fn a_flood_of_commands_does_not_stop_the_polling() {
    let mut master = Master::polling_two();
    (1..100).for_each(|ioa| master.command(ONE, ioa));
    let mut asked = (0..100).map(|_| {
        master.receive("E5");
        address_of(&master.next_frame())
    });
    assert_eq!(asked.position(|address| address == 2), Some(33));
}

#[test]
fn every_station_is_tried_promptly_and_all_dead_is_no_busy_loop() {
    let mut master = Master::open(settings(Mode::Unbalanced), false, &[ONE, TWO]);
    master.expect("10 49 01 4A 16");
    assert_eq!(master.expect("10 49 02 4B 16"), ms(549));
    assert_eq!(master.expect("10 40 01 41 16"), ms(549));
}

#[test]
fn time_lost_while_no_station_lives_delays_no_probe() {
    let mut master = Master::open(settings(Mode::Unbalanced), false, &[ONE, TWO]);
    // Link 1 comes up twice. The first time it answers no poll, which takes seconds.
    for _ in 0..2 {
        while master.next_frame() != "10 40 01 41 16" {}
        master.receive("E5");
    }
    let start = master.now;
    while address_of(&master.next_frame()) == 1 {
        master.pass(ms(100));
        master.receive("E5");
    }
    assert!(master.now - start < ms(1000), "{:?}", master.now - start);
}

/// The share of ten minutes that link 1 loses to three others that answer only `dead_answer`.
fn share_of_the_dead(dead_answer: impl Fn(&[u8]) -> Option<Frame>) -> f64 {
    let links = [1, 2, 3, 4].map(LinkAddress);
    let mut master = Master::open(settings(Mode::Unbalanced), false, &links);
    master.answer("10 49 01 4A 16", "10 0B 01 0C 16");
    let start = master.now + ms(30_000);
    let mut served = Duration::ZERO;
    while master.now < start + ms(600_000) {
        let frame = master.next_frame();
        if address_of(&frame) == 1 {
            master.pass(ms(100));
            master.receive("E5");
            served += if master.now > start { ms(100) } else { ms(0) };
        } else if let Some(reply) = dead_answer(&hex(&frame)) {
            master.receive(&to_hex(&reply.encode(1)));
        }
    }
    1.0 - served.div_duration_f64(master.now - start)
}

#[test]
fn dead_stations_take_a_tenth_of_the_line() {
    let share = share_of_the_dead(|_| None);
    assert!((0.08..=0.101).contains(&share), "{share}");
}

#[test]
fn stations_that_answer_nothing_but_the_status_take_a_tenth_too() {
    let share = share_of_the_dead(|request| {
        (request[1] == 0x49).then(|| Frame::fixed(Control(0x0B), LinkAddress(request[2].into())))
    });
    assert!((0.08..=0.101).contains(&share), "{share}");
}

#[test]
fn a_command_for_the_station_that_is_answering_waits_for_its_release_and_no_other_exchange() {
    let mut master = Master::polling_two();
    master.confirms = false;
    master.command(ONE, 7);
    master.receive(EVENT);
    master.expect_silence(ms(2));
    master.confirm(ONE);
    assert_eq!(master.expect(COMMAND), ms(0));
}

/// The longest frame, with ACD.
fn long_frame(link: LinkAddress) -> String {
    let data = [&[7, 0x80 | 49, 20, 1, 1, 0][..], &[0; 49 * 5]].concat();
    to_hex(&Frame::Addressed { control: Control(0x28), address: link, data }.encode(1))
}

#[test]
fn a_turn_has_one_long_frame() {
    let mut master = Master::polling_two();
    master.receive(&long_frame(ONE));
    assert_eq!(address_of(&master.next_frame()), 2);
}

#[test]
fn a_commanded_station_is_polled_until_it_answers_with_half_of_the_line() {
    let mut master = Master::polling_two();
    master.await_answer(7, Awaited::Confirmation, ms(3_600_000));
    master.receive("E5");
    let mut octets = [0, 0];
    for _ in 0..1000 {
        let link = address_of(&master.next_frame());
        let reply = if link == 1 { "10 09 01 0A 16".into() } else { long_frame(TWO) };
        octets[usize::from(link) - 1] += 5 + hex(&reply).len();
        master.receive(&reply);
    }
    let share = octets[0] as f64 / (octets[0] + octets[1]) as f64;
    assert!((0.35..=0.55).contains(&share), "{share}");
}

#[test]
fn a_timeout_in_the_round_lets_a_commanded_station_be_polled_again() {
    let mut master = Master::polling_two();
    master.await_answer(7, Awaited::Confirmation, ms(3_600_000));
    master.receive("E5");
    while address_of(&master.next_frame()) == 1 {
        master.receive(&long_frame(ONE));
    }
    assert_eq!(address_of(&master.next_frame()), 2, "the poll is repeated");
    master.receive(&EVENT_AND_MORE.replace("28 01", "28 02").replace("37 16", "38 16"));
    assert_eq!(address_of(&master.next_frame()), 1);
}

#[test]
fn a_confirmation_is_fetched_before_the_rest_of_an_interrogation() {
    let mut master = Master::polling_one();
    master.await_answer(6, Awaited::Rest, ms(0));
    master.await_answer(7, Awaited::Confirmation, ms(10_000));
    let functions = [(); 3].map(|()| {
        master.receive(EVENT_AND_MORE);
        hex(&master.next_frame())[1] & 0x0F
    });
    assert_eq!(functions, [10; 3]);
}

#[test]
fn a_flood_of_commands_shares_its_gaps_between_an_overdue_confirmation_and_the_round() {
    let mut master = Master::polling_two();
    master.line.await_answer(TWO, 999, Awaited::Confirmation, master.now);
    (1..200).for_each(|ioa| master.command(ONE, ioa));
    master.receive(EVENT_AND_MORE);
    let mut polled = Vec::new();
    while polled.len() < 2 {
        let frame = master.next_frame();
        polled.extend(frame.starts_with("10").then(|| address_of(&frame)));
        let has_more = "10 20 01 21 16".into();
        master.receive(&if address_of(&frame) == 2 { long_frame(TWO) } else { has_more });
    }
    assert_eq!(polled, [2, 1]);
}
