//! The run-to-completion packet loop. For traffic it allocates nothing and takes no lock.
//!
//! Each pass polls the sockets, reads one batch from each that is ready, and runs the forwarder on
//! every packet. The copies are queued per neighbour, and sent together at the end of the pass.

use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};

use bierguard_codecs::Label;
use bierguard_codecs::mpls::LabelEntry;
use bierguard_spf::model::EncapsulationKind;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rustc_hash::{FxHashMap, FxHashSet};

use super::ingress::Imposer;
use super::output::{Outputs, SocketOutput};
use super::{Lasting, Outbound};
use crate::daemon::counters::{Counters, Culprit, DropReason};
use crate::daemon::data_plane::{DataPlane, Role, RxSocket};
use crate::daemon::sys::{Arrival, BATCH, Origin};
use crate::daemon::udp_tunnels;
use crate::forward::Discard;

pub struct PacketLoop<'a> {
    /// One for each receive socket, and last the wakeup.
    polled: Vec<PollFd<'a>>,
    rx_sockets: Vec<&'a RxSocket>,
    /// For one IP packet.
    scratch: Box<[u8]>,
    handler: Handler<'a>,
    imposer: Imposer<'a>,
    outputs: Outputs<'a>,
}

struct Handler<'a> {
    data_plane: &'a DataPlane,
    counters: &'a Counters,
    tunnel_sources: FxHashSet<IpAddr>,
}

impl<'a> PacketLoop<'a> {
    pub fn new(data_plane: &'a DataPlane, counters: &'a Counters, wakeup: BorrowedFd<'a>) -> Self {
        let fds = data_plane
            .rx_sockets
            .iter()
            .map(|rx_socket| rx_socket.fd.as_fd());
        Self {
            polled: fds
                .chain([wakeup])
                .map(|fd| PollFd::new(fd, PollFlags::POLLIN))
                .collect(),
            rx_sockets: data_plane.rx_sockets.iter().collect(),
            scratch: vec![0; u16::MAX.into()].into(),
            handler: Handler {
                data_plane,
                counters,
                tunnel_sources: data_plane.tables.tunnel_sources(),
            },
            imposer: Imposer::new(data_plane, counters),
            outputs: Outputs::new(data_plane, counters),
        }
    }

    /// Waits, then handles one batch from each ready socket. Returns false once the wakeup is set.
    pub fn run_once(&mut self, lasting: &mut Lasting) -> bool {
        if poll(&mut self.polled, PollTimeout::NONE).is_err() {
            return true;
        }
        for at in (0..self.rx_sockets.len()).rev() {
            if self.polled[at].any() != Some(false)
                && self.drain(self.rx_sockets[at], lasting) == Err(Errno::EBADFD)
            {
                // The TUN device was deleted, and would be ready for ever.
                self.polled.remove(at);
                self.rx_sockets.remove(at);
            }
        }
        self.outputs.flush();
        self.polled.last().and_then(PollFd::any) == Some(false)
    }

    /// Sends a packet of the overlay.
    pub fn send(&mut self, packet: &Outbound, lasting: &mut Lasting) {
        let mut output =
            SocketOutput::new(&mut self.outputs, &lasting.listeners, &mut lasting.punter);
        self.imposer.send(packet, &mut output);
        self.outputs.flush();
    }

    fn drain(&mut self, rx_socket: &RxSocket, lasting: &mut Lasting) -> Result<(), Errno> {
        let Self {
            handler,
            imposer,
            scratch,
            ..
        } = self;
        let inbox = &mut lasting.inbox;
        let output =
            &mut SocketOutput::new(&mut self.outputs, &lasting.listeners, &mut lasting.punter);
        match &rx_socket.role {
            Role::Port { framing, senders } => {
                for (arrival, bytes) in inbox.receive(&rx_socket.fd)? {
                    handler.receive_from_neighbor(*framing, senders, arrival, bytes, output);
                }
            }
            Role::Tunnel { senders } => {
                for (arrival, bytes) in inbox.receive(&rx_socket.fd)? {
                    handler.receive_from_tunnel(senders, arrival, bytes, output);
                }
            }
            Role::Group(at) => {
                for (arrival, bytes) in inbox.receive(&rx_socket.fd)? {
                    for datagram in packets(arrival, bytes) {
                        imposer.take_datagram((*at, arrival), datagram, scratch, output);
                    }
                }
            }
            Role::Tun => {
                for _ in 0..BATCH {
                    let len = nix::unistd::read(&rx_socket.fd, scratch)?;
                    imposer.take_from_tun(&scratch[..len], output);
                }
            }
            Role::Lan(at) => {
                let lan = &handler.data_plane.edge.lans[*at].lan;
                for (_, frame) in inbox.receive(&rx_socket.fd)? {
                    imposer.take_from_lan(lan, frame, scratch, output);
                }
            }
        }
        Ok(())
    }
}

/// Splits a message that UDP GRO coalesced into its packets. An empty datagram is one packet too.
fn packets<'a>(arrival: &Arrival, bytes: &'a [u8]) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    let empty = bytes.is_empty().then_some(bytes);
    bytes.chunks(arrival.segment.max(1)).chain(empty)
}

/// The BIER packet without MPLS under `label`, or else the packet as it is.
fn without_label(
    label: Label,
    framing: EncapsulationKind,
    packet: &[u8],
) -> (EncapsulationKind, &[u8]) {
    match LabelEntry::split(packet) {
        Some((top, rest))
            if framing == EncapsulationKind::Mpls && top.bottom && top.label == label =>
        {
            (EncapsulationKind::NonMpls, rest)
        }
        _ => (framing, packet),
    }
}

impl Handler<'_> {
    fn receive_from_tunnel(
        &self,
        senders: &FxHashMap<Origin, usize>,
        arrival: &Arrival,
        bytes: &[u8],
        output: &mut SocketOutput,
    ) {
        match udp_tunnels::unwrap(bytes) {
            _ if arrival.origin == Origin::Other => {}
            Some((source, packet)) if self.tunnel_sources.contains(&source) => self
                .receive_from_neighbor(EncapsulationKind::Mpls, senders, arrival, packet, output),
            Some((source, _)) => self.counters.stranger(Origin::Ip(source, 0), 1),
            None => self.counters.count_discard(Discard::Malformed),
        }
    }

    #[inline]
    fn receive_from_neighbor(
        &self,
        framing: EncapsulationKind,
        senders: &FxHashMap<Origin, usize>,
        arrival: &Arrival,
        bytes: &[u8],
        output: &mut SocketOutput,
    ) {
        let count = bytes.len().div_ceil(arrival.segment.max(1)).max(1);
        let sender = senders
            .get(&arrival.origin)
            .or_else(|| match arrival.origin {
                Origin::Ip(address, _) => senders.get(&Origin::Ip(address, 0)),
                _ => None,
            });
        let Some(&from) = sender else {
            // A frame for another host, flooded by a switch or seen in promiscuous mode, is no drop.
            if arrival.origin != Origin::Other {
                self.counters.stranger(arrival.origin, count);
            }
            return;
        };
        let peer = &self.data_plane.peers[from];
        let culprit = || Culprit {
            neighbor: &peer.counters,
            label: LabelEntry::split(bytes).map(|(top, _)| top.label),
        };
        if peer.silence.is_on() {
            return self
                .counters
                .count(DropReason::Silenced, count, Some(culprit()));
        }
        if arrival.truncated {
            return self.counters.oversized(bytes.len(), Some(culprit()));
        }
        peer.counters.received.add(count, bytes.len());
        let tables = &*self.data_plane.tables;
        packets(arrival, bytes).for_each(|packet| {
            let (framing, packet) = match tables.non_mpls_framing {
                Some(label) => without_label(label, framing, packet),
                None => (framing, packet),
            };
            output.begin_packet(from, framing, packet);
            tables
                .forwarder
                .receive(framing, packet, &tables.state, output);
        });
    }
}
