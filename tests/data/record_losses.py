"""Pickles a loss of every kind and storage with the installed release: python record_losses.py FILE

Each is stored beside the solution that it gave. What a release cannot pickle is skipped.
"""

import gzip
import pickle
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.optimize import rosen, rosen_der

import psnp_fast as pf

ROWS = np.arange(24)
A = np.sin(np.outer(ROWS + 1, [1.3, 2.3, 3.4, 4.9])).round(2)
CODES = np.digitize(A, [-0.5, 0.5]).astype(np.int8)
SIGNAL = 2 * A[:, 0] - A[:, 1] + 0.1 * np.cos(7.7 * ROWS)
SIGNS = 1.5 * np.cos(ROWS) < SIGNAL
COUNTS = np.round(np.exp(1 + SIGNAL / 2))
WEIGHT = 1.0 + ROWS % 3
COMPLEX = A + 1j * A[::-1]
SOME = [*range(23, 3, -1), 7, 7, 0, 1]


def operator(array):
    return SimpleNamespace(shape=array.shape, dtype=array.dtype, matvec=array.dot, rmatvec=array.conj().T.dot)


def genotypes(folder):
    """The codes in a PLINK file, with two of them missing."""
    bits = np.array([3, 2, 0])[CODES.T]
    bits[0, 5] = bits[2, 9] = 1
    packed = (bits.reshape(4, -1, 4) << [0, 2, 4, 6]).sum(axis=2).astype(np.uint8)
    (folder / "study.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    (folder / "study.bim").write_text("".join(f"1 rs{j} 0 {j + 1} A G\n" for j in range(4)))
    (folder / "study.fam").write_text("".join(f"f{i} p{i} 0 0 0 -9\n" for i in ROWS))
    return pf.load_bed(folder / "study.bed")


def storages(folder):
    """Each way to hold a matrix, also with columns so far from 0 that a loss centres them."""
    np.save(folder / "codes.npy", CODES)
    np.save(folder / "floats.npy", A)
    snps = genotypes(folder)
    found = {
        "mapped bytes": np.load(folder / "codes.npy", mmap_mode="r"),
        "mapped floats": np.load(folder / "floats.npy", mmap_mode="r"),
        "single precision": A.astype(np.float32),
        "flags": np.asfortranarray(A > 0),
        "genotypes": snps,
        "some genotypes": snps[:, [1, 0, 3]][SOME][np.argsort(SOME)],
        "stack with genotypes": pf.hstack([snps[:, :2], A[:, 2:]]),
    }
    for prefix, shift in (("", 0), ("shifted ", 100)):
        floats, codes = A + shift, CODES + np.int8(shift)
        own = {
            "rows": floats,
            "columns": np.asfortranarray(floats),
            "csr": sp.csr_array(floats),
            "csc": sp.csc_array(floats),
            "coo": sp.coo_array(floats),
            "operator": operator(floats),
            "bytes by rows": codes,
            "bytes by columns": np.asfortranarray(codes),
            "some bytes by rows": pf.hstack([codes[::-1]])[::-1, [1, 0, 3]],
            "some bytes by columns": pf.hstack([np.asfortranarray(codes[::-1])])[::-1, [1, 0, 3]],
            "some integers": pf.hstack([codes[::-1].astype(np.int16)])[::-1, [1, 0, 3]],
            "stack": pf.hstack([sp.csr_array(floats[:, :1]), codes[:, 1:3].copy(), floats[:, 3]]),
            "stack of columns": pf.hstack([sp.csc_array(floats[:, :2]), np.asfortranarray(codes[:, 2:])]),
            "stack with an operator": pf.hstack([sp.csr_array(floats[:, :1]), operator(floats[:, 1:3]), codes[:, 3]]),
        }
        found |= {prefix + name: each for name, each in own.items()}
    return found


def losses(folder):
    found = {name: pf.LeastSquares(each, SIGNAL, intercept=True) for name, each in storages(folder).items()}
    shared = {"ridge": 0.01, "sample_weight": WEIGHT, "intercept": True}
    time, event = np.ceil(4 * np.exp(-SIGNAL / 2)), ROWS % 4 > 0
    squares = A[:, :, None] * A[::-1, None]
    return found | {
        "named": pf.LeastSquares(pd.DataFrame(A, columns=list("abcd")), SIGNAL, ridge={"b": 0.5}),
        "targets": pf.LeastSquares(A + 100, np.c_[SIGNAL, A[:, 2]], **shared),
        "complex": pf.LeastSquares(COMPLEX, COMPLEX[:, 0] * 1j + 3, **shared),
        "complex with a real x": pf.LeastSquares(COMPLEX, COMPLEX[:, 0], real=True),
        "complex and sparse": pf.LeastSquares(sp.csr_array(COMPLEX), COMPLEX[:, 0] * 1j),
        "complex, sparse and centred": pf.LeastSquares(sp.csr_array(COMPLEX), COMPLEX[:, 0] * 1j + 3, **shared),
        "complex operator": pf.LeastSquares(operator(COMPLEX), COMPLEX[:, 0] + 3, real=True, **shared),
        "Logistic": pf.Logistic(A, SIGNS, **shared),
        "SquaredHinge": pf.SquaredHinge(A, SIGNS, 2.0, **shared),
        "Multinomial": pf.Multinomial(A, np.array(["a", "b", "c"])[np.digitize(SIGNAL, [-0.7, 0.7])], **shared),
        "Poisson": pf.Poisson(A, COUNTS, A[:, 3], **shared),
        "Tweedie": pf.Tweedie(A, COUNTS, 1.2, A[:, 3], **shared),
        "Huber": pf.Huber(A, SIGNAL, 0.1, **shared),
        "Cox": pf.Cox(A + 100, time, event, start=time // 3, strata=ROWS % 2, ties="efron", ridge=0.01),
        "PhaseRetrieval": pf.PhaseRetrieval(A, (A[:, 0] - A[:, 1]) ** 2, sample_weight=WEIGHT),
        "QuadraticSensing": pf.QuadraticSensing(squares, squares[:, 0, 0], **shared),
        "sparse QuadraticSensing": pf.QuadraticSensing(list(map(sp.csr_array, squares)), squares[:, 0, 0]),
        # These functions have public names, which a pickle needs.
        "SmoothFunction": pf.SmoothFunction(rosen, rosen_der, 4, ridge=0.01),
    }


def answer(loss):
    result = pf.solve(loss, 0.01, 0.5)
    return np.r_[result.objective, result.x.ravel(), result.intercept]


def record(path):
    stored = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, loss in losses(Path(folder)).items():
            with suppress(AttributeError, pickle.PicklingError):
                stored[name] = pickle.dumps(loss), answer(loss), repr(loss)
        views = {name: each for name, each in storages(Path(folder)).items() if "some" in name}
        path.write_bytes(gzip.compress(pickle.dumps((stored, pickle.dumps(views))), mtime=0))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
