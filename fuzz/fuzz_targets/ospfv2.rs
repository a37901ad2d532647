//! Whatever decodes as OSPFv2 encodes to the same bytes, and splitting agrees with decoding.
#![no_main]

use bierguard::codecs::CodePoints;
use bierguard::codecs::ospf::{RawUpdate, Version};
use bierguard::codecs::ospfv2::Packet;

libfuzzer_sys::fuzz_target!(|wire: &[u8]| {
    let points = CodePoints::default();
    let update = RawUpdate::split(wire, Version::V2).ok().flatten();
    let raw = update.into_iter().flatten().filter_map(Result::ok);
    let checksums: Vec<_> = raw.map(|lsa| lsa.checksum()).collect();
    if let Ok(packet) = Packet::decode(wire, &points) {
        assert_eq!(packet.encode(&points).as_deref(), Ok(wire));
        assert!(packet.lsas().iter().map(|lsa| lsa.checksum).eq(checksums));
    }
});
