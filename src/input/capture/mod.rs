//! Capture files as streams of frames: pcap and pcapng in, pcap out.

mod envelope;
mod link;
mod reader;
mod reassembly;
mod tunnels;
mod writer;

use std::time::Duration;

pub(crate) use envelope::{Envelope, Mac};
pub(crate) use link::Vlan;
#[cfg(all(feature = "daemon", target_os = "linux"))]
pub(crate) use link::ip_payload;
pub use link::{Addresses, Fragment, Payload, UdpEnds};
pub(super) use link::{DAMAGED_IP, RUNT};
pub use reader::{ReadError, Reader, is_capture};
pub use reassembly::Reassembled;
pub(crate) use tunnels::split_non_mpls_bier;
pub use writer::Writer;

/// What a frame starts with, numbered as in tcpdump's list of link-layer header types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkType(pub u16);

impl LinkType {
    /// Ethernet.
    pub const ETHERNET: Self = Self(1);
    /// An IPv4 or IPv6 packet with nothing before it.
    pub const RAW_IP: Self = Self(101);
    /// Linux cooked capture.
    pub const SLL: Self = Self(113);
    /// Linux cooked capture, version 2.
    pub const SLL2: Self = Self(276);
}

/// One captured frame.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// Its position in the file, from 1, as Wireshark counts.
    pub number: u64,
    /// When it was captured, since the Unix epoch.
    pub time: Duration,
    /// The number of the interface that it was captured on, or 0 if the file does not say.
    pub interface: u32,
    /// What [`data`](Self::data) starts with.
    pub link_type: LinkType,
    /// The captured bytes.
    pub data: Vec<u8>,
    /// Its length on the wire, which is larger if the snap length cut it short.
    pub wire_len: usize,
}
