use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::asdu::DecodeError;
use crate::iec104::apdu::{Apdu, Function, MAX_ASDU, Sequence};
use crate::iec104::{Error, describe};
use crate::testing::seeded;

#[test]
fn four_apdus_in_one_segment_are_all_decoded() {
    let mut bench = Bench::new(Role::Controlled);
    bench.hear(&[START_ACT, &data("00 00 00 00"), TEST_ACT, &data("02 00 00 00")].join(" "));
    let received = Event::Received(point(7));
    assert_eq!(bench.events(), [Event::Started, received.clone(), received]);
    assert_eq!(bench.says(), [START_CON, TEST_CON].join(" "));
}

#[test]
fn one_apdu_over_three_segments_is_decoded() {
    let mut bench = Bench::started();
    bench.hear("68");
    bench.hear("0E 00 00 00 00 01 01 03");
    assert_eq!(bench.events(), []);
    bench.hear("00 01 00 07 00 00 01");
    assert_eq!(bench.events(), [Event::Received(point(7))]);
}

#[test]
fn broken_framing_ends_the_connection() {
    for (octets, words) in [
        ("47 45 54", "an APDU starts with 0x47, not 0x68"),
        ("68 03", "an APDU has length 3, not 4 to 253"),
        ("68 FE", "an APDU has length 254, not 4 to 253"),
        ("68 05 01 00 00 00 00", "an S or U frame has length 5, not 4"),
        ("68 04 17 00 00 00", "the control octet 0x17 is of no I, S or U frame"),
    ] {
        let mut bench = Bench::started();
        bench.hear(octets);
        assert_eq!(bench.failure(), words);
    }
}

#[test]
fn a_failed_connection_does_nothing_more() {
    let mut bench = Bench::started();
    bench.hear("00");
    bench.failure();
    bench.hear(TEST_ACT);
    bench.connection.suspend(bench.now);
    bench.connection.start(bench.now);
    bench.send(1);
    assert_eq!((bench.events(), bench.output()), (vec![], vec![]));
    assert_eq!(bench.connection.next_deadline(), None);
}

#[test]
fn a_bad_asdu_costs_only_its_frame() {
    let mut bench = Bench::started();
    bench.hear("68 06 00 00 00 00 01 01");
    bench.hear(&data("02 00 00 00"));
    let malformed = Event::Malformed(DecodeError::NoHeader(2));
    assert_eq!(bench.events(), [malformed, Event::Received(point(7))]);
}

#[test]
fn an_asdu_that_no_apdu_holds_is_not_sent() {
    let private = Asdu::new(TypeId(200), Cause::SPONTANEOUS, CommonAddress(1));
    let mut bench = Bench::started();
    bench.connection.send(&private.clone().with(Ioa(1), &[0; 240]), bench.now);
    assert_eq!(bench.output()[..2], hex("68 FD"));
    bench.connection.send(&private.with(Ioa(1), &[0; 241]), bench.now);
    assert_eq!(bench.events(), [Event::Failed(Error::TooLong(250))]);
    assert_eq!(bench.says(), "");
}

#[test]
fn answers_that_nobody_collects_are_bounded() {
    let mut bench = Bench::started();
    bench.connection.handle_bytes(&hex(TEST_ACT).repeat(20_000), bench.now);
    assert_eq!(bench.events(), [Event::Failed(Error::Overrun)]);
    assert!(bench.output().len() < 70_000);
}

#[test]
fn traffic_is_reported_while_watching() {
    let mut bench = Bench::started();
    bench.connection.watch(true);
    bench.hear(TEST_ACT);
    let traffic = |sent, octets| Event::Traffic { sent, octets: hex(octets) };
    assert_eq!(bench.events(), [traffic(false, TEST_ACT), traffic(true, TEST_CON)]);
}

#[test]
fn apdus_are_described_in_words() {
    let words = |octets: &str| describe(&hex(octets)).to_string();
    assert_eq!(words(START_ACT), "U STARTDT act");
    assert_eq!(words("68 04 01 00 FE FF"), "S N(R)=32767");
    assert_eq!(
        words(&data("04 00 00 01")),
        "I N(S)=2 N(R)=128 M_SP_NA_1(1) spontaneous CA=1 [IOA 7 on]"
    );
    assert_eq!(words("68 04 01"), "an incomplete APDU of 3 octets");
}

/// Mostly APDUs that a connection goes on after, since pure noise ends it at the first octet.
fn plausible_octets() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        6 => select(&Function::ALL[..]).prop_map(|function| vec![0x68, 4, function as u8, 0, 0, 0]),
        2 => (0..3u8).prop_map(|receive| vec![0x68, 4, 1, 0, 2 * receive, 0]),
        3 => (0..2u8, vec(any::<u8>(), 0..16)).prop_map(|(send, asdu)| {
            [vec![0x68, 4 + asdu.len() as u8, 2 * send, 0, 0, 0], asdu].concat()
        }),
        1 => vec(any::<u8>(), 0..300),
    ]
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn an_apdu_decodes_as_it_was_encoded_and_only_when_whole(
        send in (0..0x8000u16).prop_map(Sequence),
        receive in (0..0x8000u16).prop_map(Sequence),
        function in select(&Function::ALL[..]),
        asdu in vec(any::<u8>(), 0..=MAX_ASDU),
    ) {
        let information = Apdu::Information { send, receive, asdu: &asdu };
        for apdu in [information, Apdu::Supervisory { receive }, Apdu::Unnumbered(function)] {
            let mut octets = Vec::new();
            apdu.encode(&mut octets);
            prop_assert_eq!(Apdu::decode(&octets), Ok(Some((apdu, octets.len()))));
            prop_assert!((0..octets.len()).all(|end| Apdu::decode(&octets[..end]) == Ok(None)));
        }
    }

    #[test]
    fn any_octets_mean_the_same_however_they_are_cut(pieces in vec(plausible_octets(), 0..12)) {
        let (mut whole, mut cut) = (Bench::with_outstanding(2), Bench::with_outstanding(2));
        let octets = pieces.concat();
        whole.connection.handle_bytes(&octets, whole.now);
        octets.chunks(1).for_each(|octet| cut.connection.handle_bytes(octet, cut.now));
        prop_assert_eq!(whole.events(), cut.events());
        prop_assert_eq!(whole.output(), cut.output());
        prop_assert!(pieces.iter().all(|piece| !describe(piece).to_string().is_empty()));
    }
}
