//! IS-IS digests against those that Python's `hmac` gives for the steps of RFC 5304 and RFC 5310.

use std::time::Duration;

use bierguard::codecs::CodePoints;
use bierguard::codecs::isis::{Pdu, ThreeWay, Tlv};
use bierguard::companion::{AuthError, Companion, Keys};

use super::isis_rules::hello;
use super::settings;
use crate::keys::key;

/// Longer than some digests and shorter than every block, where RFC 5310 departs from plain HMAC.
const SECRET: &str = "a secret of forty octets, or thereabouts";

/// An LSP with the TLV 129, signed with each algorithm.
const LSPS: [(&str, &str); 6] = [
    (
        "hmac-md5",
        "831b010014010000003104b00000000000010000000000010000030a11362e957370d3ecd5d2f52423e6
         61344c408101cc",
    ),
    (
        "hmac-sha-1",
        "831b010014010000003704b00000000000010000000000010000030a17030001a0845a243467d896f4da
         d3476b00af13a6a032348101cc",
    ),
    (
        "hmac-sha-224",
        "831b010014010000003f04b00000000000010000000000010000030a1f0300013d6b14f37183bdb400b6
         636dc5d02e99dfdfc668283a4dea80c016f48101cc",
    ),
    (
        "hmac-sha-256",
        "831b010014010000004304b00000000000010000000000010000030a23030001f3999cd971d48be4a44d
         027558b2454e6b4e953af60cf98a98751b7b29a3d8ce8101cc",
    ),
    (
        "hmac-sha-384",
        "831b010014010000005304b00000000000010000000000010000030a330300011a65cdb7e7f88a0e14fe
         b7ca8bc072ce39d04631d071abd4f2c780d71a456722f36264a84db644c7e5028e89442d6c848101cc",
    ),
    (
        "hmac-sha-512",
        "831b010014010000006304b00000000000010000000000010000030a430300014e5df0cbcd14fdb16008
         8ad51fa351a9ae09a091d371c3235640175e14753dd9f33d6a010baa33eabc72a5657f9399f62cd08def
         db8d5262d91c88fc08cadd1c8101cc",
    ),
];

/// Signed with HMAC-MD5: a purge with the TLVs 13 and 137, and an LSP with extended TLVs.
const PURGE: &str =
    "831b010014010000003a00000000000000010000000000010000030a1136d91afa30ea638007648a1a7e
    09f6c5fa0d0701000000000002890141";
const EXTENDED: &str =
    "831b01000a010041003604b0000000000001000000000001000003000a001136a0ffaccd7f173034cbb4
    972c09a7d1ca00c800020004";

fn keys(algorithm: &str, more: &str) -> Keys {
    Keys::parse(&key(algorithm, SECRET, more)).unwrap()
}

fn octets(hex: &str) -> Vec<u8> {
    hex::decode(hex.replace([' ', '\n'], "")).unwrap()
}

#[test]
fn each_digest_covers_all_of_an_lsp_but_its_lifetime_and_checksum() {
    for (algorithm, hex) in LSPS.into_iter().chain([("hmac-md5", EXTENDED)]) {
        let (keys, lsp) = (keys(algorithm, ""), octets(hex));
        assert_eq!(keys.check_isis(&lsp), Ok(()), "{algorithm}");
        let is_uncovered = |&at: &usize| {
            let mut changed = lsp.clone();
            changed[at] ^= 1;
            keys.check_isis(&changed).is_ok()
        };
        let uncovered = Vec::from_iter((0..lsp.len()).filter(is_uncovered));
        assert_eq!(uncovered, [10, 11, 24, 25], "{algorithm}");
    }
}

#[test]
fn a_signed_lsp_cannot_be_turned_into_a_purge() {
    for (algorithm, hex) in LSPS {
        let mut lsp = octets(hex);
        lsp[10..12].fill(0);
        let verdict = keys(algorithm, "").check_isis(&lsp);
        assert_eq!(verdict, Err(AuthError::PurgeWithContent));
    }
    let keys = keys("hmac-md5", "");
    assert_eq!(keys.check_isis(&octets(PURGE)), Ok(()));
    let mut unsigned = octets(PURGE)[..27].to_vec();
    unsigned[9] = 27;
    assert_eq!(keys.check_isis(&unsigned), Err(AuthError::Missing));
}

#[test]
fn what_it_sends_is_signed_and_its_purge_holds_nothing_else() {
    let points = CodePoints::default();
    for (algorithm, _) in LSPS {
        let mut settings = settings([1; 4]);
        settings.keys = keys(algorithm, "use = 'lsp'");
        let mut companion = Companion::isis(settings);
        let hello = Pdu::P2pHello(hello(ThreeWay::INITIALIZING));
        companion.receive(Duration::ZERO, &hello.encode(&points).unwrap());
        let mut sent = Vec::from_iter(std::iter::from_fn(|| {
            companion.poll_transmit(Duration::ZERO)
        }));
        companion.stop();
        sent.extend(companion.poll_transmit(Duration::from_secs(2)));

        // A hello, an LSP, a CSNP and a purge.
        let verdicts = sent.iter().map(|pdu| keys(algorithm, "").check_isis(pdu));
        assert_eq!(
            Vec::from_iter(verdicts),
            [Err(AuthError::Missing), Ok(()), Ok(()), Ok(())]
        );
        let purge = Pdu::decode(&sent[3], &points).unwrap();
        assert!(
            matches!(purge.tlvs(), [Tlv::Authentication(_)]),
            "{purge:?}"
        );
    }
}
