//! Sends Echo Requests, and collects their replies.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use bierguard_codecs::bier::{Packet, Proto};
use bierguard_codecs::echo::{Interface, Message, ReturnCode, SiBitString, Tlv};
use bierguard_codecs::{Bit, BitString, Bsl, Si, SubDomainId};
use bierguard_spf::Domain;
use bierguard_spf::te::Constraints;
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::punt::{OamPunt, RequestLimit};
use super::routing::{Routers, Routing};
use super::since_1970;
use crate::daemon::path::{Outbound, PathHandle};
use crate::daemon::tables::Flow;
use crate::forward::{Neighbor, NeighborIx};
use crate::names::find_router;
use crate::ping;
use crate::sim::Failure;

/// How long a second copy of a reply is waited for, once all have answered.
const LINGER: Duration = Duration::from_millis(20);
const MAX_TIMEOUT: Duration = Duration::from_secs(60);
/// The replies that are kept for one request, besides two for each receiver.
const SPARE_REPLIES: usize = 64;

/// One Echo Request, for the daemon to send.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Probe {
    /// The receivers. With none, every other router that can deliver.
    pub to: Vec<String>,
    /// The sub-domain, if the router has several.
    pub sub_domain: Option<SubDomainId>,
    /// The BitString length, if the router has several.
    pub bsl: Option<Bsl>,
    /// Selects among equal-cost paths.
    pub entropy: u32,
    /// Failures next to this router, such as `node:B`. The request alone takes their backups.
    pub failures: Vec<String>,
    /// Its Sequence Number.
    pub sequence: u32,
    /// Makes it a step of a trace, which the router this many hops away answers.
    pub ttl: Option<u8>,
    /// In a trace, the BitString that this router should get.
    pub expected: Option<BitString>,
    /// How long to wait for replies, up to a minute.
    pub timeout_ms: u64,
}

/// What came of a [`Probe`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Echoes {
    /// The routers that it was for.
    pub receivers: Vec<String>,
    /// In the order in which they came.
    pub replies: Vec<Echo>,
}

/// One Echo Reply.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Echo {
    /// The responder's name, or what it gave of itself if the network has no such router.
    pub router: String,
    /// What it found.
    pub code: ReturnCode,
    /// The round-trip time.
    pub rtt_ms: f64,
    /// The address at which it got the request.
    pub interface: Option<IpAddr>,
    /// Where it sends the request.
    pub next_hops: Vec<NextHop>,
}

/// A copy that a responder sends.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NextHop {
    /// The next router. For a copy in a tunnel, that is the tunnel's first hop.
    pub router: String,
    /// That router's address on the link.
    pub address: Option<IpAddr>,
    /// The longest BIER packet that fits the link.
    pub mtu: u16,
    /// The copy's BitString.
    pub bit_string: Option<BitString>,
}

type Reply = oneshot::Sender<Result<Echoes, String>>;

pub struct Initiator {
    /// By Sender's Handle.
    pending: BTreeMap<u32, Pending>,
    limit: RequestLimit,
}

struct Pending {
    echoes: Echoes,
    sequence: u32,
    /// The receivers that have not answered. A step of a trace waits for any one reply.
    missing: BTreeSet<String>,
    sent: Instant,
    deadline: Instant,
    reply: Reply,
}

impl Initiator {
    pub fn new() -> Self {
        Self {
            pending: BTreeMap::new(),
            limit: RequestLimit::default(),
        }
    }

    pub fn send(&mut self, probe: &Probe, reply: Reply, routing: &Routing, path: &PathHandle) {
        let handle = fastrand::u32(..);
        let prepared = match self.limit.admits(Instant::now()) {
            true => requests(probe, handle, routing),
            false => Err("the daemon sends at most 100 Echo Requests a second".to_owned()),
        };
        let (receivers, packets) = match prepared {
            Ok(prepared) => prepared,
            Err(error) => return drop(reply.send(Err(error))),
        };
        let names = receivers
            .iter()
            .map(|&to| routing.network().name(to).into());
        let receivers: Vec<String> = names.collect();
        let awaited = receivers.iter().filter(|_| probe.ttl.is_none());
        let sent = Instant::now();
        let pending = Pending {
            missing: awaited.cloned().collect(),
            echoes: Echoes {
                receivers,
                replies: Vec::new(),
            },
            sequence: probe.sequence,
            sent,
            deadline: sent + MAX_TIMEOUT.min(Duration::from_millis(probe.timeout_ms)),
            reply,
        };
        self.pending.insert(handle, pending);
        packets.into_iter().for_each(|packet| path.send(packet));
    }

    pub fn handle_reply(&mut self, oam: &OamPunt, routing: &Routing) {
        let reply = match Message::decode(oam.payload()) {
            Ok(reply) => reply,
            Err(error) => return tracing::warn!("a malformed Echo Reply: {error}"),
        };
        let pending = self.pending.get_mut(&reply.handle);
        let Some(pending) = pending.filter(|pending| pending.sequence == reply.sequence) else {
            return;
        };
        let rtt = oam.time.saturating_duration_since(pending.sent);
        let echo = echo(&reply, rtt, oam, routing);
        if echo.code.is_delivered() {
            pending.missing.remove(&echo.router);
        }
        let echoes = &mut pending.echoes;
        if echoes.replies.len() < 2 * echoes.receivers.len() + SPARE_REPLIES {
            echoes.replies.push(echo);
        }
        if pending.missing.is_empty() {
            pending.deadline = pending.deadline.min(oam.time + LINGER);
        }
    }

    /// Hands back what is complete or overdue. Returns when to call again.
    pub fn advance(&mut self, now: Instant) -> Option<Instant> {
        for (_, done) in (self.pending).extract_if(.., |_, pending| pending.deadline <= now) {
            let _ = done.reply.send(Ok(done.echoes));
        }
        self.pending.values().map(|pending| pending.deadline).min()
    }
}

fn echo(reply: &Message, rtt: Duration, oam: &OamPunt, routing: &Routing) -> Echo {
    let (mut by_prefix, mut by_id, mut interface) = (None, None, None);
    let mut next_hops = Vec::new();
    for tlv in &reply.tlvs {
        match tlv {
            &Tlv::ResponderBfr(prefix) => by_prefix = Some(routing.name(prefix)),
            &Tlv::ResponderBfer(id) => {
                let bsl = Packet::parse(&oam.packet).map(|packet| packet.header.bsl);
                let mut domains = routing.domains(Some(oam.sub_domain), bsl.ok());
                let router = domains.find_map(|domain| domain.bfer(Bit(id.0.into())));
                let name = router.map(|router| routing.network().name(router).to_owned());
                by_id = Some(name.unwrap_or_else(|| format!("BFR-id {id}")));
            }
            &Tlv::IngressInterface(address) => interface = Some(address),
            Tlv::Downstream(downstream) => next_hops.push(NextHop {
                router: routing.name(downstream.address),
                address: match downstream.interface {
                    Interface::Address(address) => Some(address),
                    Interface::Index(_) => None,
                },
                mtu: downstream.mtu,
                bit_string: downstream.egress.as_ref().map(|set| set.bits.clone()),
            }),
            _ => {}
        }
    }
    let by_address = || interface.map(|address| address.to_string());
    Echo {
        router: by_prefix.or(by_id).or_else(by_address).unwrap_or_default(),
        code: reply.return_code,
        rtt_ms: rtt.as_micros() as f64 / 1e3,
        interface,
        next_hops,
    }
}

/// The receivers of a probe, and a request for each of its BitStrings.
fn requests(
    probe: &Probe,
    handle: u32,
    routing: &Routing,
) -> Result<(Routers, Vec<Outbound>), String> {
    let domain = domain(probe, routing)?;
    let receivers = receivers(probe, domain, routing)?;
    let avoided = failed_neighbors(probe, routing)?;
    let sub_domain = domain.sub_domain().id;
    let mut constraints = Constraints::default();
    constraints.entropy = probe.entropy;
    let mut packets = Vec::new();
    for branch in domain.trees(routing.own, &receivers, &constraints).branches {
        let in_set = |bits| SiBitString {
            si: branch.si,
            sub_domain,
            bits,
        };
        let original = in_set(branch.bits.clone());
        let mut request = ping::request(handle, probe.sequence, since_1970(), original);
        if probe.ttl.is_some() {
            let target = in_set(target(domain, branch.si, &receivers));
            let tlvs = ping::trace_tlvs(target, probe.expected.clone());
            request.tlvs.extend(tlvs);
        }
        let flow = Flow {
            sub_domain,
            branches: vec![branch],
        };
        let request = request.encode().map_err(|error| error.to_string())?;
        let mut packet = Outbound::new([flow].into(), Proto::OAM, request);
        packet.ttl = probe.ttl.unwrap_or(u8::MAX);
        packet.entropy = probe.entropy;
        packet.avoided.clone_from(&avoided);
        packets.push(packet);
    }
    Ok((receivers, packets))
}

fn domain<'r, 'a>(probe: &Probe, routing: &'r Routing<'a>) -> Result<&'r Domain<'a>, String> {
    let fitting = Vec::from_iter(routing.domains(probe.sub_domain, probe.bsl));
    let has_id = |domain: &Domain| {
        let id = domain.bfr(routing.own).and_then(|bfr| bfr.bfr_id);
        id.is_some_and(|id| u16::try_from(id.0).is_ok())
    };
    match fitting[..] {
        [] => Err("this router is no BFR in such a sub-domain".into()),
        [only] if has_id(only) => Ok(only),
        [_] => Err("this router has no BFR-id, so no reply could reach it".into()),
        _ => {
            let name = |d: &&Domain| format!("sub-domain {} at BSL {}", d.sub_domain().id, d.bsl());
            let names = Vec::from_iter(fitting.iter().map(name)).join(", ");
            Err(format!(
                "this router has several tables; choose one of {names}"
            ))
        }
    }
}

fn receivers(probe: &Probe, domain: &Domain, routing: &Routing) -> Result<Routers, String> {
    let mut all = domain.receivers();
    all.remove(&routing.own);
    if probe.to.is_empty() {
        return match all.is_empty() {
            true => Err("the tables have no other router with a BFR-id".into()),
            false => Ok(all),
        };
    }
    let find = |name: &String| match find_router(routing.network(), name) {
        Ok(router) if all.contains(&router) => Ok(router),
        Ok(router) if router == routing.own => Err(format!("{name} is this router")),
        Ok(_) => Err(format!("{name} has no BFR-id in this sub-domain")),
        Err(error) => Err(error.to_string()),
    };
    probe.to.iter().map(find).collect()
}

/// The bits that deliver at the receivers, or at the backup egresses that may take their place.
fn target(domain: &Domain, si: Si, receivers: &Routers) -> BitString {
    let pairs = receivers.iter().filter_map(|&to| domain.egress_pair(to));
    let routers = pairs.map(|pair| pair.backup_router);
    let routers = routers.chain(receivers.iter().copied());
    let bits = routers.filter_map(|router| match domain.te_set(si) {
        Some(set) => set.decap(router),
        None => domain.bfr(router)?.bfr_id,
    });
    let places = bits.filter_map(|bit| bit.locate(domain.bsl()));
    let offsets = places.filter_map(|(set, offset)| (set == si).then_some(offset));
    BitString::with(domain.bsl(), offsets)
}

/// The neighbours that this router would lose.
fn failed_neighbors(probe: &Probe, routing: &Routing) -> Result<Vec<NeighborIx>, String> {
    let forwarder = &routing.tables.forwarder;
    let mut lost = Vec::new();
    for text in &probe.failures {
        let failure = Failure::parse(routing.underlay, text);
        let failure = failure.map_err(|error| format!("{text}: {error}"))?;
        let is_lost = |&ix: &NeighborIx| match forwarder.neighbor(ix) {
            Neighbor::Direct(adjacency) => failure.breaks(adjacency),
            Neighbor::Routed(far) => failure == Failure::Router(far),
        };
        let before = lost.len();
        lost.extend(forwarder.neighbor_ixs().filter(is_lost));
        if lost.len() == before {
            return Err(format!(
                "{text} is not next to this router; try its backups from a router that is"
            ));
        }
    }
    Ok(lost)
}
