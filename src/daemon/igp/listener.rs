//! A passive listener on the router's own ports, for advertisements that are not flooded: TLVs in
//! IS-IS hellos, circuit-scope LSPs and OSPFv2 link-scope LSAs.
//!
//! Each interface has a small database with the newest instance of each LSP or LSA, and the last
//! hello of each router. A purge is kept for a while, so that a late copy cannot bring back what it
//! withdrew.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bierguard_codecs::isis::{LspHeader, LspId, Pdu, Scope, SystemId, Tlv};
use bierguard_codecs::ospf::{LsaHeader, RawLsa, RawUpdate, Version};
use bierguard_codecs::ospfv2::ls_type::OPAQUE_LINK;
use bierguard_codecs::{CodePoints, Recency};
use nix::net::if_::if_nametoindex;
use tokio::sync::Notify;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, interval};

use super::socket::{IgpSocket, MAX_PACKET_LEN};
use crate::companion::{Keys, lsa_recency};
use crate::daemon::Error;
use crate::lsdb::{Arrival, Igp, Lsdb};

/// The most memory for what is heard on one interface, and what an entry takes besides its octets.
const MAX_BYTES: usize = 1 << 20;
const OVERHEAD: usize = 256;
/// Everything before an LSP's flags, which changes with each refresh.
const LSP_HEADER: usize = 26;
/// How long a purge is kept (ISO 10589 section 7.3.16.4).
const ZERO_AGE_LIFETIME: Duration = Duration::from_secs(60);
/// How long a flush is kept. It must be gone before its router can start again from the first
/// sequence number (RFC 2328 section 12.4), since a listener cannot ask for a retransmission.
const MIN_LS_INTERVAL: Duration = Duration::from_secs(5);

/// Learns from IS-IS hellos, circuit-scope LSPs and OSPFv2 link-scope opaque LSAs. It sends nothing,
/// and ends when it is dropped.
#[derive(Debug)]
pub struct Listener {
    igp: Igp,
    keys: Keys,
    points: CodePoints,
    start: Instant,
    circuits: Vec<(Arc<Circuit>, AbortHandle)>,
    changed: Arc<Notify>,
    tasks: JoinSet<()>,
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
        let mut listener = Self {
            igp,
            keys,
            points,
            start: Instant::now(),
            circuits: Vec::new(),
            changed: Arc::default(),
            tasks: JoinSet::new(),
        };
        listener.follow(interfaces)?;
        Ok(listener)
    }

    /// Listens on these interfaces from now on. What it has heard on those that stay is kept.
    pub fn follow(&mut self, interfaces: &[String]) -> Result<(), Error> {
        for name in interfaces {
            if self.circuits.iter().any(|(known, _)| known.name == *name) {
                continue;
            }
            let circuit = Arc::new(Circuit {
                igp: self.igp,
                name: name.clone(),
                keys: self.keys.clone(),
                points: self.points,
                database: Mutex::default(),
                changed: Arc::clone(&self.changed),
            });
            let listening = Arc::clone(&circuit).listen(circuit.open()?, self.start);
            self.circuits.push((circuit, self.tasks.spawn(listening)));
        }
        let gone =
            (self.circuits).extract_if(.., |(circuit, _)| !interfaces.contains(&circuit.name));
        gone.for_each(|(_, task)| task.abort());
        while self.tasks.try_join_next().is_some() {}
        Ok(())
    }

    /// Waits until something is learned, changed or forgotten. Cancel-safe.
    pub async fn changed(&self) {
        self.changed.notified().await;
    }

    /// Adds what it knows to a database. The interfaces are circuits 1, 2 and so on.
    pub fn offer_to(&self, lsdb: &mut Lsdb) {
        for ((one, _), circuit) in self.circuits.iter().zip(1..) {
            let database = one.database();
            for (key, item) in database.items.iter().filter(|(_, item)| item.is_live()) {
                let arrival = Arrival {
                    time: item.time,
                    circuit,
                };
                // This cannot fail: each header was checked on arrival.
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
    database: Mutex<CircuitDb>,
    changed: Arc<Notify>,
}

impl Circuit {
    fn database(&self) -> MutexGuard<'_, CircuitDb> {
        self.database.lock().unwrap_or_else(PoisonError::into_inner)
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
                    matches!(received, Ok(Some(packet)) if self.receive(start.elapsed(), packet))
                }
                _ = ticks.tick() => {
                    if socket.as_ref().map(|(index, _)| *index) != self.index() {
                        socket = self.open().ok().flatten();
                    }
                    self.database().expire(start.elapsed())
                }
            };
            if has_changed {
                self.changed.notify_one();
            }
        }
    }

    /// True if something has changed.
    fn receive(&self, now: Duration, packet: &[u8]) -> bool {
        let (items, verdict) = match self.igp {
            Igp::Isis => (
                Vec::from_iter(isis_item(now, packet, &self.points)),
                self.keys.check_isis(packet),
            ),
            _ => (ospf_items(now, packet), self.keys.check_ospf(packet)),
        };
        let mut database = self.database();
        if let Err(error) = verdict {
            if items.iter().any(|(_, item)| item.is_live()) {
                database.warn(
                    &self.name,
                    format!("a packet fails authentication: {error}"),
                );
            }
            return false;
        }
        let mut has_changed = false;
        for (key, item) in items {
            match database.insert(key, item) {
                Some(is_change) => has_changed |= is_change,
                None => database.warn(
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
    /// The part that stays the same in a refresh.
    content: Vec<u8>,
    /// `None` in a hello, which always replaces the one before.
    recency: Option<Recency>,
    time: Duration,
    /// Zero in a withdrawal.
    lifetime: Duration,
}

impl Item {
    fn new(
        time: Duration,
        bytes: &[u8],
        content: &[u8],
        recency: Option<Recency>,
        seconds: u16,
    ) -> Self {
        Self {
            bytes: bytes.to_vec(),
            content: content.to_vec(),
            recency,
            time,
            lifetime: Duration::from_secs(seconds.into()),
        }
    }

    /// When it is forgotten.
    fn expiry(&self, key: &Key) -> Duration {
        self.time
            + match key {
                Key::Lsp(..) if !self.is_live() => ZERO_AGE_LIFETIME,
                Key::Lsa(..) if !self.is_live() => MIN_LS_INTERVAL,
                _ => self.lifetime,
            }
    }

    fn is_live(&self) -> bool {
        !self.lifetime.is_zero()
    }

    /// What it advertises, or `None` if it is a withdrawal.
    fn advertised(&self) -> Option<&[u8]> {
        self.is_live().then_some(&self.content)
    }

    fn size(&self) -> usize {
        OVERHEAD + self.bytes.len() + self.content.len()
    }
}

fn isis_item(now: Duration, bytes: &[u8], points: &CodePoints) -> Option<(Key, Item)> {
    if LspHeader::is_lsp(bytes) {
        let lsp = LspHeader::peek(bytes).ok();
        let lsp = lsp.filter(|lsp| lsp.scope.is_circuit() && !lsp.checksum.is_bad())?;
        let bytes = bytes.get(..lsp.length)?;
        let content = bytes.get(LSP_HEADER..)?;

        let item = Item::new(now, bytes, content, Some(Recency::from(&lsp)), lsp.lifetime);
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
    // Only the backup egress TLVs matter here. A hello without them withdraws them.
    let is_egress = |tlv: &&Tlv| matches!(tlv, Tlv::BackupEgressBp(_) | Tlv::BackupEgress(_));
    let egress = Vec::from_iter(pdu.tlvs().iter().filter(is_egress));
    let seconds = if egress.is_empty() { 0 } else { holding_time };
    let content = serde_json::to_vec(&egress).ok()?;
    Some((key, Item::new(now, bytes, &content, None, seconds)))
}

fn ospf_items(now: Duration, packet: &[u8]) -> Vec<(Key, Item)> {
    let Ok(Some(update)) = RawUpdate::split(packet, Version::V2) else {
        return Vec::new();
    };
    let area = update.area;
    let item = |lsa: RawLsa| {
        let LsaHeader {
            id,
            age,
            advertising_router,
            ..
        } = lsa.header;
        let seconds = LsaHeader::MAX_AGE.saturating_sub(age & !LsaHeader::DO_NOT_AGE);
        let content = &lsa.bytes[LsaHeader::LENGTH..];
        let item = Item::new(
            now,
            lsa.bytes,
            content,
            Some(lsa_recency(&lsa.header)),
            seconds,
        );
        (Key::Lsa(area, advertising_router, id), item)
    };
    let is_wanted = |lsa: &RawLsa| lsa.header.ls_type == OPAQUE_LINK && !lsa.checksum().is_bad();
    update
        .map_while(Result::ok)
        .filter(is_wanted)
        .map(item)
        .collect()
}

/// What has been heard on one circuit, and has not aged out.
#[derive(Debug, Default)]
struct CircuitDb {
    items: BTreeMap<Key, Item>,
    bytes: usize,
    last_warning: String,
}

impl CircuitDb {
    /// Stores an item unless it is outdated. Returns whether the advertised content has changed, or
    /// `None` if there is no room.
    fn insert(&mut self, key: Key, new: Item) -> Option<bool> {
        let old = self.items.get(&key);
        // Expiry runs only once a second, so `old` may be past its time.
        if let Some(old) = old.filter(|old| new.time < old.expiry(&key)) {
            let is_repeated_withdrawal = !old.is_live() && old.recency == new.recency;
            if old.recency > new.recency || is_repeated_withdrawal {
                return Some(false);
            }
        }
        let is_change = old.and_then(Item::advertised) != new.advertised();
        let new = if new.is_live() {
            Some(new)
        } else {
            // Of a purge only the recency is kept, and of an empty hello nothing.
            new.recency
                .map(|recency| Item::new(new.time, &[], &[], Some(recency), 0))
        };
        let bytes = self.bytes - old.map_or(0, Item::size) + new.as_ref().map_or(0, Item::size);
        self.bytes = (bytes <= MAX_BYTES).then_some(bytes)?;
        match new {
            Some(new) => self.items.insert(key, new),
            None => self.items.remove(&key),
        };
        Some(is_change)
    }

    /// Forgets what has aged out. Returns whether any of it was advertised.
    fn expire(&mut self, now: Duration) -> bool {
        let mut has_changed = false;
        for (_, item) in self
            .items
            .extract_if(.., |key, item| item.expiry(key) < now)
        {
            self.bytes -= item.size();
            has_changed |= item.is_live();
        }
        has_changed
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
    use bierguard_codecs::isis::Lsp;
    use bierguard_codecs::ospfv2::{Body, Lsa, LsaBody, Packet};

    use super::*;

    fn key(number: u32) -> Key {
        Key::Lsa(0.into(), number.into(), 0.into())
    }

    fn item(content: &[u8], sequence: i32, seconds: u16) -> Item {
        let recency = Recency::of_lsa(sequence, LsaHeader::MAX_AGE - seconds, 0);
        Item::new(Duration::ZERO, &[0; 1000], content, Some(recency), seconds)
    }

    #[test]
    fn only_a_new_content_or_its_withdrawal_is_news() {
        let mut database = CircuitDb::default();
        let offers = [
            (b"a", 2, 9),
            (b"a", 3, 9),
            (b"b", 1, 9),
            (b"b", 4, 9),
            (b"b", 4, 0),
            (b"b", 4, 0),
        ];
        let news = offers.map(|(text, n, seconds)| database.insert(key(1), item(text, n, seconds)));
        assert_eq!(news, [true, false, false, true, true, false].map(Some));
    }

    #[test]
    fn a_full_circuit_takes_refreshes_and_has_room_again_after_ageing() {
        let mut database = CircuitDb::default();
        let taken = (0..5000).filter_map(|number| database.insert(key(number), item(b"", 1, 9)));
        assert!((500..MAX_BYTES / 1000).contains(&taken.count()));
        assert_eq!(database.insert(key(0), item(b"", 2, 20)), Some(false));
        assert!(database.expire(Duration::from_secs(10)));
        assert_eq!(database.items.len(), 1);
        assert_eq!(database.insert(key(4999), item(b"", 1, 9)), Some(true));
    }

    fn lsp(now: u64, sequence: u32, lifetime: u16) -> (Key, Item) {
        let lsp = Pdu::Lsp(Lsp {
            scope: Scope::L2_CIRCUIT,
            sequence,
            lifetime,
            ..Lsp::default()
        });
        let points = CodePoints::default();
        let bytes = lsp.encode(&points).unwrap();
        isis_item(Duration::from_secs(now), &bytes, &points).unwrap()
    }

    fn lsa(now: u64, sequence: i32, age: u16) -> (Key, Item) {
        let id = Ipv4Addr::new(10, 0, 0, 1);
        let body = LsaBody::RouterInformation(Vec::new());
        let lsa = Lsa {
            sequence,
            age,
            ..Lsa::new(OPAQUE_LINK, Ipv4Addr::new(4, 0, 0, 0), id, body)
        };
        let packet = Packet::new(id, 0.into(), Body::Update(vec![lsa].into()));
        let bytes = packet.encode(&CodePoints::default()).unwrap();
        ospf_items(Duration::from_secs(now), &bytes).remove(0)
    }

    /// After each item, `+` if something is advertised and `-` if not.
    fn advertised(items: impl IntoIterator<Item = (Key, Item)>) -> String {
        let mut database = CircuitDb::default();
        let step = |(key, item): (Key, Item)| {
            database.expire(item.time);
            database.insert(key, item);
            if database.items.values().any(Item::is_live) {
                '+'
            } else {
                '-'
            }
        };
        items.into_iter().map(step).collect()
    }

    /// ISO 10589 section 7.3.16.4: a purge beats its own number, and is kept for ZeroAgeLifetime.
    #[test]
    fn a_late_copy_does_not_revive_a_purged_lsp() {
        let purged = || [lsp(0, 5, 600), lsp(1, 5, 0)].into_iter();
        let late = [lsp(2, 5, 598), lsp(60, 4, 500)];
        assert_eq!(advertised(purged().chain(late)), "+---");
        assert_eq!(advertised(purged().chain([lsp(2, 6, 600)])), "+-+");
        assert_eq!(advertised(purged().chain([lsp(62, 1, 600)])), "+-+");
        assert_eq!(advertised([lsp(0, 5, 600), lsp(1, 4, 0)]), "++");
    }

    /// RFC 2328 section 13.1. After MinLSInterval the router may start its numbers again.
    #[test]
    fn a_late_copy_does_not_revive_a_flushed_lsa() {
        let first = LsaHeader::INITIAL_SEQUENCE;
        let flushed = || [lsa(0, first + 4, 1), lsa(1, first + 4, 3600)].into_iter();
        let late = [lsa(2, first + 4, 3), lsa(5, first + 3, 9)];
        assert_eq!(advertised(flushed().chain(late)), "+---");
        assert_eq!(advertised(flushed().chain([lsa(2, first + 5, 1)])), "+-+");
        assert_eq!(advertised(flushed().chain([lsa(6, first, 1)])), "+-+");
    }
}
