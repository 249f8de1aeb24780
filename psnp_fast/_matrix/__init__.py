"""One class for each storage, behind the interface in base.py. `as_matrix` in convert.py picks among them.

columns.py   floats by columns, sparse or dense
rows.py      floats by rows, sparse or dense
packed.py    bytes or pairs of bits by columns, which the kernels decode
tiled.py     any other dense array, converted a *tile* at a time (tiles.py)
joined.py    several of these side by side
operator.py  products alone
complex.py   complex numbers, as pairs of real ones

store.py keeps the columns that were taken from CSR. levels.py and sampling.py hold two sums that the search asks for.

Packed and tiled matrices are changed as they are read (filled.py, gaps.py): a gap gives way to its column's *fill*,
and a *shift* is taken off a column that lies far from 0. Their rows may be *picks* among those that are stored. A
*census* counts their columns' values. Bytes and bits also have *rough sums*: products with a vector that is rounded to
three digits of its largest entries, which only serve to rank columns.

A *view* (view.py) is what a user holds instead: genotypes (genotypes.py) or a *stack* of parts (stack.py).
"""
