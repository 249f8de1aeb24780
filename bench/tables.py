"""Reading and coding an untidy table, beside pandas' read_csv alone."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from psnp_fast._cli.arguments import build_parser
from psnp_fast._cli.training_data import training_data
from psnp_fast._preprocessing.encoder import Encoder

from .data import Inputs
from .report import peak_megabytes, side_by_side, table


def untidy(n_rows: int) -> pd.DataFrame:
    """30 columns: measurements, a quarter with missing values; counts; categories; a padded code; and a date."""
    rng = np.random.default_rng(0)
    columns = {
        f"x{k}": np.where(rng.random(n_rows) < 0.05 * (k < 5), np.nan, rng.normal(size=n_rows).round(6))
        for k in range(20)
    }
    columns |= {f"count{k}": rng.poisson(20, n_rows) for k in range(4)}
    columns |= {f"kind{k}": rng.choice(["north", "south", "east", "west"], n_rows) for k in range(4)}
    columns["code"] = rng.choice(["01001", "02134", "90210"], n_rows)
    columns["sold"] = (np.datetime64("2020-01-01") + rng.integers(1500, size=n_rows)).astype(str)
    return pd.DataFrame(columns)


def run(_: Inputs) -> str:
    rows = []
    for n_rows in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "table.csv")
            untidy(n_rows).to_csv(path, index=False)

            def ours(path: Path = path) -> object:
                options = build_parser().parse_args(["fit", str(path), "--target", "x19", "-o", "unused"])
                data = training_data(options)
                return Encoder(missing="fill").fit_transform(data.X, data.y).matrix

            own, theirs = side_by_side(ours, lambda path=path: pd.read_csv(path), repeats=2)
            rows.append([n_rows, path.stat().st_size / 1e6, own, theirs, own / theirs, peak_megabytes(ours)])
    return table(["rows", "file, MB", "reading and coding, s", "read_csv, s", "ratio", "our peak, MB"], rows)
