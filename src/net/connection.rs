//! One connection: its socket, its buffers, and what has been settled about it.

use std::time::Instant;

use rustls::Error;

use super::input::Input;
use super::output::{Output, Replies};
use super::socket::Socket;
use crate::config::ClientClass;
use crate::resp::{Protocol, Reply};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Life {
    Open,
    /// Runs nothing more, and closes once its replies are sent.
    Finishing,
    Dead,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Ordinary,
    /// It is sent our stream.
    Replica,
    /// It sends us its stream.
    Primary,
}

pub struct Connection {
    id: u64,
    pub(super) socket: Socket,
    pub(super) input: Input,
    pub(super) output: Output,
    pub(super) life: Life,
    pub(super) role: Role,
    protocol: Protocol,
    authenticated: bool,
    subscribed: bool,
    connected: Instant,
    /// When bytes last passed either way, and when they last came in.
    pub(super) active: Instant,
    pub(super) heard: Instant,
    pub(super) bytes_in: u64,
    pub(super) bytes_out: u64,
    /// `maxmemory-clients` does not close it.
    pub is_spared: bool,
    pub(super) is_given_away: bool,
    /// Which of the queues it is in.
    pub(super) in_runnable: bool,
    pub(super) in_unsent: bool,
}

impl Connection {
    pub(super) fn new(id: u64, socket: Socket, now: Instant) -> Self {
        Self {
            id,
            socket,
            input: Input::default(),
            output: Output::default(),
            life: Life::Open,
            role: Role::Ordinary,
            protocol: Protocol::Resp2,
            authenticated: false,
            subscribed: false,
            connected: now,
            active: now,
            heard: now,
            bytes_in: 0,
            bytes_out: 0,
            is_spared: false,
            is_given_away: false,
            in_runnable: false,
            in_unsent: false,
        }
    }

    pub fn id(&self) -> u64 {
        self.id
    }

    pub fn socket(&self) -> &Socket {
        &self.socket
    }

    pub fn input(&self) -> &Input {
        &self.input
    }

    #[inline]
    pub fn output(&self) -> &Output {
        &self.output
    }

    #[inline]
    pub fn life(&self) -> Life {
        self.life
    }

    /// Whether its requests may be read and run now.
    pub fn can_be_served(&self) -> bool {
        self.life == Life::Open && !self.input.is_running()
    }

    #[inline]
    pub fn role(&self) -> Role {
        self.role
    }

    /// From now on it is sent the stream, and no replies.
    pub fn become_replica(&mut self) {
        self.role = Role::Replica;
        self.output.set_replies(Replies::Off);
    }

    pub fn class(&self) -> ClientClass {
        match self.role {
            Role::Replica => ClientClass::Replica,
            Role::Ordinary if self.subscribed => ClientClass::PubSub,
            Role::Ordinary | Role::Primary => ClientClass::Normal,
        }
    }

    pub fn set_subscribed(&mut self, subscribed: bool) {
        self.subscribed = subscribed;
    }

    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.protocol = protocol;
    }

    pub fn is_authenticated(&self) -> bool {
        self.authenticated
    }

    pub fn set_authenticated(&mut self, authenticated: bool) {
        self.authenticated = authenticated;
    }

    /// While they are off, only switching them on has an effect.
    pub fn set_replies(&mut self, mode: Replies) {
        self.output.set_replies(mode);
    }

    pub fn connected(&self) -> Instant {
        self.connected
    }

    pub fn last_active(&self) -> Instant {
        self.active
    }

    pub fn last_heard(&self) -> Instant {
        self.heard
    }

    /// What is written must then pass [the gate](super::Net::end_reply), unless it [overflowed](super::Net::close_overflowed).
    #[inline]
    pub fn reply(&mut self) -> Reply<'_> {
        self.output.reply(self.protocol)
    }

    /// The bytes that it has sent, and been sent.
    pub fn traffic(&self) -> [u64; 2] {
        [self.bytes_in, self.bytes_out]
    }

    /// Called before it is closed.
    pub(super) fn end_tls(&mut self) {
        let Some(tls) = self.socket.tls().filter(|_| !self.is_given_away) else { return };
        match tls.failure.take() {
            // A bad certificate is for the operator to mend. Noise from a stranger is not.
            Some(error @ (Error::InvalidCertificate(_) | Error::NoCertificatesPresented)) => {
                log::info!(
                    "The certificate of client {} is refused: {error}{}",
                    self.id,
                    super::tls::remedy(&error)
                );
            }
            Some(error) => log::debug!("TLS failed for client {}: {error}", self.id),
            None => tls.say_goodbye(),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.input.capacity() + self.output.buffer.capacity()
    }
}
