//! One batch after another: read, forward, send. It allocates nothing and takes no lock.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};

use bierguard_spf::model::EncapsulationKind;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rustc_hash::FxHashMap;

use super::ip::{self, Groups};
use super::sink::Sink;
use crate::daemon::counters::{Counters, Loss};
use crate::daemon::plane::{Inlet, Plane, Role};
use crate::daemon::sys::{Arrival, BATCH, Inbox, Origin};
use crate::forward::{Discard, Ingress};

pub struct Pump<'a> {
    /// One for each inlet, and last the bell.
    polled: Vec<PollFd<'a>>,
    inlets: Vec<&'a Inlet>,
    /// For one IP packet.
    scratch: Box<[u8]>,
    handler: Handler<'a>,
}

struct Handler<'a> {
    plane: &'a Plane,
    counters: &'a Counters,
    sending: Groups,
    own_address: Option<IpAddr>,
    sink: Sink<'a>,
}

impl<'a> Pump<'a> {
    pub fn new(plane: &'a Plane, counters: &'a Counters, bell: BorrowedFd<'a>) -> Self {
        let fds = plane.inlets.iter().map(|inlet| inlet.fd.as_fd());
        let groups = plane.config().groups.iter().enumerate();
        let router =
            &plane.tables.lowered.networks[0].routers[plane.tables.forwarder.router().index()];
        Self {
            polled: fds
                .chain([bell])
                .map(|fd| PollFd::new(fd, PollFlags::POLLIN))
                .collect(),
            inlets: plane.inlets.iter().collect(),
            scratch: vec![0; u16::MAX.into()].into(),
            handler: Handler {
                plane,
                counters,
                sending: groups
                    .filter(|(_, group)| group.target.is_some())
                    .map(|(at, group)| (group.address, at))
                    .collect(),
                own_address: router.prefix.map(|prefix| prefix.addr()),
                sink: Sink::new(plane, counters),
            },
        }
    }

    /// Waits, then handles one batch from each inlet that has any. False once the bell has rung.
    pub fn turn(&mut self, inbox: &mut Inbox) -> bool {
        if poll(&mut self.polled, PollTimeout::NONE).is_err() {
            return true;
        }
        for at in (0..self.inlets.len()).rev() {
            if self.polled[at].any() != Some(false)
                && self.drain(self.inlets[at], inbox) == Err(Errno::EBADFD)
            {
                // The TUN device was deleted, and would be ready for ever.
                self.polled.remove(at);
                self.inlets.remove(at);
            }
        }
        self.handler.sink.flush();
        self.polled.last().and_then(PollFd::any) == Some(false)
    }

    fn drain(&mut self, inlet: &Inlet, inbox: &mut Inbox) -> Result<(), Errno> {
        let Self {
            handler, scratch, ..
        } = self;
        match &inlet.role {
            Role::Port { framing, senders } => {
                for (arrival, bytes) in inbox.receive(&inlet.fd)? {
                    handler.neighbor_sent(*framing, senders, arrival, bytes);
                }
            }
            Role::Group(at) => {
                for (arrival, bytes) in inbox.receive(&inlet.fd)? {
                    handler.application_sent(*at, arrival, bytes, scratch);
                }
            }
            Role::Tun => {
                for _ in 0..BATCH {
                    let len = nix::unistd::read(&inlet.fd, scratch)?;
                    handler.host_sent(&scratch[..len]);
                }
            }
        }
        Ok(())
    }
}

/// The packets that the kernel joined. An empty datagram is one packet too.
fn packets<'a>(arrival: &Arrival, bytes: &'a [u8]) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    let empty = bytes.is_empty().then_some(bytes);
    bytes.chunks(arrival.segment.max(1)).chain(empty)
}

impl Handler<'_> {
    #[inline]
    fn neighbor_sent(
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
        match sender.map(|&at| &self.plane.peers[at]) {
            // Flooded by a switch, or seen because someone captures: not ours to count.
            None if arrival.origin == Origin::Other => {}
            None => self.counters.lose(Loss::Stranger, count),
            Some(peer) if peer.silence.is_on() => self.counters.lose(Loss::Silenced, count),
            Some(_) if arrival.truncated => self.counters.oversized(bytes.len()),
            Some(peer) => {
                peer.counters.received.add(count, bytes.len());
                let tables = &*self.plane.tables;
                packets(arrival, bytes).for_each(|packet| {
                    tables
                        .forwarder
                        .receive(framing, packet, &tables.state, &mut self.sink)
                });
            }
        }
    }

    fn application_sent(&mut self, at: usize, arrival: &Arrival, bytes: &[u8], room: &mut [u8]) {
        let Origin::Ip(address, port) = arrival.origin else {
            return;
        };
        let group = &self.plane.config().groups[at];
        let to = SocketAddr::new(group.address.addr(), group.udp_port);
        for datagram in packets(arrival, bytes) {
            match ip::wrap(datagram, (address, port).into(), self.own_address, to, room) {
                Some(packet) => self.originate(at, packet),
                None => self.counters.oversized(datagram.len()),
            }
        }
    }

    fn host_sent(&mut self, packet: &[u8]) {
        match ip::group_of(packet).map(|group| self.sending.find(group)) {
            Some(Some(at)) => self.originate(at, packet),
            Some(None) => self.counters.lose(Loss::NoGroup, 1),
            None => {}
        }
    }

    fn originate(&mut self, at: usize, payload: &[u8]) {
        let tables = &*self.plane.tables;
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
            (packet.entropy, packet.ttl, packet.entry) = (group.entropy, group.ttl, branch.entry);
            tables
                .forwarder
                .originate(&packet, &tables.state, &mut self.sink);
        }
    }
}
