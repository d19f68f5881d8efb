//! Replies with the items of collections.

use crate::keyspace::Item;
use crate::resp::{Reply, Written};

pub trait ItemReply {
    fn item(&mut self, item: Item) -> Written;

    fn item_or_null(&mut self, item: Option<Item>) -> Written;
}

impl ItemReply for Reply<'_> {
    #[inline(always)]
    fn item(&mut self, item: Item) -> Written {
        item.with_bytes(
            #[inline(always)]
            |bytes| self.bulk(bytes),
        )
    }

    #[inline]
    fn item_or_null(&mut self, item: Option<Item>) -> Written {
        match item {
            Some(item) => self.item(item),
            None => self.null(),
        }
    }
}
