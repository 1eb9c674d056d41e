//! The words of manuals and spreadsheets that have one meaning. `int`, `long` and `word swap` have
//! several, and are left to be refused.

/// Each word of ours, and its aliases in lower case without spaces or hyphens.
type Aliases = &'static [(&'static str, &'static [&'static str])];

const FORMATS: Aliases = &[
    ("u8", &["u8", "uint8", "int8u", "unsigned8", "usint", "8bitunsigned"]),
    ("i8", &["i8", "int8", "sint8", "int8s", "s8", "signed8", "8bitsigned"]),
    (
        "u16",
        &[
            "u16",
            "uint16",
            "int16u",
            "unsigned16",
            "word",
            "ushort",
            "16bitunsigned",
            "acc16",
            "enum16",
            "bitfield16",
        ],
    ),
    ("i16", &["i16", "int16", "sint16", "int16s", "s16", "signed16", "short", "16bitsigned"]),
    (
        "u32",
        &[
            "u32",
            "uint32",
            "int32u",
            "unsigned32",
            "dword",
            "udint",
            "32bitunsigned",
            "acc32",
            "enum32",
            "bitfield32",
        ],
    ),
    ("i32", &["i32", "int32", "sint32", "int32s", "s32", "signed32", "dint", "32bitsigned"]),
    ("u48", &["u48", "uint48", "int48u", "unsigned48", "48bitunsigned"]),
    ("i48", &["i48", "int48", "sint48", "int48s", "s48", "signed48", "48bitsigned"]),
    ("u64", &["u64", "uint64", "int64u", "unsigned64", "ulint", "64bitunsigned", "acc64"]),
    ("i64", &["i64", "int64", "sint64", "int64s", "s64", "signed64", "lint", "64bitsigned"]),
    ("f32", &["f32", "float32", "float", "real", "real32", "32bitfloat"]),
    ("f64", &["f64", "float64", "double", "lreal", "real64", "64bitfloat"]),
    ("bool", &["bool", "boolean", "bit"]),
];

const TABLES: Aliases = &[
    ("coil", &["coils", "coilstatus"]),
    ("discrete", &["discreteinput", "discreteinputs", "inputstatus"]),
    ("input", &["inputregister", "inputregisters", "ir"]),
    ("holding", &["holdingregister", "holdingregisters", "hr"]),
];

const TYPES: Aliases = &[
    ("single", &["singlepoint"]),
    ("double", &["doublepoint"]),
    ("step", &["stepposition"]),
    ("normalized", &["normalised", "normalizedvalue"]),
    ("scaled", &["scaledvalue"]),
    ("float", &["shortfloat"]),
    ("counter", &["integratedtotal", "integratedtotals"]),
    ("single-command", &["singlecommand"]),
    ("double-command", &["doublecommand"]),
    ("step-command", &["stepcommand", "regulatingstepcommand"]),
    ("bitstring-command", &["bitstringcommand"]),
    ("normalized-setpoint", &["normalizedsetpoint", "normalisedsetpoint"]),
    ("scaled-setpoint", &["scaledsetpoint"]),
    ("float-setpoint", &["floatsetpoint"]),
];

const ORDERS: Aliases = &[
    ("abcd", &["abcd", "bigendian"]),
    ("cdab", &["cdab"]),
    ("badc", &["badc"]),
    ("dcba", &["dcba"]),
];

/// With the words that spreadsheets in other languages write to CSV.
const BOOLEANS: Aliases = &[
    ("true", &["1", "x", "y", "wahr", "ja", "vrai", "verdadero", "vero", "pravda", "prawda"]),
    ("false", &["0", "n", "falsch", "nein", "faux", "falso", "nepravda", "fałsz"]),
];

pub fn word(key: &'static str, text: &str) -> Option<&'static str> {
    let aliases = match key {
        "format" => FORMATS,
        "table" => TABLES,
        "type" | "source_type" => TYPES,
        "order" => ORDERS,
        "invert" | "hide" | "incremental" | "select_required" | "source_select" | "timed" => {
            BOOLEANS
        }
        _ => return None,
    };
    let text = text.strip_suffix(".0").unwrap_or(text);
    let joined =
        if text.starts_with('-') { text.into() } else { text.replace([' ', '-', '_'], "") };
    let joined = joined.to_lowercase();
    let find =
        |text: &str| aliases.iter().find(|(_, others)| others.contains(&text)).map(|it| it.0);
    // As in C's `int32_t`, and in `floatbe`, whose big-endian order is the default.
    let bare =
        || joined.strip_suffix('t').or(joined.strip_suffix("be")).filter(|_| key == "format");
    find(&joined).or_else(|| find(bare()?))
}

/// Other programs' names for our keys. Each stands for those of ours that its place has.
const KEYS: Aliases = &[
    ("response_timeout", &["timeout", "timeoutms", "replytimeout", "readtimeout"]),
    ("baud", &["baudrate", "bitrate", "speed", "bps"]),
    ("data_bits", &["bytesize", "bits"]),
    ("unit", &["slaveid", "slave", "unitid", "deviceid", "slaveaddress", "serverid", "units"]),
    ("link_address", &["slaveid", "slave", "slaveaddress", "link", "stationaddress"]),
    ("common_address", &["ca", "casdu", "asduaddress", "asdu", "coa"]),
    ("address", &["host", "hostname", "ip", "ipaddress", "register"]),
    ("port", &["device", "serial", "serialport", "tty", "comport"]),
    ("poll", &["interval", "scaninterval", "pollinterval", "period", "scanrate"]),
    ("retries", &["retry", "retrycount", "attempts"]),
    ("format", &["datatype", "valuetype"]),
    ("table", &["registertype", "inputtype", "function", "functioncode"]),
    ("order", &["byteorder", "wordorder", "endianness", "endian", "swap"]),
    ("scale", &["multiplier", "factor", "scalefactor"]),
    ("divisor", &["divider", "divide", "divisionfactor"]),
];

/// The keys that an unknown one may stand for.
pub fn keys_meant_by(unknown: &str) -> impl Iterator<Item = &'static str> {
    let joined = unknown.replace([' ', '-', '_'], "").to_lowercase();
    KEYS.iter().filter(move |(_, others)| others.contains(&joined.as_str())).map(|(key, _)| *key)
}
