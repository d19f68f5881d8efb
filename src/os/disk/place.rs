//! Where a file really is.

use std::io;
use std::sync::Arc;

use super::{Disk, Doing};

/// A name in a folder that is no link. A file's temp files and set-aside copies go beside it, so
/// that they are on its volume and a rename leaves any link to it alone.
#[derive(Clone)]
pub struct Place {
    pub disk: Arc<dyn Disk>,
    pub name: String,
}

impl Place {
    pub fn of(disk: &Arc<dyn Disk>, name: &str) -> io::Result<Self> {
        disk.confirm()?;
        let target = disk.follow(name).doing(format_args!("following the link {name}"))?;
        Ok(target.unwrap_or_else(|| Self { disk: disk.clone(), name: name.into() }))
    }
}
