//! The interfaces on which listeners are learned: a querier for each, and for each IP version.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::{Duration, Instant};

use bierguard_codecs::membership::{Message, Packet};
use ipnet::IpNet;

use crate::daemon::data_plane::DataPlane;
use crate::daemon::path::Outlet;
use crate::daemon::status::QuerierStatus;
use crate::joins::Querier;

/// The sources of queries on the TUN device. The kernel takes them whatever its routes are.
const TUN_ADDRESSES: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::UNSPECIFIED),
    IpAddr::V6(Ipv6Addr::new(0xFE80, 0, 0, 0, 0, 0, 0, 0xB1E4)),
];
/// The TUN device has one host, which reports a leave only when its last listener has gone.
const TUN_LAST_MEMBER_INTERVAL: Duration = Duration::from_millis(200);

pub struct Interface {
    pub name: String,
    pub outlet: Outlet,
    pub querier: Querier,
    /// The kernel's index. A device that is made anew has lost its listeners.
    index: u32,
    subnets: Vec<IpNet>,
    was_forwarder: bool,
    other_querier: Option<IpAddr>,
}

impl Interface {
    /// The interfaces of a data plane. Those that `before` has too are taken from it.
    pub fn all(data_plane: &DataPlane, before: &mut Vec<Self>, now: Instant) -> Vec<Self> {
        let config = data_plane.config();
        let mut all = Vec::new();
        let mut add = |name: &str, outlet, index, address, subnets: &[IpNet]| {
            let mut settings = config.joins.settings;
            if outlet == Outlet::Tun {
                settings.last_member_interval = TUN_LAST_MEMBER_INTERVAL;
            }
            let is_same = |old: &Self| (old.index, old.querier.address()) == (index, address);
            let kept = before.iter().position(is_same);
            let mut interface = kept.map_or_else(
                || Self {
                    name: name.to_owned(),
                    outlet,
                    querier: Querier::new(address, settings, now),
                    index,
                    subnets: Vec::new(),
                    was_forwarder: false,
                    other_querier: None,
                },
                |at| before.swap_remove(at),
            );
            interface.querier.configure(settings);
            interface.subnets = subnets.to_vec();
            all.push(interface);
        };
        if let Some(tun) = &config.tun {
            let index = nix::net::if_::if_nametoindex(tun.name.as_str()).unwrap_or_default();
            for address in TUN_ADDRESSES {
                add(&tun.name, Outlet::Tun, index, address, &[]);
            }
        }
        for port in &data_plane.edge.lans {
            let lan = &port.lan;
            for address in lan.querier_addresses() {
                let outlet = Outlet::Lan(lan.index);
                add(&lan.name, outlet, lan.index, address, &lan.subnets);
            }
        }
        all
    }

    /// Whether this router asks for the groups of its listeners, and forwards to and from them.
    pub fn is_forwarder(&self) -> bool {
        self.outlet == Outlet::Tun || self.querier.is_forwarder()
    }

    pub fn handle_packet(&mut self, packet: &Packet, now: Instant) {
        let source = packet.source;
        let is_welcome = match self.outlet {
            // A querier on the host itself must not take this one's place.
            Outlet::Tun => !matches!(packet.message, Message::Query(_)),
            // RFC 3376 section 9.2. MLD has a rule of its own.
            Outlet::Lan(_) => {
                source.is_ipv6()
                    || source.is_unspecified()
                    || self.subnets.iter().any(|subnet| subnet.contains(&source))
            }
        };
        if is_welcome {
            self.querier.handle_packet(now, packet);
        }
    }

    /// Runs the timers and sends the queries. Adds the groups that have changed to `changed`, and
    /// returns whether the router has started or stopped forwarding here.
    pub fn advance(
        &mut self,
        data_plane: &DataPlane,
        now: Instant,
        changed: &mut BTreeSet<IpAddr>,
    ) -> bool {
        self.querier.handle_timeout(now);
        while let Some(query) = self.querier.poll_transmit() {
            let packet = query.encode(self.querier.address());
            // A query that cannot be sent is a lost one, which the protocol allows for.
            let _ = data_plane.send_to(self.outlet, &packet);
        }
        changed.extend(std::iter::from_fn(|| self.querier.poll_change()));

        let (interface, other) = (&self.name, self.querier.other_querier());
        match other {
            _ if other == self.other_querier => {}
            Some(other) => tracing::info!(interface, "{other} is the querier, and forwards"),
            None => tracing::info!(interface, "this router is the querier now"),
        }
        self.other_querier = other;
        let has_new_role = self.was_forwarder != self.is_forwarder();
        self.was_forwarder = self.is_forwarder();
        if has_new_role {
            changed.extend(self.querier.groups());
        }
        has_new_role
    }

    pub fn status(&self) -> QuerierStatus {
        QuerierStatus {
            interface: self.name.clone(),
            protocol: match self.querier.address() {
                IpAddr::V4(_) => "igmp".to_owned(),
                IpAddr::V6(_) => "mld".to_owned(),
            },
            forwards: self.is_forwarder(),
            other_querier: self.querier.other_querier(),
            groups: self.querier.groups().len() as u64,
        }
    }
}
