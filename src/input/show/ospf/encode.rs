//! Printed LSAs as the updates that their routers flooded.

use std::collections::{BTreeMap, HashMap};
use std::net::{Ipv4Addr, Ipv6Addr};

use bierguard_codecs::ospf::{LinkType, LsaHeader, RawLsa, RouterFlags, Version};
use bierguard_codecs::{Checksum, CodePoints, Octets, ospf, ospfv2, ospfv3};

use super::{Kind, Lsa, opaque};
use crate::input::capture::{Addresses, Payload};
use crate::input::show::Database;
use crate::input::show::reader::CUT_FIGURE;
use crate::lsdb::Igp;

/// The options E, N, DC and O of OSPFv2, and where options lie in an LSA.
const USUAL_OPTIONS: u8 = 0x6A;
const EXTERNAL_OPTION: u8 = 0x02;
const OPTIONS_AT: usize = 2;
/// V6, E and R.
const DEFAULT_V3_OPTIONS: u8 = 0x13;

pub fn encode(lsas: &[&Lsa], points: &CodePoints, database: &mut Database) {
    // With name lookup, only a Router-LSA's ID shows whose name it is.
    let routers = lsas.iter().filter(|lsa| lsa.kind == Some(Kind::Router));
    let routers = routers.filter(|lsa| lsa.igp() == Igp::Ospfv2);
    let ids =
        HashMap::<_, _>::from_iter(routers.filter_map(|lsa| Some((&lsa.advertiser, lsa.id?))));

    // Of two printings of one instance, the fuller counts, and then the later. BIRD has no
    // sequence numbers.
    let rank = |lsa: &Lsa| {
        let sequence = lsa.sequence.map(|number| (number.cast_signed(), lsa.size));
        (lsa.has_body() || is_flushed(lsa), sequence)
    };
    let mut newest = BTreeMap::<_, &Lsa>::new();
    for &lsa in lsas {
        let name = &lsa.advertiser;
        let Some(router) = name.parse().ok().or(ids.get(name).copied()) else {
            let message = format!("no Router-LSA gives the router ID of {name}");
            database.gaps.push(lsa.source.note(message));
            continue;
        };
        let held = newest
            .entry((lsa.area, router, lsa.kind, lsa.id))
            .or_insert(lsa);
        if rank(lsa) >= rank(held) {
            *held = lsa;
        }
    }
    let mut first_interface = 1;
    for (&(_, router, ..), lsa) in &newest {
        if let Err(message) = add(lsa, router, first_interface, points, database) {
            database.gaps.push(lsa.source.note(message));
        }
        first_interface += lsa.links.len() as u32;
    }
    advise(lsas, database);
}

fn is_flushed(lsa: &Lsa) -> bool {
    lsa.age == LsaHeader::MAX_AGE
}

/// Says which of OSPF's several commands were left out, and what the text cannot show.
fn advise(lsas: &[&Lsa], database: &mut Database) {
    let lacks = |kind| lsas.iter().all(|lsa| lsa.kind != Some(kind));
    let on_lan = |lsa: &&&Lsa| {
        lsa.links
            .iter()
            .any(|link| link.link_type == LinkType::Transit)
    };
    let border = lsas.iter().find(|lsa| lsa.flags.contains(RouterFlags::ABR));
    let needs = [
        (
            lsas.iter().find(on_lan),
            Kind::Network,
            "Network-LSA, and so no LAN",
        ),
        (
            border,
            Kind::Summary,
            "Summary-LSA, and so no route between areas",
        ),
    ];
    for (lsa, kind, what) in needs {
        if let Some(lsa) = lsa.filter(|_| lacks(kind)) {
            let command = lsa.source.command;
            database
                .advice
                .push(format!("the text has no {what}; print {command}"));
        }
    }
    let mut fields = lsas.iter().flat_map(|lsa| &lsa.opaque);
    if fields.any(|field| field.0 == opaque::Label::Unprinted) {
        let advice =
            "the router could not print its adjacency SIDs; its output with `json` has them";
        database.advice.push(advice.to_owned());
    }
    if lsas
        .iter()
        .flat_map(|lsa| &lsa.links)
        .any(|link| link.data.is_none())
    {
        let assumed = "each link has an interface of its own, which the text does not show";
        database.assumed.push(assumed.to_owned());
    }
}

/// Adds as much of the LSA as there is. The error says what it lacks.
fn add(
    lsa: &Lsa,
    router: Ipv4Addr,
    first_interface: u32,
    points: &CodePoints,
    database: &mut Database,
) -> Result<(), String> {
    let area = lsa.area.unwrap_or(Ipv4Addr::UNSPECIFIED);
    let lacks_body = || {
        format!(
            "this LSA lacks its details; print all of {}",
            lsa.source.command
        )
    };
    let (packet, addresses, length, is_confirmed);
    if lsa.igp() == Igp::Ospfv2 {
        let is_opaque = matches!(lsa.kind, Some(Kind::Opaque(_)));
        let Some(mut built) = v2(lsa, router, first_interface) else {
            return if is_opaque || is_flushed(lsa) {
                Ok(())
            } else {
                Err(lacks_body())
            };
        };
        let mut bytes = built.encode(points).map_err(|error| error.to_string())?;
        let options = lsa
            .checksum
            .and_then(|sum| options_that_fit(&mut bytes, sum));
        built.options = options.unwrap_or(EXTERNAL_OPTION);
        let body = ospfv2::Body::Update(vec![built].into());
        packet = ospfv2::Packet::new(router, area, body).encode(points);
        addresses = Addresses {
            source: router.into(),
            destination: Ipv4Addr::new(224, 0, 0, 5).into(),
        };
        (length, is_confirmed) = (bytes.len(), options.is_some());
    } else {
        let built = match &lsa.raw {
            Some(bytes) => ospfv3::Lsa::decode(bytes, points).map_err(|error| error.to_string())?,
            None if let Some(built) = v3(lsa, router) => built,
            None if is_flushed(lsa) => return Ok(()),
            None => return Err(lacks_body()),
        };
        let bytes = built.encode(points).map_err(|error| error.to_string())?;
        addresses = Addresses {
            source: Ipv6Addr::from_bits(0xFE80 << 112 | u128::from(router.to_bits())).into(),
            destination: Ipv6Addr::from_bits(0xFF02 << 112 | 5).into(),
        };
        let body = ospfv3::Body::Update(vec![built].into());
        packet = ospfv3::Packet::new(router, area, body).encode(addresses.endpoints(), points);
        // A link of OSPFv3 does not end in its metric.
        (length, is_confirmed) = (bytes.len(), true);
    }
    let packet = packet.map_err(|error| error.to_string())?;
    database.add(&lsa.source, Ok(Payload::Ospf(addresses, &packet)));

    let entries = lsa.links.len() + lsa.prefixes.len();
    let is_shorter = lsa.length.is_some_and(|printed| length < printed.into());
    let ends_in_cost = lsa
        .links
        .last()
        .is_some_and(|link| link.link_type != LinkType::Stub);
    match (lsa.kind, lsa.count) {
        _ if is_flushed(lsa) => Ok(()),
        (Some(Kind::Router | Kind::IntraAreaPrefix), Some(count)) if entries < count => Err(
            format!("the text has {entries} of this LSA's {count} entries"),
        ),
        (Some(Kind::Router | Kind::Network), None) if is_shorter => {
            Err("the text has less of this LSA than its length says".to_owned())
        }
        _ if lsa.is_unterminated && ends_in_cost && !is_confirmed => Err(CUT_FIGURE.to_owned()),
        _ => Ok(()),
    }
}

/// The options with which an OSPFv2 LSA has its printed checksum, which confirms all of it. Vendors
/// word options in many ways and leave some out. None fit if addresses were replaced in the text.
fn options_that_fit(lsa: &mut [u8], checksum: u16) -> Option<u8> {
    lsa.get_mut(16..18)?
        .copy_from_slice(&checksum.to_be_bytes());
    (0..=USUAL_OPTIONS)
        .filter(|options| options & !USUAL_OPTIONS == 0)
        .find(|&options| {
            lsa[OPTIONS_AT] = options;
            RawLsa::peek(lsa, Version::V2).is_ok_and(|lsa| !lsa.checksum().is_bad())
        })
}

fn with_header<B>(lsa: &Lsa, router: Ipv4Addr, (ls_type, body): (u16, B)) -> Option<ospf::Lsa<B>> {
    Some(ospf::Lsa {
        age: lsa.age,
        options: 0,
        ls_type,
        id: lsa.id?,
        advertising_router: router,
        sequence: lsa
            .sequence
            .map_or(LsaHeader::INITIAL_SEQUENCE, u32::cast_signed),
        checksum: Checksum::Auto,
        body,
    })
}

/// `None` if a field is missing that the LSA cannot do without. Links whose interfaces the text
/// does not show are numbered from `first_interface` on.
fn v2(lsa: &Lsa, router: Ipv4Addr, first_interface: u32) -> Option<ospfv2::Lsa> {
    use ospfv2::{LsaBody, ls_type};
    let links = lsa
        .links
        .iter()
        .zip(first_interface..)
        .map(|(link, interface)| ospfv2::RouterLink {
            id: link.id,
            data: link.data.unwrap_or(Ipv4Addr::from_bits(interface)),
            link_type: link.link_type,
            metric: link.metric,
            topologies: link.topologies.clone(),
        });
    let summary = |mask| {
        let metric = lsa.metric?;
        Some(LsaBody::Summary(ospfv2::SummaryLsa {
            mask,
            metric,
            ..Default::default()
        }))
    };
    let external = || {
        let route = ospfv2::ExternalRoute {
            type_2: lsa.is_type_2,
            metric: lsa.metric?,
            forwarding_address: lsa.forwarding.unwrap_or(Ipv4Addr::UNSPECIFIED),
            ..Default::default()
        };
        let (mask, topologies) = (lsa.mask?, Vec::new());
        Some(LsaBody::External(ospfv2::ExternalLsa {
            mask,
            route,
            topologies,
        }))
    };
    let typed = match lsa.kind.filter(|_| lsa.has_body())? {
        Kind::Router => {
            let (flags, links) = (lsa.flags, links.collect());
            (
                ls_type::ROUTER,
                LsaBody::Router(ospfv2::RouterLsa {
                    flags,
                    reserved: 0,
                    links,
                }),
            )
        }
        Kind::Network => {
            let (mask, routers) = (lsa.mask?, lsa.attached.clone());
            (
                ls_type::NETWORK,
                LsaBody::Network(ospfv2::NetworkLsa { mask, routers }),
            )
        }
        // FRR has one name for both types, and only a router's summary has no mask.
        Kind::Summary if lsa.mask?.is_unspecified() && !lsa.id?.is_unspecified() => {
            (ls_type::ASBR_SUMMARY, summary(Ipv4Addr::UNSPECIFIED)?)
        }
        Kind::Summary => (ls_type::SUMMARY, summary(lsa.mask?)?),
        Kind::BoundarySummary => (ls_type::ASBR_SUMMARY, summary(Ipv4Addr::UNSPECIFIED)?),
        Kind::External => (ls_type::EXTERNAL, external()?),
        Kind::Nssa => (ls_type::NSSA, external()?),
        Kind::Opaque(ls_type) if let Some(bytes) = &lsa.opaque_body => {
            (ls_type, LsaBody::Unknown(Octets(bytes.clone())))
        }
        Kind::Opaque(ls_type) => {
            // The content tells the type even where the ID was replaced as if it were an address.
            let (opaque_type, body) = opaque::body(&lsa.opaque)?;
            let id = ospfv2::opaque::id(opaque_type, lsa.id?.to_bits());
            return Some(ospf::Lsa {
                id,
                ..with_header(lsa, router, (ls_type, body))?
            });
        }
        Kind::IntraAreaPrefix | Kind::Other => return None,
    };
    with_header(lsa, router, typed)
}

/// `None` if a field is missing that the LSA cannot do without.
fn v3(lsa: &Lsa, router: Ipv4Addr) -> Option<ospfv3::Lsa> {
    use ospfv3::{LsaBody, ls_type};
    let number = |id: Option<Ipv4Addr>| id.map_or(0, Ipv4Addr::to_bits);
    let links = lsa.links.iter().map(|link| ospfv3::RouterLink {
        link_type: link.link_type,
        reserved: 0,
        metric: link.metric,
        interface_id: number(link.data),
        neighbor_interface_id: number(link.neighbor_interface),
        neighbor: link.id,
    });
    let options =
        ospfv3::Options::from_bits_retain(lsa.options.unwrap_or(DEFAULT_V3_OPTIONS).into());
    let prefix = || {
        Some(ospfv3::Prefix {
            metric: 0,
            ..*lsa.prefixes.first()?
        })
    };
    let external = || {
        let (type_2, metric, prefix) = (lsa.is_type_2, lsa.metric?, prefix()?);
        Some(LsaBody::External(ospfv3::ExternalLsa {
            type_2,
            metric,
            prefix,
            ..Default::default()
        }))
    };
    let typed = match lsa.kind? {
        Kind::Router if lsa.has_body() || lsa.options.is_some() => {
            let (flags, links) = (lsa.flags, links.collect());
            (
                ls_type::ROUTER,
                LsaBody::Router(ospfv3::RouterLsa {
                    flags,
                    options,
                    links,
                }),
            )
        }
        Kind::Network if lsa.has_body() => {
            let routers = lsa.attached.clone();
            (
                ls_type::NETWORK,
                LsaBody::Network(ospfv3::NetworkLsa {
                    reserved: 0,
                    options,
                    routers,
                }),
            )
        }
        Kind::Summary => {
            let body = ospfv3::InterAreaPrefixLsa {
                reserved: 0,
                metric: lsa.metric?,
                prefix: prefix()?,
            };
            (ls_type::INTER_AREA_PREFIX, LsaBody::InterAreaPrefix(body))
        }
        Kind::BoundarySummary => {
            let (metric, router) = (lsa.metric?, lsa.destination?);
            let body = ospfv3::InterAreaRouterLsa {
                options,
                metric,
                router,
                ..Default::default()
            };
            (ls_type::INTER_AREA_ROUTER, LsaBody::InterAreaRouter(body))
        }
        Kind::External => (ls_type::EXTERNAL, external()?),
        Kind::Nssa => (ls_type::NSSA, external()?),
        Kind::IntraAreaPrefix => {
            let (kind, referenced_id) = lsa.reference?;
            let body = ospfv3::IntraAreaPrefixLsa {
                referenced_ls_type: if kind == Kind::Network {
                    ls_type::NETWORK
                } else {
                    ls_type::ROUTER
                },
                referenced_id,
                referenced_router: router,
                prefixes: lsa.prefixes.clone(),
            };
            (ls_type::INTRA_AREA_PREFIX, LsaBody::IntraAreaPrefix(body))
        }
        _ => return None,
    };
    with_header(lsa, router, typed)
}
