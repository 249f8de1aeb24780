"""One class for each storage, behind the interface in base.py. `as_matrix` in convert.py picks among them.

columns.py   floats by columns, sparse or dense
rows.py      floats by rows, sparse or dense
packed.py    bytes or pairs of bits by columns, which the kernels decode
tiled.py     any other dense array, converted a *tile* at a time (tiles.py)
joined.py    several of these side by side
operator.py  products alone

Packed and tiled matrices fill their gaps as they are read (filled.py, gaps.py). A *census* counts their columns'
values. Small whole numbers also have *rough sums*: products to three digits, which only serve to rank columns.

A *view* (view.py) is what a user holds instead: genotypes (genotypes.py) or a *stack* of parts (stack.py).
"""
