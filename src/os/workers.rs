//! Helper threads, for the calls that may block. They own only the files and bytes they are given.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Instant;

/// Jobs on one lane run in order. A slow lane does not hold up another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    Sync,
    Bulk,
    Unhurried,
    Write,
    Standby,
    Scrub,
    Watch,
}

/// The name of each lane's thread.
pub const LANES: [&str; 7] =
    ["aofd-sync", "aofd-bulk", "aofd-unhurried", "aofd-write", "aofd-standby", "aofd-scrub", "aofd-watch"];

pub type Job = Box<dyn FnOnce() + Send>;

pub trait Workers {
    fn run(&self, lane: Lane, job: Job);

    /// Runs the job no sooner than `time`. The lane does nothing else until then.
    fn run_at(&self, lane: Lane, time: Instant, job: Job) {
        let delayed = move || {
            std::thread::sleep(time.saturating_duration_since(Instant::now()));
            job();
        };
        self.run(lane, Box::new(delayed));
    }

    /// Called before a task is waited for. Workers with no threads of their own catch up here.
    fn hurry(&self) {}
}

/// The result of a job, once there is one.
pub struct Task<T>(Receiver<T>);

impl<T> Task<T> {
    pub fn poll(&self) -> Option<T> {
        self.0.try_recv().ok()
    }
}

impl dyn Workers + '_ {
    pub fn spawn<T: Send + 'static>(&self, lane: Lane, job: impl FnOnce() -> T + Send + 'static) -> Task<T> {
        let (result, task) = mpsc::sync_channel(1);
        self.run(lane, Box::new(move || _ = result.send(job())));
        Task(task)
    }

    pub fn wait<T>(&self, task: &Task<T>) -> T {
        self.hurry();
        task.0.recv().expect("a worker finishes every job")
    }

    /// Drops a value elsewhere. Closing the last handle on a large deleted file takes long.
    pub fn discard(&self, value: impl Send + 'static) {
        self.run(Lane::Unhurried, Box::new(move || drop(value)));
    }
}

pub struct Threads(Vec<Sender<Job>>);

impl Threads {
    /// `wake` is called after each job.
    pub fn start(wake: Arc<dyn Fn() + Send + Sync>) -> io::Result<Self> {
        let start = |name: &str| {
            let (queue, jobs) = mpsc::channel::<Job>();
            let wake = wake.clone();
            let work = move || {
                for job in jobs {
                    job();
                    wake();
                }
            };
            std::thread::Builder::new().name(name.into()).spawn(work).map(|_| queue)
        };
        LANES.into_iter().map(start).collect::<io::Result<_>>().map(Self)
    }
}

impl Workers for Threads {
    fn run(&self, lane: Lane, job: Job) {
        self.0[lane as usize].send(job).expect("the workers outlive their queues");
    }
}
