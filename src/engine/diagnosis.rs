//! Which setting would make a frame fit.

use crate::asdu::{Asdu, CommonAddress, Sizes};
use crate::gateway::Misfit;

/// The keys that differ, as they would have to be.
fn changes(from: Sizes, to: Sizes) -> Vec<String> {
    let keys = [
        ("cot_size", from.cause, to.cause),
        ("common_address_size", from.common_address, to.common_address),
        ("ioa_size", from.ioa, to.ioa),
    ];
    let differing = keys.into_iter().filter(|(_, is, wanted)| is != wanted);
    differing.map(|(key, _, wanted)| format!("`{key}: {wanted}`")).collect()
}

/// For an ASDU that has no station at `sizes`. `own` are the common addresses on its link.
pub fn diagnose(octets: &[u8], sizes: Sizes, own: &[CommonAddress]) -> Misfit {
    let address_at = |sizes| Some(Asdu::decode(octets, sizes).ok()?.common_address);
    let all = (1..=3).flat_map(|ioa| {
        [(1, 1), (1, 2), (2, 1), (2, 2)].map(|(cause, common_address)| Sizes {
            cause,
            common_address,
            ioa,
        })
    });
    let fitting = all.filter_map(|other| Some((other, address_at(other)?)));
    // One object of an outstation often fits several ways. The right one has its common address.
    let likeliest = fitting.min_by_key(|(other, address)| {
        (!own.contains(address), changes(sizes, *other).len(), other.ioa == sizes.ioa)
    });
    match likeliest {
        Some((other, address)) if other == sizes => Misfit {
            cause: format!("it answers as common address {address}"),
            remedy: format!("set `iec101.common_address: {address}`, or add a station for it"),
        },
        Some((other, _)) => {
            let keys = changes(sizes, other).join(" and ");
            Misfit {
                cause: format!("its frames fit {keys}"),
                remedy: format!("set {keys} on its line"),
            }
        }
        None => Misfit {
            cause: "it has sent an ASDU that fits no field sizes".into(),
            remedy: "check the line's `link_address_size`".into(),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::hex;

    #[test]
    fn the_likeliest_setting_is_named() {
        let sizes = Sizes { cause: 1, common_address: 1, ioa: 2 };
        for (asdu, cause) in [
            ("01 01 03 4D 07 00 01", "it answers as common address 77"),
            ("01 01 03 01 07 00 00 01", "its frames fit `ioa_size: 3`"),
            ("01 01 03 00 01 07 00 01", "its frames fit `cot_size: 2`"),
            ("01 02 03 01 00 07 00 01 08 00 01", "its frames fit `common_address_size: 2`"),
            (
                "01 01 03 00 01 00 07 00 00 01",
                "its frames fit `cot_size: 2` and `common_address_size: 2` and `ioa_size: 3`",
            ),
            ("01 05 03", "it has sent an ASDU that fits no field sizes"),
        ] {
            assert_eq!(diagnose(&hex(asdu), sizes, &[CommonAddress(1)]).cause, cause);
        }
    }
}
