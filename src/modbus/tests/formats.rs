use proptest::prelude::*;

use super::Format::{self, *};
use super::Order::{self, *};
use crate::testing::seeded;

const FORMATS: [Format; 10] = [U16, I16, U32, I32, U64, I64, F32, F64, Bcd16, Bcd32];
const ORDERS: [Order; 4] = [Abcd, Cdab, Badc, Dcba];

#[test]
fn a_word_swapped_float_is_read() {
    assert_eq!(F32.number(F32.raw(Cdab, &[0x077A, 0x429B])), Some(77.5146_f32.into()));
}

#[test]
fn every_order_arranges_one_two_and_four_registers() {
    let cases = [
        (Abcd, [0x0102], [0x0102, 0x0304], [0x0102, 0x0304, 0x0506, 0x0708]),
        (Cdab, [0x0102], [0x0304, 0x0102], [0x0708, 0x0506, 0x0304, 0x0102]),
        (Badc, [0x0201], [0x0201, 0x0403], [0x0201, 0x0403, 0x0605, 0x0807]),
        (Dcba, [0x0201], [0x0403, 0x0201], [0x0807, 0x0605, 0x0403, 0x0201]),
    ];
    for (order, one, two, four) in cases {
        assert_eq!(U16.raw(order, &one), 0x0102);
        assert_eq!(U32.raw(order, &two), 0x0102_0304);
        assert_eq!(U64.raw(order, &four), 0x0102_0304_0506_0708);
    }
}

#[test]
fn every_format_has_its_bit_pattern() {
    let cases = [
        (U16, 0xFFFF, 65535.0),
        (I16, 0x8000, -32768.0),
        (U32, 0xFFFF_FFFF, 4_294_967_295.0),
        (I32, 0xFFFF_FFFE, -2.0),
        (U64, 1 << 63, 2_f64.powi(63)),
        (I64, u64::MAX, -1.0),
        (F32, 0xBFC0_0000, -1.5),
        (F64, 0x4004_0000_0000_0000, 2.5),
        (Bcd16, 0x9051, 9051.0),
        (Bcd32, 0x1234_5678, 12_345_678.0),
    ];
    for (format, raw, number) in cases {
        assert_eq!((format.number(raw), format.encode(number)), (Some(number), Some(raw)));
    }
}

#[test]
fn nan_infinity_and_bad_bcd_are_no_numbers() {
    for raw in [0x7FC0_0000, 0xFFFF_FFFF, 0x7F80_0001, 0x7F80_0000, 0xFF80_0000] {
        assert_eq!(F32.number(raw), None);
    }
    assert_eq!(F64.number(0x7FF0 << 48), None);
    assert_eq!(F64.number(u64::MAX), None);
    assert_eq!(Bcd16.number(0x00A0), None);
    assert_eq!(Bcd32.number(0xF000_0000), None);
}

#[test]
fn integers_are_rounded() {
    assert_eq!([-0.4, 2.5, 65535.4].map(|number| U16.encode(number)), [0, 3, 65535].map(Some));
    assert_eq!(I16.encode(-2.6), Some(0xFFFD));
}

#[test]
fn what_does_not_fit_is_refused_and_not_clamped() {
    let cases = [
        (U16, -0.5, 65535.5),
        (I16, -32769.0, 32768.0),
        (U32, -1.0, 2_f64.powi(32)),
        (I32, -2_147_483_649.0, 2_f64.powi(31)),
        (U64, -1.0, 2_f64.powi(64)),
        (I64, -1e19, 2_f64.powi(63)),
        (F32, -1e39, 1e39),
        (F64, f64::NEG_INFINITY, f64::INFINITY),
        (Bcd16, -1.0, 1e4),
        (Bcd32, -1.0, 1e8),
    ];
    for (format, below, above) in cases {
        assert_eq!([below, above, f64::NAN].map(|n| format.encode(n)), [None; 3], "{format}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn registers_survive_a_round_trip(words: [u16; 4]) {
        for (format, order) in FORMATS.iter().flat_map(|format| ORDERS.map(|order| (format, order))) {
            let words = &words[..format.registers().into()];
            prop_assert_eq!(format.words(order, format.raw(order, words)), words);
        }
    }

    #[test]
    fn numbers_survive_a_round_trip(number in 0..10_000_u16) {
        for format in FORMATS {
            let raw = format.encode(number.into());
            prop_assert_eq!(raw.and_then(|raw| format.number(raw)), Some(f64::from(number)));
        }
    }
}
