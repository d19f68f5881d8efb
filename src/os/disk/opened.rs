//! A real file.
#![allow(unsafe_code)]

use std::ffi::CStr;
use std::fs::{self, TryLockError};
use std::io::{self, ErrorKind, IoSlice, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::{Mutex, MutexGuard, PoisonError};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, PosixFadviseAdvice, fcntl, posix_fadvise};

use super::{File, Stat, stat};

const NOTE: &CStr = c"user.aofd";
const LONGEST_NOTE: usize = 2048;

pub struct Opened {
    file: fs::File,
    /// Held while writing, since an overwrite changes where the descriptor's other writes would land.
    is_appending: Mutex<bool>,
}

impl Opened {
    pub fn new(file: fs::File) -> Self {
        Self { file, is_appending: Mutex::new(true) }
    }

    /// Linux ignores a write's offset while O_APPEND is set.
    fn set_appending(&self, wanted: bool) -> io::Result<MutexGuard<'_, bool>> {
        let mut is_appending = self.is_appending.lock().unwrap_or_else(PoisonError::into_inner);
        if *is_appending != wanted {
            fcntl(&self.file, FcntlArg::F_SETFL(if wanted { OFlag::O_APPEND } else { OFlag::empty() }))?;
            *is_appending = wanted;
        }
        Ok(is_appending)
    }

    /// For file systems that have record locks and no `flock`. It too lasts until the file is closed.
    fn try_record_lock(&self) -> nix::Result<bool> {
        let mode = OFlag::from_bits_truncate(fcntl(&self.file, FcntlArg::F_GETFL)?) & OFlag::O_ACCMODE;
        let kind = if mode == OFlag::O_RDONLY { libc::F_RDLCK } else { libc::F_WRLCK };
        // Shares enforce such locks against readers, so it is on a byte that no file has.
        let lock = libc::flock {
            l_type: kind as libc::c_short,
            l_whence: libc::SEEK_SET as libc::c_short,
            l_start: libc::off_t::MAX - 1,
            l_len: 1,
            l_pid: 0,
        };
        match fcntl(&self.file, FcntlArg::F_OFD_SETLK(&lock)) {
            Ok(_) => Ok(true),
            Err(Errno::EAGAIN | Errno::EACCES) => Ok(false),
            Err(errno) => Err(errno),
        }
    }
}

impl File for Opened {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        loop {
            match self.file.read_at(buffer, offset) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => return result,
            }
        }
    }

    /// Through the descriptor's own offset. Injectors of bad sectors fail `pread` by offset alone, in
    /// every file, and so would fail the new file where the old one was bad.
    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        (&self.file).seek(SeekFrom::Start(offset))?;
        (&self.file).read(buffer)
    }

    fn append(&self, parts: &[&[u8]]) -> io::Result<()> {
        let _writing = self.set_appending(true)?;
        let mut file = &self.file;
        let mut slices: Vec<IoSlice> =
            parts.iter().filter(|part| !part.is_empty()).map(|part| IoSlice::new(part)).collect();
        let mut left = &mut slices[..];
        while !left.is_empty() {
            match if let [only] = left { file.write(only) } else { file.write_vectored(left) } {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(written) => IoSlice::advance_slices(&mut left, written),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn overwrite(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let _writing = self.set_appending(false)?;
        self.file.write_all_at(bytes, offset)
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.file.set_len(len)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn write_back(&self) -> io::Result<()> {
        let flags = libc::SYNC_FILE_RANGE_WAIT_BEFORE | libc::SYNC_FILE_RANGE_WRITE;
        // SAFETY: the call takes only integers.
        match Errno::result(unsafe { libc::sync_file_range(self.file.as_raw_fd(), 0, 0, flags) }) {
            Ok(_) | Err(Errno::ENOSYS | Errno::EINVAL | Errno::EOPNOTSUPP) => Ok(()),
            // The error is reported only once, so the final sync would not repeat it.
            Err(errno) => Err(errno.into()),
        }
    }

    fn uncache(&self, range: Range<u64>) {
        let start = range.start as libc::off_t;
        let len = (range.end - range.start) as libc::off_t;
        // Reading ahead would bring back pages that are about to be dropped.
        _ = posix_fadvise(&self.file, 0, 0, PosixFadviseAdvice::POSIX_FADV_RANDOM);
        _ = posix_fadvise(&self.file, start, len, PosixFadviseAdvice::POSIX_FADV_DONTNEED);
    }

    fn stat(&self) -> io::Result<Stat> {
        stat::of_file(&self.file)
    }

    fn end(&self) -> io::Result<u64> {
        (&self.file).seek(SeekFrom::End(0))
    }

    fn note(&self) -> Option<String> {
        let mut bytes = vec![0u8; LONGEST_NOTE];
        // SAFETY: the name ends in a NUL, and the buffer has the length that is given.
        let len = unsafe {
            libc::fgetxattr(self.file.as_raw_fd(), NOTE.as_ptr(), bytes.as_mut_ptr().cast(), bytes.len())
        };
        bytes.truncate(usize::try_from(len).ok()?);
        String::from_utf8(bytes).ok()
    }

    fn set_note(&self, text: &str) {
        // SAFETY: the name ends in a NUL, and the text has the length that is given.
        unsafe { libc::fsetxattr(self.file.as_raw_fd(), NOTE.as_ptr(), text.as_ptr().cast(), text.len(), 0) };
    }

    fn try_lock(&self) -> io::Result<bool> {
        match self.file.try_lock() {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(error)) => self.try_record_lock().map_err(|errno| {
                io::Error::other(format!(
                    "the file system refuses both flock ({error}) and record locks ({errno}), so nothing would \
                     keep a second server from the same file"
                ))
            }),
        }
    }
}
