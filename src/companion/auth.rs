//! Signing and checking IS-IS PDUs (RFC 5304, 5310) and OSPFv2 packets (RFC 2328 appendix D, 5709).

use std::ops::Range;

use bierguard_codecs::ospfv2::{Authentication, Packet};
use bierguard_codecs::{Checksum, CodePoints, EncodeError, Octets, isis};
use hmac::digest::block_api::BlockSizeUser;
use hmac::digest::{Digest, KeyInit, Mac};
use subtle::ConstantTimeEq;

use super::keys::{Algorithm, Key, Keys, Purpose};

const APAD: [u8; 4] = [0x87, 0x8F, 0xE1, 0xF3];
const AUTHENTICATION_TLV: usize = 10;
const HMAC_MD5: u8 = 54;
const CRYPTO_AUTH: u8 = 3;
/// What a purge may hold: its instance, the digest, and its originator's ID and name (RFC 5304
/// section 2, RFC 6232, RFC 8202).
const PURGE_TLVS: [usize; 4] = [7, AUTHENTICATION_TLV, 13, 137];
/// The fields of an LSP that no digest covers.
const LIFETIME: Range<usize> = 10..12;
const CHECKSUM: Range<usize> = 24..26;

/// Why a packet is not authentic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AuthError {
    /// It has no digest.
    #[error("it is not signed, but a key is set")]
    Missing,
    /// No key has its algorithm and key ID.
    #[error("no key has its algorithm and key ID")]
    UnknownKey,
    /// The secret differs, or the packet was changed.
    #[error("its digest is wrong: the keys differ")]
    WrongDigest,
    /// It ends before its digest does.
    #[error("it is cut short")]
    Truncated,
    /// It is a purge that still has the content of an LSP, which anyone can make without the key.
    #[error("it is a purge that still has its content")]
    PurgeWithContent,
}

fn hmac<D: Digest + BlockSizeUser>(secret: &[u8], text: &[u8], shorten: bool) -> Vec<u8> {
    // RFC 5310 section 3.3 and RFC 5709 section 3.3 hash a secret that is longer than the digest.
    let hashed =
        (shorten && secret.len() > <D as Digest>::output_size()).then(|| D::digest(secret));
    let mac = <hmac::SimpleHmac<D> as KeyInit>::new_from_slice(hashed.as_deref().unwrap_or(secret));
    mac.map(|mac| mac.chain_update(text).finalize().into_bytes().to_vec())
        .unwrap_or_default()
}

impl Key {
    fn len(&self) -> usize {
        match self.algorithm {
            Algorithm::Md5 => 16,
            Algorithm::Sha1 => 20,
            Algorithm::Sha224 => 28,
            Algorithm::Sha256 => 32,
            Algorithm::Sha384 => 48,
            Algorithm::Sha512 => 64,
        }
    }

    fn hmac(&self, text: &[u8]) -> Vec<u8> {
        let hmac = match self.algorithm {
            Algorithm::Md5 => hmac::<md5::Md5>,
            Algorithm::Sha1 => hmac::<sha1::Sha1>,
            Algorithm::Sha224 => hmac::<sha2::Sha224>,
            Algorithm::Sha256 => hmac::<sha2::Sha256>,
            Algorithm::Sha384 => hmac::<sha2::Sha384>,
            Algorithm::Sha512 => hmac::<sha2::Sha512>,
        };
        hmac(
            self.secret.as_bytes(),
            text,
            self.algorithm != Algorithm::Md5,
        )
    }

    /// The octets that fill the digest field while the digest is computed: zeroes, or Apad.
    fn filler(&self) -> Vec<u8> {
        if self.algorithm == Algorithm::Md5 {
            vec![0; self.len()]
        } else {
            APAD.repeat(self.len() / APAD.len())
        }
    }

    /// What precedes the digest in an IS-IS authentication TLV.
    fn isis_prefix(&self) -> Vec<u8> {
        if self.algorithm == Algorithm::Md5 {
            vec![HMAC_MD5]
        } else {
            [&[CRYPTO_AUTH][..], &self.id.to_be_bytes()].concat()
        }
    }

    fn isis_digest(&self, pdu: &IsisPdu, value: Range<usize>) -> Vec<u8> {
        let mut text = pdu.octets.to_vec();
        text[value.end - self.len()..value.end].copy_from_slice(&self.filler());
        if pdu.kind == Kind::Lsp {
            text[LIFETIME].fill(0);
            text[CHECKSUM].fill(0);
        }
        self.hmac(&text)
    }

    fn ospf_digest(&self, packet: &[u8]) -> Vec<u8> {
        if self.algorithm != Algorithm::Md5 {
            return self.hmac(&[packet, &self.filler()].concat());
        }
        let mut secret = self.secret.as_bytes().to_vec();
        secret.resize(self.len(), 0);
        md5::Md5::digest([packet, &secret].concat()).to_vec()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Hello,
    Lsp,
    Snp,
}

/// A digest covers the octets as they were sent, so this reads them without decoding.
struct IsisPdu<'a> {
    octets: &'a [u8],
    kind: Kind,
    /// The value of the first authentication TLV.
    value: Option<Range<usize>>,
    is_purge_with_content: bool,
}

impl<'a> IsisPdu<'a> {
    fn read(bytes: &'a [u8]) -> Option<Self> {
        let (kind, length_at, header) = match bytes.get(4)? & 0x1F {
            15..=17 => (Kind::Hello, 17, 20),
            10 | 18 | 20 => (Kind::Lsp, 8, 27),
            _ => (Kind::Snp, 8, 17),
        };
        let len = u16::from_be_bytes(*bytes.get(length_at..)?.first_chunk()?);
        let octets = bytes
            .get(..len.into())
            .filter(|octets| octets.len() >= header)?;
        // From scope 64 on, types and lengths take two octets (RFC 7356 section 2).
        let is_extended = matches!(octets[4] & 0x1F, 10..=12) && octets[7] & 0x40 != 0;
        let width = 1 + usize::from(is_extended);
        let number = |at: usize| {
            let field = octets.get(at..at + width)?.iter();
            Some(field.fold(0, |high, &low| high << 8 | usize::from(low)))
        };
        let tlv_at = |at: usize| {
            let start = at + 2 * width;
            Some((number(at)?, start..start + number(at + width)?))
        };
        let first = tlv_at(header.max(octets[1].into()));
        let tlvs = || std::iter::successors(first.clone(), |(_, value)| tlv_at(value.end));
        let value = tlvs().find_map(|(code, value)| (code == AUTHENTICATION_TLV).then_some(value));
        let is_purge = kind == Kind::Lsp && octets[LIFETIME] == [0, 0];
        Some(Self {
            octets,
            kind,
            value: value.filter(|value| value.end <= octets.len()),
            is_purge_with_content: is_purge && tlvs().any(|(code, _)| !PURGE_TLVS.contains(&code)),
        })
    }
}

/// Takes an (expected, received) pair of digests per candidate key. One match is enough.
fn compare(found: impl Iterator<Item = (Vec<u8>, Vec<u8>)>) -> Result<(), AuthError> {
    let verdicts = Vec::from_iter(found.map(|(expected, sent)| bool::from(expected.ct_eq(&sent))));
    match verdicts.as_slice() {
        [] => Err(AuthError::UnknownKey),
        verdicts => verdicts
            .contains(&true)
            .then_some(())
            .ok_or(AuthError::WrongDigest),
    }
}

impl Keys {
    fn for_isis(&self, kind: Kind) -> impl Iterator<Item = &Key> {
        self.list.iter().filter(move |key| {
            key.purpose == Purpose::All || (key.purpose == Purpose::Hello) == (kind == Kind::Hello)
        })
    }

    /// Checks an IS-IS PDU, unless no key is for its kind.
    ///
    /// Many speakers sign LSPs but not CSNPs and PSNPs, so under `use = "lsp"` those may be unsigned.
    pub fn check_isis(&self, pdu: &[u8]) -> Result<(), AuthError> {
        let pdu = IsisPdu::read(pdu).ok_or(AuthError::Truncated)?;
        let keys = || self.for_isis(pdu.kind);
        let Some(value) = pdu.value.clone().filter(|_| keys().next().is_some()) else {
            let is_required =
                keys().any(|key| pdu.kind != Kind::Snp || key.purpose == Purpose::All);
            return if is_required {
                Err(AuthError::Missing)
            } else {
                Ok(())
            };
        };
        if pdu.is_purge_with_content {
            return Err(AuthError::PurgeWithContent);
        }
        compare(keys().filter_map(|key| {
            let sent = pdu.octets[value.clone()]
                .strip_prefix(key.isis_prefix().as_slice())
                .filter(|sent| sent.len() == key.len())?;
            Some((key.isis_digest(&pdu, value.clone()), sent.to_vec()))
        }))
    }

    /// Checks an OSPFv2 packet with its digest, unless there is no key.
    pub fn check_ospf(&self, packet: &[u8]) -> Result<(), AuthError> {
        if self.is_empty() {
            return Ok(());
        }
        let header: &[u8; 24] = packet.first_chunk().ok_or(AuthError::Truncated)?;
        let (len, [method, _, _, id, digest_len]) = (
            u16::from_be_bytes([header[2], header[3]]),
            [15, 16, 17, 18, 19].map(|at| header[at]),
        );
        if method != 2 {
            return Err(AuthError::Missing);
        }
        let (text, trailer) = packet
            .split_at_checked(len.into())
            .ok_or(AuthError::Truncated)?;
        let sent = trailer
            .get(..digest_len.into())
            .ok_or(AuthError::Truncated)?;
        compare(
            self.list
                .iter()
                .filter(|key| key.id == u16::from(id) && key.len() == sent.len())
                .map(|key| (key.ospf_digest(text), sent.to_vec())),
        )
    }

    /// Whether an IS-IS PDU is signed although no key is for its kind.
    pub(super) fn lacks_isis_key(&self, pdu: &[u8]) -> bool {
        IsisPdu::read(pdu)
            .is_some_and(|pdu| pdu.value.is_some() && self.for_isis(pdu.kind).next().is_none())
    }

    /// Encodes the PDU that `build` makes around `tlvs`, signed if a key is for its kind.
    pub(super) fn sign_isis(
        &self,
        points: &CodePoints,
        tlvs: Vec<isis::Tlv>,
        build: impl Fn(Vec<isis::Tlv>) -> isis::Pdu,
    ) -> Result<Vec<u8>, EncodeError> {
        let plain = build(tlvs.clone()).encode(points)?;
        let Some(key) = IsisPdu::read(&plain).and_then(|pdu| self.for_isis(pdu.kind).next()) else {
            return Ok(plain);
        };
        let with = |digest: Vec<u8>| {
            let prefix = key.isis_prefix();
            let tlv = isis::Tlv::Authentication(isis::Authentication {
                method: prefix[0],
                value: Octets([&prefix[1..], &digest].concat()),
            });
            build([vec![tlv], tlvs.clone()].concat()).encode(points)
        };
        let unsigned = with(key.filler())?;
        with(
            IsisPdu::read(&unsigned)
                .and_then(|pdu| Some(key.isis_digest(&pdu, pdu.value.clone()?)))
                .unwrap_or_default(),
        )
    }

    /// Encodes a packet, signed if there is a key.
    pub(super) fn sign_ospf(
        &self,
        points: &CodePoints,
        mut packet: Packet,
        sequence: u32,
    ) -> Result<Vec<u8>, EncodeError> {
        let Some((key, key_id)) = self
            .list
            .iter()
            .find_map(|key| Some((key, u8::try_from(key.id).ok()?)))
        else {
            return packet.encode(points);
        };
        packet.authentication = Authentication::Cryptographic {
            key_id,
            digest_length: key.len() as u8,
            sequence,
        };
        packet.checksum = Checksum::Unchecked(0);
        let text = packet.encode(points)?;
        let digest = key.ospf_digest(&text);
        Ok([text, digest].concat())
    }
}
