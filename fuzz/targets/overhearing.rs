#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| gw104::fuzz::overhearing(data));
