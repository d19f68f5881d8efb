//! This process's limits and usage, and whether another is alive.
#![allow(unsafe_code)]

use std::time::Duration;

pub use nix::sys::resource::UsageWho;
use nix::sys::resource::{Resource, getrlimit, getrusage, setrlimit};
use nix::sys::signal::{self, SigHandler, Signal};
use nix::sys::time::{TimeVal, TimeValLike};
use nix::unistd::Pid;

pub fn is_alive(pid: u32) -> bool {
    let exists = i32::try_from(pid)
        .is_ok_and(|pid| pid > 0 && signal::kill(Pid::from_raw(pid), None) != Err(nix::Error::ESRCH));
    // A killed process whose parent has not reaped it still has its id.
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
    exists && !stat.rsplit_once(") ").is_some_and(|(_, fields)| fields.starts_with('Z'))
}

/// Whether Linux could have given a process this id.
pub fn is_possible_id(pid: u32) -> bool {
    (1..=4 << 20).contains(&pid)
}

/// Has the calling thread give way to others: it preempts nobody, and its reads come last. It keeps its
/// share of the processor, or it could be left holding a lock that fork() needs.
pub fn yield_to_others() {
    const IOPRIO_WHO_PROCESS: libc::c_int = 1;
    const LOWEST_BEST_EFFORT: libc::c_int = 2 << 13 | 7;
    // SAFETY: the calls take integers and a value that outlives them. An id of zero is this thread.
    unsafe {
        libc::sched_setscheduler(0, libc::SCHED_BATCH, &std::mem::zeroed());
        libc::syscall(libc::SYS_ioprio_set, IOPRIO_WHO_PROCESS, 0, LOWEST_BEST_EFFORT);
    }
}

/// Raises the limit on open files towards `wanted`, and returns what it then is.
pub fn allow_descriptors(wanted: u64) -> u64 {
    let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) else { return wanted };
    let raised = wanted.min(hard);
    if raised > soft && setrlimit(Resource::RLIMIT_NOFILE, raised, hard).is_ok() { raised } else { soft }
}

/// Makes a write past the file size limit an error, like a full disk, instead of a fatal signal.
pub fn survive_file_size_limit() {
    // SAFETY: ignoring a signal runs no code of ours.
    _ = unsafe { signal::signal(Signal::SIGXFSZ, SigHandler::SigIgn) };
}

/// System and user CPU time, of this process or of its ended children.
pub fn cpu_time(whose: UsageWho) -> [Duration; 2] {
    let duration = |time: TimeVal| Duration::from_micros(time.num_microseconds() as u64);
    let usage = getrusage(whose);
    usage.map_or(Default::default(), |usage| [usage.system_time(), usage.user_time()].map(duration))
}

/// The kernel's name, release and machine.
pub fn system_name() -> String {
    nix::sys::utsname::uname().map_or(String::new(), |system| {
        [system.sysname(), system.release(), system.machine()].map(|part| part.to_string_lossy()).join(" ")
    })
}
