//! The sockets on which IS-IS PDUs and OSPFv2 packets travel.

use std::io::{self, Read};
use std::net::{IpAddr, Ipv4Addr, SocketAddrV4};
use std::os::fd::AsRawFd;

use bierguard_codecs::isis::MacAddress;
use nix::libc;
use nix::sys::socket::{LinkAddr, recvfrom};
use socket2::{Domain, InterfaceIndexOrAddress, SockAddr, SockFilter, Socket, Type};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::daemon::bpf::{self, ancillary};
use crate::daemon::error::{Attempt, Error};
use crate::daemon::{sockets, sys};
use crate::input::capture::{Payload, ip_payload};
use crate::lsdb::Igp;

/// Room for any IP packet or frame.
pub const MAX_PACKET_LEN: usize = 65_536 + 64;

const ALL_ISS: MacAddress = MacAddress([0x09, 0x00, 0x2B, 0, 0, 0x05]);
const ALL_L1_ISS: MacAddress = MacAddress([0x01, 0x80, 0xC2, 0, 0, 0x14]);
const ALL_L2_ISS: MacAddress = MacAddress([0x01, 0x80, 0xC2, 0, 0, 0x15]);
const OSI_LLC: [u8; 3] = [0xFE, 0xFE, 0x03];
const ALL_SPF_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 5);
const OSPF: u8 = 89;
/// The precedence of OSPF packets (RFC 2328 appendix A.1).
const INTERNETWORK_CONTROL: u32 = 0xC0;

/// A socket on one interface.
#[derive(Debug)]
pub struct IgpSocket {
    socket: AsyncFd<Socket>,
    igp: Igp,
    to: SockAddr,
}

/// A PDU or packet that a tap has seen.
pub struct Overheard<'a> {
    pub packet: &'a [u8],
    pub source: Option<IpAddr>,
    pub interface: u32,
    pub mac: MacAddress,
    /// This host sent it.
    pub is_sent: bool,
}

impl IgpSocket {
    /// A socket for an adjacency with a speaker. It does not receive what this host sends.
    pub fn adjacent(igp: Igp, index: u32, name: &str) -> Result<Self, Error> {
        let socket = match igp {
            Igp::Isis => isis(index),
            _ => ospf(index),
        };
        Self::new(socket, igp, index, name)
    }

    /// A passive socket. It receives both directions, in the multicast groups that the speaker has
    /// joined. The index 0 stands for every interface.
    pub fn tap(igp: Igp, index: u32, name: &str) -> Result<Self, Error> {
        Self::new(tap(igp, index, true), igp, index, name)
    }

    fn new(socket: io::Result<Socket>, igp: Igp, index: u32, name: &str) -> Result<Self, Error> {
        let socket = socket.and_then(sys::register);
        Ok(Self {
            socket: socket.needing("CAP_NET_RAW", format_args!("run {igp} on {name}"))?,
            igp,
            to: match igp {
                // For this protocol the kernel writes the 802.3 length.
                Igp::Isis => sys::link_address(index, libc::ETH_P_802_2 as u16, ALL_ISS),
                _ => SocketAddrV4::new(ALL_SPF_ROUTERS, 0).into(),
            },
        })
    }

    /// The next PDU or packet, which is `None` if it is cut off or a fragment. Cancel-safe.
    pub async fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Option<&'a [u8]>> {
        let interest = Interest::READABLE | Interest::ERROR;
        let read = self
            .socket
            .async_io(interest, |mut socket| socket.read(buffer));
        let len = read.await?;
        Ok(self.payload(&buffer[..len]).map(|(packet, _)| packet))
    }

    /// The same for a [`tap`](Self::tap), with where the packet came from.
    pub async fn overhear<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Option<Overheard<'a>>> {
        let interest = Interest::READABLE | Interest::ERROR;
        let read = |socket: &Socket| Ok(recvfrom::<LinkAddr>(socket.as_raw_fd(), buffer)?);
        let (len, from) = self.socket.async_io(interest, read).await?;
        Ok(self
            .payload(&buffer[..len])
            .zip(from)
            .map(|((packet, source), from)| Overheard {
                packet,
                source,
                interface: from.ifindex() as u32,
                mac: MacAddress(from.addr().unwrap_or_default()),
                is_sent: from.pkttype() == libc::PACKET_OUTGOING,
            }))
    }

    /// The PDU or packet, and for OSPF its source address.
    fn payload<'a>(&self, bytes: &'a [u8]) -> Option<(&'a [u8], Option<IpAddr>)> {
        match self.igp {
            Igp::Isis => Some((bytes.strip_prefix(&OSI_LLC)?, None)),
            _ => match ip_payload(bytes) {
                Payload::Ospf(addresses, packet) => Some((packet, Some(addresses.source))),
                _ => None,
            },
        }
    }

    /// Sends to all routers on the link. A full queue loses the packet, which both IGPs repair.
    pub fn send(&self, packet: &[u8]) -> io::Result<()> {
        let header = if self.igp == Igp::Isis {
            &OSI_LLC[..]
        } else {
            &[]
        };
        match (self.socket.get_ref()).send_to(&[header, packet].concat(), &self.to) {
            Err(error) if !matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::ENOBUFS)) => {
                Err(error)
            }
            _ => Ok(()),
        }
    }
}

fn isis(index: u32) -> io::Result<Socket> {
    let socket = tap(Igp::Isis, index, false)?;
    for group in [ALL_ISS, ALL_L1_ISS, ALL_L2_ISS] {
        sys::join_link_group(&socket, index, group)?;
    }
    Ok(socket)
}

fn ospf(index: u32) -> io::Result<Socket> {
    let socket = sockets::new(Domain::IPV4, Type::RAW, Some(i32::from(OSPF).into()))?;
    socket.bind_device_by_index_v4(index.try_into().ok())?;
    // Discard what arrived from any interface before the socket was bound.
    while (&socket).read(&mut [0]).is_ok() {}
    socket.join_multicast_v4_n(&ALL_SPF_ROUTERS, &InterfaceIndexOrAddress::Index(index))?;
    socket.set_multicast_loop_v4(false)?;
    socket.set_multicast_ttl_v4(1)?;
    socket.set_tos_v4(INTERNETWORK_CONTROL)?;
    // An LSA may exceed the MTU, and OSPF leaves that to IP.
    let option = libc::IP_MTU_DISCOVER;
    let value = libc::IP_PMTUDISC_DONT;
    sys::set_option(&socket, libc::IPPROTO_IP, option, value)?;
    Ok(socket)
}

/// Only `ETH_P_ALL` sees sent frames, and LLC frames that are too long for an 802.3 length.
fn tap(igp: Igp, index: u32, hears_sent: bool) -> io::Result<Socket> {
    let socket = sockets::new(Domain::PACKET, Type::DGRAM, None)?;
    socket.attach_filter(&filter(igp, hears_sent))?;
    let all = libc::ETH_P_ALL as u16;
    socket.bind(&sys::link_address(index, all, MacAddress::default()))?;
    Ok(socket)
}

/// A classic BPF program that passes only the IGP's packets to the socket.
fn filter(igp: Igp, hears_sent: bool) -> Vec<SockFilter> {
    use libc::{BPF_B, BPF_W};
    let mut tests = vec![(BPF_W, ancillary(libc::SKF_AD_VLAN_TAG_PRESENT), 0, true)];
    if !hears_sent {
        let sent = libc::PACKET_OUTGOING.into();
        tests.push((BPF_W, ancillary(libc::SKF_AD_PKTTYPE), sent, false));
    }
    match igp {
        // The LLC header and the discriminator of IS-IS.
        Igp::Isis => tests.push((BPF_W, 0, 0xFEFE_0383, true)),
        _ => tests.extend([
            (
                BPF_W,
                ancillary(libc::SKF_AD_PROTOCOL),
                libc::ETH_P_IP as u32,
                true,
            ),
            (BPF_B, 9, OSPF.into(), true),
        ]),
    }
    bpf::all_of(tests)
}
