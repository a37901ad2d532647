//! IS-IS: an adjacency on each point-to-point circuit, by the three-way handshake of RFC 5303.
//!
//! The adjacency goes from Down through Initializing to Up as each side sees itself in the other's
//! hellos. The companion sends no hello until it has heard one, and copies the speaker's areas and
//! protocols into its own. Once the adjacency is Up, `update` synchronises the database, and
//! `own` makes our LSPs.

mod own;
mod update;

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::Duration;

use bierguard_codecs::isis::{
    AreaAddress, CircuitType, LspEntry, LspHeader, LspId, NLPID_IPV6, P2pHello, Pdu, Scope,
    SystemId, ThreeWay, Tlv,
};

use super::mirror::Mirror;
use super::originator::SelfOriginated;
use super::{Event, Events, Settings};
use crate::lsdb::{Arrival, Lsdb};

type Circuit = super::circuit::Circuit<Peer, LspId, LspEntry>;

/// The areas that a router may have. In a PDU's header, 0 says the same.
const MAX_AREAS: u8 = 3;
const THREE_WAY_TLV: u8 = 240;

/// The shortest holding time in our hellos, so that a busy host does not lose the adjacency.
const MIN_HOLDING_TIME: u16 = 10;
/// The same for an edge router, whose neighbours must notice its failure.
const MIN_EDGE_HOLDING_TIME: u16 = 3;
/// The hellos in a holding time, unless they would then come more than once a second.
const HELLOS_PER_HOLDING_TIME: u16 = 10;

#[derive(Debug)]
pub(super) struct Machine {
    pub settings: Settings,
    pub circuits: Vec<Circuit>,
    mirror: Mirror<LspId>,
    /// By fragment.
    own: SelfOriginated<u8, Vec<Tlv>>,
    content: Vec<Tlv>,
    /// Each PDU with its circuit.
    pub outbox: VecDeque<(usize, Vec<u8>)>,
    pub events: Events,
    pub now: Duration,
    pub is_stopping: bool,
    pub is_deferred: bool,
}

#[derive(Debug)]
pub(super) struct Peer {
    system: SystemId,
    address: Option<Ipv4Addr>,
    circuit: Option<u32>,
    level: Scope,
    /// Those in our hellos to it.
    areas: Vec<AreaAddress>,
    protocols: Vec<u8>,
    /// Our three-way state.
    state: u8,
    holding: u16,
    expires: Duration,
    next_hello: Duration,
    sync: update::Sync,
}

/// RFC 3719 section 3.2. Flooding-scope PDUs, types 10 to 12, have their scope in that octet.
fn check_max_areas(pdu: &[u8]) -> Result<(), String> {
    match *pdu {
        [_, _, _, _, kind, _, _, max_areas, ..]
            if kind & 0x1F > 12 && ![0, MAX_AREAS].contains(&max_areas) =>
        {
            Err(format!(
                "the speaker allows {max_areas} area addresses; it must allow {MAX_AREAS}"
            ))
        }
        _ => Ok(()),
    }
}

/// The extended local circuit ID of RFC 5303.
fn circuit_id(at: usize) -> u32 {
    at as u32 + 1
}

impl Peer {
    fn is_up(&self) -> bool {
        self.state == ThreeWay::UP
    }
}

impl Machine {
    pub fn new(settings: Settings) -> Self {
        let circuits = Circuit::all(&settings);
        Self {
            mirror: Mirror::new(update::CHANGING_HEADER, settings.most_bytes, circuits.len()),
            circuits,
            own: SelfOriginated::new(
                1..=u32::MAX.into(),
                own::REFRESH,
                own::SEQUENCE_WRAP_PAUSE,
                own::own_recency,
            ),
            content: Vec::new(),
            outbox: VecDeque::new(),
            events: Events::default(),
            now: Duration::ZERO,
            is_stopping: false,
            is_deferred: false,
            settings,
        }
    }

    fn system(&self) -> SystemId {
        SystemId(self.settings.identity.system_id)
    }

    fn adjacent(&self, at: usize) -> Option<&Peer> {
        self.circuits[at].peer.as_ref().filter(|peer| peer.is_up())
    }

    pub fn is_adjacent(&self, at: usize) -> bool {
        self.adjacent(at).is_some()
    }

    fn adjacencies(&self) -> impl Iterator<Item = (usize, &Peer)> {
        (0..self.circuits.len()).filter_map(|at| Some((at, self.adjacent(at)?)))
    }

    pub fn heard(&self, at: usize) -> Option<String> {
        Some(self.circuits[at].peer.as_ref()?.system.to_string())
    }

    pub fn is_synchronised(&self) -> bool {
        self.adjacencies().any(|(_, peer)| peer.sync.is_done)
    }

    pub fn offer_to(&self, lsdb: &mut Lsdb) {
        // This cannot fail: each LSP's header was checked on arrival.
        self.mirror
            .live()
            .for_each(|lsp| _ = lsdb.insert_isis(lsp, Arrival::default()));
    }

    pub fn advertise(&mut self, tlvs: Vec<Tlv>) {
        self.content = tlvs;
        self.is_deferred = false;
        self.originate();
    }

    pub fn stop(&mut self) {
        self.is_stopping = true;
        self.is_deferred = false;
        self.originate();
    }

    pub fn receive(&mut self, at: usize, now: Duration, bytes: &[u8]) -> Result<(), String> {
        self.now = now;
        let is_lsp = LspHeader::is_lsp(bytes);
        let what = if is_lsp { "an LSP" } else { "a hello or SNP" };
        self.settings
            .keys
            .check_isis(bytes)
            .map_err(|error| format!("{what} from the speaker fails authentication: {error}"))?;
        let lacks_key = self.settings.keys.lacks_isis_key(bytes);
        if lacks_key {
            self.events.refuse(
                Some(at),
                format!("{what} from the speaker is authenticated, but no key is set for it"),
            );
        }
        check_max_areas(bytes)?;
        if is_lsp {
            return self.receive_lsp(at, bytes);
        }
        match Pdu::decode(bytes, &self.settings.points)
            .map_err(|error| format!("a malformed PDU: {error}"))?
        {
            Pdu::P2pHello(hello) if hello.source == self.system() => {
                Err(format!("a hello has our own system ID, {}", hello.source))
            }
            Pdu::P2pHello(hello) if !lacks_key => self.receive_hello(at, &hello),
            Pdu::LanHello(_) => {
                Err("the speaker sends LAN hellos; its interface must be point-to-point".to_owned())
            }
            Pdu::Csnp(csnp) => self.receive_snp(
                at,
                csnp.scope,
                csnp.source,
                &csnp.tlvs,
                Some(csnp.start..=csnp.end),
            ),
            Pdu::Psnp(psnp) => self.receive_snp(at, psnp.scope, psnp.source, &psnp.tlvs, None),
            _ => Ok(()),
        }
    }

    /// All circuits are of one level, so the first adjacency settles it.
    fn level(&self, at: usize, offered: CircuitType) -> Result<Scope, String> {
        let elsewhere = self.adjacencies().find(|&(other, _)| other != at);
        let wanted = (self.settings.level).or(elsewhere.map(|(_, peer)| peer.level));
        let levels = [(Scope::L2, CircuitType::L2), (Scope::L1, CircuitType::L1)].into_iter();
        let mut common = levels.filter(|&(level, flag)| {
            offered.contains(flag) && wanted.is_none_or(|wanted| wanted == level)
        });
        common
            .next()
            .map(|(level, _)| level)
            .ok_or_else(|| "the speaker does not run the wanted level on this link".to_owned())
    }

    /// Our areas on a circuit whose neighbour has `theirs`. At level 1 all must share one (ISO 10589
    /// section 8.2.5.2).
    fn areas(
        &self,
        at: usize,
        level: Scope,
        theirs: Vec<AreaAddress>,
    ) -> Result<Vec<AreaAddress>, String> {
        let configured = (self.settings.edge.as_ref()).and_then(|edge| edge.isis_area.clone());
        let elsewhere = self.adjacencies().find(|&(other, _)| other != at);
        let ours = configured.map(|area| vec![area]);
        match ours.or(elsewhere.map(|(_, peer)| peer.areas.clone())) {
            Some(ours) if level == Scope::L1 && !ours.iter().any(|area| theirs.contains(area)) => {
                Err("the speaker is in another level 1 area".to_owned())
            }
            ours => Ok(ours.unwrap_or(theirs)),
        }
    }

    /// Our holding time for a neighbour whose own is `theirs`.
    fn holding_time(&self, theirs: u16) -> u16 {
        match &self.settings.edge {
            None => theirs.max(MIN_HOLDING_TIME),
            Some(edge) => {
                let least = edge
                    .hello_interval
                    .unwrap_or(1)
                    .saturating_mul(MIN_EDGE_HOLDING_TIME);
                edge.dead_interval.unwrap_or(theirs.max(least))
            }
        }
    }

    fn receive_hello(&mut self, at: usize, hello: &P2pHello) -> Result<(), String> {
        let mut areas = Vec::new();
        let mut protocols = Vec::new();
        let mut address = None;
        let mut three_way = None;
        for tlv in &hello.tlvs {
            match tlv {
                Tlv::AreaAddresses(listed) => {
                    areas.extend(listed.iter().take(MAX_AREAS.into()).cloned())
                }
                Tlv::Protocols(listed) if protocols.is_empty() => protocols.clone_from(listed),
                Tlv::Ipv4Addresses(listed) => address = address.or(listed.first().copied()),
                Tlv::ThreeWay(sent) => three_way = Some(sent),
                Tlv::Malformed(raw) if raw.bytes.first() == Some(&THREE_WAY_TLV) => {
                    return Err(format!("a malformed hello: {}", raw.error));
                }
                _ => {}
            }
        }
        let known = self.circuits[at].peer.as_ref();
        if known.is_some_and(|peer| peer.system != hello.source) {
            return Err("a second speaker is on the link".to_owned());
        }
        let own = self.system();
        let is_for_another = |sent: &ThreeWay| {
            sent.neighbor.is_some_and(|system| system != own)
                || sent
                    .neighbor_circuit_id
                    .is_some_and(|circuit| circuit != circuit_id(at))
        };
        // RFC 5303 section 3.2 discards a hello with an invalid state, or one that names another
        // neighbour. While our state is Down the latter is accepted: there is no adjacency to harm,
        // and we need the speaker's parameters for our own hellos.
        let is_past_down = known.is_some_and(|peer| peer.state != ThreeWay::DOWN);
        match three_way {
            Some(sent) if sent.state > ThreeWay::DOWN => {
                return Err(format!("a hello has the three-way state {}", sent.state));
            }
            Some(sent) if is_past_down && is_for_another(sent) => {
                return Err("a hello is meant for another neighbour".to_owned());
            }
            _ => {}
        }
        let level = self.level(at, hello.circuit_type).inspect_err(|reason| {
            // With neither level the hello is void (ISO 10589 section 9.7).
            if hello.circuit_type.intersects(CircuitType::all()) {
                self.lose_peer(at, reason);
            }
        })?;
        let areas = self.areas(at, level, areas);
        let areas = areas.inspect_err(|reason| self.lose_peer(at, reason))?;
        let ours = self.circuits[at]
            .peer
            .as_ref()
            .filter(|peer| peer.level == level)
            .map_or(ThreeWay::DOWN, |peer| peer.state);
        // The table of RFC 5303 section 3.2. A speaker without the option is up at once.
        let state = match three_way {
            Some(sent) if is_for_another(sent) => ThreeWay::DOWN,
            Some(sent) if sent.state == ThreeWay::DOWN => ThreeWay::INITIALIZING,
            Some(sent) if sent.state == ThreeWay::UP && ours == ThreeWay::DOWN => ThreeWay::DOWN,
            _ => ThreeWay::UP,
        };
        if state != ThreeWay::UP || ours != ThreeWay::UP {
            self.end(at, "the speaker has restarted the adjacency", state == ours);
        }
        if self.is_stopping && self.circuits[at].peer.is_none() {
            return Ok(());
        }
        let (next_hello, sync) = self.circuits[at]
            .peer
            .take()
            .map(|peer| (peer.next_hello, peer.sync))
            .unwrap_or_default();
        let circuit = three_way.and_then(|sent| sent.circuit_id);
        let expires = self.now + Duration::from_secs(hello.holding_time.into());
        self.circuits[at].peer = Some(Peer {
            system: hello.source,
            address,
            circuit,
            level,
            areas,
            protocols,
            state,
            holding: self.holding_time(hello.holding_time),
            expires,
            next_hello,
            sync,
        });
        if state == ThreeWay::UP && ours != ThreeWay::UP {
            let speaker = hello.source.to_string();
            self.events.push(Some(at), Event::Up { speaker });
            self.start_update(at);
        }
        self.originate();
        Ok(())
    }

    pub fn lose_peer(&mut self, at: usize, reason: &str) {
        self.end(at, reason, false);
    }

    /// Ends an adjacency. `keep_peer` keeps the neighbour's record, for a hello that leaves the
    /// three-way state unchanged.
    fn end(&mut self, at: usize, reason: &str, keep_peer: bool) {
        let was_adjacent = self.is_adjacent(at);
        self.circuits[at].peer.take_if(|_| !keep_peer);
        self.circuits[at].clear();
        self.mirror.retain_requests(at, |_| false);
        if was_adjacent {
            self.events.push(Some(at), Event::Down(reason.to_owned()));
            self.originate();
        }
    }

    pub fn tick(&mut self, now: Duration) {
        self.now = now;
        for at in 0..self.circuits.len() {
            self.tick_hellos(at);
        }
        self.update();
    }

    fn tick_hellos(&mut self, at: usize) {
        let now = self.now;
        if (self.circuits[at].peer.as_ref()).is_some_and(|peer| peer.expires <= now) {
            self.lose_peer(at, "no hello within the speaker's holding time");
        }
        if self.is_stopping && (!self.is_adjacent(at) || self.is_acknowledged(at)) {
            // FRR forgets us only when the holding time ends, and until then cannot take another level.
            self.send_hello(at, ThreeWay::DOWN, 0);
            self.circuits[at].peer = None;
        }
        let configured = (self.settings.edge.as_ref()).and_then(|edge| edge.hello_interval);
        let peer = self.circuits[at].peer.as_mut();
        if let Some(peer) = peer.filter(|peer| peer.next_hello <= now) {
            let (state, holding) = (peer.state, peer.holding);
            let interval = match peer.is_up() {
                true => configured.unwrap_or(holding / HELLOS_PER_HOLDING_TIME),
                false => 1,
            };
            peer.next_hello = now + Duration::from_secs(interval.max(1).into());
            self.send_hello(at, state, holding);
        }
    }

    fn send_hello(&mut self, at: usize, state: u8, holding_time: u16) {
        let circuit = &self.circuits[at];
        let Some(peer) = &circuit.peer else {
            return;
        };
        let heard = |value| Some(value).filter(|_| state != ThreeWay::DOWN);
        let three_way = ThreeWay {
            state,
            circuit_id: Some(circuit_id(at)),
            neighbor: heard(peer.system),
            neighbor_circuit_id: peer.circuit.filter(|_| state != ThreeWay::DOWN),
        };
        let mut tlvs = vec![
            Tlv::AreaAddresses(peer.areas.clone()),
            Tlv::Protocols(peer.protocols.clone()),
            Tlv::ThreeWay(three_way),
        ];
        tlvs.extend(
            circuit
                .address
                .map(|address| Tlv::Ipv4Addresses(vec![address.addr()])),
        );
        tlvs.extend(
            circuit
                .link_local
                .filter(|_| peer.protocols.contains(&NLPID_IPV6))
                .map(|address| Tlv::Ipv6Addresses(vec![address])),
        );
        let source = self.system();
        let circuit_type = if peer.level == Scope::L1 {
            CircuitType::L1
        } else {
            CircuitType::L2
        };
        self.send(at, tlvs, |tlvs| {
            Pdu::P2pHello(P2pHello {
                circuit_type,
                source,
                holding_time,
                local_circuit_id: circuit_id(at) as u8,
                tlvs,
                framing: Default::default(),
            })
        });
    }

    fn send(&mut self, at: usize, tlvs: Vec<Tlv>, build: impl Fn(Vec<Tlv>) -> Pdu) {
        match self
            .settings
            .keys
            .sign_isis(&self.settings.points, tlvs, build)
        {
            Ok(pdu) => self.outbox.push_back((at, pdu)),
            Err(error) => self
                .events
                .refuse(Some(at), format!("cannot encode a PDU: {error}")),
        }
    }
}
