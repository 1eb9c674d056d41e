use jiff::Timestamp;
use jiff::tz::TimeZone;
use proptest::prelude::*;

use super::*;
use crate::testing::{hex, seeded, to_hex};

const NARROW: Sizes = Sizes { cause: 1, common_address: 1, ioa: 2 };

fn every_size() -> impl Iterator<Item = Sizes> {
    (0..12).map(|n| Sizes { cause: 1 + n % 2, common_address: 1 + n / 2 % 2, ioa: 1 + n / 4 })
}

fn encoded(asdu: &Asdu, sizes: Sizes) -> Vec<u8> {
    let mut octets = Vec::new();
    asdu.encode(sizes, &mut octets).unwrap();
    octets
}

fn described(octets: &str) -> String {
    Asdu::decode(&hex(octets), NARROW).unwrap().to_string()
}

fn prague() -> TimeZone {
    TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap()
}

fn at(time: &str) -> Timestamp {
    time.parse().unwrap()
}

fn tag(octets: &str) -> Cp56 {
    Cp56::at_end_of(&hex(octets)).unwrap()
}

#[test]
fn the_table_holds_every_standard_type_at_its_size() {
    let sizes: Vec<_> = TYPES.iter().map(|info| format!("{}:{}", info.id.0, info.size)).collect();
    assert_eq!(
        sizes.join(" "),
        "1:1 2:4 3:1 4:4 5:2 6:5 7:5 8:8 9:3 10:6 11:3 12:6 13:5 14:8 15:5 16:8 17:6 18:7 19:7 \
         20:5 21:2 30:8 31:8 32:9 33:12 34:10 35:10 36:12 37:12 38:10 39:11 40:11 45:1 46:1 47:1 \
         48:3 49:3 50:5 51:4 58:8 59:8 60:8 61:10 62:10 63:12 64:11 70:1 100:1 101:1 102:0 103:7 \
         104:2 105:1 106:2 107:9 110:3 111:3 112:5 113:1 120:6 121:7 122:4 123:5 124:4 125:4 \
         126:13 127:16"
    );
}

#[test]
fn every_type_survives_every_field_size_with_and_without_sq() {
    for info in &TYPES {
        for (sizes, sequence) in every_size().flat_map(|sizes| [(sizes, false), (sizes, true)]) {
            let mut asdu = Asdu::new(info.id, Cause::SPONTANEOUS, CommonAddress(254));
            asdu.sequence = sequence;
            if info.id == TypeId::SEGMENT {
                asdu.push(Ioa(255), &hex("01 00 01 02 AA BB"));
            } else {
                asdu.push(Ioa(254), &vec![0xA5; info.size]);
                asdu.push(Ioa(255), &vec![0x5A; info.size]);
            }
            let octets = encoded(&asdu, sizes);
            assert_eq!(octets.len(), asdu.encoded_len(sizes));
            assert_eq!(Asdu::decode(&octets, sizes), Ok(asdu));
        }
    }
}

#[test]
fn a_narrow_asdu_is_recoded_at_the_sizes_of_104() {
    let asdu = Asdu::decode(&hex("01 82 D4 07 34 12 01 80"), NARROW).unwrap();
    assert_eq!(to_hex(&encoded(&asdu, Sizes::IEC104)), "01 82 D4 00 07 00 34 12 00 01 80");
    assert_eq!(
        asdu.to_string(),
        "M_SP_NA_1(1) interrogated negative test CA=7 [IOA 4660 on] [IOA 4661 off IV]"
    );
}

#[test]
fn values_are_shown_with_their_sign_scale_and_flags() {
    assert!(described("05 01 03 01 01 00 FF 01").ends_with("[IOA 1 -1 transient OV]"));
    assert!(described("09 01 03 01 01 00 00 C0 40").ends_with("[IOA 1 -0.5 NT]"));
    assert!(described("0D 01 03 01 01 00 00 00 C0 3F 00").ends_with("[IOA 1 1.5]"));
    assert!(described("0F 01 03 01 01 00 FE FF FF FF 23").ends_with("[IOA 1 -2 sequence=3 CY]"));
    assert!(described("2E 01 06 01 01 00 86").ends_with("[IOA 1 on select QU=1]"));
    assert!(described("C8 01 03 01 01 00 DE AD").ends_with("[IOA 1 de ad]"));
}

#[test]
fn the_broadcast_address_follows_the_field_size() {
    let asdu = Asdu::decode(&hex("64 01 06 FF 00 00 14"), NARROW).unwrap();
    assert_eq!(to_hex(&encoded(&asdu, Sizes::IEC104)), "64 01 06 00 FF FF 00 00 00 14");
}

#[test]
fn an_address_that_does_not_fit_is_refused_not_truncated() {
    let command = |address, ioa| {
        let asdu = Asdu::new(TypeId::SINGLE_COMMAND, Cause::ACTIVATION, CommonAddress(address));
        asdu.with(Ioa(ioa), &[1]).encode(NARROW, &mut Vec::new())
    };
    assert_eq!(command(1, 65543), Err(EncodeError::Ioa(Ioa(65543))));
    assert_eq!(command(255, 7), Err(EncodeError::CommonAddress(CommonAddress(255))));
}

#[test]
fn malformed_asdus_are_refused_with_their_fault() {
    let fault = |octets| Asdu::decode(&hex(octets), NARROW).unwrap_err().to_string();
    assert_eq!(fault("01 01 03"), "an ASDU of 3 octets is shorter than its header");
    assert_eq!(fault("01 00 03 01"), "M_SP_NA_1(1) with 0 objects");
    assert_eq!(
        fault("01 02 03 01 01 00 01"),
        "M_SP_NA_1(1) with 2 objects needs 6 octets after its header, not 3"
    );
    assert!(fault("7D 01 0D 01 01 00 01 00 01 05 AA").contains("needs 11 octets"));
    assert!(fault("01 82 03 01 FF FF 01 01").contains("past the highest IOA"));
}

#[test]
fn splitting_keeps_every_object_and_breaks_a_sequence_at_a_gap() {
    let mut asdu = Asdu::new(TypeId::SINGLE, Cause::INTERROGATED, CommonAddress(1));
    asdu.sequence = true;
    (1..=130).chain([200]).for_each(|ioa| asdu.push(Ioa(ioa), &[1]));
    let parts = asdu.split(Sizes::IEC104, 249);
    let runs: Vec<_> = parts.iter().map(|part| (part.first().ioa.0, part.count())).collect();
    assert_eq!(runs, [(1, 127), (128, 3), (200, 1)]);
}

#[test]
fn a_short_tag_from_before_the_hour_keeps_the_old_hour_and_year() {
    let short = Cp24([0x90, 0xE2, 59]);
    let near = |now| short.near(at(now), &TimeZone::UTC).to_string();
    assert_eq!(near("2026-06-01T13:00:01Z"), "2026-06-01T12:59:58.000");
    assert_eq!(near("2027-01-01T00:00:01Z"), "2026-12-31T23:59:58.000");
    assert_eq!(near("2026-06-01T13:55:00Z"), "2026-06-01T13:59:58.000");
    assert_eq!(near("2026-06-01T13:54:57Z"), "2026-06-01T12:59:58.000");
}

#[test]
fn a_short_tag_is_placed_by_local_minutes_in_a_half_hour_zone() {
    let india = TimeZone::posix("IST-5:30").unwrap();
    let full = Cp24([0, 0, 40]).near(at("2026-06-01T12:11:00Z"), &india);
    assert_eq!(full.timestamp(&india), Some(at("2026-06-01T12:10:00Z")));
}

#[test]
fn a_year_octet_of_109_is_2009() {
    let time = tag("00 00 1E 0C 0D 08 6D");
    assert_eq!(time.timestamp(&TimeZone::UTC), Some(at("2009-08-13T12:30:00Z")));
    assert_eq!(time.convert(&TimeZone::UTC, &TimeZone::UTC).0[6], 9);
}

#[test]
fn the_summer_bit_decides_the_repeated_autumn_hour() {
    assert_eq!(tag("00 00 1E 82 19 0A 1A").timestamp(&prague()), Some(at("2026-10-25T00:30:00Z")));
    assert_eq!(tag("00 00 1E 02 19 0A 1A").timestamp(&prague()), Some(at("2026-10-25T01:30:00Z")));
    assert_eq!(Cp56::new(at("2026-10-25T00:30:00Z"), &prague()), tag("00 00 1E 82 F9 0A 1A"));
    assert_eq!(Cp56::new(at("2026-10-25T01:30:00Z"), &prague()), tag("00 00 1E 02 F9 0A 1A"));
}

#[test]
fn an_invalid_tag_stays_invalid_and_no_date_becomes_invalid() {
    assert!(tag("00 00 9E 0C 0D 08 1A").convert(&prague(), &TimeZone::UTC).is_invalid());
    assert!(tag("00 00 1E 0C 1F 02 1A").convert(&prague(), &TimeZone::UTC).is_invalid());
    assert!(tag("00 00 00 00 00 00 00").convert(&prague(), &prague()).is_invalid());
    assert!(Cp24([0, 0, 0x81]).near(at("2026-06-01T12:00:00Z"), &prague()).is_invalid());
    assert!(Cp24([0, 0, 61]).near(at("2026-06-01T12:00:00Z"), &prague()).is_invalid());
    assert!(Cp56::new(Timestamp::UNIX_EPOCH, &TimeZone::UTC).is_invalid());
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn whatever_decodes_encodes_to_the_same_octets(
        type_id in 0..140_u8,
        qualifier in prop_oneof![0..4_u8, 0x80..0x84_u8],
        rest in prop::collection::vec(any::<u8>(), 0..24),
    ) {
        let octets = [vec![type_id, qualifier], rest].concat();
        for (sizes, len) in every_size().flat_map(|s| (0..=octets.len()).map(move |len| (s, len))) {
            if let Ok(asdu) = Asdu::decode(&octets[..len], sizes) {
                prop_assert_eq!(encoded(&asdu, sizes), &octets[..len]);
                prop_assert!(asdu.to_string().contains("CA="));
            }
        }
    }

    #[test]
    fn every_moment_survives_a_zone_with_summer_time(ms in 946_771_200_000..4_102_358_400_000_i64) {
        let time = Timestamp::from_millisecond(ms).unwrap();
        prop_assert_eq!(Cp56::new(time, &prague()).timestamp(&prague()), Some(time));
    }
}
