//! Whatever decodes as IS-IS encodes to the same bytes, and peeking agrees with decoding.
#![no_main]

use bierguard::codecs::CodePoints;
use bierguard::codecs::isis::{LspHeader, Pdu};

libfuzzer_sys::fuzz_target!(|wire: &[u8]| {
    let points = CodePoints::default();
    let peeked = LspHeader::peek(wire).ok().map(|lsp| (lsp.id, lsp.checksum));
    let pdu = Pdu::decode(wire, &points);
    match &pdu {
        Ok(Pdu::Lsp(lsp)) => assert_eq!(peeked, Some((lsp.id, lsp.checksum))),
        _ => assert_eq!(peeked, None),
    }
    if let Ok(pdu) = pdu {
        assert_eq!(pdu.encode(&points).as_deref(), Ok(wire));
    }
});
