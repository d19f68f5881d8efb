//! How much memory is in use.

use super::pool::pooled_bytes;

/// Every live allocation of the process: the keyspace's pool and the ordinary heap.
pub fn used_bytes() -> usize {
    pooled_bytes() + crate::os::allocator::heap_bytes()
}
