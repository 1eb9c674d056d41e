use super::*;

#[test]
fn only_loopback_addresses_are_taken() {
    assert_eq!(loopback("127.0.0.1:2404"), Ok(STANDARD_PORT));
    assert!(loopback("[::1]:2404").is_ok());
    for text in ["0.0.0.0:2404", "[::]:2404", "192.0.2.1:2404"] {
        assert!(loopback(text).unwrap_err().contains("only on loopback"));
    }
}
