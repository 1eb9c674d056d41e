//! Files that the tools write.

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

/// All of it or nothing, since a gateway may read it at any moment.
pub fn write_whole(path: &Path, content: &[u8]) -> io::Result<()> {
    let existing = fs::canonicalize(path).ok();
    let target = existing.as_deref().unwrap_or(path);
    let folder = target.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut file =
        tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder)?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    if existing.is_none() {
        return Ok(file.persist_noclobber(target).map(drop)?);
    }
    let was = fs::metadata(target)?;
    // Only root can give a file away.
    _ = fchown(file.as_file(), Some(was.uid()), Some(was.gid()));
    file.as_file().set_permissions(was.permissions())?;
    Ok(file.persist(target).map(drop)?)
}
