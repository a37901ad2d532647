//! The update process on a point-to-point circuit (ISO 10589 section 7.3.15, as in RFC 1142).
//!
//! The companion lists its database in CSNPs, which makes the speaker send what is missing. It
//! acknowledges LSPs in PSNPs, and requests there the LSPs that the speaker has listed but not
//! sent. It is synchronised once it has the speaker's own LSP, no request is open, and either the
//! speaker's CSNPs have covered all LSP IDs or nothing new has come for a while.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::Duration;

use bierguard_codecs::isis::{
    Csnp, Lsp, LspEntry, LspFlags, LspHeader, LspId, Neighbor, NodeId, Pdu, Psnp, PurgeOriginator,
    Scope, SystemId, Tlv,
};
use bierguard_codecs::{Checksum, Recency};

use super::Machine;
use crate::companion::mirror::Stored;
use crate::companion::{Event, RETRANSMIT};

/// Everything before an LSP's flags.
pub(super) const CHANGING_HEADER: usize = 26;
pub(super) const REFRESH: Duration = Duration::from_secs(900);
const ZERO_AGE: Duration = Duration::from_secs(60);
const LIFETIME: u16 = 1200;
/// The pause once sequence numbers have run out (ISO 10589 section 7.3.16.1).
pub(super) const SEQUENCE_WRAP_PAUSE: Duration =
    Duration::from_secs(LIFETIME as u64 + ZERO_AGE.as_secs());
const CSNP_INTERVAL: Duration = Duration::from_secs(10);

/// A speaker need not send CSNPs. Then the database counts as complete after this long with no new
/// LSP, in which the companion sends its own CSNPs up to three times.
const SYNC_QUIET_TIME: Duration = Duration::from_millis(2500);

/// The highest metric that SPF still uses, so that the two-way check passes (RFC 5305 section 3).
const METRIC: u32 = 0xFF_FFFE;

const ENTRIES_PER_TLV: usize = 15;
const FIRST: LspId = filled(0);
const LAST: LspId = filled(u8::MAX);

const fn filled(octet: u8) -> LspId {
    LspId {
        node: NodeId {
            system: SystemId([octet; 6]),
            pseudonode: octet,
        },
        fragment: octet,
    }
}

fn number(id: LspId) -> u64 {
    let [a, b, c, d, e, f] = id.node.system.0;
    u64::from_be_bytes([a, b, c, d, e, f, id.node.pseudonode, id.fragment])
}

fn after(id: LspId) -> LspId {
    let [system @ .., pseudonode, fragment] = number(id).saturating_add(1).to_be_bytes();
    LspId {
        node: NodeId {
            system: SystemId(system),
            pseudonode,
        },
        fragment,
    }
}

/// How far the exchange of databases has come.
#[derive(Debug, Default)]
pub(super) struct Sync {
    pub is_done: bool,
    /// The speaker's CSNPs have listed everything up to here, with no gap.
    listed: Option<LspId>,
    last_new_lsp: Option<Duration>,
    next_csnp: Duration,
    next_request: Duration,
}

/// The recency of one of the companion's own LSPs.
pub(super) fn own_recency(sequence: i64, is_withdrawn: bool, checksum: u16) -> Recency {
    let lifetime = if is_withdrawn { 0 } else { LIFETIME };
    Recency::of_lsp(sequence as u32, lifetime, checksum)
}

fn stored(now: Duration, bytes: &[u8]) -> Result<(Scope, LspEntry, Stored), String> {
    let header = LspHeader::peek(bytes).map_err(|error| format!("a malformed LSP: {error}"))?;
    if header.checksum.is_bad() && header.lifetime > 0 {
        return Err("an LSP has a bad checksum".to_owned());
    }
    let entry = LspEntry {
        lifetime: header.lifetime,
        id: header.id,
        sequence: header.sequence,
        checksum: header.checksum.value(),
    };
    let expires = now
        + if header.lifetime == 0 {
            ZERO_AGE
        } else {
            Duration::from_secs(header.lifetime.into())
        };
    let stored = Stored {
        instance: Recency::from(&entry),
        checksum: entry.checksum,
        bytes: bytes[..header.length.min(bytes.len())].to_vec(),
        expires,
    };
    Ok((header.scope, entry, stored))
}

fn entry_tlvs(entries: &[LspEntry]) -> Vec<Tlv> {
    entries
        .chunks(ENTRIES_PER_TLV)
        .map(|chunk| Tlv::LspEntries(chunk.to_vec()))
        .collect()
}

impl Machine {
    fn is_own(&self, id: LspId) -> bool {
        id.node == NodeId::from(self.system())
    }

    /// Rebuilds the companion's own LSP fragments, or withdraws them if it is stopping.
    pub(in crate::companion) fn originate(&mut self) {
        let Some(peer) = self.adjacent().filter(|_| !self.is_stopping) else {
            return if self.is_stopping {
                self.own.set(BTreeMap::new())
            };
        };
        let speaker = Neighbor {
            id: peer.system.into(),
            metric: METRIC,
            sub_tlvs: Vec::new(),
        };
        let stub = [
            Tlv::AreaAddresses(peer.areas.clone()),
            Tlv::Protocols(peer.protocols.clone()),
            Tlv::ExtendedIsReach(vec![speaker]),
        ];
        let address = self.settings.address;
        let tlvs = stub
            .into_iter()
            // RFC 1195 section 5.2.
            .chain(address.map(|address| Tlv::Ipv4Addresses(vec![address.addr()])))
            .chain(self.content.iter().cloned())
            .collect();
        match crate::originate::pack(tlvs, self.settings.max_body_len(), |tlv| {
            tlv.encoded_len(&self.settings.points)
        }) {
            Ok(fragments) if fragments.len() <= 256 => {
                self.own.set((0..=u8::MAX).zip(fragments).collect())
            }
            Ok(_) => self
                .events
                .refuse("what is to be advertised does not fit 256 fragments"),
            Err(error) => self
                .events
                .refuse(format!("cannot encode what is to be advertised: {error}")),
        }
    }

    pub(super) fn receive_lsp(&mut self, bytes: &[u8]) -> Result<(), String> {
        let (scope, entry, stored) = stored(self.now, bytes)?;
        if self.adjacent().is_none_or(|peer| peer.level != scope) {
            return Ok(());
        }
        let before = self.mirror.get(entry.id);
        if self.is_own(entry.id) {
            self.own
                .note_speaker_instance(entry.id.fragment, stored.instance, || Some(Vec::new()));
        } else if !self.mirror.receive(entry.id, stored)? {
            return Ok(());
        } else if before.is_none() && entry.lifetime == 0 {
            // The purge of an unknown LSP is only acknowledged (ISO 10589 section 7.3.16.4).
            self.mirror.remove(entry.id);
        }
        if let Some(peer) = self
            .peer
            .as_mut()
            .filter(|_| before != self.mirror.get(entry.id))
        {
            peer.sync.last_new_lsp = Some(self.now);
        }
        self.acknowledgements.push(entry);
        Ok(())
    }

    /// A CSNP has a `range`, in which it lists all that the speaker has.
    pub(super) fn receive_snp(
        &mut self,
        scope: Scope,
        source: NodeId,
        tlvs: &[Tlv],
        range: Option<RangeInclusive<LspId>>,
    ) -> Result<(), String> {
        if self
            .adjacent()
            .is_none_or(|peer| (peer.level, peer.system) != (scope, source.system))
        {
            return Ok(());
        }
        let mut listed = BTreeSet::new();
        for entry in tlvs.iter().flat_map(|tlv| {
            if let Tlv::LspEntries(entries) = tlv {
                entries.as_slice()
            } else {
                &[]
            }
        }) {
            listed.insert(entry.id);
            match (self.is_own(entry.id), entry.sequence) {
                (true, 0) if self.mirror.get(entry.id).is_none() => {}
                (true, _) => {
                    self.own
                        .note_speaker_instance(entry.id.fragment, entry.into(), || Some(Vec::new()))
                }
                // Sequence number 0 is a request, so the speaker no longer has this LSP.
                (false, 0) => self.mirror.remove(entry.id),
                (false, _) => self.mirror.request(entry.id, entry.into())?,
            }
        }
        if let Some((range, peer)) = range.zip(self.peer.as_mut()) {
            self.mirror
                .retain_requests(|id| !range.contains(&id) || listed.contains(&id));
            if *range.start() <= peer.sync.listed.map_or(FIRST, after) {
                peer.sync.listed = peer.sync.listed.max(Some(*range.end()));
            }
        }
        Ok(())
    }

    pub(super) fn update(&mut self) {
        let (now, Some(scope)) = (self.now, self.adjacent().map(|peer| peer.level)) else {
            return;
        };
        self.mirror.expire(now);
        self.flood_own(scope);
        let Some(peer) = &mut self.peer else {
            return;
        };
        let sync = &mut peer.sync;
        let has_speaker = self
            .mirror
            .get(LspId {
                node: peer.system.into(),
                fragment: 0,
            })
            .is_some();
        let is_quiet = sync
            .last_new_lsp
            .is_some_and(|last| now >= last + SYNC_QUIET_TIME);
        let has_changed = self.mirror.take_change();
        if !sync.is_done
            && has_speaker
            && self.mirror.is_complete()
            && (sync.listed == Some(LAST) || is_quiet)
        {
            sync.is_done = true;
            // Reoriginate: the speaker may hold an identical LSP from an earlier run, which would
            // expire before our refresh.
            self.own.restart();
            self.events.push(Event::Synchronised);
        } else if sync.is_done && has_changed {
            self.events.push(Event::Changed);
        }

        let mut entries = std::mem::take(&mut self.acknowledgements);
        if sync.next_request <= now && !self.mirror.is_complete() {
            sync.next_request = now + RETRANSMIT;
            entries.extend(self.mirror.requests().take(1000).map(|id| LspEntry {
                lifetime: 0,
                id,
                sequence: 0,
                checksum: 0,
            }));
        }
        let lists_all = sync.next_csnp <= now;
        if lists_all {
            sync.next_csnp = now
                + if sync.is_done {
                    CSNP_INTERVAL
                } else {
                    RETRANSMIT
                };
        }
        let source = self.system().into();
        let per_pdu = self.settings.max_body_len() / 256 * ENTRIES_PER_TLV;
        for chunk in entries.chunks(per_pdu) {
            self.send(entry_tlvs(chunk), |tlvs| {
                Pdu::Psnp(Psnp {
                    scope,
                    source,
                    tlvs,
                    framing: Default::default(),
                })
            });
        }
        if lists_all {
            self.send_csnps(scope, per_pdu);
        }
    }

    /// Lists the whole database in CSNPs, which makes the speaker send what is missing.
    fn send_csnps(&mut self, scope: Scope, per_pdu: usize) {
        let entry = |(id, stored): (LspId, &Stored)| {
            let left = stored
                .expires
                .saturating_sub(self.now)
                .as_secs()
                .clamp(1, u16::MAX.into()) as u16;
            LspEntry {
                lifetime: if stored.instance.is_withdrawn() {
                    0
                } else {
                    left
                },
                id,
                sequence: stored.instance.sequence() as u32,
                checksum: stored.checksum,
            }
        };
        let entries = Vec::from_iter(self.mirror.iter().map(entry));
        let source = self.system().into();
        let mut rest = entries.as_slice();
        let mut start = FIRST;
        loop {
            let (chunk, later) = rest.split_at(rest.len().min(per_pdu));
            let end = chunk
                .last()
                .filter(|_| !later.is_empty())
                .map_or(LAST, |entry| entry.id);
            self.send(entry_tlvs(chunk), |tlvs| {
                Pdu::Csnp(Csnp {
                    scope,
                    source,
                    start,
                    end,
                    tlvs,
                    framing: Default::default(),
                })
            });
            rest = later;
            start = after(end);
            if rest.is_empty() {
                return;
            }
        }
    }

    /// The Purge Originator and hostname TLVs of a purge (RFC 6232 sections 3 and 4). A signed
    /// purge has neither, because a speaker that knows only RFC 5304 would refuse it (RFC 8918
    /// section 3.2).
    fn purge_tlvs(&self) -> Vec<Tlv> {
        if !self.settings.keys.is_empty() {
            return Vec::new();
        }
        let originator = Tlv::PurgeOriginator(PurgeOriginator {
            count: 1,
            originator: self.system(),
            received_from: None,
        });
        let name = self
            .content
            .iter()
            .find(|tlv| matches!(tlv, Tlv::Hostname(_)));
        [originator].into_iter().chain(name.cloned()).collect()
    }

    fn flood_own(&mut self, scope: Scope) {
        let now = self.now;
        let node = self.system().into();
        let purge = self.purge_tlvs();
        let Self {
            own,
            settings,
            mirror,
            outbox,
            ..
        } = self;
        // The IS type is 1 at level 1 and 3 at level 2.
        let flags = LspFlags::OVERLOAD
            | LspFlags::L1
            | if scope == Scope::L2 {
                LspFlags::L2
            } else {
                LspFlags::empty()
            };
        own.flood(now, |due| {
            let (lifetime, tlvs) = if due.is_withdrawn {
                (0, purge.clone())
            } else {
                (
                    LIFETIME.saturating_sub(due.age.as_secs() as u16).max(1),
                    due.body.clone(),
                )
            };
            let id = LspId {
                node,
                fragment: due.key,
            };
            let sequence = due.sequence as u32;
            let lsp = |tlvs| {
                Pdu::Lsp(Lsp {
                    scope,
                    lifetime,
                    id,
                    sequence,
                    checksum: Checksum::Auto,
                    flags,
                    tlvs,
                    framing: Default::default(),
                })
            };
            let bytes = settings.keys.sign_isis(&settings.points, tlvs, lsp).ok()?;
            let (_, entry, stored) = stored(now, &bytes).ok()?;
            mirror.put(id, stored);
            outbox.push_back(bytes);
            Some(entry.checksum)
        });
    }
}
