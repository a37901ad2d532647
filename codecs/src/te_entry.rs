//! This project's prefix sub-TLV for what the BIER-TE drafts cannot advertise.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};

use crate::SubDomainId;
use crate::wire::{Decoded, Encoded, Reader, Wire, Writer, is_default, record};

record! {
    /// One fact about the BIER-TE BIFT of the prefix's owner. All three IGPs lay it out alike.
    pub struct TeEntry {
        /// The sub-domain.
        sub_domain: SubDomainId,
        /// One of the constants of this type.
        kind: u8,
        /// Two octets.
        reserved: u16 = default,
        /// `SI * BSL + BP`; for an S-BFIR, the SI.
        value: u32,
        /// The seed of an ECMP adjacency.
        seed: u32 = default,
        /// The routers concerned.
        targets: Vec<TeTarget> = default,
    }
}

impl TeEntry {
    /// The sub-domain is BIER-TE. A value other than 0 takes the place of the BFR-id.
    pub const MEMBER: u8 = 1;
    /// A further local_decap adjacency.
    pub const DECAP: u8 = 2;
    /// An adjacency to one target, or ECMP over several.
    pub const FORWARD: u8 = 3;
    /// The sender is an S-BFIR. A target is its backup.
    pub const SUBSET_INGRESS: u8 = 4;
    /// The value takes the place of the Backup Egress BP TLV's; 0 is no backup.
    pub const BACKUP_EGRESS: u8 = 5;
    /// From a companion: the value is the label on which its router sends to the target.
    pub const ADJACENCY_LABEL: u8 = 6;
}

/// Another BFR, and the way to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TeTarget {
    /// Its BFR-prefix.
    pub address: IpAddr,
    /// forward_connected rather than forward_routed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub connected: bool,
    /// DoNotClear, if connected.
    #[serde(default, skip_serializing_if = "is_default")]
    pub dnc: bool,
    /// Twenty-nine bits.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reserved: u32,
    /// The sender's interface, if connected: its ID, or else its IPv4 address; 0 if any will do.
    #[serde(default, skip_serializing_if = "is_default")]
    pub interface: u32,
}

impl TeTarget {
    /// A target that names no interface.
    pub fn new(address: IpAddr, connected: bool) -> Self {
        Self {
            address,
            connected,
            dnc: false,
            reserved: 0,
            interface: 0,
        }
    }
}

impl Wire for TeTarget {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let ipv6: bool = input.get("flags")?;
        Ok(Self {
            connected: input.get("flags")?,
            dnc: input.get("flags")?,
            reserved: input.bits(29)?,
            interface: input.get("interface")?,
            address: if ipv6 {
                input.get::<Ipv6Addr>("address")?.into()
            } else {
                input.get::<Ipv4Addr>("address")?.into()
            },
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        for flag in [self.address.is_ipv6(), self.connected, self.dnc] {
            flag.write(out)?;
        }
        out.field = "reserved";
        out.bits(29, self.reserved.into())?;
        self.interface.write(out)?;
        match self.address {
            IpAddr::V4(address) => address.write(out),
            IpAddr::V6(address) => address.write(out),
        }
    }
}
