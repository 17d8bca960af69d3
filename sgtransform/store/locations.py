"""From a user's path or URL to a folder."""

import os
from pathlib import Path

from sgtransform import checks
from sgtransform.errors import InputError
from sgtransform.store.folders import Folder, LocalFolder
from sgtransform.store.object_storage import RemoteFolder

Location = str | os.PathLike[str]


def folder_at(location: Location) -> Folder:
    text = checks.path(location).removeprefix("file://")
    if not text:
        raise InputError("The store's path is empty. Name a folder, such as values.zarr.")
    if "://" in text:
        return RemoteFolder(text.rstrip("/"))
    return LocalFolder(Path(text).expanduser().resolve())
