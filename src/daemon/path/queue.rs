//! The transmit queue of one destination, sent with `sendmmsg` when the batch ends.
//!
//! On UDP, consecutive packets of equal length form one message, which the kernel segments (GSO).

use std::ops::Range;

use bierguard_codecs::mpls::LabelEntry;
use nix::errno::Errno;

use crate::daemon::counters::{Counters, Culprit, DropReason, NeighborCounters, Traffic};
use crate::daemon::data_plane::TxSocket;
use crate::daemon::sys::{self, BATCH};

/// The room in a queue, in octets. Any one packet fits.
const CAPACITY: usize = 128 << 10;
/// What every kernel with UDP segmentation takes as one message.
const MAX_SEGMENTS: usize = 64;
const MAX_OCTETS: usize = 65_000;

pub struct Queue<'a> {
    tx_socket: &'a TxSocket,
    sent: &'a Traffic,
    counters: &'a Counters,
    /// The neighbour that it leads to, if any.
    neighbor: Option<&'a NeighborCounters>,
    /// The TOS octet of the IP header around the packets that are pushed next.
    pub tos: u8,
    bytes: Box<[u8]>,
    used: usize,
    runs: Vec<GsoBatch>,
    /// Completes each packet once all of it is written.
    finish: Option<fn(&mut [u8])>,
}

/// Packets of one length, end to end.
struct GsoBatch {
    start: usize,
    packet_len: usize,
    count: usize,
    tos: u8,
}

impl GsoBatch {
    fn range(&self) -> Range<usize> {
        self.start..self.start + self.packet_len * self.count
    }

    fn has_room(&self) -> bool {
        self.count < MAX_SEGMENTS
            && (1..=MAX_OCTETS).contains(&(self.packet_len * (self.count + 1)))
    }
}

impl<'a> Queue<'a> {
    pub fn new(tx_socket: &'a TxSocket, sent: &'a Traffic, counters: &'a Counters) -> Self {
        Self {
            tx_socket,
            sent,
            counters,
            neighbor: None,
            tos: 0,
            bytes: vec![0; CAPACITY].into(),
            used: 0,
            runs: Vec::with_capacity(BATCH),
            finish: None,
        }
    }

    /// The queue to a neighbour, whose drops are counted against it.
    pub fn to_neighbor(
        tx_socket: &'a TxSocket,
        neighbor: &'a NeighborCounters,
        counters: &'a Counters,
    ) -> Self {
        Self {
            neighbor: Some(neighbor),
            ..Self::new(tx_socket, &neighbor.sent, counters)
        }
    }

    /// For a socket that takes one packet a message.
    pub fn finishing_with(self, finish: fn(&mut [u8])) -> Self {
        let finish = Some(finish);
        Self { finish, ..self }
    }

    /// Adds a packet of at most 65,535 octets, and returns the room before its `tail`.
    #[inline]
    pub fn push(&mut self, head: usize, tail: &[u8]) -> &mut [u8] {
        let packet_len = head + tail.len();
        if self.used + packet_len > CAPACITY || self.runs.len() == BATCH {
            self.flush();
        }
        let start = self.used;
        match self.runs.last_mut() {
            Some(run)
                if self.tx_socket.segments
                    && (run.packet_len, run.tos) == (packet_len, self.tos)
                    && run.has_room() =>
            {
                run.count += 1
            }
            _ => self.runs.push(GsoBatch {
                start,
                packet_len,
                count: 1,
                tos: self.tos,
            }),
        }
        self.used += packet_len;
        let (head, rest) = self.bytes[start..self.used].split_at_mut(head);
        rest.copy_from_slice(tail);
        head
    }

    /// Sends everything. What the kernel refuses is counted, and costs no other packet.
    pub fn flush(&mut self) {
        if let Some(finish) = self.finish {
            (self.runs.iter()).for_each(|run| finish(&mut self.bytes[run.range()]));
        }
        let mut rest = &self.runs[..];
        while let [first, ..] = rest {
            let done = match self.send(rest) {
                Ok(done) => done.max(1),
                // Either the packets are too long or the route cannot do GSO. Sending them singly
                // shows which.
                Err(Errno::EINVAL | Errno::EIO | Errno::EMSGSIZE) if first.count > 1 => {
                    self.send_singly(first);
                    1
                }
                Err(error) => {
                    self.count_drop(first, error);
                    1
                }
            };
            rest = &rest[done..];
        }
        self.runs.clear();
        self.used = 0;
    }

    fn send(&self, runs: &[GsoBatch]) -> Result<usize, Errno> {
        let messages = runs
            .iter()
            .map(|run| (&self.bytes[run.range()], run.packet_len, run.tos));
        let done = sys::send_with_tos(&self.tx_socket.fd, &self.tx_socket.to, messages)?;
        for run in &runs[..done] {
            self.sent.add(run.count, run.range().len());
        }
        Ok(done)
    }

    fn send_singly(&self, run: &GsoBatch) {
        for start in run.range().step_by(run.packet_len) {
            let one = [GsoBatch {
                start,
                count: 1,
                ..*run
            }];
            if let Err(error) = self.send(&one) {
                self.count_drop(&one[0], error);
            }
        }
    }

    fn count_drop(&self, run: &GsoBatch, error: Errno) {
        let culprit = self.neighbor.map(|neighbor| Culprit {
            neighbor,
            label: LabelEntry::split(&self.bytes[run.range()]).map(|(top, _)| top.label),
        });
        match error {
            Errno::EMSGSIZE => self.counters.oversized(run.packet_len, culprit),
            Errno::EAGAIN | Errno::ENOBUFS => {
                self.counters
                    .count(DropReason::QueueFull, run.count, culprit)
            }
            _ => self
                .counters
                .count(DropReason::SendFailed, run.count, culprit),
        }
    }
}
