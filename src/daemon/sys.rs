//! The system calls that have no safe wrapper that will do. This is the only `unsafe` code.
//!
//! nix's `sendmmsg` gives all messages the same control data, its `sendmsg` allocates, and its
//! `recvmmsg` does not reset the lengths that the kernel overwrites. Each function here builds its
//! headers on the stack, and they point only into memory that is borrowed for the whole call.
#![allow(unsafe_code)]

use std::io;
use std::mem::{MaybeUninit, zeroed};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::thread::JoinHandleExt;
use std::ptr;
use std::thread::JoinHandle;

use bierguard_codecs::isis::MacAddress;
use nix::errno::Errno;
use nix::libc::{self, c_int};
use socket2::{SockAddr, SockAddrStorage, Socket};
use tokio::io::unix::AsyncFd;

/// The most messages in one call.
pub const BATCH: usize = 64;
/// Room for any datagram. It is no power of two, or all slots would share their cache sets.
const SLOT: usize = 65_536 + 320;

/// Who sent a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    /// An address and a UDP port, or 0.
    Ip(IpAddr, u16),
    /// A station that sent a frame to this host's own address.
    Mac(MacAddress),
    /// The frame was for another host.
    Other,
}

/// One control message with a small value.
#[repr(C)]
#[derive(Clone, Copy)]
struct Control<T> {
    header: libc::cmsghdr,
    value: T,
}

impl<T> Control<T> {
    fn set(&mut self, (level, kind): (c_int, c_int), value: T) {
        self.header.cmsg_len = (size_of::<libc::cmsghdr>() + size_of::<T>()) as _;
        self.header.cmsg_level = level;
        self.header.cmsg_type = kind;
        self.value = value;
    }
}

/// Packets of one sender, end to end.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub origin: Origin,
    /// The length of each but the last.
    pub segment: usize,
    pub truncated: bool,
    /// The TOS or Traffic Class octet, if the socket reports it, or 0.
    pub tos: u8,
    len: usize,
}

/// The buffers for one batch.
pub struct Inbox {
    bytes: Box<[u8]>,
    arrivals: Vec<Arrival>,
}

impl Inbox {
    pub fn new() -> Self {
        Self {
            bytes: vec![0; BATCH * SLOT].into(),
            arrivals: Vec::with_capacity(BATCH),
        }
    }

    /// Takes what is waiting on a socket that does not block.
    pub fn receive(
        &mut self,
        socket: impl AsFd,
    ) -> Result<impl Iterator<Item = (&Arrival, &[u8])>, Errno> {
        // SAFETY: these are plain C structures, for which all zeroes is a value.
        let (mut headers, mut vectors, mut names, mut controls) = unsafe {
            zeroed::<(
                [libc::mmsghdr; BATCH],
                [libc::iovec; BATCH],
                [Name; BATCH],
                [[Control<c_int>; 2]; BATCH],
            )>()
        };
        let parts = vectors.iter_mut().zip(&mut names).zip(&mut controls);
        let slots = headers.iter_mut().zip(self.bytes.chunks_exact_mut(SLOT));
        for ((header, slot), ((vector, name), control)) in slots.zip(parts) {
            (vector.iov_base, vector.iov_len) = (slot.as_mut_ptr().cast(), SLOT);
            let header = &mut header.msg_hdr;
            (header.msg_iov, header.msg_iovlen) = (vector, 1);
            header.msg_name = ptr::from_mut(name).cast();
            header.msg_namelen = size_of::<Name>() as _;
            header.msg_control = ptr::from_mut(control).cast();
            header.msg_controllen = size_of_val(control) as _;
        }
        let fd = socket.as_fd().as_raw_fd();
        // SAFETY: each header points to buffers of the lengths that it gives, which nothing else uses.
        let count = Errno::result(unsafe {
            libc::recvmmsg(fd, headers.as_mut_ptr(), BATCH as _, 0, ptr::null_mut())
        })?;
        self.arrivals.clear();
        for ((header, name), control) in headers
            .iter()
            .zip(&names)
            .zip(&controls)
            .take(count as usize)
        {
            let len = (header.msg_len as usize).min(SLOT);
            let (mut segment, mut tos) = (len, 0);
            for Control { header, value } in control {
                match (header.cmsg_level, header.cmsg_type) {
                    (libc::SOL_UDP, libc::UDP_GRO) => segment = *value as usize,
                    (libc::IPPROTO_IP, libc::IP_TOS) => tos = value.to_ne_bytes()[0],
                    (libc::IPPROTO_IPV6, libc::IPV6_TCLASS) => tos = *value as u8,
                    _ => {}
                }
            }
            self.arrivals.push(Arrival {
                origin: name.origin(),
                segment,
                tos,
                truncated: header.msg_hdr.msg_flags & libc::MSG_TRUNC != 0,
                len,
            });
        }
        let slots = self.arrivals.iter().zip(self.bytes.chunks_exact(SLOT));
        Ok(slots.map(|(arrival, slot)| (arrival, &slot[..arrival.len])))
    }
}

#[repr(C)]
union Name {
    v4: libc::sockaddr_in,
    v6: libc::sockaddr_in6,
    link: libc::sockaddr_ll,
}

impl Name {
    fn origin(&self) -> Origin {
        // SAFETY: all of it was zeroed, and every variant is integers only.
        let (v4, v6, link) = unsafe { (self.v4, self.v6, self.link) };
        match c_int::from(v4.sin_family) {
            libc::AF_INET => Origin::Ip(
                Ipv4Addr::from(u32::from_be(v4.sin_addr.s_addr)).into(),
                u16::from_be(v4.sin_port),
            ),
            libc::AF_INET6 => Origin::Ip(
                Ipv6Addr::from(v6.sin6_addr.s6_addr).into(),
                u16::from_be(v6.sin6_port),
            ),
            libc::AF_PACKET if link.sll_pkttype == libc::PACKET_HOST => {
                let [mac @ .., _, _] = link.sll_addr;
                Origin::Mac(MacAddress(mac))
            }
            _ => Origin::Other,
        }
    }
}

/// Sends up to [`BATCH`] messages, and returns how many were taken. The kernel cuts one into UDP
/// datagrams of the given length, if that is less than its own.
pub fn send<'a>(
    socket: impl AsFd,
    to: &SockAddr,
    messages: impl Iterator<Item = (&'a [u8], usize)>,
) -> Result<usize, Errno> {
    let messages = messages.map(|(bytes, segment)| (bytes, segment, 0));
    send_with_tos(socket, to, messages)
}

/// Like [`send`], with the TOS or Traffic Class octet of each message's IP header, if it gets one.
pub fn send_with_tos<'a>(
    socket: impl AsFd,
    to: &SockAddr,
    messages: impl Iterator<Item = (&'a [u8], usize, u8)>,
) -> Result<usize, Errno> {
    /// The control messages, of which none, either or both are passed.
    #[repr(C)]
    #[derive(Clone, Copy)]
    struct Controls(Control<u16>, Control<c_int>);
    let tos_option = match c_int::from(to.family()) {
        libc::AF_INET => Some((libc::IPPROTO_IP, libc::IP_TOS)),
        libc::AF_INET6 => Some((libc::IPPROTO_IPV6, libc::IPV6_TCLASS)),
        _ => None,
    };
    // Not zeroed ahead: most batches are short.
    let mut headers = [MaybeUninit::<libc::mmsghdr>::uninit(); BATCH];
    let mut parts = [MaybeUninit::<(libc::iovec, Controls)>::uninit(); BATCH];
    let mut count = 0;
    for ((header, part), (bytes, segment, tos)) in headers.iter_mut().zip(&mut parts).zip(messages)
    {
        // SAFETY: plain C structures, as above.
        let (header, (vector, controls)) =
            unsafe { (&mut header.write(zeroed()).msg_hdr, part.write(zeroed())) };
        (vector.iov_base, vector.iov_len) = (bytes.as_ptr().cast_mut().cast(), bytes.len());
        (header.msg_iov, header.msg_iovlen) = (vector, 1);
        (header.msg_name, header.msg_namelen) = (to.as_ptr().cast_mut().cast(), to.len());
        let mut len = 0;
        if let Some(option) = tos_option.filter(|_| tos != 0) {
            controls.1.set(option, tos.into());
            header.msg_control = ptr::from_mut(&mut controls.1).cast();
            len += size_of_val(&controls.1);
        }
        if segment < bytes.len() {
            controls
                .0
                .set((libc::SOL_UDP, libc::UDP_SEGMENT), segment as u16);
            len += size_of_val(&controls.0);
            header.msg_control = ptr::from_mut(controls).cast();
        }
        header.msg_controllen = len as _;
        count += 1;
    }
    let fd = socket.as_fd().as_raw_fd();
    // SAFETY: the first `count` headers are filled in, and the kernel only reads what they point to.
    let sent = unsafe { libc::sendmmsg(fd, headers.as_mut_ptr().cast(), count, 0) };
    Ok(Errno::result(sent)? as usize)
}

/// The address of a station, for a packet socket.
pub fn link_address(interface: u32, ether_type: u16, mac: MacAddress) -> SockAddr {
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: `sockaddr_ll` is one of the platform's address types, and the length given is its own.
    unsafe {
        let link = storage.view_as::<libc::sockaddr_ll>();
        link.sll_family = libc::AF_PACKET as _;
        link.sll_protocol = ether_type.to_be();
        link.sll_ifindex = interface as _;
        link.sll_halen = 6;
        link.sll_addr[..6].copy_from_slice(&mac.0);
        SockAddr::new(storage, size_of::<libc::sockaddr_ll>() as _)
    }
}

/// Sets a socket option whose value is an `int`.
pub fn set_option(socket: impl AsFd, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let (fd, len) = (socket.as_fd().as_raw_fd(), size_of::<c_int>() as _);
    // SAFETY: the kernel reads `len` octets of `value`.
    Errno::result(unsafe { libc::setsockopt(fd, level, name, ptr::from_ref(&value).cast(), len) })?;
    Ok(())
}

/// How many messages the kernel has dropped on their way to a socket. The count wraps.
pub fn socket_drops(socket: impl AsFd) -> io::Result<u32> {
    let mut values = [0_u32; libc::SK_MEMINFO_DROPS as usize + 1];
    let (fd, mut len) = (socket.as_fd().as_raw_fd(), size_of_val(&values) as _);
    let room = values.as_mut_ptr().cast();
    // SAFETY: the kernel writes at most `len` octets of `values`.
    Errno::result(unsafe {
        libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_MEMINFO, room, &mut len)
    })?;
    let [.., drops] = values;
    Ok(drops)
}

/// Hands a socket to the current tokio runtime.
pub fn register(socket: Socket) -> io::Result<AsyncFd<Socket>> {
    // SAFETY: a `Socket` owns one descriptor, which stays open until it is dropped.
    Ok(unsafe { AsyncFd::register(socket) }?)
}

/// Makes an interface accept a multicast address for as long as a packet socket is open.
pub fn join_link_group(socket: impl AsFd, interface: u32, group: MacAddress) -> io::Result<()> {
    let [a, b, c, d, e, f] = group.0;
    let request = libc::packet_mreq {
        mr_ifindex: interface as _,
        mr_type: libc::PACKET_MR_MULTICAST as _,
        mr_alen: 6,
        mr_address: [a, b, c, d, e, f, 0, 0],
    };
    add_membership(socket, request)
}

/// Makes an interface accept every multicast address for as long as a packet socket is open.
pub fn accept_all_multicast(socket: impl AsFd, interface: u32) -> io::Result<()> {
    let request = libc::packet_mreq {
        mr_ifindex: interface as _,
        mr_type: libc::PACKET_MR_ALLMULTI as _,
        mr_alen: 0,
        mr_address: [0; 8],
    };
    add_membership(socket, request)
}

fn add_membership(socket: impl AsFd, request: libc::packet_mreq) -> io::Result<()> {
    let (fd, level, name) = (
        socket.as_fd().as_raw_fd(),
        libc::SOL_PACKET,
        libc::PACKET_ADD_MEMBERSHIP,
    );
    let (value, len) = (ptr::from_ref(&request).cast(), size_of_val(&request) as _);
    // SAFETY: the kernel reads `len` octets of `request`.
    Errno::result(unsafe { libc::setsockopt(fd, level, name, value, len) })?;
    Ok(())
}

fn interface_request(name: &str) -> libc::ifreq {
    // SAFETY: a plain C structure.
    let mut request: libc::ifreq = unsafe { zeroed() };
    let room = &mut request.ifr_name[..libc::IFNAMSIZ - 1];
    room.iter_mut()
        .zip(name.bytes())
        .for_each(|(to, byte)| *to = byte as _);
    request
}

/// Makes an open `/dev/net/tun` the device of this name, with bare IP packets.
pub fn attach_tun(file: impl AsFd, name: &str) -> io::Result<()> {
    let mut request = interface_request(name);
    request.ifr_ifru.ifru_flags = (libc::IFF_TUN | libc::IFF_NO_PI) as _;
    // SAFETY: TUNSETIFF takes an `ifreq`.
    Errno::result(unsafe { libc::ioctl(file.as_fd().as_raw_fd(), libc::TUNSETIFF, &mut request) })?;
    Ok(())
}

/// Sets an interface's MTU and brings it up. What is already so needs no privilege.
pub fn bring_up(any_socket: impl AsFd, name: &str, mtu: u16) -> io::Result<()> {
    let (fd, mut request) = (any_socket.as_fd().as_raw_fd(), interface_request(name));
    // SAFETY: each call takes an `ifreq`, and the field that is read is the one that it just wrote.
    unsafe {
        Errno::result(libc::ioctl(fd, libc::SIOCGIFMTU as _, &mut request))?;
        if request.ifr_ifru.ifru_mtu != c_int::from(mtu) {
            request.ifr_ifru.ifru_mtu = mtu.into();
            Errno::result(libc::ioctl(fd, libc::SIOCSIFMTU as _, &mut request))?;
        }
        Errno::result(libc::ioctl(fd, libc::SIOCGIFFLAGS as _, &mut request))?;
        if c_int::from(request.ifr_ifru.ifru_flags) & libc::IFF_UP == 0 {
            request.ifr_ifru.ifru_flags |= libc::IFF_UP as libc::c_short;
            Errno::result(libc::ioctl(fd, libc::SIOCSIFFLAGS as _, &mut request))?;
        }
    }
    Ok(())
}

/// An interface's `IFF_` flags. The kernel answers without the lock that configuration holds.
pub fn interface_flags(any_socket: impl AsFd, name: &str) -> io::Result<u32> {
    let (fd, mut request) = (any_socket.as_fd().as_raw_fd(), interface_request(name));
    // SAFETY: as above.
    unsafe {
        Errno::result(libc::ioctl(fd, libc::SIOCGIFFLAGS as _, &mut request))?;
        Ok(request.ifr_ifru.ifru_flags.cast_unsigned().into())
    }
}

/// An interface's MTU.
pub fn interface_mtu(any_socket: impl AsFd, name: &str) -> io::Result<c_int> {
    let (fd, mut request) = (any_socket.as_fd().as_raw_fd(), interface_request(name));
    // SAFETY: as above.
    unsafe {
        Errno::result(libc::ioctl(fd, libc::SIOCGIFMTU as _, &mut request))?;
        Ok(request.ifr_ifru.ifru_mtu)
    }
}

/// Lets a thread run ahead of all ordinary ones.
pub fn make_real_time(thread: &JoinHandle<()>, priority: c_int) -> io::Result<()> {
    // SAFETY: a plain C structure, and a thread that cannot have been joined while it is borrowed.
    let error = unsafe {
        let mut parameters: libc::sched_param = zeroed();
        parameters.sched_priority = priority;
        libc::pthread_setschedparam(thread.as_pthread_t() as _, libc::SCHED_FIFO, &parameters)
    };
    match error {
        0 => Ok(()),
        _ => Err(io::Error::from_raw_os_error(error)),
    }
}
