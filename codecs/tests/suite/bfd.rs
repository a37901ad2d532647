//! The BFD Control packet, against the figures of RFC 5880 section 4.

use bierguard_codecs::bfd::{Authentication, Diagnostic, Flags, Packet, State};

const WITH_PASSWORD: &[u8] =
    b"\x23\xe4\x05\x1d\0\0\0\x01\xde\xad\xbe\xef\0\0\x27\x10\0\x0f\x42\x40\0\0\0\x32\x01\x05\x02pw";

#[test]
fn each_field_is_where_the_rfc_puts_it() {
    let packet = Packet {
        diagnostic: Diagnostic::NEIGHBOR_DOWN,
        state: State::Up,
        flags: Flags::POLL | Flags::AUTHENTICATION,
        detect_mult: 5,
        my_discriminator: 1,
        your_discriminator: 0xdead_beef,
        desired_min_tx_us: 10_000,
        required_min_rx_us: 1_000_000,
        required_min_echo_rx_us: 50,
        authentication: Some(Authentication {
            auth_type: 1,
            data: b"\x02pw"[..].into(),
        }),
        ..Packet::default()
    };
    assert_eq!(packet.encode().unwrap(), WITH_PASSWORD);
    assert_eq!(Packet::decode(WITH_PASSWORD).unwrap(), packet);
}

#[test]
fn an_error_names_the_field_and_its_offset() {
    for (at, value, error) in [
        (0, 0x03, "offset 0: version cannot be 0"),
        (3, 23, "offset 3: length cannot be 23"),
        (3, 30, "offset 3: length cannot be 30"),
        (3, 25, "offset 25: auth_len is cut short (0 of 1 octets)"),
        (25, 1, "offset 25: auth_len cannot be 1"),
        (
            25,
            6,
            "offset 26: authentication is cut short (3 of 4 octets)",
        ),
    ] {
        let mut bytes = WITH_PASSWORD.to_vec();
        bytes[at] = value;
        assert_eq!(Packet::decode(&bytes).unwrap_err().to_string(), error);
    }
}

#[test]
fn whatever_decodes_comes_back_the_same() {
    let (mut random, mut decoded) = (fastrand::Rng::with_seed(5880), 0);
    for _ in 0..5000 {
        let mut bytes = WITH_PASSWORD.to_vec();
        bytes.resize_with(random.usize(1..48), || random.u8(..));
        let at = random.usize(..bytes.len());
        bytes[at] = random.u8(..);
        if let Ok(packet) = Packet::decode(&bytes) {
            let json = serde_json::to_string(&packet).unwrap();
            let packet: Packet = serde_json::from_str(&json).unwrap();
            assert_eq!(packet.encode().unwrap(), bytes);
            decoded += 1;
        }
    }
    assert!(decoded > 1000, "only {decoded} decoded");
}
