//! What serial drivers and adapters do to octets.

use crate::support::{Config, Echo, Line, Octets, Point, Profile, Site};

#[test]
fn every_octet_value_passes_unchanged_in_both_directions() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let runs = (0..=0xFC).step_by(4).map(|n: u8| [n, n + 1, n + 2, n + 3]);
    for octets in runs.chain([[0x0D, 0x11, 0x13, 0x68], [0x16, 0xFF, 0xFF, 0x00]]) {
        let bits = Octets(octets.to_vec());
        site.master.send(format!("33 01 06 00 01 02 07 00 00 {bits}"));
        site.rtu.expect(&format!("33 01 06 01 07 00 {bits}"));
        site.master.expect(&format!("33 01 0A 00 01 02 07 00 00 {bits}"));
    }
}

#[test]
fn a_link_address_may_hold_the_start_character() {
    for profile in [Profile::UNBALANCED, Profile::BALANCED] {
        let line = Line::serial(Profile { link_address_size: 2, ..profile });
        let rtu = line.outstation(0x0168);
        rtu.set_point(7, 0x1668, "68 10 E5 16 00");
        let gateway = Config::new().line(&line).outstation(513, &rtu).start();
        assert_eq!(gateway.master().interrogate(513), [Point::new(7, 0x1668, "68 10 E5 16 00")]);
        assert_eq!(line.frames("..")[0], "10 ?? 68 01 ?? 16");
    }
}

#[test]
fn a_frame_in_pieces_is_one_frame() {
    for profile in [Profile::UNBALANCED, Profile::BALANCED] {
        let line = Line::serial(profile);
        line.deliver_in_pieces(3);
        Site::on(line).exchange_event_and_command();
    }
}

fn line_with(echo: Echo) -> Line {
    Line::serial(Profile { echo, ..Profile::UNBALANCED })
}

/// An echo taken for a reply would show as an activation upstream, or as a complaint.
fn assert_echo_is_ignored(line: Line) {
    let site = Site::on(line);
    site.exchange_event_and_command();
    assert!(site.master.received("?? ?? 06 ..").is_empty());
    assert_eq!(site.gateway.complaints(), [""; 0]);
}

#[test]
fn an_echo_that_comes_alone_is_ignored() {
    assert_echo_is_ignored(line_with(Echo::Alone));
}

#[test]
fn an_echo_joined_to_the_reply_is_ignored() {
    assert_echo_is_ignored(line_with(Echo::JoinedToReply));
}

#[test]
fn an_echo_in_pieces_is_ignored() {
    let line = line_with(Echo::JoinedToReply);
    line.deliver_in_pieces(4);
    assert_echo_is_ignored(line);
}
