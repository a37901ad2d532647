//! OSPFv2 packets (RFC 2328) and LSAs. What OSPFv3 has too is in [`ospf`].
//!
//! Bytes start at the version octet and take in all that the IP packet carries.
//!
//! ```
//! use std::net::Ipv4Addr;
//!
//! use bierguard_codecs::ospf::{BackupEgressBp, InformationTlv};
//! use bierguard_codecs::ospfv2::{Body, Lsa, LsaBody, Packet, ls_type, opaque};
//! use bierguard_codecs::CodePoints;
//!
//! let (points, router) = (CodePoints::default(), Ipv4Addr::new(10, 0, 0, 4));
//! let tlv = InformationTlv::BackupEgressBp(BackupEgressBp { bp: 4, ..Default::default() });
//! let id = opaque::id(opaque::ROUTER_INFORMATION, 0);
//! let lsa = Lsa::new(ls_type::OPAQUE_AREA, id, router, LsaBody::RouterInformation(vec![tlv]));
//! let packet = Packet::new(router, Ipv4Addr::UNSPECIFIED, Body::Update(vec![lsa].into()));
//! let bytes = packet.encode(&points)?;
//! assert_eq!(bytes[48..], [0x80, 4, 0, 4, 0, 0, 0, 4]);
//! assert!(!Packet::decode(&bytes, &points)?.checksum.is_bad());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod extended;
mod lsa;
mod packet;
mod traffic_engineering;

pub use extended::*;
pub use lsa::*;
pub use packet::*;
pub use traffic_engineering::{LinkAttribute, TrafficEngineeringTlv};

use crate::ospf;

/// An OSPFv2 LSA.
pub type Lsa = ospf::Lsa<LsaBody>;

/// An OSPFv2 Link State Update.
pub type Update = ospf::Update<LsaBody>;
