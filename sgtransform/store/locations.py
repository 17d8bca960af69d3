"""From a user's path or URL to a folder."""

import os
from pathlib import Path

from sgtransform.errors import InputError, InputTypeError
from sgtransform.store.folders import Folder, LocalFolder
from sgtransform.store.remote import RemoteFolder

Location = str | os.PathLike[str]


def folder_at(location: Location) -> Folder:
    if not isinstance(location, str | os.PathLike):
        raise InputTypeError(f"A store's path must be text or a Path, not {location!r}.")
    text = os.fspath(location).removeprefix("file://")
    if not text:
        raise InputError("The store's path is empty. Name a folder, such as values.zarr.")
    if "://" in text:
        return RemoteFolder(text.rstrip("/"))
    return LocalFolder(Path(text).expanduser().resolve())
