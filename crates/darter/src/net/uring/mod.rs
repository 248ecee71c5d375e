//! Sockets under io_uring: multishot accept and receive, and one system call a turn.
//!
//! A send is first tried without waiting and without a completion, so a turn that submits its
//! replies can sleep in the same call. Only one that does not fit the socket's buffer comes back,
//! and is then finished the ordinary way. All of this needs Linux 6.1.

#![allow(unsafe_code)]

mod buffers;
mod crowd;

use std::io;
use std::net::Shutdown;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, RawFd};
use std::time::Duration;

use darter_engine::Token;
use darter_resp::Reply;
use io_uring::types::{Fd, SubmitArgs, Timespec};
use io_uring::{IoUring, cqueue, opcode, squeue};
use slab::Slab;
use socket2::Socket;

use super::backend::{Backend, Event, Outgoing};
use buffers::Buffers;
use crowd::{Crowd, Seen};

const SUBMISSION_ENTRIES: u32 = 1024;
const COMPLETION_ENTRIES: u32 = 8192;
/// The longest that a wait lingers for more requests, in microseconds. It needs Linux 6.12.
const LINGER_US: u32 = 150;
/// In bytes. Beside a longer send, a completion costs nothing.
const LARGEST_QUICK_SEND: usize = 64 << 10;
/// The longest sleep after a quick send, since its success is only reported afterwards.
const QUICK_SEND_REPORT: Duration = Duration::from_millis(100);

/// What a submission is for. It goes in the upper half of its user data, above a token or index.
#[derive(Clone, Copy)]
enum Op {
    Bell,
    Accept,
    Receive,
    QuickSend,
    SlowSend,
}

impl Op {
    const ALL: [Op; 5] = [Op::Bell, Op::Accept, Op::Receive, Op::QuickSend, Op::SlowSend];
}

/// A connection. It outlives its closing until the kernel has finished with it.
struct Link {
    socket: Socket,
    outgoing: Option<Outgoing>,
    /// What the kernel reads during a slow send.
    message: Option<Box<(libc::msghdr, Vec<libc::iovec>)>>,
    seen: Seen,
    is_receiving: bool,
    is_closed: bool,
}

pub struct Uring {
    ring: IoUring,
    buffers: Buffers,
    bell: RawFd,
    listeners: Vec<RawFd>,
    links: Slab<Link>,
    /// The links with a quick send that is not yet known to have succeeded.
    quick: Vec<Token>,
    completions: Vec<cqueue::Entry>,
    crowd: Crowd,
    /// How many completions the next wait lingers for.
    wanted: usize,
}

fn new_ring() -> io::Result<IoUring> {
    IoUring::builder()
        .setup_single_issuer()
        .setup_defer_taskrun()
        .setup_taskrun_flag()
        .setup_submit_all()
        .setup_cqsize(COMPLETION_ENTRIES)
        .build(SUBMISSION_ENTRIES)
}

impl Uring {
    /// Whether this kernel has, and allows, all that is used here.
    pub fn probe() -> io::Result<()> {
        // Zero-copy sendmsg is not used, but it dates the kernel: it came with 6.1.
        let mut probe = io_uring::Probe::new();
        new_ring()?.submitter().register_probe(&mut probe)?;
        let is_recent = probe.is_supported(opcode::SendMsgZc::CODE);
        if is_recent { Ok(()) } else { Err(io::Error::other("the kernel is older than 6.1")) }
    }

    /// # Safety
    /// Whatever `entry` points to stays in place until the kernel has finished with it.
    #[inline]
    unsafe fn push(&mut self, op: Op, index: u32, entry: squeue::Entry) {
        let entry = entry.user_data((op as u64) << 32 | u64::from(index));
        // SAFETY: the caller's promise.
        while unsafe { self.ring.submission().push(&entry) }.is_err() {
            expect_progress(self.ring.submit());
        }
    }

    fn watch_bell(&mut self) {
        let entry = opcode::PollAdd::new(Fd(self.bell), libc::POLLIN as u32).multi(true).build();
        // SAFETY: it points to nothing.
        unsafe { self.push(Op::Bell, 0, entry) }
    }

    fn accept(&mut self, index: usize) {
        let entry = opcode::AcceptMulti::new(Fd(self.listeners[index])).flags(libc::SOCK_CLOEXEC);
        // SAFETY: it points to nothing.
        unsafe { self.push(Op::Accept, index as u32, entry.build()) }
    }

    fn receive(&mut self, token: Token) {
        let link = &mut self.links[token.0 as usize];
        link.is_receiving = true;
        let entry = opcode::RecvMulti::new(Fd(link.socket.as_raw_fd()), buffers::GROUP).build();
        // SAFETY: it writes only to the provided buffers, which are never freed.
        unsafe { self.push(Op::Receive, token.0, entry) }
    }

    fn send_slowly(&mut self, token: Token) {
        let link = &mut self.links[token.0 as usize];
        let pieces = link.outgoing.iter().flat_map(Outgoing::pieces);
        let mut pieces: Vec<_> = pieces
            .map(|piece| libc::iovec {
                iov_base: piece.as_ptr().cast_mut().cast(),
                iov_len: piece.len(),
            })
            .collect();
        // SAFETY: all zeros is an empty message.
        let mut header: libc::msghdr = unsafe { std::mem::zeroed() };
        (header.msg_iov, header.msg_iovlen) = (pieces.as_mut_ptr(), pieces.len() as _);
        let header = &link.message.insert(Box::new((header, pieces))).0;
        let entry = opcode::SendMsg::new(Fd(link.socket.as_raw_fd()), header);
        // SAFETY: the message and the reply are on the heap, and the link keeps both unchanged until
        // the completion.
        unsafe { self.push(Op::SlowSend, token.0, entry.flags(libc::MSG_NOSIGNAL as u32).build()) }
    }

    fn submit(&mut self, patience: Option<Duration>) {
        let (submitter, wanted) = (self.ring.submitter(), std::mem::replace(&mut self.wanted, 1));
        expect_progress(match patience {
            Some(Duration::ZERO) => submitter.submit(),
            Some(patience) => {
                let linger = if wanted > 1 { LINGER_US } else { 0 };
                let timeout = Timespec::from(patience);
                submitter.submit_with_args(
                    wanted,
                    &SubmitArgs::new().min_wait_usec(linger).timespec(&timeout),
                )
            }
            None => submitter.submit_and_wait(1),
        });
        // Quick sends count as done once they are submitted and every completion has been seen.
        loop {
            self.completions.extend(self.ring.completion());
            let queue = self.ring.submission();
            if queue.is_empty() && !queue.cq_overflow() {
                return;
            }
            drop(queue);
            expect_progress(self.ring.submit());
        }
    }

    fn on_receive(
        &mut self,
        token: Token,
        completion: &cqueue::Entry,
        report: &mut impl FnMut(Event),
    ) {
        let (result, flags) = (completion.result(), completion.flags());
        let link = &mut self.links[token.0 as usize];
        let is_open = !link.is_closed;
        self.crowd.note(&mut link.seen);
        if let Some(id) = cqueue::buffer_select(flags) {
            let pass_on = |bytes: &[u8]| {
                if is_open {
                    report(Event::Received(token, bytes));
                }
            };
            // SAFETY: both come from this completion.
            unsafe { self.buffers.consume(id, result.max(0) as usize, pass_on) }
        }
        if cqueue::more(flags) {
            return;
        }
        link.is_receiving = false;
        match result {
            _ if !is_open => self.free_if_done(token),
            0 => report(Event::Ended(token)),
            1.. => self.receive(token),
            _ if result == -libc::ENOBUFS => {
                self.buffers.add_one();
                self.receive(token);
            }
            _ => report(Event::Failed(token)),
        }
    }

    fn on_send(&mut self, token: Token, result: i32, report: &mut impl FnMut(Event)) {
        let link = &mut self.links[token.0 as usize];
        link.message = None;
        let Some(mut outgoing) = link.outgoing.take() else { return };
        outgoing.sent += result.max(0) as usize;
        if link.is_closed {
            self.free_if_done(token);
        } else if result < 0 && result != -libc::EAGAIN {
            report(Event::Failed(token));
        } else if outgoing.is_done() {
            report(Event::Sent(token, outgoing.reply));
        } else {
            link.outgoing = Some(outgoing);
            self.send_slowly(token);
        }
    }

    fn on_accept(
        &mut self,
        index: usize,
        completion: &cqueue::Entry,
        report: &mut impl FnMut(Event),
    ) {
        let (result, goes_on) = (completion.result(), cqueue::more(completion.flags()));
        if result >= 0 {
            // SAFETY: the kernel has just made this descriptor, for us alone.
            report(Event::Accepted(index, Ok(unsafe { Socket::from_raw_fd(result) })));
            if !goes_on {
                self.accept(index);
            }
        } else if !goes_on {
            report(Event::Accepted(index, Err(io::Error::from_raw_os_error(-result))));
        }
    }

    fn free_if_done(&mut self, token: Token) {
        let link = &self.links[token.0 as usize];
        if !link.is_receiving && link.outgoing.is_none() {
            self.links.remove(token.0 as usize);
        }
    }
}

impl Backend for Uring {
    fn new(bell: BorrowedFd) -> io::Result<Self> {
        let ring = new_ring()?;
        let (buffers, bell) = (Buffers::register(&ring)?, bell.as_raw_fd());
        let (listeners, links, quick, completions, crowd) = Default::default();
        let mut uring =
            Uring { ring, buffers, bell, listeners, links, quick, completions, crowd, wanted: 1 };
        uring.watch_bell();
        Ok(uring)
    }

    fn watch(&mut self, index: usize, listener: &Socket) -> io::Result<()> {
        if index == self.listeners.len() {
            self.listeners.push(listener.as_raw_fd());
        }
        self.accept(index);
        Ok(())
    }

    fn open(&mut self, socket: Socket) -> io::Result<Token> {
        let link = Link {
            socket,
            outgoing: None,
            message: None,
            seen: Seen::default(),
            is_receiving: false,
            is_closed: false,
        };
        let token = Token(self.links.insert(link) as u32);
        self.receive(token);
        Ok(token)
    }

    #[inline]
    fn send(&mut self, token: Token, reply: Reply) {
        let link = &mut self.links[token.0 as usize];
        assert!(link.outgoing.is_none(), "a connection has one send at a time");
        let whole = link.outgoing.insert(Outgoing { reply, sent: 0 }).reply.as_slice();
        let Some(bytes) = whole.filter(|bytes| bytes.len() <= LARGEST_QUICK_SEND) else {
            return self.send_slowly(token);
        };
        let entry =
            opcode::Send::new(Fd(link.socket.as_raw_fd()), bytes.as_ptr(), bytes.len() as u32)
                .flags(libc::MSG_DONTWAIT | libc::MSG_WAITALL | libc::MSG_NOSIGNAL)
                .build()
                .flags(squeue::Flags::SKIP_SUCCESS);
        self.quick.push(token);
        // SAFETY: MSG_DONTWAIT makes the kernel finish with the bytes during the submission, and the
        // link keeps them until after that.
        unsafe { self.push(Op::QuickSend, token.0, entry) }
    }

    fn close(&mut self, token: Token) {
        let link = &mut self.links[token.0 as usize];
        link.is_closed = true;
        // This ends the receive and any send, and their completions free the link.
        link.socket.shutdown(Shutdown::Both).ok();
        self.free_if_done(token);
    }

    fn linger(&mut self) {
        if self.ring.params().is_feature_min_timeout() {
            self.wanted = (self.crowd.size() / 2).max(1);
        }
    }

    fn wait(&mut self, patience: Option<Duration>, mut report: impl FnMut(Event)) {
        let report_due = (!self.quick.is_empty()).then_some(QUICK_SEND_REPORT);
        self.submit(patience.into_iter().chain(report_due).min());
        let mut completions = std::mem::take(&mut self.completions);
        for completion in completions.drain(..) {
            let (op, index) = (completion.user_data() >> 32, completion.user_data() as u32);
            match Op::ALL[op as usize] {
                Op::Receive => self.on_receive(Token(index), &completion, &mut report),
                Op::QuickSend | Op::SlowSend => {
                    self.on_send(Token(index), completion.result(), &mut report)
                }
                Op::Accept => self.on_accept(index as usize, &completion, &mut report),
                Op::Bell if cqueue::more(completion.flags()) => {}
                Op::Bell => self.watch_bell(),
            }
        }
        self.completions = completions;
        self.buffers.publish();
        while let Some(token) = self.quick.pop() {
            let link = self.links.get(token.0 as usize).filter(|link| link.message.is_none());
            if let Some(len) = link.and_then(|link| Some(link.outgoing.as_ref()?.reply.len())) {
                self.on_send(token, len as i32, &mut report);
            }
        }
    }
}

/// A wait may time out or be interrupted, and the kernel may be short of room for a moment.
fn expect_progress(entered: io::Result<usize>) {
    if let Err(error) = entered {
        let passing = [libc::ETIME, libc::EINTR, libc::EAGAIN, libc::EBUSY];
        assert!(passing.contains(&error.raw_os_error().unwrap_or(0)), "io_uring failed: {error}");
    }
}
