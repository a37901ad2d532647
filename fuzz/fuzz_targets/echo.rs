//! Any OAM message, for the decoder and for a router that answers Echo Requests.
#![no_main]

use std::time::Duration;

use bierguard::codecs::echo::{EchoType, Message, SiBitString};
use bierguard::codecs::{BfrId, BitString, Si, SubDomainId};
use bierguard::ping::{Arrival, answer};
use bierguard_fuzz::reached;

libfuzzer_sys::fuzz_target!(|wire: &[u8]| {
    if let Ok(message) = Message::decode(wire) {
        assert_eq!(Message::decode(&message.encode().unwrap()), Ok(message));
    }
    let arrival = Arrival {
        incoming: SiBitString {
            si: Si(1),
            sub_domain: SubDomainId(5),
            bits: BitString::from_octets(&[0, 0, 0, 0, 0, 0, 0, 6]),
        },
        is_mpls: true,
        interface: [192, 0, 2, 2].into(),
        prefix: [10, 0, 0, 2].into(),
        delivered: Some(BfrId(66)),
        downstream: Vec::new(),
        time: Duration::ZERO,
    };
    if let Some(reply) = answer(wire, &arrival) {
        let sent = reply.encode().unwrap();
        assert!(reply.echo_type == EchoType::Reply && sent.len() <= 400);
        assert_eq!(
            answer(&sent, &arrival),
            None,
            "two routers would never stop"
        );
        if reply.return_code.is_delivered() {
            reached("answer");
        }
    }
});
