//! Nodes as routers, with all that a topology file would derive for them.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr};

use bierguard_codecs::isis::SystemId;
use bierguard_codecs::{Bit, Bsl, SubDomainId};
use bierguard_spf::model::{
    Bfr, Encapsulation, EncapsulationKind, Mode, Repairing, Router, RouterIx, SubDomain,
};

use super::{Attributes, Graph};
use crate::input::topology::LabelSpaces;
use crate::text::LineError;

const NAMES: [&str; 4] = ["name", "Name", "label", "Label"];

/// The attributes that hold x and y, and the sign that makes y grow to the north.
const AXES: [(&str, &str, f64); 6] = [
    ("Longitude", "Latitude", 1.0),
    ("longitude", "latitude", 1.0),
    ("lon", "lat", 1.0),
    ("lng", "lat", 1.0),
    ("x", "y", 1.0),
    ("graphics.x", "graphics.y", -1.0),
];

pub(super) fn by_id(graph: &Graph) -> Result<HashMap<&str, RouterIx>, LineError> {
    let mut by_id = HashMap::new();
    for (index, node) in graph.nodes.iter().enumerate() {
        if by_id
            .insert(node.id.as_str(), RouterIx::new(index))
            .is_some()
        {
            let message = format!("two nodes have the id `{}`", node.id);
            return Err(LineError::new(node.line, message));
        }
    }
    Ok(by_id)
}

/// Sub-domain 0, with BFR-ids in the order of the file.
pub(super) fn sub_domain(graph: &Graph, bsl: Bsl) -> Result<SubDomain, LineError> {
    let last = graph.nodes.last();
    let last = last.ok_or_else(|| LineError::new(1, "the graph has no nodes"))?;
    let count = graph.nodes.len();
    let too_many = || {
        let most = (256 * bsl.bits()).min(u16::MAX.into());
        let message = format!("the graph has {count} nodes, but BSL {bsl} has BFR-ids for {most}");
        LineError::new(last.line, message)
    };
    let highest = u16::try_from(count).ok();
    let highest = highest.and_then(|id| Bit(id.into()).locate(bsl));
    let (max_si, _) = highest.ok_or_else(too_many)?;

    let len = u32::from(max_si.0) + 1;
    let mut labels = LabelSpaces::new(count);
    let mut sub_domain = SubDomain::new(SubDomainId(0), Mode::Bier);
    for (router, id) in (0..count).map(RouterIx::new).zip(1..) {
        let first = labels.derive(router, len, len.next_multiple_of(100));
        let encapsulation = Encapsulation {
            kind: EncapsulationKind::Mpls,
            bsl,
            first: first.ok_or_else(too_many)?,
            max_si,
        };
        let bfr = Bfr::new(router, Some(Bit(id)), vec![encapsulation]);
        sub_domain.bfrs.push(bfr);
    }
    Ok(sub_domain)
}

pub(super) fn routers(graph: &Graph) -> Vec<Router> {
    let wanted = graph.nodes.iter().map(|node| {
        let name = NAMES.iter().find_map(|name| node.attributes.get(name));
        name.unwrap_or(&node.id)
    });
    let mut uses = HashMap::<&str, usize>::new();
    for name in wanted.clone() {
        *uses.entry(name).or_default() += 1;
    }
    let mut made_up = HashSet::new();
    let mut routers = Vec::new();
    for ((node, wanted), n) in graph.nodes.iter().zip(wanted).zip(1_u32..) {
        let mut name = wanted.to_owned();
        if uses[wanted] > 1 {
            name = format!("{wanted}-{}", node.id);
            while uses.contains_key(name.as_str()) || !made_up.insert(name.clone()) {
                name += &format!("-{n}");
            }
        }
        let [a, b, c, d] = n.to_be_bytes();
        let mut router = Router::new(name, SystemId([0, 0, a, b, c, d]).to_string());
        router.prefix = Some(IpAddr::from(Ipv4Addr::from_bits(0x0a00_0000 + n)).into());
        // An alias that is an address would be taken for the router ID.
        let aliases = [node.id.as_str(), wanted].into_iter();
        let aliases = aliases.filter(|&a| a != router.name && a.parse::<IpAddr>().is_err());
        router.aliases = aliases.map(str::to_owned).collect();
        router.position = position(&node.attributes, &graph.node_defaults);
        router.repairing = Repairing::Assumed;
        routers.push(router);
    }
    routers
}

/// A position only serves pictures, so one that makes no sense is left out.
fn position(own: &Attributes, defaults: &Attributes) -> Option<[f64; 2]> {
    let number = |text: &str| text.parse::<f64>().ok().filter(|n| n.is_finite());
    let axis = |name| number(own.get(name).or(defaults.get(name))?);
    let named = |&(x, y, sign): &(_, _, f64)| Some([axis(x)?, axis(y)? * sign]);
    AXES.iter().find_map(named).or_else(|| {
        let parts = own.get("pos")?.split(|c| "[](), !".contains(c));
        let mut parts = parts.filter(|part| !part.is_empty());
        Some([number(parts.next()?)?, number(parts.next()?)?])
    })
}
