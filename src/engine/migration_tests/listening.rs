use super::{Site, frame};

const SITE: &str = "
lines: {tap: {port: /tap, protocol: iec101-unbalanced, listen_only: true}}
stations: [{name: a, common_address: 1, iec101: {line: tap}}]";
const ON: &str = "08 01 01 03 01 05 00 01";
const OFF: &str = "08 01 01 03 01 05 00 00";
const SHOWN_ON: &str = "01 01 03 00 01 00 05 00 00 01";
const SHOWN_OFF: &str = "01 01 03 00 01 00 05 00 00 00";
const SHOWN_FLAGGED: &str = "01 01 03 00 01 00 05 00 00 C1";
const INTERROGATION: &str = "64 01 06 00 01 00 00 00 00 14";

/// Each is a control field with its ASDU. Returns what the 104 master gets.
fn overhear(site: &mut Site, port: &str, frames: &[&str]) -> Vec<String> {
    for text in frames {
        assert_eq!(site.exchange(site.port(port), &frame(text), 10), "");
    }
    std::mem::take(&mut site.heard)
}

/// The old master has interrogated it, and point 5 is on. Its next frame has FCB 1.
fn followed() -> Site {
    let mut site = Site::new(SITE);
    let asked = ["40", "00", "73 64 01 06 01 00 00 14", "20", "5A", "28 64 01 07 01 00 00 14"];
    overhear(&mut site, "/tap", &asked);
    overhear(
        &mut site,
        "/tap",
        &["7A", "28 01 01 14 01 05 00 01", "5A", "08 64 01 0A 01 00 00 14"],
    );
    overhear(&mut site, "/tap", &["7B", "09", "5B", "09", "7B", "09", "5B", "09"]);
    site
}

#[test]
fn a_retry_is_taken_once_and_the_same_data_under_the_next_bit_again() {
    let mut site = followed();
    assert_eq!(overhear(&mut site, "/tap", &["7B", OFF, "7B", OFF]), [SHOWN_OFF]);
    assert_eq!(overhear(&mut site, "/tap", &["5B", OFF, "7B", ON]), [SHOWN_OFF, SHOWN_ON]);
    assert_eq!(site.attention(), [""; 0]);
}

#[test]
fn a_reply_that_only_the_master_has_heard_is_counted_and_flags_the_points() {
    let mut site = followed();
    assert_eq!(overhear(&mut site, "/tap", &["7B", "5B", "09"]), [SHOWN_FLAGGED]);
    assert_eq!(site.rig.overview().lines[0].status.gaps, Some(1));
    assert!(site.attention().contains(&"tap gap".into()));
    assert_eq!(overhear(&mut site, "/tap", &["7B", OFF]), [SHOWN_OFF]);
}

#[test]
fn a_poll_that_is_retried_is_no_gap() {
    let mut site = followed();
    assert_eq!(overhear(&mut site, "/tap", &["7B", "7B", OFF, "5B", "09"]), [SHOWN_OFF]);
    assert_eq!(site.rig.overview().lines[0].status.gaps, Some(0));
}

#[test]
fn silence_flags_the_points() {
    let mut site = followed();
    site.pass(29_000);
    assert_eq!(site.heard, [""; 0]);
    site.pass(2000);
    assert_eq!(site.heard, [SHOWN_FLAGGED]);
    assert_eq!(site.attention(), ["a offline"]);
}

#[test]
fn an_interrogation_is_whole_only_after_the_old_masters() {
    let mut site = Site::new(SITE);
    overhear(&mut site, "/tap", &["7B", ON]);
    assert_eq!(site.ask_as_new(INTERROGATION).last().unwrap()[6..8], *"4A");
    assert_eq!(followed().ask_as_new(INTERROGATION).last().unwrap()[6..8], *"0A");
}

#[test]
fn a_request_that_needs_the_wire_is_refused() {
    let mut site = followed();
    assert_eq!(site.ask_as_new("2D 01 06 00 01 00 09 00 00 01"), ["2D 01 47 00 01 00 09 00 00 01"]);
    assert_eq!(site.ask_as_new("69 01 06 00 01 00 00 00 00 01"), ["69 01 47 00 01 00 00 00 00 01"]);
    site.pass(3_600_000);
    assert_eq!(site.sent, []);
}

#[test]
fn a_reply_that_its_own_wire_delivers_early_still_follows_its_request() {
    let mut site = Site::new(&SITE.replace("true", "true, reply_port: /replies"));
    for (request, reply) in [("7B", ON), ("7B", ON), ("5B", OFF)] {
        site.exchange(site.port("/replies"), &frame(reply), 16);
        site.exchange(site.port("/tap"), &frame(request), 100);
    }
    assert_eq!(site.heard, [SHOWN_ON, SHOWN_OFF]);
}

#[test]
fn a_balanced_outstation_is_known_by_its_dir_bit() {
    let mut site = Site::new(&SITE.replace("unbalanced", "balanced"));
    let (event, command) = ("73 01 01 03 01 05 00 01", "F3 01 01 03 01 05 00 00");
    assert_eq!(overhear(&mut site, "/tap", &[event, event, "80", command, "00"]), [SHOWN_ON]);
}

fn gaps(site: &mut Site) -> u64 {
    site.rig.overview().lines[0].status.gaps.unwrap()
}

fn two_wires() -> Site {
    Site::new(&SITE.replace("true", "true, reply_port: /replies"))
}

/// The reply comes `delay` after the request, and the next request `cycle` after that.
fn exchange(site: &mut Site, (request, reply): (&str, &str), delay: u64, cycle: u64) {
    site.exchange(site.port("/tap"), request, delay);
    site.exchange(site.port("/replies"), reply, cycle - delay);
}

fn poll(number: usize) -> String {
    frame(["7B", "5B"][number % 2])
}

#[test]
fn a_reply_that_is_missed_on_its_own_wire_is_one_gap_however_fast_the_polls() {
    let damaged = "10 09 01 00 16";
    for (cycle, missed) in [(25, damaged), (45, damaged), (130, damaged), (130, ""), (330, "")] {
        let mut site = two_wires();
        for number in 0..30 {
            let reply = if number == 10 { missed } else { "E5" };
            exchange(&mut site, (&poll(number), reply), 15, cycle);
        }
        for _ in 0..2 {
            exchange(&mut site, (&poll(0), &frame(ON)), 15, cycle);
        }
        site.pass(100);
        assert_eq!((gaps(&mut site), site.heard), (1, vec![SHOWN_ON.into()]), "{cycle}");
    }
}

#[test]
fn replies_that_their_port_delivers_after_the_next_request_are_no_gaps() {
    let mut site = two_wires();
    site.exchange(site.port("/tap"), &poll(0), 20);
    for number in 1..100 {
        // Every tenth is in its turn, and the others are 4 ms behind the next request.
        if number % 10 == 0 {
            site.exchange(site.port("/replies"), "E5", 1);
        }
        exchange(&mut site, (&poll(number), if number % 10 == 0 { "" } else { "E5" }), 4, 20);
    }
    site.exchange(site.port("/replies"), "E5", 100);
    assert_eq!(gaps(&mut site), 0);
}

#[test]
fn a_dead_neighbour_does_not_get_the_single_characters_of_a_live_one() {
    let both = "{line: tap}}, {name: b, common_address: 2, iec101: {line: tap, link_address: 2}}";
    let text = SITE.replace("true", "true, reply_port: /replies").replace("{line: tap}}", both);
    let mut site = Site::new(&text);
    for number in 0..20 {
        exchange(&mut site, (&poll(number), "E5"), 15, 30);
        exchange(&mut site, ("10 49 02 4B 16", ""), 15, 200);
    }
    assert_eq!(
        (gaps(&mut site), site.attention()),
        (0, vec!["a no_data".into(), "b offline".into()])
    );
}

#[test]
fn a_whole_exchange_that_is_damaged_is_a_gap() {
    let mut site = followed();
    site.exchange(site.port("/tap"), "10 7B 01 00 16", 500);
    assert_eq!(overhear(&mut site, "/tap", &["5B", "09"]), [SHOWN_FLAGGED]);
}

#[test]
fn a_balanced_masters_ack_of_nothing_is_a_gap() {
    for ack in [frame("80"), "E5".into()] {
        let mut site = Site::new(&SITE.replace("unbalanced", "balanced"));
        let dialogue = [frame("73 01 01 03 01 05 00 01"), ack.clone(), frame("F2"), "E5".into()];
        dialogue.iter().for_each(|octets| _ = site.exchange(site.port("/tap"), octets, 100));
        assert_eq!(gaps(&mut site), 0);
        site.exchange(site.port("/tap"), &ack, 100);
        assert_eq!(site.heard, [SHOWN_ON, SHOWN_FLAGGED]);
    }
}

#[test]
fn an_equal_event_is_a_repeat_only_where_a_reset_has_cut_in() {
    let (mut site, event) = (followed(), "08 02 01 03 01 05 00 00 00 00 80");
    assert_eq!(overhear(&mut site, "/tap", &["7B", event, "5B", event]).len(), 2);
    assert_eq!(overhear(&mut site, "/tap", &["40", "00", "7B", event]), [""; 0]);
}

#[test]
fn an_interrogation_needs_no_confirmation() {
    let mut site = Site::new(SITE);
    let answer = ["5A", "28 01 01 14 01 05 00 01", "7A", "08 64 01 0A 01 00 00 14"];
    for _ in 0..2 {
        overhear(&mut site, "/tap", &["40", "00", "73 64 01 06 FF 00 00 14", "20"]);
        overhear(&mut site, "/tap", &answer);
        (0..20).for_each(|_| _ = overhear(&mut site, "/tap", &["5B", "09", "7B", "09"].repeat(15)));
    }
    assert_eq!(site.ask_as_new(INTERROGATION).last().unwrap()[6..8], *"0A");
}

#[test]
fn an_outstation_that_only_acknowledges_interrogations_is_flagged() {
    let (mut site, mut heard) = (followed(), Vec::new());
    for _ in 0..3 {
        heard.extend(overhear(&mut site, "/tap", &["73 64 01 06 01 00 00 14", "00", "5B", "09"]));
        heard.extend(overhear(&mut site, "/tap", &["7B", "09", "5B", "09"].repeat(400)));
    }
    assert_eq!(heard, [SHOWN_FLAGGED]);
    assert_eq!(site.attention(), ["a mute"]);
}

#[test]
fn a_new_silent_after_flags_nothing_until_it_has_passed() {
    let mut site = followed();
    site.reload("true", "true, silent_after: 5s");
    assert_eq!(site.heard, [""; 0]);
    site.pass(5000);
    assert_eq!(site.heard, [SHOWN_FLAGGED]);
}

#[test]
fn a_port_that_begins_to_lag_makes_no_gap() {
    let mut site = two_wires();
    (0..20).for_each(|number| exchange(&mut site, (&poll(number), "E5"), 5, 20));
    site.exchange(site.port("/tap"), &poll(0), 20);
    (1..50).for_each(|number| exchange(&mut site, (&poll(number), "E5"), 15, 20));
    site.exchange(site.port("/replies"), "E5", 100);
    exchange(&mut site, (&poll(0), "E5"), 5, 100);
    assert_eq!(gaps(&mut site), 0);
}

#[test]
fn late_acks_of_a_burst_or_of_a_retry_make_no_gap() {
    let mut site = Site::new(&SITE.replace("unbalanced", "balanced"));
    let (on, off) = ("73 01 01 03 01 05 00 01", "53 01 01 03 01 05 00 00");
    overhear(&mut site, "/tap", &[on, off, on, off, off]);
    site.pass(1500);
    overhear(&mut site, "/tap", &["80"; 5]);
    site.pass(100);
    assert_eq!(gaps(&mut site), 0);
}

#[test]
fn damage_on_a_line_that_is_never_idle_costs_only_that_frame() {
    let mut site = followed();
    site.exchange(
        site.port("/tap"),
        &format!("{} 68 09 09 68 08 01 10 01 03 01 05 00 01 00 16", poll(0)),
        10,
    );
    assert_eq!(overhear(&mut site, "/tap", &["5B", OFF]), [SHOWN_FLAGGED, SHOWN_OFF]);
}

#[test]
fn an_earlier_retry_does_not_hide_a_balanced_masters_ack_of_nothing() {
    let mut site = Site::new(&SITE.replace("unbalanced", "balanced"));
    let on = "73 01 01 03 01 05 00 01";
    overhear(&mut site, "/tap", &[on, on, "80"]);
    site.pass(1000);
    assert_eq!(gaps(&mut site), 0);
    overhear(&mut site, "/tap", &["80"]);
    site.pass(100);
    assert_eq!(gaps(&mut site), 1);
}

#[test]
fn a_balanced_masters_slow_ack_of_a_retry_or_of_an_early_frame_is_no_gap() {
    let (on, off) = ("73 01 01 03 01 05 00 01", "53 01 01 03 01 05 00 00");
    for (second, spacing) in [(on, 1500), (off, 0)] {
        let mut site = Site::new(&SITE.replace("unbalanced", "balanced"));
        overhear(&mut site, "/tap", &[on]);
        site.pass(spacing);
        overhear(&mut site, "/tap", &[second, "80"]);
        site.pass(1500);
        overhear(&mut site, "/tap", &["80"]);
        site.pass(100);
        assert_eq!(gaps(&mut site), 0);
    }
}

#[test]
fn later_frames_do_not_keep_a_retry_open() {
    let mut site = Site::new(&SITE.replace("unbalanced", "balanced"));
    let (on, off) = ("73 01 01 03 01 05 00 01", "53 01 01 03 01 05 00 00");
    overhear(&mut site, "/tap", &[on, on, "80"]);
    for frame in [off, on].repeat(4) {
        site.pass(300);
        overhear(&mut site, "/tap", &[frame, "80"]);
    }
    overhear(&mut site, "/tap", &["80"]);
    site.pass(100);
    assert_eq!(gaps(&mut site), 1);
}
