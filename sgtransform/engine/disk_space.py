"""Finding out before a job starts that its disks are too small."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from sgtransform.engine import costs
from sgtransform.engine.stages import Stage
from sgtransform.errors import TooLargeError
from sgtransform.store.folders import Folder
from sgtransform.units import format_bytes


def require_space(stages: Sequence[Stage], result: Folder, scratch: Folder) -> None:
    """What is in the folders now is either reused or removed, so it counts as free."""
    (disk, free), (scratch_disk, scratch_free) = result.space(), scratch.space()
    room = {scratch_disk: scratch_free} | {disk: free}
    places = {scratch_disk: scratch} | {disk: result}
    needs: Counter[Any] = Counter()
    for alive in costs.alive(stages):
        now: Counter[Any] = Counter()
        for array in alive:
            now[disk if array.durable else scratch_disk] += array.disk_bytes
        needs |= now
    for where, need in needs.items():
        if need > room[where]:
            mine = [result] if where == disk else []
            if where == scratch_disk and not scratch.overlaps(result):
                mine.append(scratch)
            available = int(room[where]) + sum(folder.used() for folder in mine)
            if need > available:
                raise TooLargeError(
                    f"{places[where]} needs {format_bytes(need)} of disk, and "
                    f"{format_bytes(available)} is free. Make room, write elsewhere, or put "
                    "scratch on another disk with scratch= (--scratch)."
                )
