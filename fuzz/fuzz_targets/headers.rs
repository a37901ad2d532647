//! Whatever decodes as a BIER header, a label stack or a BFD packet encodes to the same bytes.
#![no_main]

use bierguard::codecs::mpls::{self, LabelEntry};
use bierguard::codecs::{BitString, bfd, bier};

libfuzzer_sys::fuzz_target!(|wire: &[u8]| {
    bier(wire);
    if let Some((stack, bottom)) = mpls::split_at_bottom(wire) {
        assert!(mpls::entries(stack).all(|entry| !entry.bottom));
        assert!(LabelEntry::split(bottom).unwrap().0.bottom);
        let encoded = mpls::entries(stack).flat_map(LabelEntry::to_bytes);
        assert!(
            encoded
                .chain(bottom.iter().copied())
                .eq(wire.iter().copied())
        );
        bier(bottom);
    }
    if let Ok(packet) = bfd::Packet::decode(wire) {
        assert_eq!(packet.encode().as_deref(), Ok(wire));
    }
});

fn bier(wire: &[u8]) {
    if let Ok(packet) = bier::Packet::parse(wire) {
        assert_eq!(packet.to_bytes(), wire);
        let bits = BitString::with(packet.header.bsl, packet.bit_string().offsets());
        assert_eq!(bits.octets(), packet.bits);
    }
}
