//! `rename-command`. A command that is called by another name is run, and logged, under its own.

use std::collections::HashMap;

use crate::command::{Command, table, unsupported};
use crate::config::Rename;
use crate::resp::{Args, Frame};

#[derive(Default)]
pub struct Renames {
    /// What each affected name means, in lower case. `None` for a name that was taken away.
    meanings: HashMap<Vec<u8>, Option<&'static Command>>,
    /// By command id, whether its own name is among them. Empty if there are none.
    is_affected: Vec<bool>,
}

/// What a name means, and if it is not the command's own, the same call by its own.
pub type Translated = (Option<&'static Command>, Option<Frame>);

impl Renames {
    pub fn new(list: &[Rename]) -> Result<Self, String> {
        let mut renames = Self::default();
        for Rename { from, to } in list {
            // There is nothing to hide.
            if table::find(from).is_none() && unsupported::is_known(&from.to_ascii_lowercase()) {
                continue;
            }
            let command = renames
                .find(from)
                .ok_or_else(|| format!("rename-command: there is no command `{}`", from.escape_ascii()))?;
            renames.meanings.insert(from.to_ascii_lowercase(), None);
            if renames.find(to).is_some() {
                return Err(format!(
                    "rename-command: the new name for `{}` is already a command's",
                    from.escape_ascii()
                ));
            } else if !to.is_empty() {
                renames.meanings.insert(to.to_ascii_lowercase(), Some(command));
            }
        }
        if !list.is_empty() {
            let is_affected = |command: &Command| renames.meanings.contains_key(command.name.as_bytes());
            renames.is_affected = table::all().iter().map(is_affected).collect();
        }
        Ok(renames)
    }

    pub fn new_names(&self) -> Vec<(Vec<u8>, &'static Command)> {
        self.meanings.iter().filter_map(|(name, command)| Some((name.clone(), (*command)?))).collect()
    }

    /// For a call in a primary's stream that uses a new name, the same call by the command's own.
    #[inline]
    pub fn by_own_name(&self, args: Args) -> Option<Frame> {
        if self.is_affected.is_empty() || table::find(args.name()).is_some() {
            return None;
        }
        self.translate_affected(args).1
    }

    fn find(&self, name: &[u8]) -> Option<&'static Command> {
        self.meanings.get(&name.to_ascii_lowercase()).copied().unwrap_or_else(|| table::find(name))
    }

    /// `None` if the name means what the table `found`.
    #[inline]
    pub fn translate(&self, found: Option<&Command>, args: Args) -> Option<Translated> {
        let is_usual =
            self.is_affected.is_empty() || found.is_some_and(|command| !self.is_affected[command.id]);
        if is_usual { None } else { Some(self.translate_affected(args)) }
    }

    #[cold]
    fn translate_affected(&self, args: Args) -> Translated {
        let found = self.find(args.name());
        let renamed = found.filter(|command| !args.name().eq_ignore_ascii_case(command.name.as_bytes()));
        let frame = renamed.map(|command| {
            let words: Vec<_> = [command.name.as_bytes()].into_iter().chain(args.from(1)).collect();
            Frame::new(&words)
        });
        (found, frame)
    }
}
