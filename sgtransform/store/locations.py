"""From a user's path or URL to a folder."""

import os
import re
from pathlib import Path

from sgtransform import checks
from sgtransform.errors import InputError
from sgtransform.store.folders import Folder
from sgtransform.store.local_folder import LocalFolder
from sgtransform.store.object_storage import RemoteFolder

Location = str | os.PathLike[str]


def folder_at(location: Location) -> Folder:
    """This looks the path up. On ranks, one does so for all, lest they remember it as absent."""
    text = checks.path(location)
    if text.startswith("file://"):
        text = _from_file_url(text)
    if not text:
        raise InputError("The store's path is empty. Name a folder, such as values.zarr.")
    if "?versionId=" in text and "://" in text:
        raise InputError(f"{text} names a version of one object. A store is many: leave that out.")
    if "://" in text:
        return RemoteFolder(re.sub("^s3a://", "s3://", text).rstrip("/"))
    return LocalFolder(Path(text).expanduser().resolve())


def _from_file_url(url: str) -> str:
    """A path that was not percent-encoded, and is there as it is written, is taken so."""
    from urllib.request import url2pathname

    path = re.sub("^file://(localhost(?=/))?", "", url)
    return path if Path(path).exists() else url2pathname(path)
