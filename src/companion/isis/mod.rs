//! The IS-IS companion: a point-to-point adjacency by the three-way handshake of RFC 5303.
//!
//! The adjacency goes from Down through Initializing to Up as each side sees itself in the other's
//! hellos. The companion sends no hello until it has heard one, and copies the speaker's areas and
//! protocols into its own. Once the adjacency is Up, `update` synchronises the database.

mod update;

use std::collections::VecDeque;
use std::time::Duration;

use bierguard_codecs::isis::{
    AreaAddress, CircuitType, LspEntry, LspHeader, LspId, NLPID_IPV6, P2pHello, Pdu, Scope,
    SystemId, ThreeWay, Tlv,
};

use super::mirror::Mirror;
use super::originator::SelfOriginated;
use super::{Event, Events, Settings};
use crate::lsdb::{Arrival, Lsdb};

const CIRCUIT: u32 = 1;

/// The areas that a router may have. In a PDU's header, 0 says the same.
const MAX_AREAS: u8 = 3;
const THREE_WAY_TLV: u8 = 240;

/// The shortest holding time in our hellos, so that a busy host does not lose the adjacency.
const MIN_HOLDING_TIME: u16 = 10;

#[derive(Debug)]
pub(super) struct Machine {
    pub settings: Settings,
    peer: Option<Peer>,
    mirror: Mirror<LspId>,
    /// By fragment.
    own: SelfOriginated<u8, Vec<Tlv>>,
    content: Vec<Tlv>,
    acknowledgements: Vec<LspEntry>,
    pub outbox: VecDeque<Vec<u8>>,
    pub events: Events,
    pub now: Duration,
    pub is_stopping: bool,
}

#[derive(Debug)]
struct Peer {
    system: SystemId,
    circuit: Option<u32>,
    level: Scope,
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

impl Machine {
    pub fn new(settings: Settings) -> Self {
        Self {
            peer: None,
            mirror: Mirror::new(update::CHANGING_HEADER, settings.most_bytes),
            own: SelfOriginated::new(
                1..=u32::MAX.into(),
                update::REFRESH,
                update::SEQUENCE_WRAP_PAUSE,
                update::own_recency,
            ),
            content: Vec::new(),
            acknowledgements: Vec::new(),

            outbox: VecDeque::new(),
            events: Events::default(),
            now: Duration::ZERO,
            is_stopping: false,
            settings,
        }
    }

    fn system(&self) -> SystemId {
        SystemId(self.settings.identity.system_id)
    }

    fn adjacent(&self) -> Option<&Peer> {
        self.peer.as_ref().filter(|peer| peer.state == ThreeWay::UP)
    }

    pub fn speaker(&self) -> Option<String> {
        self.peer.as_ref().map(|peer| peer.system.to_string())
    }

    pub fn is_synchronised(&self) -> bool {
        self.adjacent().is_some_and(|peer| peer.sync.is_done)
    }

    pub fn offer_to(&self, lsdb: &mut Lsdb) {
        // This cannot fail: each LSP's header was checked on arrival.
        self.mirror
            .live()
            .for_each(|lsp| _ = lsdb.insert_isis(lsp, Arrival::default()));
    }

    pub fn advertise(&mut self, tlvs: Vec<Tlv>) {
        self.content = tlvs;
        self.originate();
    }

    pub fn stop(&mut self) {
        self.is_stopping = true;
        self.originate();
    }

    pub fn receive(&mut self, now: Duration, bytes: &[u8]) -> Result<(), String> {
        self.now = now;
        let is_lsp = LspHeader::is_lsp(bytes);
        let what = if is_lsp { "an LSP" } else { "a hello or SNP" };
        self.settings
            .keys
            .check_isis(bytes)
            .map_err(|error| format!("{what} from the speaker fails authentication: {error}"))?;
        let lacks_key = self.settings.keys.lacks_isis_key(bytes);
        if lacks_key {
            self.events.refuse(format!(
                "{what} from the speaker is authenticated, but no key is set for it"
            ));
        }
        check_max_areas(bytes)?;
        if is_lsp {
            return self.receive_lsp(bytes);
        }
        match Pdu::decode(bytes, &self.settings.points)
            .map_err(|error| format!("a malformed PDU: {error}"))?
        {
            Pdu::P2pHello(hello) if hello.source == self.system() => {
                Err(format!("a hello has our own system ID, {}", hello.source))
            }
            Pdu::P2pHello(hello) if !lacks_key => self.receive_hello(&hello),
            Pdu::LanHello(_) => {
                Err("the speaker sends LAN hellos; its interface must be point-to-point".to_owned())
            }
            Pdu::Csnp(csnp) => self.receive_snp(
                csnp.scope,
                csnp.source,
                &csnp.tlvs,
                Some(csnp.start..=csnp.end),
            ),
            Pdu::Psnp(psnp) => self.receive_snp(psnp.scope, psnp.source, &psnp.tlvs, None),
            _ => Ok(()),
        }
    }

    fn level(&self, offered: CircuitType) -> Result<Scope, String> {
        let levels = [(Scope::L2, CircuitType::L2), (Scope::L1, CircuitType::L1)].into_iter();
        let mut common = levels.filter(|&(level, flag)| {
            offered.contains(flag) && self.settings.level.is_none_or(|wanted| wanted == level)
        });
        common
            .next()
            .map(|(level, _)| level)
            .ok_or_else(|| "the speaker does not run the wanted level on this link".to_owned())
    }

    fn receive_hello(&mut self, hello: &P2pHello) -> Result<(), String> {
        let mut areas = Vec::new();
        let mut protocols = Vec::new();
        let mut three_way = None;
        for tlv in &hello.tlvs {
            match tlv {
                Tlv::AreaAddresses(listed) => {
                    areas.extend(listed.iter().take(MAX_AREAS.into()).cloned())
                }
                Tlv::Protocols(listed) if protocols.is_empty() => protocols.clone_from(listed),
                Tlv::ThreeWay(sent) => three_way = Some(sent),
                Tlv::Malformed(raw) if raw.bytes.first() == Some(&THREE_WAY_TLV) => {
                    return Err(format!("a malformed hello: {}", raw.error));
                }
                _ => {}
            }
        }
        if self
            .peer
            .as_ref()
            .is_some_and(|peer| peer.system != hello.source)
        {
            return Err("a second speaker is on the link".to_owned());
        }
        let own = self.system();
        let is_for_another = |sent: &ThreeWay| {
            sent.neighbor.is_some_and(|system| system != own)
                || sent
                    .neighbor_circuit_id
                    .is_some_and(|circuit| circuit != CIRCUIT)
        };
        // RFC 5303 section 3.2 discards a hello with an invalid state, or one that names another
        // neighbour. While our state is Down the latter is accepted: there is no adjacency to harm,
        // and we need the speaker's parameters for our own hellos.
        let is_past_down = self
            .peer
            .as_ref()
            .is_some_and(|peer| peer.state != ThreeWay::DOWN);
        match three_way {
            Some(sent) if sent.state > ThreeWay::DOWN => {
                return Err(format!("a hello has the three-way state {}", sent.state));
            }
            Some(sent) if is_past_down && is_for_another(sent) => {
                return Err("a hello is meant for another neighbour".to_owned());
            }
            _ => {}
        }
        let level = self.level(hello.circuit_type).inspect_err(|reason| {
            // With neither level the hello is void (ISO 10589 section 9.7).
            if hello.circuit_type.intersects(CircuitType::all()) {
                self.end(reason, false);
            }
        })?;
        let ours = self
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
            self.end("the speaker has restarted the adjacency", state == ours);
        }
        if self.is_stopping && self.peer.is_none() {
            return Ok(());
        }
        let (next_hello, sync) = self
            .peer
            .take()
            .map(|peer| (peer.next_hello, peer.sync))
            .unwrap_or_default();
        let circuit = three_way.and_then(|sent| sent.circuit_id);
        let expires = self.now + Duration::from_secs(hello.holding_time.into());
        self.peer = Some(Peer {
            system: hello.source,
            circuit,
            level,
            areas,
            protocols,
            state,
            holding: hello.holding_time.max(MIN_HOLDING_TIME),
            expires,
            next_hello,
            sync,
        });
        if state == ThreeWay::UP && ours != ThreeWay::UP {
            self.events.push(Event::Up {
                speaker: hello.source.to_string(),
            });

            self.mirror.clear();
            self.own.restart();
        }
        self.originate();
        Ok(())
    }

    /// Ends the adjacency. `keep_peer` keeps the neighbour's record, for a hello that leaves the
    /// three-way state unchanged.
    fn end(&mut self, reason: &str, keep_peer: bool) {
        if self.adjacent().is_some() {
            self.events.push(Event::Down(reason.to_owned()));
        }
        self.peer.take_if(|_| !keep_peer);
        self.acknowledgements.clear();
    }

    pub fn tick(&mut self, now: Duration) {
        self.now = now;
        if self.peer.as_ref().is_some_and(|peer| peer.expires <= now) {
            self.end("no hello within the speaker's holding time", false);
        }
        if self.is_stopping && (self.adjacent().is_none() || self.own.is_acknowledged()) {
            // FRR forgets us only when the holding time ends, and until then cannot take another level.
            self.send_hello(ThreeWay::DOWN, 0);
            self.peer = None;
        }
        let Some(peer) = &mut self.peer else {
            return;
        };
        if peer.next_hello <= now {
            let state = peer.state;
            let holding = peer.holding;
            peer.next_hello = now
                + Duration::from_secs(if state == ThreeWay::UP {
                    (holding / MIN_HOLDING_TIME).into()
                } else {
                    1
                });
            self.send_hello(state, holding);
        }
        self.update();
    }

    fn send_hello(&mut self, state: u8, holding_time: u16) {
        let Some(peer) = &self.peer else {
            return;
        };
        let heard = |value| Some(value).filter(|_| state != ThreeWay::DOWN);
        let three_way = ThreeWay {
            state,
            circuit_id: Some(CIRCUIT),
            neighbor: heard(peer.system),
            neighbor_circuit_id: peer.circuit.filter(|_| state != ThreeWay::DOWN),
        };
        let mut tlvs = vec![
            Tlv::AreaAddresses(peer.areas.clone()),
            Tlv::Protocols(peer.protocols.clone()),
            Tlv::ThreeWay(three_way),
        ];
        tlvs.extend(
            self.settings
                .address
                .map(|address| Tlv::Ipv4Addresses(vec![address.addr()])),
        );
        tlvs.extend(
            self.settings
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
        self.send(tlvs, |tlvs| {
            Pdu::P2pHello(P2pHello {
                circuit_type,
                source,
                holding_time,
                local_circuit_id: CIRCUIT as u8,
                tlvs,
                framing: Default::default(),
            })
        });
    }

    fn send(&mut self, tlvs: Vec<Tlv>, build: impl Fn(Vec<Tlv>) -> Pdu) {
        match self
            .settings
            .keys
            .sign_isis(&self.settings.points, tlvs, build)
        {
            Ok(pdu) => self.outbox.push_back(pdu),
            Err(error) => self.events.refuse(format!("cannot encode a PDU: {error}")),
        }
    }
}
