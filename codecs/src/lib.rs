//! Bytes to values and back for the protocols that carry BIER.
//!
//! [`isis`], [`ospfv2`] and [`ospfv3`] hold the PDUs that advertise it, under the TLV types of
//! [`CodePoints`]. [`bier`], [`mpls`] and [`bfd`] hold the packets of the data plane, [`echo`] those
//! of BIER ping, and [`membership`] and [`join`] those with which listeners join a group. A TLV of
//! an IGP that is unknown or malformed keeps its bytes. Nothing here does I/O.
//!
//! # Example
//!
//! Read a BIER packet (RFC 8296), and write it back with a lower TTL:
//!
//! ```
//! use bierguard_codecs::bier::{Packet, Proto};
//! use bierguard_codecs::{BfrId, Bit, Label, Si};
//!
//! let wire = [
//!     0x00, 0x06, 0x41, 0x40, // BIFT-id 100, TTL 64
//!     0x50, 0x10, 0x00, 0x00, // BSL 64
//!     0x00, 0x04, 0x00, 0x01, // IPv4, from BFR-id 1
//!     0, 0, 0, 0, 0, 0, 0, 0b1010, // the BitString
//! ];
//! let mut packet = Packet::parse(&wire)?;
//! assert_eq!(packet.header.bift_id.label, Label(100));
//! assert_eq!(packet.header.proto, Proto::IPV4);
//! assert_eq!(packet.header.bfir_id, BfrId(1));
//! assert!(packet.bit_string().bits(Si(0)).eq([Bit(2), Bit(4)]));
//!
//! packet.header.bift_id.ttl -= 1;
//! assert_eq!(packet.to_bytes()[..4], [0x00, 0x06, 0x41, 0x3f]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod advertised;
pub mod bfd;
pub mod bier;
mod bitstring;
mod checksum;
mod code_points;
pub mod echo;
mod error;
mod ids;
pub mod isis;
pub mod join;
pub mod membership;
pub mod mpls;
pub mod ospf;
pub mod ospfv2;
pub mod ospfv3;
mod raw;
mod recency;
mod te_entry;
mod wire;

pub use advertised::{AdvertisedBsl, Msd, Repair, RepairFlags, Sid};
pub use bitstring::BitString;
pub use checksum::Checksum;
pub use code_points::{CodePointError, CodePoints, Dialect};
pub use error::{DecodeError, EncodeError, Problem};
pub use ids::{BfrId, Bit, Bsl, InvalidBsl, Label, Si, SubDomainId};
pub use raw::{Hostname, InvalidText, Malformed, Octets, UnknownTlv};
pub use recency::Recency;
pub use te_entry::{TeEntry, TeTarget};
