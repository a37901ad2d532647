//! IS-IS PDUs (ISO 10589, RFC 1195, RFC 7356) and their TLVs.
//!
//! Bytes start at the protocol discriminator, 0x83. A TLV that does not decode becomes a
//! `Malformed` variant at its own depth and the rest is still decoded; [`Pdu::malformed`] lists them.
//!
//! ```
//! use bierguard_codecs::CodePoints;
//! use bierguard_codecs::isis::{BackupEgressBp, Lsp, LspHeader, Pdu, Tlv};
//!
//! let points = CodePoints::default();
//! let lsp = Lsp {
//!     lifetime: 1200,
//!     id: "0000.0000.0001.00-00".parse()?,
//!     sequence: 1,
//!     tlvs: vec![
//!         Tlv::Hostname("D".into()),
//!         Tlv::BackupEgressBp(BackupEgressBp { bp: 4, ..Default::default() }),
//!     ],
//!     ..Default::default()
//! };
//! let bytes = lsp.encode(&points)?;
//! assert_eq!(bytes[27..], [137, 1, b'D', 200, 2, 0, 4]);
//! assert!(!LspHeader::peek(&bytes)?.checksum.is_bad());
//! assert_eq!(Pdu::decode(&bytes, &points)?.tlvs(), lsp.tlvs);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bier;
mod framing;
mod ids;
mod pdu;
mod reach;
mod sr;
mod tlv;

pub use bier::*;
pub use framing::{Framing, LspHeader, Scope, instance_id};
pub use ids::*;
pub use pdu::*;
pub use reach::*;
pub use sr::*;
pub use tlv::*;
