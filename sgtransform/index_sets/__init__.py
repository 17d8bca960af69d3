"""Which multi-indices a grid has, and in what order. Nothing here knows nodes or bases."""

from sgtransform.index_sets.cost_set import CostSet
from sgtransform.index_sets.index_list import IndexList
from sgtransform.index_sets.index_tree import IndexTree

__all__ = ["CostSet", "IndexList", "IndexSet", "IndexTree"]

IndexSet = CostSet | IndexList
