//! A prefix as OSPFv3 carries it (RFC 5340 appendix A.4.1).

use std::net::Ipv4Addr;

use ipnet::{Ipv4Net, Ipv6Net};
use serde::{Deserialize, Serialize};

use crate::wire::{Decoded, Encoded, Reader, Wire, Writer};
use crate::wire::{blank, flags, is_default, read_prefix, write_prefix};

/// Addresses come in whole words.
const UNIT: usize = 4;

flags! {
    /// The options of a [`Prefix`].
    pub struct PrefixOptions: u8 as 8 {
        /// NU: it is left out of unicast routing.
        const NO_UNICAST = 0x01;
        /// LA: it is an address of the router.
        const LOCAL_ADDRESS = 0x02;
        /// P: an NSSA border router is to pass it on.
        const PROPAGATE = 0x08;
        /// DN: it came from a VPN backbone.
        const DOWN = 0x10;
        /// N: it identifies the router that originated it (RFC 8362 section 3.1.1).
        const NODE = 0x20;
    }
}

/// A prefix with its options.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Prefix {
    /// The prefix, with any host bits that its last word had.
    pub net: Ipv6Net,
    /// The options.
    #[serde(default, skip_serializing_if = "is_default")]
    pub options: PrefixOptions,
    /// The cost in an Intra-Area-Prefix-LSA, the referenced LS type in an AS-External-LSA, and
    /// reserved everywhere else, the extended LSAs included.
    #[serde(default, skip_serializing_if = "is_default")]
    pub metric: u16,
}

blank!(Prefix);

impl Prefix {
    /// The prefix as an instance that carries IPv4 means it: the address is in the first word.
    pub fn ipv4(&self) -> Option<Ipv4Net> {
        let address = Ipv4Addr::from_bits((self.net.addr().to_bits() >> 96) as u32);
        Ipv4Net::new(address, self.net.prefix_len()).ok()
    }
}

impl From<Ipv6Net> for Prefix {
    fn from(net: Ipv6Net) -> Self {
        Self {
            net,
            ..Self::default()
        }
    }
}

impl Wire for Prefix {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let (at, length) = (input.offset(), input.get("prefix length")?);
        let (options, metric) = (input.get("options")?, input.get("metric")?);
        let address = read_prefix::<16>(input, (at, length), UNIT)?;
        Ok(Self {
            net: Ipv6Net::new_assert(address.into(), length),
            options,
            metric,
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        self.net.prefix_len().write(out)?;
        self.options.write(out)?;
        self.metric.write(out)?;
        write_prefix(out, self.net.into(), UNIT)
    }
}
