//! `rename-command`. A command that is called by another name is run, and logged, under its own.

use std::collections::HashMap;

use crate::command::{Command, table};
use crate::config::Rename;
use crate::resp::{Args, Frame};

/// What each affected name means, in lower case. `None` for a name that was taken away.
#[derive(Default)]
pub struct Renames(HashMap<Vec<u8>, Option<&'static Command>>);

impl Renames {
    pub fn new(list: &[Rename]) -> Result<Self, String> {
        let mut renames = Self::default();
        for Rename { from, to } in list {
            let command = renames
                .find(from)
                .ok_or_else(|| format!("rename-command: there is no command `{}`", from.escape_ascii()))?;
            renames.0.insert(from.to_ascii_lowercase(), None);
            if renames.find(to).is_some() {
                return Err(format!(
                    "rename-command: the new name for `{}` is already a command's",
                    from.escape_ascii()
                ));
            } else if !to.is_empty() {
                renames.0.insert(to.to_ascii_lowercase(), Some(command));
            }
        }
        Ok(renames)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn find(&self, name: &[u8]) -> Option<&'static Command> {
        self.0.get(&name.to_ascii_lowercase()).copied().unwrap_or_else(|| table::find(name))
    }

    /// What `args` call and, if that is by another name, the same call by its own.
    pub fn translate(&self, args: Args) -> (Option<&'static Command>, Option<Frame>) {
        let found = self.find(args.name());
        let renamed = found.filter(|command| !args.name().eq_ignore_ascii_case(command.name.as_bytes()));
        (
            found,
            renamed.map(|command| {
                Frame::new(&[command.name.as_bytes()].into_iter().chain(args.from(1)).collect::<Vec<_>>())
            }),
        )
    }
}
