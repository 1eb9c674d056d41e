use super::*;

fn ask(outstation: &mut Outstation, request: &str) -> String {
    let now = Instant::now();
    outstation.handle_bytes(&hex(request), now);
    to_hex(&outstation.poll_transmit(now).unwrap_or_default())
}

fn reset() -> Outstation {
    let mut outstation = Outstation::new(settings(Mode::Unbalanced), ONE);
    assert_eq!(ask(&mut outstation, "10 40 01 41 16"), "10 00 01 01 16");
    outstation
}

#[test]
fn polls_get_no_answer_before_a_reset() {
    let mut outstation = Outstation::new(settings(Mode::Unbalanced), ONE);
    assert_eq!(ask(&mut outstation, "10 7B 01 7C 16"), "");
    assert_eq!(ask(&mut outstation, "10 49 01 4A 16"), "10 0B 01 0C 16");
    assert!(!outstation.is_up());
}

#[test]
fn frames_for_another_address_get_no_answer() {
    assert_eq!(ask(&mut reset(), "10 49 02 4B 16"), "");
}

#[test]
fn e5_is_used_only_while_there_is_no_acd_to_tell() {
    let mut outstation = reset();
    outstation.acknowledge_with_e5(true);
    assert_eq!(ask(&mut outstation, "10 7B 01 7C 16"), "E5");
    outstation.send(Class::One, event(7));
    assert_eq!(ask(&mut outstation, "10 5B 01 5C 16"), "10 29 01 2A 16");
}

#[test]
fn an_asdu_is_kept_until_the_fcb_toggles_even_across_a_reset() {
    let mut outstation = reset();
    outstation.send(Class::One, event(7));
    assert_eq!(ask(&mut outstation, "10 7A 01 7B 16"), EVENT);
    assert_eq!(ask(&mut outstation, "10 7A 01 7B 16"), EVENT);
    assert_eq!(ask(&mut outstation, "10 40 01 41 16"), "10 20 01 21 16");
    assert_eq!(ask(&mut outstation, "10 7A 01 7B 16"), EVENT);
    assert_eq!(outstation.queued(), 1);
    assert_eq!(ask(&mut outstation, "10 5B 01 5C 16"), "10 09 01 0A 16");
    assert_eq!(outstation.queued(), 0);
}

#[test]
fn a_repeated_command_is_acknowledged_and_received_once() {
    let mut outstation = reset();
    assert_eq!(ask(&mut outstation, COMMAND), "10 00 01 01 16");
    assert_eq!(ask(&mut outstation, COMMAND), "10 00 01 01 16");
    assert_eq!([outstation.poll_received(), outstation.poll_received()], [Some(command(7)), None]);
}

#[test]
fn a_full_class_refuses_more() {
    let mut outstation = reset();
    assert_eq!((0..2000).filter(|ioa| outstation.send(Class::Two, event(*ioa))).count(), 1024);
}
