//! Printed IS-IS databases: the items that a dialect reads, and the LSPs that they make.

pub(super) mod cisco;
mod collector;
mod encode;
pub(super) mod eos;
pub(super) mod frr;
pub(super) mod junos;
mod names;
pub(super) mod nxos;
mod order;
pub(super) mod pieces;
pub(super) mod sros;
pub(super) mod vrp;

use std::hash::Hash;
use std::net::{IpAddr, Ipv4Addr};

use bierguard_codecs::isis::{
    AdjacencySid, BierInfo, Encapsulation, LinkIds, LspFlags, NeighborSubTlv, PrefixSubTlv,
    RouterCapability, Scope, SharedRisk, SystemId, Tlv, Topology,
};
use ipnet::IpNet;

pub(super) use self::collector::Collector;
pub(super) use self::encode::encode;
pub(super) use self::names::MADE_UP;
use super::Source;
use super::instances::Entry;

/// What a line, or a few, say.
#[derive(Clone)]
pub(super) enum Item<'a> {
    /// The words of a heading that name the process and VRF.
    Instance(&'a str),
    Vrf(&'a str),
    /// The LSPs of this level follow.
    Level(u8),
    /// A table of headers without details follows.
    HeadersOnly,
    /// The level's LSPs end, perhaps with their number.
    End(Option<usize>),
    EndOfLsp,
    /// A row of the table of hostnames.
    KnownName(SystemId, &'a str),

    /// An LSP starts.
    Lsp(Header),
    /// A whole LSP as on the wire.
    Raw(Vec<u8>),
    System(SystemId),
    Flags(LspFlags),
    /// The neighbours and prefixes so far were a digest of the TLVs that follow.
    Restart,
    Hostname(&'a str),
    /// The name by which other LSPs list this one's router, if the header has another.
    Alias(String),
    Tlv(Tlv),
    Topology(Topology),
    /// That of the entries which follow with [`Style::Same`].
    Style(Style),

    // These start an entry, to which the items after them belong.
    Neighbor(Node, u32, Style),
    Prefix(IpNet, u32, Style, Marks),
    Capability(RouterCapability),
    SharedRisk(Node),
    /// An entry that is of no use here.
    Other,

    LocalAddress(IpAddr),
    RemoteAddress(IpAddr),
    LocalId(u32),
    RemoteId(u32),
    /// On a LAN, with the router to which it leads.
    AdjacencySid(AdjacencySid, Option<&'a str>),
    PrefixDetail(PrefixSubTlv),
    Bier(BierInfo),
    BierLabels(Encapsulation),
    /// The first label and the size of a range of the SRGB.
    GlobalBlock(u32, u32),
    /// How many labels the router or link can impose.
    Msd(u8),
    Groups(Vec<u32>),

    Several(Vec<Item<'a>>),
}

impl Item<'_> {
    /// The number that would change the network if the end of its line were cut off.
    pub fn figure_at_end(&self) -> Option<u32> {
        match *self {
            Self::Neighbor(_, metric, _) => Some(metric),
            Self::BierLabels(ref labels) => Some(labels.first.0),
            _ => None,
        }
    }
}

/// A router or pseudonode as it is printed.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Node {
    /// A system ID, or a hostname that may be cut.
    name: String,
    pseudonode: u8,
}

#[derive(Clone, Default)]
pub(super) struct Header {
    pub node: Node,
    pub fragment: u8,
    pub sequence: u32,
    pub checksum: u16,
    pub lifetime: u16,
    pub flags: Option<LspFlags>,
}

/// Which TLV a neighbour or prefix is in.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) enum Style {
    Narrow,
    /// With its topology.
    Wide(u16),
    /// That of the entry or heading before.
    #[default]
    Same,
}

impl Style {
    /// Wide, in the standard topology.
    pub const WIDE: Self = Self::Wide(0);

    fn topology(self) -> u16 {
        match self {
            Self::Wide(topology) => topology,
            _ => 0,
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Marks {
    /// The prefix was leaked from level 2.
    pub is_down: bool,
    pub is_external: bool,
}

/// An LSP whose nodes still go by their printed names.
#[derive(Default)]
pub(super) struct Lsp {
    pub source: Source,
    /// The number of the heading that it stands under, in its file.
    listing: usize,
    scope: Scope,
    header: Header,
    system: Option<SystemId>,
    hostname: Option<String>,
    alias: Option<String>,
    /// Those that name no other node and have no sub-TLVs.
    tlvs: Vec<Tlv>,
    capabilities: Vec<RouterCapability>,
    neighbors: Vec<Neighbor>,
    prefixes: Vec<Prefix>,
    risks: Vec<(Node, SharedRisk)>,
    raw: Option<Vec<u8>>,
    /// How many items it was made of, after its header.
    size: usize,
    /// Nothing shows that it is whole.
    may_be_cut: bool,
    /// The output stops after it without a closing line, so further fragments may be missing.
    is_last: bool,
}

#[derive(Default)]
struct Neighbor {
    line: usize,
    node: Node,
    metric: u32,
    style: Style,
    /// The sender's IPv4 address, which is in `sub_tlvs` too.
    local: Option<Ipv4Addr>,
    remote: Option<Ipv4Addr>,
    ids: Option<LinkIds>,
    sub_tlvs: Vec<NeighborSubTlv>,
    lan_sids: Vec<(String, AdjacencySid)>,
}

struct Prefix {
    net: IpNet,
    metric: u32,
    style: Style,
    marks: Marks,
    sub_tlvs: Vec<PrefixSubTlv>,
}

impl Lsp {
    fn is_in_listing_of(&self, other: &Self) -> bool {
        self.listing == other.listing && self.source.file == other.source.file
    }

    fn is_purge(&self) -> bool {
        self.header.lifetime == 0
    }
}

impl Entry for Lsp {
    fn source(&self) -> &Source {
        &self.source
    }

    fn originator(&self) -> impl Hash {
        self.hostname.as_ref().unwrap_or(&self.header.node.name)
    }

    fn key(&self) -> impl Hash {
        (
            self.scope,
            self.header.node.pseudonode,
            self.header.fragment,
        )
    }

    fn version(&self) -> (u32, u16) {
        (self.header.sequence, self.header.checksum)
    }
}
