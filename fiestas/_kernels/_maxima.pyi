from fiestas._numbers import Array, Mask
from fiestas._tree import Tree

def local_maxima(tree: Tree, values: Array) -> Mask: ...
