//! The Traffic Engineering LSA (RFC 3630): what names a link, and its shared-risk groups (RFC 4203).

use std::net::Ipv4Addr;

use crate::ospf::LinkType;
use crate::wire::{Layout, Reader, Tlvs, tlvs};

tlvs! {
    /// A TLV of a Traffic Engineering LSA.
    pub enum TrafficEngineeringTlv: "TLV" in ospf, |_| {
        /// Type 1.
        RouterAddress(Ipv4Addr) = 1,
        /// Type 2.
        Link(Vec<LinkAttribute> as Tlvs) = 2,
    }
}

tlvs! {
    /// A sub-TLV of [`TrafficEngineeringTlv::Link`].
    pub enum LinkAttribute: "sub-TLV" in ospf, |_| {
        /// Type 1: as in the Router-LSA.
        LinkType(LinkType) = 1,
        /// Type 2: as in the Router-LSA.
        LinkId(Ipv4Addr) = 2,
        /// Type 3: the sender's end.
        LocalAddresses(Vec<Ipv4Addr>) = 3,
        /// Type 4: the neighbour's end.
        RemoteAddresses(Vec<Ipv4Addr>) = 4,
        /// Type 11: the sender's number for the link, then the neighbour's (RFC 4203 section 1.1).
        LinkIds(Vec<u32>) = 11,
        /// Type 16 (RFC 4203 section 1.3).
        SharedRiskGroups(Vec<u32>) = 16,
    }
}

/// Whether the body decodes. One that does not is kept as unknown and not as malformed, since SPF
/// does not read it and routers flood it all the same.
pub(super) fn decodes(input: &Reader<'_>) -> bool {
    <Tlvs as Layout<Vec<TrafficEngineeringTlv>>>::read(&mut input.clone()).is_ok()
}
