//! Opens the listening sockets.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::{self, Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io};

use anyhow::{Context, bail, ensure};
use darter_config::{BindAddress, Settings};
use socket2::{Domain, SockAddr, Socket, Type};

use super::ListenerSet;

/// How long to wait for an address, in case a server that is exiting still has it.
const BIND_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Listeners {
    /// For each core, one on every address of `port`. The first also has the Unix socket.
    pub cores: Vec<ListenerSet>,
    pub tls: Vec<TcpListener>,
    pub proxy: Vec<TcpListener>,
    pub http: Vec<TcpListener>,
    pub socket_file: Option<SocketFile>,
}

/// Removed when it is dropped.
pub struct SocketFile(PathBuf);

impl Drop for SocketFile {
    fn drop(&mut self) {
        fs::remove_file(&self.0).ok();
    }
}

pub fn listen(settings: &Settings, cores: usize) -> anyhow::Result<Listeners> {
    let backlog = i32::try_from(settings.tcp_backlog).unwrap_or(i32::MAX);
    let unshared = |port| {
        let sockets = tcp(settings, port, 1, backlog)?.into_iter().flatten();
        anyhow::Ok(sockets.map(TcpListener::from).collect::<Vec<_>>())
    };
    let mut listeners: Vec<Vec<Socket>> = (0..cores).map(|_| Vec::new()).collect();
    for group in tcp(settings, settings.port, cores, backlog)? {
        listeners.iter_mut().zip(group).for_each(|(own, socket)| own.push(socket));
    }
    let (tls, proxy) = (unshared(settings.tls_port)?, unshared(settings.proxy_protocol_port)?);
    let http = unshared(settings.http_port)?;
    let mut socket_file = None;
    if let Some(path) = &settings.unixsocket {
        let socket = retry_while_in_use(|| unix(path, settings.unixsocketperm, backlog));
        let socket = socket.with_context(|| format!("cannot listen on {}", path.display()))?;
        listeners[0].push(socket);
        socket_file = Some(SocketFile(path::absolute(path)?));
    }
    ensure!(
        listeners[0].len() + tls.len() + proxy.len() > 0,
        "nothing to listen on: set bind and a port, or unixsocket"
    );
    let cores = listeners.into_iter().map(ListenerSet::new).collect::<io::Result<_>>()?;
    Ok(Listeners { cores, tls, proxy, http, socket_file })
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
        // The first socket binds without SO_REUSEPORT and sets it only afterwards. Otherwise a
        // second server would silently join and take half the clients.
        socket.set_reuse_port(core > 0)?;
        socket.bind(&address.into())?;
        socket.listen(backlog)?;
        socket.set_reuse_port(true)?;
        Ok(socket)
    };
    retry_while_in_use(|| (0..cores).map(open).collect())
}

/// Tries `listen` again for as long as its address may yet come free.
fn retry_while_in_use<T>(listen: impl Fn() -> io::Result<T>) -> io::Result<T> {
    let started = Instant::now();
    loop {
        match listen() {
            Err(error)
                if error.kind() == io::ErrorKind::AddrInUse && started.elapsed() < BIND_TIMEOUT =>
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
