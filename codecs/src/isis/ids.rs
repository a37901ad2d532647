//! The identifiers of IS-IS, written the way routers show them.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use crate::wire::{
    Decoded, Encoded, Layout, Plain, Prefixed, Reader, Wire, Writer, blank, text_serde,
};
use crate::{InvalidText, Octets};

/// A router: `0000.0000.0001`.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct SystemId(pub [u8; 6]);

/// A router or a pseudonode: `0000.0000.0001.02`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId {
    /// The router, or the pseudonode's DIS.
    pub system: SystemId,
    /// 0 for the router itself.
    pub pseudonode: u8,
}

/// One fragment of a node's LSP: `0000.0000.0001.02-00`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LspId {
    /// The node.
    pub node: NodeId,
    /// The fragment.
    pub fragment: u8,
}

/// A neighbour's address on a LAN: `02:00:00:00:00:01`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MacAddress(pub [u8; 6]);

/// An area: `49.0001`.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AreaAddress(pub Vec<u8>);

text_serde!(SystemId, NodeId, LspId, MacAddress, AreaAddress);
blank!(SystemId, NodeId, LspId);

impl From<SystemId> for NodeId {
    fn from(system: SystemId) -> Self {
        Self {
            system,
            pseudonode: 0,
        }
    }
}

impl SystemId {
    /// As a number, which compares faster than octets do.
    #[inline]
    fn to_bits(self) -> u64 {
        let [a, b, c, d, e, f] = self.0;
        u64::from_be_bytes([0, 0, a, b, c, d, e, f])
    }
}

impl Ord for SystemId {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.to_bits().cmp(&other.to_bits())
    }
}

impl PartialOrd for SystemId {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for SystemId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c] = [32, 16, 0].map(|shift| (self.to_bits() >> shift) as u16);
        write!(out, "{a:04x}.{b:04x}.{c:04x}")
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:02x}", self.system, self.pseudonode)
    }
}

impl fmt::Display for LspId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:02x}", self.node, self.fragment)
    }
}

impl fmt::Display for MacAddress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

impl fmt::Display for AreaAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, octet) in self.0.iter().enumerate() {
            let dot = if index % 2 == 1 { "." } else { "" };
            write!(f, "{dot}{octet:02x}")?;
        }
        Ok(())
    }
}

/// The octets of `text`, which has a hex digit wherever `shape` has an `x`.
fn shaped<const N: usize>(text: &str, shape: &'static str) -> Result<[u8; N], InvalidText> {
    let pairs = || text.bytes().zip(shape.bytes());
    let digits: Vec<u8> = pairs().filter(|p| p.1 == b'x').map(|p| p.0).collect();
    let mut octets = [0; N];
    let matches = text.len() == shape.len()
        && pairs().all(|(found, wanted)| wanted == b'x' || found == wanted)
        && hex::decode_to_slice(digits, &mut octets).is_ok();
    matches
        .then_some(octets)
        .ok_or_else(|| InvalidText::new(text, shape))
}

/// Parsing and the wire layout of an identifier that is a fixed run of octets.
macro_rules! fixed {
    ($($name:ty, $shape:literal, $octets:pat => $build:expr, $id:ident => $split:expr;)*) => {$(
        impl FromStr for $name {
            type Err = InvalidText;

            fn from_str(text: &str) -> Result<Self, InvalidText> {
                let $octets = shaped(text, $shape)?;
                Ok($build)
            }
        }

        impl Wire for $name {
            #[inline]
            fn read(input: &mut Reader<'_>) -> Decoded<Self> {
                let $octets = <[u8; _]>::read(input)?;
                Ok($build)
            }

            fn write(&self, out: &mut Writer<'_>) -> Encoded {
                let $id = self;
                let (first, rest): ([u8; 6], &[u8]) = $split;
                out.octets(&first);
                out.octets(rest);
                Ok(())
            }
        }
    )*};
}

fixed! {
    SystemId, "xxxx.xxxx.xxxx", octets => Self(octets), id => (id.0, &[]);
    MacAddress, "xx:xx:xx:xx:xx:xx", octets => Self(octets), id => (id.0, &[]);
    NodeId, "xxxx.xxxx.xxxx.xx",
        [a, b, c, d, e, f, pseudonode] => Self { system: SystemId([a, b, c, d, e, f]), pseudonode },
        id => (id.system.0, &[id.pseudonode]);
    LspId, "xxxx.xxxx.xxxx.xx-xx",
        [a, b, c, d, e, f, pseudonode, fragment] => Self {
            node: NodeId { system: SystemId([a, b, c, d, e, f]), pseudonode },
            fragment,
        },
        id => (id.node.system.0, &[id.node.pseudonode, id.fragment]);
}

impl FromStr for AreaAddress {
    type Err = InvalidText;

    fn from_str(text: &str) -> Result<Self, InvalidText> {
        let invalid = |_| InvalidText::new(text, "an area address such as 49.0001");
        let octets = hex::decode(text.replace('.', ""));
        octets.map(Self).map_err(invalid)
    }
}

impl Wire for AreaAddress {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        input.field = "area address";
        Prefixed::<Plain>::read(input).map(|Octets(octets)| Self(octets))
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        Prefixed::<Plain>::write(&self.0, out)
    }
}
