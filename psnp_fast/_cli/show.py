"""The command `show`."""

from argparse import Namespace

from .._estimators.stored import read_model
from .._estimators.summary import estimator_name, summarise
from .output import check_output, write_csv


def run(options: Namespace) -> None:
    check_output(options.output, options.model)
    record = read_model(options.model)  # An estimator would import scikit-learn, which takes longer than all the rest.
    if options.columns:
        write_csv([["column", "read as"], *record.encoder.stated_readings().items()], options.output)
        return
    summary = summarise(record, estimator_name(record.family))
    if options.output is None:
        print(summary.table() if options.all else summary)
    else:
        header = list(summary.rows[0]) if summary.rows else ["feature", "effect", "coefficient"]
        write_csv([header, *(row.values() for row in summary.rows)], options.output)
