//! The forked child that writes the keyspace out.
//!
//! The parent has other threads, so the child may take no lock that one of them could have held:
//! it does not log or print. It reports through one shared page and its exit status. Before its
//! work it restores the default signal actions, arranges to die with its parent, and closes every
//! inherited descriptor, so that it holds neither the port nor the log's lock.
#![allow(unsafe_code)]

use std::io::{self, PipeReader, PipeWriter, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use nix::sys::signal::{self, SigHandler, SigSet, SigmaskHow, Signal};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid, waitpid};
use nix::unistd::{ForkResult, Pid, fork, getpid, getppid};

use super::memory::unshared_bytes;

/// The signals that the parent handles.
pub const HANDLED: [Signal; 4] = [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP, Signal::SIGCHLD];

const MESSAGE_BYTES: usize = 1024;

/// What the child tells its parent. All zeros is a valid value.
#[repr(C)]
pub struct Report {
    pub keys: AtomicU64,
    pub unshared_bytes: AtomicU64,
    /// The Unix second at which that was measured.
    pub measured_at: AtomicU64,
    message: [AtomicU8; MESSAGE_BYTES],
}

impl Report {
    /// Leaves a message for the parent, in the place of any earlier one.
    pub fn tell(&self, text: impl std::fmt::Display) {
        let mut message = [0; MESSAGE_BYTES];
        _ = write!(&mut message[..], "{text}");
        for (slot, byte) in self.message.iter().zip(message) {
            slot.store(byte, Relaxed);
        }
    }

    /// Why the child failed, or what else it had to say.
    pub fn message(&self) -> Option<String> {
        let bytes: Vec<u8> =
            self.message.iter().map(|byte| byte.load(Relaxed)).take_while(|&byte| byte != 0).collect();
        (!bytes.is_empty()).then(|| String::from_utf8_lossy(&bytes).into_owned())
    }

    /// For the child to call after each key.
    pub fn key_counter(&self) -> impl FnMut() {
        let mut keys = 0u64;
        let mut measured = Instant::now();
        move || {
            keys += 1;
            if keys.is_multiple_of(1024) {
                self.keys.store(keys, Relaxed);
                // Measuring walks every page table, so it is done seldom.
                if measured.elapsed() > Duration::from_secs(2) {
                    self.measure();
                    measured = Instant::now();
                }
            }
        }
    }

    /// Records how much memory copy-on-write has duplicated.
    pub fn measure(&self) {
        self.unshared_bytes.fetch_max(unshared_bytes(), Relaxed);
        self.measured_at.store(std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs(), Relaxed);
    }
}

struct SharedPage(NonNull<Report>);

impl SharedPage {
    fn new() -> io::Result<Self> {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
        // SAFETY: a fresh mapping, at an address that the kernel picks.
        let page = unsafe { libc::mmap(ptr::null_mut(), size_of::<Report>(), access, kind, -1, 0) };
        NonNull::new(page.cast())
            .filter(|_| page != libc::MAP_FAILED)
            .map(Self)
            .ok_or_else(io::Error::last_os_error)
    }

    fn report(&self) -> &Report {
        // SAFETY: the page is mapped and zeroed, and holds only atomics.
        unsafe { self.0.as_ref() }
    }
}

impl Drop for SharedPage {
    fn drop(&mut self) {
        // SAFETY: the mapping is this value's, and no borrow of it outlives the value.
        unsafe { libc::munmap(self.0.as_ptr().cast(), size_of::<Report>()) };
    }
}

/// A running child. Dropping it kills and reaps it.
pub struct Child {
    pid: Pid,
    page: SharedPage,
    reaped: bool,
}

impl Child {
    /// Forks, and runs `work` in the child on its copy-on-write view of memory.
    pub fn spawn(name: &std::ffi::CStr, work: impl FnOnce(&Report) -> io::Result<()>) -> io::Result<Self> {
        Self::fork(name, None, work)
    }

    /// As [`spawn`](Self::spawn), but the child keeps this one descriptor.
    pub fn spawn_with(
        name: &std::ffi::CStr,
        kept: RawFd,
        work: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<Self> {
        Self::fork(name, Some(kept), |_| work())
    }

    fn fork(
        name: &std::ffi::CStr,
        kept: Option<RawFd>,
        work: impl FnOnce(&Report) -> io::Result<()>,
    ) -> io::Result<Self> {
        let page = SharedPage::new()?;
        let parent = getpid();
        // A signal must not reach the parent's handlers in the child, which would wake the parent.
        let mask = SigSet::from_iter(HANDLED).thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        // SAFETY: the child takes no lock but malloc's, which libc makes safe across fork().
        let forked = unsafe { fork() };
        if let Ok(ForkResult::Child) = forked {
            let run = || detach(parent, name, &mask, kept).and_then(|()| work(page.report()));
            let outcome =
                catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|_| Err(io::Error::other("it panicked")));
            leave(page.report(), outcome);
        }
        mask.thread_set_mask()?;
        let ForkResult::Parent { child } = forked? else { unreachable!("the child has left") };
        Ok(Self { pid: child, page, reaped: false })
    }

    /// As [`spawn`](Self::spawn), with a pipe from the child. It is the one descriptor that the child keeps.
    pub fn spawn_piped(
        name: &std::ffi::CStr,
        work: impl FnOnce(&Report, PipeWriter) -> io::Result<()>,
    ) -> io::Result<(Self, PipeReader)> {
        let (reader, writer) = io::pipe()?;
        let child = Self::fork(name, Some(writer.as_raw_fd()), |report| work(report, writer))?;
        Ok((child, reader))
    }

    pub fn pid(&self) -> u32 {
        self.pid.as_raw() as u32
    }

    pub fn report(&self) -> &Report {
        self.page.report()
    }

    /// How the child ended, if it has.
    pub fn try_reap(&mut self) -> Option<io::Result<()>> {
        let failure = match waitpid(self.pid, Some(WaitPidFlag::WNOHANG)) {
            Ok(WaitStatus::Exited(_, 0)) => None,
            Ok(WaitStatus::Exited(..)) => Some(self.report().message().unwrap_or_default()),
            Ok(WaitStatus::Signaled(_, signal, _)) => {
                Some(format!("the child was terminated by signal {}", signal as i32))
            }
            Ok(_) => return None,
            Err(errno) => Some(format!("waiting for the child: {errno}")),
        };
        self.reaped = true;
        Some(failure.map_or(Ok(()), |failure| Err(io::Error::other(failure))))
    }
}

/// Reaps the children that have ended and are not `is_own`. As PID 1, a process is given every orphan.
pub fn reap_orphans(is_own: impl Fn(u32) -> bool) {
    let peek =
        || waitid(Id::All, WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT).ok()?.pid();
    while let Some(pid) = peek().filter(|pid| !is_own(pid.as_raw() as u32)) {
        _ = waitpid(pid, None);
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if !self.reaped {
            _ = signal::kill(self.pid, Signal::SIGKILL);
            while waitpid(self.pid, None) == Err(nix::Error::EINTR) {}
        }
    }
}

fn detach(parent: Pid, name: &std::ffi::CStr, mask: &SigSet, kept: Option<RawFd>) -> io::Result<()> {
    for handled in HANDLED {
        // SAFETY: the default action runs no code of ours.
        unsafe { signal::signal(handled, SigHandler::SigDfl) }?;
    }
    mask.thread_set_mask()?;
    nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
    if getppid() != parent {
        return Err(io::Error::other("the parent has gone"));
    }
    match kept {
        Some(kept) => {
            close_all(3, kept - 1);
            close_all(kept.max(2) + 1, RawFd::MAX);
        }
        None => close_all(3, RawFd::MAX),
    }
    _ = nix::sys::prctl::set_name(name);
    // If memory runs out, the kernel should take the child and spare the data.
    _ = std::fs::write("/proc/self/oom_score_adj", "800");
    Ok(())
}

fn close_all(first: RawFd, last: RawFd) {
    // SAFETY: the values that own these descriptors are never used or dropped in the child.
    unsafe {
        if libc::syscall(libc::SYS_close_range, first, last, 0) != 0 {
            for descriptor in first..=last.min(libc::getdtablesize()) {
                _ = libc::close(descriptor);
            }
        }
    }
}

fn leave(report: &Report, outcome: io::Result<()>) -> ! {
    report.measure();
    if let Err(error) = &outcome {
        report.tell(error);
    }
    // SAFETY: `_exit` runs no destructor and flushes no buffer of the parent's.
    unsafe { libc::_exit(outcome.is_err().into()) }
}
