//! Listening on a router's own ports for what reaches only direct neighbours.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bierguard_codecs::CodePoints;
use bierguard_codecs::isis::{LspHeader, LspId, Pdu, Scope, SystemId, Tlv};
use bierguard_codecs::ospf::{LsaHeader, RawLsa, RawUpdate, Version};
use bierguard_codecs::ospfv2::ls_type::OPAQUE_LINK;
use nix::net::if_::if_nametoindex;
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{Instant, interval};

use super::socket::{IgpSocket, MAX_PACKET_LEN};
use crate::companion::Keys;
use crate::daemon::Error;
use crate::lsdb::{Arrival, Igp, Lsdb};

/// The most memory for what is heard on one interface, and what an entry takes besides its octets.
const MAX_BYTES: usize = 1 << 20;
const OVERHEAD: usize = 256;
/// Everything before an LSP's flags, which changes with each refresh.
const LSP_HEADER: usize = 26;
const DO_NOT_AGE: u16 = 0x8000;

/// Learns from IS-IS hellos, circuit-scope LSPs and OSPFv2 link-scope opaque LSAs. It sends nothing,
/// and ends when it is dropped.
#[derive(Debug)]
pub struct Listener {
    circuits: Vec<Arc<Circuit>>,
    changed: Arc<Notify>,
    _tasks: JoinSet<()>,
}

impl Listener {
    /// Starts tasks in the current tokio runtime. An interface that is missing is waited for.
    ///
    /// With keys, it ignores what fails their check.
    pub fn start(
        igp: Igp,
        interfaces: &[String],
        keys: Keys,
        points: CodePoints,
    ) -> Result<Self, Error> {
        let mut circuits = Vec::new();
        let mut tasks = JoinSet::new();
        let changed = Arc::default();
        let start = Instant::now();
        for name in interfaces {
            let circuit = Arc::new(Circuit {
                igp,
                name: name.clone(),
                keys: keys.clone(),
                points,
                heard: Mutex::default(),
                changed: Arc::clone(&changed),
            });
            tasks.spawn(Arc::clone(&circuit).listen(circuit.open()?, start));
            circuits.push(circuit);
        }
        Ok(Self {
            circuits,
            changed,
            _tasks: tasks,
        })
    }

    /// Waits until something is learned, changed or forgotten. Cancel-safe.
    pub async fn changed(&self) {
        self.changed.notified().await;
    }

    /// Adds what it knows to a database. The interfaces are circuits 1, 2 and so on.
    pub fn offer_to(&self, lsdb: &mut Lsdb) {
        for (one, circuit) in self.circuits.iter().zip(1..) {
            for (key, item) in &one.heard().items {
                let arrival = Arrival {
                    time: item.time,
                    circuit,
                };
                // Each was decoded that far when it arrived.
                if let Key::Lsa(area, ..) = *key {
                    let lsa = RawLsa::peek(&item.bytes, Version::V2);
                    _ = lsa.map(|lsa| lsdb.insert_ospfv2_lsa(area, &lsa, arrival));
                } else {
                    _ = lsdb.insert_isis(&item.bytes, arrival);
                }
            }
        }
    }
}

#[derive(Debug)]
struct Circuit {
    igp: Igp,
    name: String,
    keys: Keys,
    points: CodePoints,
    heard: Mutex<Heard>,
    changed: Arc<Notify>,
}

impl Circuit {
    fn heard(&self) -> MutexGuard<'_, Heard> {
        self.heard.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn index(&self) -> Option<u32> {
        if_nametoindex(self.name.as_str()).ok()
    }

    fn open(&self) -> Result<Option<(u32, IgpSocket)>, Error> {
        let open = |index| Ok((index, IgpSocket::tap(self.igp, index, &self.name)?));
        self.index().map(open).transpose()
    }

    async fn listen(self: Arc<Self>, mut socket: Option<(u32, IgpSocket)>, start: Instant) {
        let (mut buffer, mut ticks) = (vec![0; MAX_PACKET_LEN], interval(Duration::from_secs(1)));
        loop {
            let has_changed = tokio::select! {
                Some(received) = async { Some(socket.as_ref()?.1.receive(&mut buffer).await) } => {
                    socket.take_if(|_| received.is_err());
                    matches!(received, Ok(Some(packet)) if self.hear(start.elapsed(), packet))
                }
                _ = ticks.tick() => {
                    if socket.as_ref().map(|(index, _)| *index) != self.index() {
                        socket = self.open().ok().flatten();
                    }
                    self.heard().expire(start.elapsed())
                }
            };
            if has_changed {
                self.changed.notify_one();
            }
        }
    }

    /// True if something has changed.
    fn hear(&self, now: Duration, packet: &[u8]) -> bool {
        let (items, verdict) = match self.igp {
            Igp::Isis => (
                Vec::from_iter(isis(now, packet, &self.points)),
                self.keys.check_isis(packet),
            ),
            _ => (ospf(now, packet), self.keys.check_ospf(packet)),
        };
        let mut heard = self.heard();
        if let Err(error) = verdict {
            if items.iter().any(|(_, item)| item.is_in_force()) {
                heard.warn(
                    &self.name,
                    format!("a packet fails authentication: {error}"),
                );
            }
            return false;
        }
        let mut has_changed = false;
        for (key, item) in items {
            match heard.offer(key, item) {
                Some(is_news) => has_changed |= is_news,
                None => heard.warn(
                    &self.name,
                    format!("more than {MAX_BYTES} octets were heard"),
                ),
            }
        }
        has_changed
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    /// With the level, on a LAN.
    Hello(SystemId, Option<Scope>),
    Lsp(Scope, LspId),
    /// Area, advertising router and Link State ID.
    Lsa(Ipv4Addr, Ipv4Addr, Ipv4Addr),
}

#[derive(Debug)]
struct Item {
    bytes: Vec<u8>,
    /// The part that a mere refresh leaves as it is.
    essence: Vec<u8>,
    sequence: i64,
    time: Duration,
    /// Zero in a withdrawal.
    lifetime: Duration,
}

impl Item {
    fn new(time: Duration, bytes: &[u8], essence: &[u8], sequence: i64, seconds: u16) -> Self {
        Self {
            bytes: bytes.to_vec(),
            essence: essence.to_vec(),
            sequence,
            time,
            lifetime: Duration::from_secs(seconds.into()),
        }
    }

    fn is_in_force(&self) -> bool {
        !self.lifetime.is_zero()
    }

    fn size(&self) -> usize {
        OVERHEAD + self.bytes.len() + self.essence.len()
    }
}

fn isis(now: Duration, bytes: &[u8], points: &CodePoints) -> Option<(Key, Item)> {
    if LspHeader::is_lsp(bytes) {
        let lsp = LspHeader::peek(bytes).ok();
        let lsp = lsp.filter(|lsp| lsp.scope.is_circuit() && !lsp.checksum.is_bad())?;
        let bytes = bytes.get(..lsp.length)?;
        let essence = bytes.get(LSP_HEADER..)?;
        let sequence = lsp.sequence.into();
        let item = Item::new(now, bytes, essence, sequence, lsp.lifetime);
        return Some((Key::Lsp(lsp.scope, lsp.id), item));
    }
    let pdu = Pdu::decode(bytes, points).ok()?;
    let (key, holding_time) = match &pdu {
        Pdu::LanHello(hello) => (
            Key::Hello(hello.source, Some(hello.scope)),
            hello.holding_time,
        ),
        Pdu::P2pHello(hello) => (Key::Hello(hello.source, None), hello.holding_time),
        _ => return None,
    };
    // Only these matter in a hello, and one without them withdraws them.
    let is_egress = |tlv: &&Tlv| matches!(tlv, Tlv::BackupEgressBp(_) | Tlv::BackupEgress(_));
    let egress = Vec::from_iter(pdu.tlvs().iter().filter(is_egress));
    let seconds = if egress.is_empty() { 0 } else { holding_time };
    let essence = serde_json::to_vec(&egress).ok()?;
    Some((key, Item::new(now, bytes, &essence, 0, seconds)))
}

fn ospf(now: Duration, packet: &[u8]) -> Vec<(Key, Item)> {
    let Ok(Some(update)) = RawUpdate::split(packet, Version::V2) else {
        return Vec::new();
    };
    let area = update.area;
    let item = |lsa: RawLsa| {
        let LsaHeader {
            id,
            age,
            sequence,
            advertising_router,
            ..
        } = lsa.header;
        let seconds = LsaHeader::MAX_AGE.saturating_sub(age & !DO_NOT_AGE);
        let essence = &lsa.bytes[LsaHeader::LENGTH..];
        let item = Item::new(now, lsa.bytes, essence, sequence.into(), seconds);
        (Key::Lsa(area, advertising_router, id), item)
    };
    let is_wanted = |lsa: &RawLsa| lsa.header.ls_type == OPAQUE_LINK && !lsa.checksum().is_bad();
    update
        .map_while(Result::ok)
        .filter(is_wanted)
        .map(item)
        .collect()
}

/// What is in force on one circuit.
#[derive(Debug, Default)]
struct Heard {
    items: BTreeMap<Key, Item>,
    bytes: usize,
    last_warning: String,
}

impl Heard {
    /// Whether the item is news, or `None` if there is no room for it.
    fn offer(&mut self, key: Key, new: Item) -> Option<bool> {
        let old = self.items.get(&key);
        if old.is_some_and(|old| old.sequence > new.sequence) {
            return Some(false);
        }
        let new = Some(new).filter(Item::is_in_force);
        let is_news = old.map(|old| &old.essence) != new.as_ref().map(|new| &new.essence);
        let bytes = self.bytes - old.map_or(0, Item::size) + new.as_ref().map_or(0, Item::size);
        self.bytes = (bytes <= MAX_BYTES).then_some(bytes)?;
        match new {
            Some(new) => self.items.insert(key, new),
            None => self.items.remove(&key),
        };
        Some(is_news)
    }

    /// True if something has aged out.
    fn expire(&mut self, now: Duration) -> bool {
        let aged = (self.items).extract_if(.., |_, item| item.time + item.lifetime < now);
        let freed: usize = aged.map(|(_, item)| item.size()).sum();
        self.bytes -= freed;
        freed > 0
    }

    fn warn(&mut self, interface: &str, problem: String) {
        if problem != self.last_warning {
            tracing::warn!(interface, "ignored: {problem}");
            self.last_warning = problem;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(number: u32) -> Key {
        Key::Lsa(0.into(), number.into(), 0.into())
    }

    fn item(essence: &[u8], sequence: i64, seconds: u16) -> Item {
        Item::new(Duration::ZERO, &[0; 1000], essence, sequence, seconds)
    }

    #[test]
    fn only_a_new_content_or_its_withdrawal_is_news() {
        let mut heard = Heard::default();
        let offers = [
            (b"a", 2, 9),
            (b"a", 3, 9),
            (b"b", 1, 9),
            (b"b", 4, 9),
            (b"b", 4, 0),
            (b"b", 4, 0),
        ];
        let news = offers.map(|(text, n, seconds)| heard.offer(key(1), item(text, n, seconds)));
        assert_eq!(news, [true, false, false, true, true, false].map(Some));
    }

    #[test]
    fn a_full_circuit_takes_refreshes_and_has_room_again_after_ageing() {
        let mut heard = Heard::default();
        let taken = (0..5000).filter_map(|number| heard.offer(key(number), item(b"", 1, 9)));
        assert!((500..MAX_BYTES / 1000).contains(&taken.count()));
        assert_eq!(heard.offer(key(0), item(b"", 2, 20)), Some(false));
        assert!(heard.expire(Duration::from_secs(10)));
        assert_eq!(heard.items.len(), 1);
        assert_eq!(heard.offer(key(4999), item(b"", 1, 9)), Some(true));
    }
}
