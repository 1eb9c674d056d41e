//! Addresses, field sizes and time tags between a line and 104.

use jiff::{Timestamp, ToSpan, tz::TimeZone};

use crate::support::{Config, Line, Octets, Point, Profile, Site};

#[test]
fn outstations_with_the_same_common_address_stay_apart() {
    let line = Line::serial(Profile::UNBALANCED);
    let (first, second) = (line.outstation(1), line.outstation(2));
    first.set_point(1, 1, "00");
    second.set_point(1, 1, "01");
    let gateway =
        Config::new().line(&line).outstation(513, &first).outstation(514, &second).start();
    let master = gateway.master();
    assert_eq!(master.interrogate(513), [Point::new(1, 1, "00")]);
    assert_eq!(master.interrogate(514), [Point::new(1, 1, "01")]);

    master.send("2D 01 06 00 02 02 07 00 00 01");
    master.expect("2D 01 0A 00 02 02 07 00 00 01");
    assert_eq!(second.received("2D .."), ["2D 01 06 01 07 00 01"]);
    assert!(first.received("2D ..").is_empty());
}

#[test]
fn the_widest_fields_are_carried_both_ways() {
    let widest = Profile {
        link_address_size: 2,
        cot_size: 2,
        common_address_size: 2,
        ioa_size: 3,
        ..Profile::UNBALANCED
    };
    let line = Line::serial(widest);
    let rtu = line.outstation(0x1234).with_common_address(0x4321);
    rtu.set_point(3, 0xAB_CDEF, "02");
    let gateway = Config::new().line(&line).outstation(7, &rtu).start();
    let master = gateway.master();
    assert_eq!(master.interrogate(7), [Point::new(3, 0xAB_CDEF, "02")]);

    master.send("2D 01 06 09 07 00 56 34 12 01");
    rtu.expect("2D 01 06 ?? 21 43 56 34 12 01");
    master.expect("2D 01 07 09 07 00 56 34 12 01");
}

#[test]
fn one_octet_addresses_are_widened() {
    let site = Site::on(Line::serial(Profile { ioa_size: 1, ..Profile::UNBALANCED }));
    site.rtu.send("0B 01 03 01 FE 34 12 00");
    site.master.expect("0B ?? 03 00 01 02 FE 00 00 34 12 00");
}

#[test]
fn a_frame_that_outgrows_one_apdu_is_split() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let value = |index: u32| format!("{index:02X} 00 48 42 00");
    let objects: String = (1..=35).map(|i| format!(" {:02X} 01 {}", 2 * i, value(i))).collect();
    site.rtu.send(format!("0D 23 03 01{objects}"));
    let expected: Vec<_> = (1..=35).map(|i| Point::new(13, 256 + 2 * i, value(i))).collect();
    assert_eq!(site.master.expect_points("0D ?? 03 00 01 02 ..", 35), expected);
    assert_eq!(site.master.received("0D ..").len(), 2);
}

#[test]
fn a_three_octet_time_tag_gets_its_hour_and_date() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let then = (Timestamp::now() - 40.minutes()).to_zoned_datetime(TimeZone::UTC);
    site.rtu.send(format!("02 01 03 01 07 00 01 39 30 {:02X}", then.minute()));
    let event = site.master.expect("1E 01 03 00 01 02 07 00 00 01 39 30 ..");
    let found = [event[12], event[13], event[14] & 0x1F, event[15], event[16]];
    let expected =
        [then.minute(), then.hour(), then.day(), then.month(), (then.year() % 100) as i8];
    assert_eq!(found.map(|octet| octet as i8), expected);
}

#[test]
fn a_time_tag_is_moved_from_the_zone_of_its_station() {
    let line = Line::serial(Profile::UNBALANCED);
    let rtu = line.outstation(1);
    let gateway =
        Config::new().line(&line).outstation(513, &rtu).with("time_zone: '+01:00'").start();
    let master = gateway.master();
    rtu.send("1E 01 03 01 07 00 01 39 30 22 0C 0F 06 18");
    master.expect("1E 01 03 00 01 02 07 00 00 01 39 30 22 0B ?? 06 18");
}

#[test]
fn an_interrogation_gives_the_last_event_without_its_time_tag() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.rtu.set_point(3, 9, "02");
    site.rtu.send("1F 01 03 01 09 00 02 39 30 22 0C 0F 06 18");
    site.master.expect("1F ..");
    assert_eq!(site.master.interrogate(513), [Point::new(1, 1, "01"), Point::new(3, 9, "02")]);
}

#[test]
fn a_private_type_passes_with_its_header_recoded() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.rtu.send("C8 01 03 01 34 12 CA FE 01");
    site.master.expect("C8 01 03 00 01 02 34 12 00 CA FE 01");
}

#[test]
fn a_broadcast_interrogation_is_answered_by_each_station_under_its_own_address() {
    let line = Line::serial(Profile::UNBALANCED);
    let (first, second) = (line.outstation(1), line.outstation(2));
    first.set_point(1, 1, "00");
    second.set_point(1, 1, "01");
    let gateway =
        Config::new().line(&line).outstation(513, &first).outstation(514, &second).start();
    let master = gateway.master();
    master.send("64 01 06 00 FF FF 00 00 00 14");
    master.expect("64 01 0A ..");
    master.expect("64 01 0A ..");
    for (station, value) in [(513, "00"), (514, "01")] {
        let station = Octets::little_endian(station, 2);
        let all = master.received(&format!("?? ?? ?? 00 {station} .."));
        let answer: Vec<_> = all.into_iter().skip_while(|asdu| asdu[0] != 100).collect();
        assert_eq!(answer.iter().map(|asdu| asdu[2]).collect::<Vec<_>>(), [7, 20, 10]);
        assert_eq!(Point::all_in(&answer[1..2]), [Point::new(1, 1, value)]);
    }
}
