"""A record as plain data, for pickles and model files; and those files. docs/files.md describes their format."""

import json
import os
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._io.libsvm import LARGEST_INDEX
from .._io.streams import PathName, write_atomically
from .._loss.families import FAMILIES
from .._matrix.missing import checked_missing
from .._preprocessing.encoder import Encoder
from .._utils import checks
from .._utils.upgrades import upgraded
from .record import Coefficients, Record

FORMAT, VERSION = "psnp_fast model", 5


def stored(record: Record) -> dict[str, object]:
    models = []
    alphas = np.broadcast_to(record.alpha, len(record.intercepts))
    for output, (alpha, intercept) in enumerate(zip(alphas, record.intercepts, strict=True)):
        used, values = record.row(output)
        models.append({"alpha": alpha, "intercept": intercept, "columns": used, "values": values})
    return {
        "loss": record.family.name,
        **record.family.stored(),
        "q": record.q,
        "models": models,
        **record.encoder.stored(set(record.support.tolist())),
        "has_offset": record.has_offset,
        "spreads": list(record.stds.items()),
        "stand_ins": None if record.proxies is None else list(record.proxies.items()),
        "category_stand_ins": list(record.category_proxies.items()),
        "frequencies": None if record.frequencies is None else list(record.frequencies.items()),
        "notes": list(record.notes),
        "cross_validation": list(record.validation),
        "gap": record.gap,
    }


def restored(content: Mapping[str, Any]) -> Record:
    family, models = FAMILIES[content["loss"]].restored(content), content["models"]
    encoder = Encoder.restored(content)
    used = np.concatenate([np.asarray(model["columns"], np.int64) for model in models])
    values = np.concatenate([np.asarray(model["values"], np.float64) for model in models])
    pointers = np.cumsum([0, *(len(model["columns"]) for model in models)])
    alphas = np.array([model["alpha"] for model in models], np.float64)
    return Record(
        family=family,
        encoder=encoder,
        coefficients=Coefficients(sp.csr_array((values, used, pointers), (len(models), encoder.coding.width))),
        intercepts=np.array([model["intercept"] for model in models], np.float64),
        q=content["q"],
        alpha=alphas if family.is_one_vs_rest else float(alphas[0]),
        has_offset=bool(content["has_offset"]),
        stds=dict(content["spreads"]),
        proxies=None if content["stand_ins"] is None else dict(content["stand_ins"]),
        category_proxies=dict(content.get("category_stand_ins", ())),
        frequencies=None if content["frequencies"] is None else dict(content["frequencies"]),
        notes=list(content["notes"]),
        validation=list(content["cross_validation"]),
        gap=None if content.get("gap") is None else float(content["gap"]),
    )


def _require_sound(record: Record) -> None:
    """Check a record that was read from a file, which anything may have written."""
    encoder, used = record.encoder, record.used
    has_all_names = all(each is None or each.shape == (encoder.n_columns,) for each in (encoder.names, encoder.alleles))
    if len(record.intercepts) != record.family.n_outputs or not has_all_names:
        raise ValueError("its sizes do not fit together")
    if encoder.index_base not in (0, 1, None):
        raise ValueError("its index base is not 0 or 1")
    if not ((used >= 0) & (used < encoder.coding.width)).all():
        raise ValueError("a column is out of range")
    if encoder.alleles is not None and any(len(each.split()) != 2 for each in set(encoder.alleles) - {None}):
        raise ValueError("a SNP does not have two alleles")
    checked_missing(encoder.missing)
    checks.exponent(record.q)
    checks.positive_number("alpha", np.min(record.alpha))
    checks.require_moderate("values", record.coefficients.matrix.data)
    checks.require_moderate("intercept", record.intercepts)


def write_model(record: Record, path: PathName) -> None:
    for vocabulary in record.encoder.coding.vocabularies.values():
        if any(map(callable, vocabulary.settings.values())):
            raise TypeError("a model file cannot hold a function among the settings of `text`; pickle the estimator")
    used = set(record.used.tolist())
    record = replace(
        record,
        stds={column: std for column, std in record.stds.items() if column in used},
        frequencies=record.frequencies and {column: record.frequencies.get(column, 0.0) for column in sorted(used)},
        search={},
    )
    content = {"format": FORMAT, "version": VERSION} | stored(record)
    text = json.dumps(content | {"checksum": _checksum(content)}, allow_nan=False, default=_plain)
    write_atomically(path, text + "\n")


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a model file cannot hold {value!r}, as among class labels; use numbers or text, or pickle")


def _checksum(content: Mapping[str, object]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True, default=_plain).encode())


def read_model(path: PathName) -> Record:
    name = os.fspath(path)
    with open(path, "rb") as file:
        try:
            content = json.load(file)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{name} is damaged, or is not a model file: {error}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{name} is not a psnp_fast model file")
    version = content.get("version", 0)
    if isinstance(version, int) and version > VERSION:
        raise ValueError(f"{name} is a newer model file, version {version}; upgrade psnp_fast to read it")
    try:
        if content.pop("checksum") != _checksum(content) or version not in range(1, VERSION + 1):
            raise ValueError("its contents do not match its checksum")
        if checks.integer("n_features", content["n_features"]) > LARGEST_INDEX + 1:
            raise ValueError("it has too many columns")
        record = restored(upgraded("model", content))
        _require_sound(record)
    except KeyError as error:
        raise ValueError(f"{name} is damaged: {error} is missing or unknown") from None
    except (ValueError, TypeError, OverflowError, IndexError, AttributeError) as error:
        raise ValueError(f"{name} is damaged: {error}") from None
    return record
