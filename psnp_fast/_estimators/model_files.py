"""Saving and loading estimators."""

from dataclasses import replace
from typing import Any

from .._io.streams import PathName
from .._utils import checks
from .._utils.help import documented
from .base import LqEstimator
from .model.stored import read_model, write_model
from .public import SINGLE_FITS


@documented()
def save_model(estimator: LqEstimator, path: PathName, index_base: int | None = None) -> None:
    """Write what a fitted estimator needs to predict and to summarise, as JSON.

    Parameters
    ----------
    estimator : estimator
        One of this library's, fitted.
    path : str or path
        The file. An earlier one survives any failure.
    index_base : {0, 1}, optional
        The first column's index in the LIBSVM files that the command line will read. The default is that of the file
        which the model was fitted to, if it came from `load_libsvm` or the command line.
    """
    if not isinstance(estimator, LqEstimator):
        raise TypeError(f"estimator must be one of psnp_fast's, got {type(estimator).__name__}")
    record = estimator._fitted_record()
    if index_base is not None:
        if checks.integer("index_base", index_base, least=0) > 1:
            raise ValueError(f"index_base must be 0 or 1, got {index_base}")
        record = replace(record, encoder=replace(record.encoder, index_base=index_base, goes_by_index=True))
    write_model(record, path)


@documented()
def load_model(path: PathName) -> Any:
    """Read a model file of this or any earlier release.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    estimator
        Fitted. A CV estimator comes back as the one without CV.
    """
    record = read_model(path)
    family = record.family
    keys = range(record.encoder.n_columns) if record.encoder.names is None else record.encoder.names
    text = {keys[place]: vocabulary.settings for place, vocabulary in record.encoder.coding.vocabularies.items()}
    arguments = family.options_of(family)
    estimator = SINGLE_FITS[family.name](q=record.q, missing=record.encoder.missing, text=text or None, **arguments)
    estimator._keep(record)
    return estimator
