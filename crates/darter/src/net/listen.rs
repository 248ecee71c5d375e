//! Opens the listening sockets.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::{fs, io};

use anyhow::{Context, ensure};
use darter_config::{BindAddress, Settings};
use socket2::{Domain, SockAddr, Socket, Type};

pub struct Listener {
    pub socket: Socket,
}

/// The listeners of each of `cores`: one for every TCP address, and the Unix socket for the first.
pub fn listen(settings: &Settings, cores: usize) -> anyhow::Result<Vec<Vec<Listener>>> {
    let mut listeners: Vec<Vec<Listener>> = (0..cores).map(|_| Vec::new()).collect();
    let backlog = i32::try_from(settings.tcp_backlog).unwrap_or(i32::MAX);
    for bind in settings.bind.iter().filter(|_| settings.port != 0) {
        match tcp_group(bind, settings.port, cores, backlog) {
            Ok(sockets) => {
                listeners
                    .iter_mut()
                    .zip(sockets)
                    .for_each(|(own, socket)| own.push(Listener { socket }));
            }
            Err(error) if bind.optional && error.kind() != io::ErrorKind::AddrInUse => {
                log::debug!("Not listening on {}: {error}", bind.host);
            }
            Err(error) => {
                return Err(error)
                    .context(format!("cannot listen on {}:{}", bind.host, settings.port));
            }
        }
    }
    if let Some(path) = &settings.unixsocket {
        let socket = unix(path, settings.unixsocketperm, backlog);
        let socket = socket.with_context(|| format!("cannot listen on {}", path.display()))?;
        listeners[0].push(Listener { socket });
    }
    ensure!(!listeners[0].is_empty(), "nothing to listen on: set port and bind, or unixsocket");
    Ok(listeners)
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
    (0..cores).map(open).collect()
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
