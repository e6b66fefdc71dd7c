//! All that the archive asks of an object store.
//!
//! We assume that an object appears whole or not at all, that it is durable and listed once its
//! creation has succeeded, and that of two creations of one name only one succeeds. A request that
//! has failed may still take effect, at any later time.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use perdura_storage_format::archive::Name;

use crate::settings::ArchiveUrl;

/// Makes a client for a store, without a request to it.
pub type Opener = Arc<dyn Fn(&ArchiveUrl) -> io::Result<Arc<dyn Store>> + Send + Sync>;

/// How a creation has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Created {
    New,
    /// The name is taken, and its object is as it was.
    Exists,
}

/// An object in a listing.
pub struct Listed<'a> {
    pub name: &'a str,
    pub bytes: u64,
}

/// An object store, from the archive's root. Its errors hold no credential and no endpoint.
pub trait Store: Send + Sync {
    fn create(&self, name: &str, object: &Bytes) -> io::Result<Created>;

    /// An object, or `None` if there is no such one.
    fn get(&self, name: &str) -> io::Result<Option<Bytes>>;

    /// Visits all below a folder, in any order. It may miss what comes or goes meanwhile.
    fn list(&self, folder: &str, visit: &mut dyn FnMut(Listed<'_>)) -> io::Result<()>;

    /// Deletes those of the objects that are there.
    fn delete(&self, names: &[String]) -> io::Result<()>;
}

/// Creates an object, and returns `None` if that is what the name now holds, even if by an earlier
/// attempt that seemed to fail. Otherwise it returns what is there.
pub(super) fn put(store: &dyn Store, name: Name, object: &Bytes) -> io::Result<Option<Bytes>> {
    let name = name.to_string();
    if store.create(&name, object)? == Created::New {
        return Ok(None);
    }
    // S3 also refuses a creation while another of that name is under way.
    let busy = || io::Error::other(format!("cannot create {name}: another request is in its way"));
    Ok(Some(store.get(&name)?.ok_or_else(busy)?).filter(|found| found != object))
}
