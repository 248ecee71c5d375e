//! Opens the listening sockets.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, io};

use anyhow::{Context, bail, ensure};
use darter_config::{BindAddress, Settings};
use socket2::{Domain, SockAddr, Socket, Type};

/// How long to wait for a port. The kernel closes a ring's sockets a little after its process ends,
/// so an immediate restart finds them still open.
const PORT_PATIENCE: Duration = Duration::from_secs(1);

pub struct Listener {
    pub socket: Socket,
}

pub struct Listeners {
    /// For each core, one on every address of `port`. The first also has the Unix socket.
    pub cores: Vec<Vec<Listener>>,
    pub tls: Vec<TcpListener>,
    pub proxy: Vec<TcpListener>,
    pub http: Vec<TcpListener>,
}

pub fn listen(settings: &Settings, cores: usize) -> anyhow::Result<Listeners> {
    let backlog = i32::try_from(settings.tcp_backlog).unwrap_or(i32::MAX);
    let unshared = |port| {
        let sockets = tcp(settings, port, 1, backlog)?.into_iter().flatten();
        anyhow::Ok(sockets.map(TcpListener::from).collect::<Vec<_>>())
    };
    let mut listeners: Vec<Vec<Listener>> = (0..cores).map(|_| Vec::new()).collect();
    for group in tcp(settings, settings.port, cores, backlog)? {
        listeners.iter_mut().zip(group).for_each(|(own, socket)| own.push(Listener { socket }));
    }
    let (tls, proxy) = (unshared(settings.tls_port)?, unshared(settings.proxy_protocol_port)?);
    let http = unshared(settings.http_port)?;
    if let Some(path) = &settings.unixsocket {
        let socket = unix(path, settings.unixsocketperm, backlog);
        let socket = socket.with_context(|| format!("cannot listen on {}", path.display()))?;
        listeners[0].push(Listener { socket });
    }
    ensure!(
        listeners[0].len() + tls.len() + proxy.len() > 0,
        "nothing to listen on: set bind and a port, or unixsocket"
    );
    Ok(Listeners { cores: listeners, tls, proxy, http })
}

/// A group of `cores` sockets for each address in `bind`.
fn tcp(
    settings: &Settings,
    port: u16,
    cores: usize,
    backlog: i32,
) -> anyhow::Result<Vec<Vec<Socket>>> {
    let mut groups = Vec::new();
    for bind @ BindAddress { host, optional } in settings.bind.iter().filter(|_| port != 0) {
        match tcp_group(bind, port, cores, backlog) {
            Ok(group) => groups.push(group),
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                bail!("cannot listen on {host}:{port}: address in use");
            }
            Err(error) if *optional => log::debug!("Not listening on {host}: {error}"),
            Err(error) => bail!("cannot listen on {host}:{port}: {error}"),
        }
    }
    Ok(groups)
}

fn tcp_group(bind: &BindAddress, port: u16, cores: usize, backlog: i32) -> io::Result<Vec<Socket>> {
    let address: SocketAddr = match bind.host.as_str() {
        "*" => (Ipv4Addr::UNSPECIFIED, port).into(),
        "::*" => (Ipv6Addr::UNSPECIFIED, port).into(),
        host => (host, port).to_socket_addrs()?.next().ok_or(io::ErrorKind::AddrNotAvailable)?,
    };
    let open = |core| {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        socket.set_reuse_address(true)?;
        // The first asks for the port alone and shares it only afterwards. Otherwise a second
        // server would join in silence and take half the clients.
        socket.set_reuse_port(core > 0)?;
        socket.bind(&address.into())?;
        socket.listen(backlog)?;
        socket.set_reuse_port(true)?;
        Ok(socket)
    };
    let started = Instant::now();
    loop {
        match (0..cores).map(open).collect::<io::Result<_>>() {
            Err(error)
                if error.kind() == io::ErrorKind::AddrInUse
                    && started.elapsed() < PORT_PATIENCE =>
            {
                std::thread::sleep(Duration::from_millis(5));
            }
            outcome => return outcome,
        }
    }
}

fn unix(path: &Path, permissions: u32, backlog: i32) -> io::Result<Socket> {
    let is_socket = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err() {
        fs::remove_file(path)?;
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    if permissions != 0 {
        fs::set_permissions(path, fs::Permissions::from_mode(permissions))?;
    }
    socket.listen(backlog)?;
    Ok(socket)
}
