"""One class for each storage, behind the interface in base.py. `as_matrix` in convert.py chooses among them.

columns.py   floats by columns, sparse or dense
rows.py      floats by rows, sparse or dense
packed.py    bytes or pairs of bits by columns, which the kernels decode
tiles.py     any other dense array, converted a *tile* at a time
joined.py    several of these side by side
operator.py  products alone
cluster.py   the interface to a back end that keeps blocks of rows on a cluster

Packed and tiled matrices are imputed and centred as they are read (missing.py). Bytes and bits also have
*approximate sums*: products with a vector that is rounded to three digits of its largest entries, for screening.
sampling.py makes the sums of a subsampled Hessian.

A *view* (view.py) is what a user holds instead: genotypes (genotypes.py) or a *stack* of parts (stack.py).
"""
