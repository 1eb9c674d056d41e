"""Settings that several test modules use."""

NARROW = {"link_address_size": 1, "cot_size": 1, "common_address_size": 1, "ioa_size": 1}
USUAL = NARROW | {"ioa_size": 2}
WIDE = {"link_address_size": 2, "cot_size": 2, "common_address_size": 2, "ioa_size": 3}


def outstation(common_address: int, line: str, link_address: int) -> dict:
    """The gateway's settings for an outstation that calls itself 1."""
    return {
        "name": f"station-{common_address}",
        "common_address": common_address,
        "iec101": {"line": line, "link_address": link_address, "common_address": 1},
    }
