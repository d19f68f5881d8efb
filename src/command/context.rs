//! What a handler may touch, and how it may end.

use super::{Error, Result, Store};
use crate::keyspace::{Kind, UnixMillis};
use crate::resp::{ArgList, Frame, Mark, Reply, Written};

pub struct Context<'a, 'out> {
    pub db: &'a mut Store,
    pub reply: &'a mut Reply<'out>,
    /// False in a transaction, a script or a replay, where a blocking command answers at once.
    pub may_block: bool,
    pub(super) blocked: Option<Box<Block>>,
}

/// A command that waits for one of its keys. It is run again each time one may be ready.
pub struct Block {
    pub keys: Vec<Box<[u8]>>,
    /// A key of another type does not end the wait.
    pub kind: Kind,
    pub deadline: Option<UnixMillis>,
    /// What to run instead, if the arguments meant something that has since moved.
    pub retry: Option<Frame>,
    /// Run again also when a key is deleted or changes its type.
    pub needs_key: bool,
}

impl Block {
    pub fn new(keys: ArgList, kind: Kind, deadline: Option<UnixMillis>) -> Self {
        Self { keys: keys.map(Into::into).collect(), kind, deadline, retry: None, needs_key: false }
    }
}

impl Context<'_, '_> {
    /// Waits, or gives the reply of a timeout where waiting is not allowed.
    pub fn block(&mut self, block: Block) -> Result<Written> {
        if !self.may_block {
            return Ok(self.reply.null_array());
        }
        self.blocked = Some(Box::new(block));
        Ok(Written)
    }
}

pub enum Outcome {
    Done,
    /// The error has been written as the reply.
    Failed(Error),
    Blocked(Box<Block>),
}

impl Outcome {
    /// An error takes the place of whatever was written since `start`.
    #[inline]
    pub fn of(result: Result<Written>, start: Mark, reply: &mut Reply) -> Self {
        let Err(error) = result else { return Self::Done };
        reply.rewind(start);
        reply.error(&error);
        Self::Failed(error)
    }
}
