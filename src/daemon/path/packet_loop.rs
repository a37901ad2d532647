//! The run-to-completion packet loop. It allocates nothing and takes no lock.
//!
//! Each pass polls the sockets, reads one batch from each that is ready, and runs the forwarder on
//! every packet. The copies are queued per neighbour, and sent together at the end of the pass.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};

use bierguard_codecs::Label;
use bierguard_codecs::mpls::LabelEntry;
use bierguard_spf::model::EncapsulationKind;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rustc_hash::FxHashMap;

use super::ip::{self, Groups};
use super::output::SocketOutput;
use crate::daemon::counters::{Counters, DropReason};
use crate::daemon::data_plane::{DataPlane, Role, RxSocket};
use crate::daemon::sys::{Arrival, BATCH, Inbox, Origin};
use crate::forward::{Discard, Ingress};

pub struct PacketLoop<'a> {
    /// One for each receive socket, and last the wakeup.
    polled: Vec<PollFd<'a>>,
    rx_sockets: Vec<&'a RxSocket>,
    /// For one IP packet.
    scratch: Box<[u8]>,
    handler: Handler<'a>,
}

struct Handler<'a> {
    data_plane: &'a DataPlane,
    counters: &'a Counters,
    sending: Groups,
    own_address: Option<IpAddr>,
    output: SocketOutput<'a>,
}

impl<'a> PacketLoop<'a> {
    pub fn new(data_plane: &'a DataPlane, counters: &'a Counters, wakeup: BorrowedFd<'a>) -> Self {
        let fds = data_plane
            .rx_sockets
            .iter()
            .map(|rx_socket| rx_socket.fd.as_fd());
        let groups = data_plane.config().groups.iter().enumerate();
        let router = &data_plane.tables.lowered.networks[0].routers
            [data_plane.tables.forwarder.router().index()];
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
                sending: groups
                    .filter(|(_, group)| group.target.is_some())
                    .map(|(at, group)| (group.address, at))
                    .collect(),
                own_address: router.prefix.map(|prefix| prefix.addr()),
                output: SocketOutput::new(data_plane, counters),
            },
        }
    }

    /// Waits, then handles one batch from each ready socket. Returns false once the wakeup is set.
    pub fn run_once(&mut self, inbox: &mut Inbox) -> bool {
        if poll(&mut self.polled, PollTimeout::NONE).is_err() {
            return true;
        }
        for at in (0..self.rx_sockets.len()).rev() {
            if self.polled[at].any() != Some(false)
                && self.drain(self.rx_sockets[at], inbox) == Err(Errno::EBADFD)
            {
                // The TUN device was deleted, and would be ready for ever.
                self.polled.remove(at);
                self.rx_sockets.remove(at);
            }
        }
        self.handler.output.flush();
        self.polled.last().and_then(PollFd::any) == Some(false)
    }

    fn drain(&mut self, rx_socket: &RxSocket, inbox: &mut Inbox) -> Result<(), Errno> {
        let Self {
            handler, scratch, ..
        } = self;
        match &rx_socket.role {
            Role::Port { framing, senders } => {
                for (arrival, bytes) in inbox.receive(&rx_socket.fd)? {
                    handler.receive_from_neighbor(*framing, senders, arrival, bytes);
                }
            }
            Role::Group(at) => {
                for (arrival, bytes) in inbox.receive(&rx_socket.fd)? {
                    handler.receive_from_application(*at, arrival, bytes, scratch);
                }
            }
            Role::Tun => {
                for _ in 0..BATCH {
                    let len = nix::unistd::read(&rx_socket.fd, scratch)?;
                    handler.receive_from_tun(&scratch[..len]);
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
    #[inline]
    fn receive_from_neighbor(
        &mut self,
        framing: EncapsulationKind,
        senders: &FxHashMap<Origin, usize>,
        arrival: &Arrival,
        bytes: &[u8],
    ) {
        let count = bytes.len().div_ceil(arrival.segment.max(1)).max(1);
        let sender = senders
            .get(&arrival.origin)
            .or_else(|| match arrival.origin {
                Origin::Ip(address, _) => senders.get(&Origin::Ip(address, 0)),
                _ => None,
            });
        match sender.map(|&at| &self.data_plane.peers[at]) {
            // A frame for another host, flooded by a switch or seen in promiscuous mode, is no
            // drop.
            None if arrival.origin == Origin::Other => {}
            None => self.counters.count_drop(DropReason::UnknownSender, count),
            Some(peer) if peer.silence.is_on() => {
                self.counters.count_drop(DropReason::Silenced, count)
            }
            Some(_) if arrival.truncated => self.counters.oversized(bytes.len()),
            Some(peer) => {
                peer.counters.received.add(count, bytes.len());
                let tables = &*self.data_plane.tables;
                packets(arrival, bytes).for_each(|packet| {
                    let (framing, packet) = match tables.non_mpls_framing {
                        Some(label) => without_label(label, framing, packet),
                        None => (framing, packet),
                    };
                    tables
                        .forwarder
                        .receive(framing, packet, &tables.state, &mut self.output)
                });
            }
        }
    }

    fn receive_from_application(
        &mut self,
        at: usize,
        arrival: &Arrival,
        bytes: &[u8],
        room: &mut [u8],
    ) {
        let Origin::Ip(address, port) = arrival.origin else {
            return;
        };
        let group = &self.data_plane.config().groups[at];
        let to = SocketAddr::new(group.address.addr(), group.udp_port);
        for datagram in packets(arrival, bytes) {
            match ip::wrap(datagram, (address, port).into(), self.own_address, to, room) {
                Some(packet) => self.originate(at, packet),
                None => self.counters.oversized(datagram.len()),
            }
        }
    }

    fn receive_from_tun(&mut self, packet: &[u8]) {
        match ip::group_of(packet).map(|group| self.sending.find(group)) {
            Some(Some(at)) => self.originate(at, packet),
            Some(None) => self.counters.count_drop(DropReason::NoGroup, 1),
            None => {}
        }
    }

    fn originate(&mut self, at: usize, payload: &[u8]) {
        let tables = &*self.data_plane.tables;
        let group = &tables.config.groups[at];
        let Some(flow) = tables.flows[at]
            .as_ref()
            .filter(|flow| !flow.branches.is_empty())
        else {
            return self.counters.count_discard(Discard::NoRoute);
        };
        self.counters.originated.add(1);
        let proto = ip::proto_of(group.address.addr());
        for branch in &flow.branches {
            let mut packet = Ingress::new(flow.sub_domain, branch.si, &branch.bits, proto, payload);
            packet.entropy = group.entropy;
            packet.ttl = group.ttl;
            packet.entry = branch.entry;
            tables
                .forwarder
                .originate(&packet, &tables.state, &mut self.output);
        }
    }
}
