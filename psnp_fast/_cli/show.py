"""The command `show`."""

from argparse import Namespace

from .._estimators.public import load_model
from .output import check_output, write_csv


def run(options: Namespace) -> None:
    check_output(options.output, options.model)
    model = load_model(options.model)
    if options.columns:
        write_csv([["column", "read as"], *model.read_as_.items()], options.output)
    elif options.output is None:
        print(model.summary().table() if options.all else model.summary())
    else:
        rows = model.summary().rows
        header = list(rows[0]) if rows else ["feature", "effect", "coefficient"]
        write_csv([header, *(row.values() for row in rows)], options.output)
