//! The SIDs of RFC 8666, whose fields lie in another order than in OSPFv2.

use std::net::Ipv4Addr;

use crate::Sid;
use crate::ospf::{AdjacencySidFlags, PrefixSidFlags};
use crate::wire::record;

record! {
    /// The segment of a prefix (section 6).
    pub struct PrefixSid {
        /// How it is used.
        flags: PrefixSidFlags,
        /// 0 for shortest paths.
        algorithm: u8,
        /// Two octets.
        reserved: u16 = default,
        /// The segment.
        sid: Sid,
    }

    /// The segment of a link (section 7.1).
    pub struct AdjacencySid {
        /// How it is used.
        flags: AdjacencySidFlags,
        /// Its share of the load.
        weight: u8,
        /// Two octets.
        reserved: u16 = default,
        /// The segment.
        sid: Sid,
    }

    /// The segment to one neighbour on a LAN (section 7.2).
    pub struct LanAdjacencySid {
        /// How it is used.
        flags: AdjacencySidFlags,
        /// Its share of the load.
        weight: u8,
        /// Two octets.
        reserved: u16 = default,
        /// The neighbour's router ID.
        neighbor: Ipv4Addr,
        /// The segment.
        sid: Sid,
    }
}
