//! Payloads that leave the domain here: to UDP, the TUN device and LANs.

use std::net::IpAddr;

use nix::errno::Errno;

use super::ip::{self, Groups};
use super::listeners::{GroupEntry, Outlet};
use super::queue::Queue;
use crate::daemon::counters::{Counters, DropReason};
use crate::daemon::data_plane::DataPlane;

pub struct Egress<'a> {
    data_plane: &'a DataPlane,
    counters: &'a Counters,
    /// By configured group.
    deliveries: Vec<Option<Queue<'a>>>,
    delivering: Groups,
    /// All configured groups, for their counters.
    configured: Groups,
}

impl<'a> Egress<'a> {
    pub fn new(data_plane: &'a DataPlane, counters: &'a Counters) -> Self {
        let queue = |tx_socket| Queue::new(tx_socket, &counters.delivered, counters);
        let deliveries = data_plane.deliveries.iter();
        let groups = || data_plane.config().groups.iter().enumerate();
        Self {
            data_plane,
            counters,
            deliveries: deliveries.map(|to| to.as_ref().map(queue)).collect(),
            delivering: groups()
                .filter_map(|(at, group)| group.deliver.map(|_| (group.address, at)))
                .collect(),
            configured: groups().map(|(at, group)| (group.address, at)).collect(),
        }
    }

    pub fn flush(&mut self) {
        self.deliveries.iter_mut().flatten().for_each(Queue::flush);
    }

    /// Hands on a payload from the domain. The TUN device gets it even with no listener, since its
    /// kernel knows best.
    pub fn deliver(
        &mut self,
        group: IpAddr,
        entry: Option<&GroupEntry>,
        payload: &[u8],
    ) -> Result<(), DropReason> {
        let mut is_taken = false;
        if let (Some(entry), Some(source)) = (entry, ip::source_of(payload)) {
            let lans = &self.data_plane.edge.lans;
            // A LAN has had the packets of its own sources.
            let others = lans.iter().filter(|port| !port.lan.has_source(source));
            for outlet in others.map(|port| Outlet::Lan(port.lan.index)) {
                let mut local = entry.local.iter();
                if local.any(|local| local.outlet == outlet && local.filter.wants(source)) {
                    self.send_to(outlet, payload);
                    is_taken = true;
                }
            }
        }
        let delivering = self.delivering.find(group);
        match delivering.and_then(|at| self.deliveries[at].as_mut()) {
            Some(queue) => _ = queue.push(0, ip::unwrap(payload).ok_or(DropReason::BadPayload)?),
            None if self.data_plane.tun.is_some() => self.send_to(Outlet::Tun, payload),
            None if is_taken => {}
            None => return Err(DropReason::NoGroup),
        }
        self.count(group, entry, payload);
        Ok(())
    }

    /// Hands a payload that entered here to the listeners on this router's other interfaces. Returns
    /// whether there are any.
    pub fn switch(
        &self,
        entry: &GroupEntry,
        (group, source): (IpAddr, IpAddr),
        payload: &[u8],
        from: Option<Outlet>,
    ) -> bool {
        let mut is_taken = false;
        for local in &entry.local {
            if !local.is_standby && Some(local.outlet) != from && local.filter.wants(source) {
                self.send_to(local.outlet, payload);
                is_taken = true;
            }
        }
        if is_taken {
            self.count(group, Some(entry), payload);
        }
        is_taken
    }

    fn count(&self, group: IpAddr, entry: Option<&GroupEntry>, payload: &[u8]) {
        let configured = self.configured.find(group);
        let configured = configured.map(|at| &self.data_plane.edge.groups[at]);
        for counters in configured.into_iter().chain(entry.map(|e| &e.counters)) {
            counters.delivered.add(1, payload.len());
        }
    }

    fn send_to(&self, outlet: Outlet, payload: &[u8]) {
        match self.data_plane.send_to(outlet, payload) {
            Ok(()) => self.counters.delivered.add(1, payload.len()),
            Err(Errno::EMSGSIZE) => self.counters.oversized(payload.len(), None),
            Err(Errno::EAGAIN | Errno::ENOBUFS) => {
                self.counters.count_drop(DropReason::QueueFull, 1)
            }
            Err(_) => self.counters.count_drop(DropReason::SendFailed, 1),
        }
    }
}
