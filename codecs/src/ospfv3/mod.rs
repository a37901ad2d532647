//! OSPFv3 packets (RFC 5340) and LSAs (also RFC 8362). What OSPFv2 has too is in [`ospf`].
//!
//! Bytes start at the version octet and take in all that the IPv6 packet carries. The packet's
//! checksum covers the IPv6 addresses, so decoding and encoding take [`Endpoints`].

mod extended;
mod lsa;
mod packet;
mod prefix;
mod sr;

pub use extended::*;
pub use lsa::*;
pub use packet::*;
pub use prefix::*;
pub use sr::*;

use crate::ospf;

/// An OSPFv3 LSA.
pub type Lsa = ospf::Lsa<LsaBody>;

/// An OSPFv3 Link State Update.
pub type Update = ospf::Update<LsaBody>;
