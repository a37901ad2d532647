//! The update process on a point-to-point circuit (ISO 10589 section 7.3.15, as in RFC 1142).
//!
//! The companion lists its database in CSNPs, which makes the speaker send what is missing. It
//! acknowledges LSPs in PSNPs, and requests there the LSPs that the speaker has listed but not
//! sent. It is synchronised once it has the speaker's own LSP, no request is open, and either the
//! speaker's CSNPs have covered all LSP IDs or nothing new has come for a while.
//!
//! An edge router also floods each new LSP on its other circuits, and sends a neighbour what it lacks.
//! A companion has learned all from its one neighbour, so it sends only its own LSPs.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::time::Duration;

use bierguard_codecs::Recency;
use bierguard_codecs::isis::{
    Csnp, LspEntry, LspHeader, LspId, NodeId, Pdu, Psnp, Scope, SystemId, Tlv,
};

use super::Machine;
use crate::companion::mirror::Stored;
use crate::companion::{Event, RETRANSMIT};

/// Everything before an LSP's flags.
pub(super) const CHANGING_HEADER: usize = 26;
pub(super) const ZERO_AGE: Duration = Duration::from_secs(60);
/// The Remaining Lifetime, which neither the checksum nor a digest covers.
const LIFETIME_FIELD: std::ops::Range<usize> = 10..12;
/// The LLC header before each PDU.
const LLC_LEN: usize = 3;
const CSNP_INTERVAL: Duration = Duration::from_secs(10);

/// A speaker need not send CSNPs. Then the database counts as complete after this long with no new
/// LSP, in which the companion sends its own CSNPs up to three times.
const SYNC_QUIET_TIME: Duration = Duration::from_millis(2500);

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

pub(super) fn stored(now: Duration, bytes: &[u8]) -> Result<(Scope, LspEntry, Stored), String> {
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

/// The Remaining Lifetime to send for a stored LSP.
fn lifetime(stored: &Stored, now: Duration) -> u16 {
    let left = stored.expires.saturating_sub(now).as_secs();
    match stored.instance.is_withdrawn() {
        true => 0,
        false => left.clamp(1, u16::MAX.into()) as u16,
    }
}

impl Machine {
    /// An adjacency has come up. If it is the only one, the database is learned afresh. Otherwise the
    /// neighbour is offered all of it (ISO 10589 section 7.3.17).
    pub(super) fn start_update(&mut self, at: usize) {
        if self.adjacencies().count() == 1 {
            self.mirror.clear();
        } else if let Some(peer) = &mut self.circuits[at].peer {
            peer.sync.last_new_lsp = Some(self.now);
        }
        for (id, _) in self.mirror.iter() {
            self.circuits[at].retransmissions.offer(id);
        }
        self.own.restart();
    }

    /// Notes the instance that a neighbour has. Returns whether it is sent a newer one.
    fn compare(&mut self, at: usize, id: LspId, theirs: Recency) -> bool {
        let floods = self.settings.edge.is_some();
        let retransmissions = &mut self.circuits[at].retransmissions;
        let is_sent = retransmissions.compare(id, self.mirror.get(id), theirs) && floods;
        if is_sent {
            retransmissions.offer(id);
        }
        is_sent
    }

    /// ISO 10589 section 7.3.15.1.
    pub(super) fn receive_lsp(&mut self, at: usize, bytes: &[u8]) -> Result<(), String> {
        let (scope, entry, stored) = stored(self.now, bytes)?;
        if self.adjacent(at).is_none_or(|peer| peer.level != scope) {
            return Ok(());
        }
        let (before, instance) = (self.mirror.get(entry.id), stored.instance);
        let is_outdated = self.compare(at, entry.id, instance);
        if self.is_own(entry.id) {
            self.own
                .note_speaker_instance(entry.id.fragment, instance, || Some(Vec::new()));
        } else if !self.mirror.receive(entry.id, stored)? || is_outdated {
            return Ok(());
        } else if before.is_none() && entry.lifetime == 0 {
            // The purge of an unknown LSP is only acknowledged (ISO 10589 section 7.3.16.4).
            self.mirror.remove(entry.id);
        }
        if before != self.mirror.get(entry.id) {
            for (other, circuit) in self.circuits.iter_mut().enumerate() {
                match &mut circuit.peer {
                    Some(peer) if other == at => peer.sync.last_new_lsp = Some(self.now),
                    Some(peer) if peer.is_up() => circuit.retransmissions.flood(entry.id),
                    _ => {}
                }
            }
        }
        self.circuits[at].acknowledgements.push(entry);
        Ok(())
    }

    /// ISO 10589 section 7.3.15.2. A CSNP has a `range`, in which it lists all that the speaker has.
    pub(super) fn receive_snp(
        &mut self,
        at: usize,
        scope: Scope,
        source: NodeId,
        tlvs: &[Tlv],
        range: Option<RangeInclusive<LspId>>,
    ) -> Result<(), String> {
        if self
            .adjacent(at)
            .is_none_or(|peer| (peer.level, peer.system) != (scope, source.system))
        {
            return Ok(());
        }
        let floods = self.settings.edge.is_some();
        let mut listed = BTreeSet::new();
        for entry in tlvs.iter().flat_map(|tlv| {
            if let Tlv::LspEntries(entries) = tlv {
                entries.as_slice()
            } else {
                &[]
            }
        }) {
            listed.insert(entry.id);
            self.compare(at, entry.id, entry.into());
            match (self.is_own(entry.id), entry.sequence) {
                (true, 0) if self.mirror.get(entry.id).is_none() => {}
                (true, _) => {
                    self.own
                        .note_speaker_instance(entry.id.fragment, entry.into(), || Some(Vec::new()))
                }
                (false, 0) if floods => {}
                // Sequence number 0 is a request, so the speaker no longer has this LSP.
                (false, 0) => self.mirror.remove(entry.id),
                (false, _) => self.mirror.request(at, entry.id, entry.into())?,
            }
        }
        let circuit = &mut self.circuits[at];
        if let Some((range, peer)) = range.zip(circuit.peer.as_mut()) {
            let is_lacking = |id| range.contains(&id) && !listed.contains(&id);
            self.mirror.retain_requests(at, |id| !is_lacking(id));
            for (id, stored) in self.mirror.iter().filter(|_| floods) {
                if is_lacking(id) && !stored.instance.is_withdrawn() {
                    circuit.retransmissions.offer(id);
                }
            }
            if *range.start() <= peer.sync.listed.map_or(FIRST, after) {
                peer.sync.listed = peer.sync.listed.max(Some(*range.end()));
            }
        }
        Ok(())
    }

    pub(super) fn update(&mut self) {
        let Some(scope) = self.adjacencies().next().map(|(_, peer)| peer.level) else {
            return;
        };
        let circuits = &self.circuits;
        let is_owed = |id| circuits.iter().any(|c| c.retransmissions.contains(id));
        self.mirror.expire(self.now, is_owed);
        if !self.is_deferred {
            self.flood_own(scope);
        }
        if self.mirror.take_change() && self.is_synchronised() {
            self.events.push(None, Event::Changed);
        }
        for at in 0..self.circuits.len() {
            if self.is_adjacent(at) {
                self.send_lsps(at);
                self.synchronise(at, scope);
            }
        }
    }

    fn send_lsps(&mut self, at: usize) {
        let (mirror, circuit) = (&self.mirror, &mut self.circuits[at]);
        let room = usize::from(circuit.mtu).saturating_sub(LLC_LEN);
        // One that is too long for the circuit cannot be flooded on it (RFC 3719 section 5).
        let fits = |id| mirror.stored(id).is_some_and(|lsp| lsp.bytes.len() <= room);
        let due = circuit.retransmissions.take_due(self.now, fits);
        for stored in due.into_iter().filter_map(|id| mirror.stored(id)) {
            let mut bytes = stored.bytes.clone();
            bytes[LIFETIME_FIELD].copy_from_slice(&lifetime(stored, self.now).to_be_bytes());
            self.outbox.push_back((at, bytes));
        }
    }

    /// Sends the SNPs that are due on a circuit.
    fn synchronise(&mut self, at: usize, scope: Scope) {
        let (now, was_synchronised) = (self.now, self.is_synchronised());
        let circuit = &mut self.circuits[at];
        let Some(peer) = &mut circuit.peer else {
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
        if !sync.is_done
            && has_speaker
            && self.mirror.is_complete(at)
            && (sync.listed == Some(LAST) || is_quiet)
        {
            sync.is_done = true;
            // Reoriginate: the speaker may hold an identical LSP from an earlier run, which would
            // expire before our refresh.
            if !was_synchronised {
                self.own.restart();
            }
            self.events.push(Some(at), Event::Synchronised);
        }

        let mut entries = std::mem::take(&mut circuit.acknowledgements);
        if sync.next_request <= now && !self.mirror.is_complete(at) {
            sync.next_request = now + RETRANSMIT;
            entries.extend(self.mirror.requests(at).take(1000).map(|id| LspEntry {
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
            self.send(at, entry_tlvs(chunk), |tlvs| {
                Pdu::Psnp(Psnp {
                    scope,
                    source,
                    tlvs,
                    framing: Default::default(),
                })
            });
        }
        if lists_all {
            self.send_csnps(at, scope, per_pdu);
        }
    }

    /// Lists the whole database in CSNPs, which makes the speaker send what is missing.
    fn send_csnps(&mut self, at: usize, scope: Scope, per_pdu: usize) {
        let entry = |(id, stored): (LspId, &Stored)| LspEntry {
            lifetime: lifetime(stored, self.now),
            id,
            sequence: stored.instance.sequence() as u32,
            checksum: stored.checksum,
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
            self.send(at, entry_tlvs(chunk), |tlvs| {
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
}
