"""Dask graphs: of a stage's tasks, and of an array that is computed block by block."""

import itertools
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from sgtransform.backends.base import Stopping, Work

if TYPE_CHECKING:
    import dask.array

    DaskArray = dask.array.Array

Graph = dict[Any, Any]
_MOST_TASKS = 50_000


def unique(name: str) -> str:
    """A key that no earlier run has used. The dashboard shows it up to the first hyphen."""
    return f"{name}-{uuid.uuid4().hex}"


def stage_graphs(
    name: str, work: Work[Any], tasks: Sequence[int], stopping: Stopping
) -> Iterator[tuple[Graph, list[Any]]]:
    """Graphs of independent tasks, and their keys. The work is one node, sent once per worker."""
    for first in range(0, len(tasks), _MOST_TASKS):
        label, shared = unique(name), unique("plan")
        graph: Graph = {
            (label, task): Task((label, task), _run, TaskRef(shared), task)
            for task in tasks[first : first + _MOST_TASKS]
        }
        keys = list(graph)
        graph[shared] = DataNode(shared, _Shared(work, stopping))
        yield graph, keys


def lazy_array(
    name: str,
    edges: Sequence[Sequence[int]],
    dtype: np.dtype,
    block: Callable[[tuple[range, ...], dict[Any, Any]], np.ndarray],
    needs: Callable[[tuple[range, ...]], Sequence[Any]] = lambda _: (),
    panel: tuple[str, Callable[[Any], np.ndarray]] | None = None,
) -> "DaskArray":
    """An array cut at `edges`, whose blocks are `block(box, panels)`.

    `needs(box)` names the panels that a block is made from, and `panel` gives the name and the
    function of the tasks that compute them.
    """
    import dask.array

    label, graph = unique(name), Graph()
    panel_label = unique(panel[0]) if panel else ""
    spans = [list(itertools.starmap(range, itertools.pairwise(axis))) for axis in edges]
    for index in np.ndindex(*map(len, spans)):
        box = tuple(axis[i] for axis, i in zip(spans, index, strict=True))
        names = needs(box)
        keys = [(panel_label, *needed) for needed in names]
        if panel:
            graph |= {key: Task(key, panel[1], key[1:]) for key in keys if key not in graph}
        graph[label, *index] = Task((label, *index), _block, block, box, names, *map(TaskRef, keys))
    chunks = [tuple(map(len, axis)) for axis in spans]
    return dask.array.Array(graph, label, tuple(chunks), meta=np.empty((0,) * len(edges), dtype))


class _Shared:
    """Opaque, so that Dask does not search the work for keys."""

    def __init__(self, work: Work[Any], stopping: Stopping) -> None:
        self.work, self.stopping = work, stopping


def _run(shared: _Shared, task: int) -> Any:
    return None if shared.stopping() else shared.work(task, shared.stopping)


def _block(block: Callable[..., np.ndarray], box: Any, names: Any, *panels: Any) -> np.ndarray:
    return block(box, dict(zip(names, panels, strict=True)))
