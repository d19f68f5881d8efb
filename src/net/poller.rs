//! The one place where the loop sleeps. Sockets, signals and helper threads all wake it.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use mio::{Events, Interest, Poll, Registry, Token, Waker};
use signal_hook_mio::v1_0::Signals;

use crate::os::child::HANDLED;
use crate::slot::Slot;

pub const LISTENERS: Token = Token(usize::MAX);
const SIGNALS: Token = Token(usize::MAX - 1);
const WORKERS: Token = Token(usize::MAX - 2);

pub enum Ready<'a> {
    Listeners,
    Client(Slot, &'a mio::event::Event),
}

pub struct Poller {
    poll: Poll,
    events: Events,
    signals: Signals,
    waker: Arc<Waker>,
    signalled: bool,
}

impl Poller {
    pub fn new() -> io::Result<Self> {
        let poll = Poll::new()?;
        let mut signals = Signals::new(HANDLED.map(|signal| signal as i32))?;
        poll.registry().register(&mut signals, SIGNALS, Interest::READABLE)?;
        let waker = Arc::new(Waker::new(poll.registry(), WORKERS)?);
        Ok(Self { poll, events: Events::with_capacity(1024), signals, waker, signalled: false })
    }

    pub fn registry(&self) -> &Registry {
        self.poll.registry()
    }

    /// What another thread calls to start a turn.
    pub fn waker(&self) -> impl Fn() + Send + Sync + use<> {
        let waker = self.waker.clone();
        move || _ = waker.wake()
    }

    pub fn wait(&mut self, timeout: Duration, mut note: impl FnMut(Ready)) -> io::Result<()> {
        if let Err(error) = self.poll.poll(&mut self.events, Some(timeout))
            && error.kind() != ErrorKind::Interrupted
        {
            return Err(error);
        }
        for event in &self.events {
            match event.token() {
                LISTENERS => note(Ready::Listeners),
                SIGNALS => self.signalled = true,
                WORKERS => {}
                Token(index) => note(Ready::Client(Slot(index), event)),
            }
        }
        Ok(())
    }

    pub fn take_signals(&mut self) -> Vec<i32> {
        if std::mem::take(&mut self.signalled) { self.signals.pending().collect() } else { Vec::new() }
    }
}
