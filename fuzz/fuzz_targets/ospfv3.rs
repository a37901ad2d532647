//! Whatever decodes as OSPFv3 encodes to the same bytes, and splitting agrees with decoding.
#![no_main]

use std::net::Ipv6Addr;

use bierguard::codecs::ospf::{RawUpdate, Version};
use bierguard::codecs::ospfv3::{Endpoints, Packet};
use bierguard::codecs::{CodePoints, Dialect};

const ENDPOINTS: Option<Endpoints> = Some(Endpoints {
    source: Ipv6Addr::new(0xFE80, 0, 0, 0, 0, 0, 0, 1),
    destination: Ipv6Addr::new(0xFF02, 0, 0, 0, 0, 0, 0, 5),
});

libfuzzer_sys::fuzz_target!(|wire: &[u8]| {
    let update = RawUpdate::split(wire, Version::V3).ok().flatten();
    let raw = update.into_iter().flatten().filter_map(Result::ok);
    let checksums: Vec<_> = raw.map(|lsa| lsa.checksum()).collect();
    for &dialect in Dialect::ALL {
        let points = CodePoints::new(dialect);
        if let Ok(packet) = Packet::decode(wire, ENDPOINTS, &points) {
            assert_eq!(packet.encode(ENDPOINTS, &points).as_deref(), Ok(wire));
            let decoded = packet.lsas().iter().map(|lsa| &lsa.checksum);
            assert!(decoded.eq(&checksums));
        }
    }
});
