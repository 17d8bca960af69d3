"""Reading a whole store to find what is damaged."""

import json

from sgtransform.backends.base import Backend
from sgtransform.engine.stages import PanelStep, Stage
from sgtransform.errors import StoreError
from sgtransform.store.folders import Folder
from sgtransform.store.manifest import METADATA
from sgtransform.store.shards import ShardedArray
from sgtransform.store.stored import complete_manifest


def verify(folder: Folder, backend: Backend) -> int:
    """The number of shards, if all is well."""
    manifest = complete_manifest(folder)
    arrays = [manifest.array(folder, name) for name in manifest.arrays]
    faults = backend.lead(
        lambda: [
            f"{a.folder}/{METADATA} is missing or damaged." for a in arrays if not _described(a)
        ]
    )
    stage = Stage("verify", [PanelStep(array, array, ()) for array in arrays])
    faults += filter(None, backend.run(stage.name, stage.fault, range(stage.tasks), stage.size))
    if faults:
        listed = "\n  ".join(faults)
        raise StoreError(
            f"{folder} has {len(faults):,} damaged file{'s' * (len(faults) > 1)}:\n  {listed}\n"
            "Restore from a copy, or run the command that made the store again: it redoes only "
            "what is damaged."
        )
    return stage.tasks


def _described(array: ShardedArray) -> bool:
    try:
        found = json.loads(array.folder.read(METADATA))
        return all(found[key] == value for key, value in array.metadata().items())
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return False
