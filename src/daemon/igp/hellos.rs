//! Who sends hellos on which of the host's interfaces.
//!
//! A database says who the neighbours are, but not behind which interface, and IS-IS rarely gives
//! their addresses. Hellos do. They are not authenticated here, since each link may have keys of its
//! own: like ARP, they only locate a neighbour that the database vouches for.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bierguard_codecs::isis::{LspHeader, MacAddress, Pdu, Tlv};
use bierguard_codecs::{CodePoints, ospfv2};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{Instant, interval};

use super::socket::{IgpSocket, MAX_PACKET_LEN, Overheard};
use crate::daemon::Error;
use crate::lsdb::Igp;

/// The most senders that are kept for one interface, and the most addresses of each.
const MAX_SENDERS: usize = 512;
const MAX_ADDRESSES: usize = 8;
const OSPF_HELLO: u8 = 1;

/// One sender on one interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Heard {
    pub interface: u32,
    /// Its system ID or router ID.
    pub router: String,
    /// It is on this host.
    pub is_sent: bool,
    pub mac: MacAddress,
    pub addresses: Vec<IpAddr>,
}

/// By interface and then by sender, each with the end of its holding time.
type Senders = BTreeMap<u32, BTreeMap<(String, bool), (Heard, Instant)>>;

/// Listens on every interface until it is dropped. It sends nothing.
#[derive(Debug)]
pub struct Hellos {
    shared: Arc<Shared>,
    _task: JoinSet<()>,
}

#[derive(Debug, Default)]
struct Shared {
    senders: Mutex<Senders>,
    changed: Notify,
}

impl Hellos {
    pub fn start(igp: Igp) -> Result<Self, Error> {
        let socket = IgpSocket::tap(igp, 0, "the host's interfaces")?;
        let (shared, mut task) = (Arc::<Shared>::default(), JoinSet::new());
        task.spawn(Arc::clone(&shared).listen(igp, socket));
        Ok(Self {
            shared,
            _task: task,
        })
    }

    /// Waits until a sender appears, changes or falls silent. Cancel-safe.
    pub async fn changed(&self) {
        self.shared.changed.notified().await;
    }

    pub fn heard(&self) -> Vec<Heard> {
        let senders = self.shared.senders();
        let all = senders.values().flat_map(BTreeMap::values);
        all.map(|(heard, _)| heard.clone()).collect()
    }
}

impl Shared {
    fn senders(&self) -> MutexGuard<'_, Senders> {
        self.senders.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn listen(self: Arc<Self>, igp: Igp, socket: IgpSocket) {
        let (mut buffer, mut ticks) = (vec![0; MAX_PACKET_LEN], interval(Duration::from_secs(1)));
        loop {
            let has_changed = tokio::select! {
                seen = socket.overhear(&mut buffer) => {
                    let hello = seen.ok().flatten().and_then(|seen| read(igp, &seen));
                    hello.is_some_and(|(heard, seconds)| self.insert(heard, seconds))
                }
                _ = ticks.tick() => self.expire(),
            };
            if has_changed {
                self.changed.notify_one();
            }
        }
    }

    /// Returns whether it is news.
    fn insert(&self, heard: Heard, seconds: u32) -> bool {
        let mut senders = self.senders();
        let on_interface = senders.entry(heard.interface).or_default();
        let key = (heard.router.clone(), heard.is_sent);
        if on_interface.len() >= MAX_SENDERS && !on_interface.contains_key(&key) {
            return false;
        }
        let expiry = Instant::now() + Duration::from_secs(seconds.into());
        let old = on_interface.insert(key, (heard.clone(), expiry));
        old.is_none_or(|(old, _)| old != heard)
    }

    /// Returns whether anything was dropped.
    fn expire(&self) -> bool {
        let (now, mut has_changed) = (Instant::now(), false);
        self.senders().retain(|_, on_interface| {
            let before = on_interface.len();
            on_interface.retain(|_, (_, expiry)| *expiry > now);
            has_changed |= on_interface.len() < before;
            !on_interface.is_empty()
        });
        has_changed
    }
}

/// The sender of a hello, and its holding time.
fn read(igp: Igp, seen: &Overheard) -> Option<(Heard, u32)> {
    let points = CodePoints::default();
    let mut addresses = Vec::from_iter(seen.source);
    let (router, seconds) = if igp == Igp::Isis {
        let pdu = Some(seen.packet).filter(|pdu| !LspHeader::is_lsp(pdu));
        let pdu = Pdu::decode(pdu?, &points).ok()?;
        for tlv in pdu.tlvs() {
            match tlv {
                Tlv::Ipv4Addresses(all) => addresses.extend(all.iter().copied().map(IpAddr::from)),
                Tlv::Ipv6Addresses(all) => addresses.extend(all.iter().copied().map(IpAddr::from)),
                _ => {}
            }
        }
        match pdu {
            Pdu::LanHello(hello) => (hello.source.to_string(), hello.holding_time.into()),
            Pdu::P2pHello(hello) => (hello.source.to_string(), hello.holding_time.into()),
            _ => return None,
        }
    } else {
        let packet = Some(seen.packet).filter(|packet| packet.get(1) == Some(&OSPF_HELLO));
        let packet = ospfv2::Packet::decode(packet?, &points).ok()?;
        let ospfv2::Body::Hello(hello) = &packet.body else {
            return None;
        };
        (packet.router_id.to_string(), hello.dead_interval)
    };
    addresses.truncate(MAX_ADDRESSES);
    let heard = Heard {
        interface: seen.interface,
        router,
        is_sent: seen.is_sent,
        mac: seen.mac,
        addresses,
    };
    Some((heard, seconds))
}
