"""Docstrings in numpydoc form. An argument that many names share is described once, in a glossary."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Named = TypeVar("Named", bound=Callable[..., Any])

SOLVING = """
loss : loss
    The smooth part f, such as `LeastSquares(A, b)`.
q : float
    The penalty's exponent, in [0, 1). At 0 it counts non-zeros.
method : {"psnp", "pcsnp", "prox_grad"}
    Newton steps always, only once the support holds, or never. It governs only the finish, unless `search="local"`.
search : {"fast", "thorough", "local", "exact"}
    How hard to look for a low minimum. "thorough" is never worse than "fast", for up to about 100 times the time.
    "local" is the paper's iteration alone. "exact" proves the minimum, at q = 0 and a stated penalty or size; without
    `max_time` it gives up after about a minute of one core's work. docs/proofs.md says what is within its reach.
tol : float, optional
    A bound on the largest gradient entry of the objective on the support. The default is relative to the problem.
max_iter : int
    After this many iterations the best point is returned, with a warning.
max_time : float, optional
    After about this many seconds the best that has been found is returned, with a warning. Reading and checking the
    input count, but are not interrupted.
penalty_weight : array or dict, optional
    A factor on each column's penalty: 0 forces it in, and inf keeps it out. A dict or a Series goes by name.
positive : bool
    Keep every coefficient at or above 0.
bounds : tuple or dict, optional
    Limits on the coefficients: `(lower, upper)`, each a number or one for each column, or `{column: (lower, upper)}`.
    None leaves a side open. They must include 0.
feature_groups : array or dict, optional
    A label for each column. Columns that share one enter or leave together, and the penalty is on their norm.
n_threads : int, optional
    The default is every available core. A given number gives the same result in every run.
verbose : bool
    Show the progress.
"""

LOSSES = """
A : matrix of shape (m, n)
    An array in memory or on disk, a DataFrame, a SciPy sparse matrix, a `LinearOperator`, a Dask array, or what
    `load_bed` and `hstack` give, with entries up to 1e150. Contiguous float arrays, large arrays of narrow types, and
    CSR or CSC with sorted, distinct indices are used in place, so do not change them while the loss lives. Anything
    else is copied once. With an intercept, floats whose column's mean is over 30 times its spread are centred in a
    copy.
offset : array, optional
    A known part of each row's prediction z, such as the logarithm of its exposure.
ridge : float or array
    Adds `sum(ridge * x**2) / 2` to the loss.
sample_weight : array, optional
    A weight for each row.
intercept : bool
    Add a constant, which is never penalised, to the predictions `z = A x`.
n_threads : int, optional
    The threads that check A.
"""

FILES = """
n_features : int, optional
    The matrix's width. The default is what the largest index needs.
zero_based : bool or "auto"
    Whether indices start at 0. "auto" says so if an index is 0. State it, and `n_features`, when files must line up.
ax : matplotlib axes, optional
    Where to draw. The default is a new figure. Plots need the `plot` extra.
"""


def entries(section: str) -> dict[str, str]:
    """Return each name's own lines in a list of parameters or attributes."""
    return {entry.split()[0]: entry.rstrip() for entry in re.split(r"\n(?=\S)", section.strip()) if entry}


def _sections(docstring: str | None) -> tuple[str, dict[str, str]]:
    """Return a docstring's opening, and the other parts by their titles."""
    opening, *rest = re.split(r"(?:^|\n\n)(\w[\w ]+)\n-{3,}\n", inspect.cleandoc(docstring or ""))
    return opening, dict(zip(rest[::2], rest[1::2], strict=True))


def section_of(cls: type, title: str) -> str:
    """Return the entries under this title in the docstrings of a class and its bases."""
    return "".join(f"\n{_sections(each.__doc__)[1].get(title, '')}" for each in cls.__mro__)


def documented(glossary: str = "", attributes: str = "") -> Callable[[Named], Named]:
    """Add the shared entries to a docstring, and leave the types, which it states, out of the signature shown."""

    def complete(named: Named) -> Named:
        function: Any = named.__init__ if isinstance(named, type) else named  # type: ignore[misc]
        signature = inspect.signature(function)
        plain = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
        function.__signature__ = inspect.Signature(plain)
        opening, own = _sections(named.__doc__)
        known = entries(glossary) | entries(own.pop("Parameters", ""))
        sections = {
            "Parameters": "\n".join(known[name] for name in signature.parameters if name in known),
            "Attributes": "\n".join((entries(attributes) | entries(own.pop("Attributes", ""))).values()),
        }
        titled = (f"{title}\n{'-' * len(title)}\n{text}" for title, text in (sections | own).items() if text)
        named.__doc__ = "\n\n".join([opening, *titled])
        return named

    return complete
