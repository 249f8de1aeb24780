"""The command line: its arguments, and turning errors into one line."""

import argparse
import ast
import gc
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from fractions import Fraction
from importlib import import_module
from importlib.metadata import version
from typing import Any, NoReturn

from .._loss.families import FAMILIES
from .._loss.families.base import flagged_options
from .._preprocessing.reading import STATEMENTS
from .._selection.weights import WEIGHTINGS
from .._utils.printable import printable
from .output import PROGRAM, discard, prepare_streams, report

INPUT_HELP = (
    "a CSV, TSV, Parquet, .xlsx or LIBSVM file, perhaps compressed; - for standard input; a pattern of LIBSVM files; "
    "or PLINK's .bed"
)
STANDARDIZE: dict[str, bool | str] = {"yes": True, "no": False, "auto": "auto"}
COLUMN_ROLES = {
    "target": "the column to predict; a table needs it",
    "drop": "a column to leave out",
    "force": "a column that is always in the model, unpenalised",
    "categorical": "a column whose numbers are categories",
    "text": "a column of free text, whose words and word pairs become features",
    "weight": "the rows' weights",
    "event": "for survival times: 1 if the event was seen, 0 if the row was censored; or NAME=VALUE",
    "start": "for survival times: when the row came under risk",
    "strata": "for survival times: labels of rows that share a baseline hazard",
    "offset": "a known part of the prediction, such as the logarithm of a count's exposure",
    "groups": "labels of rows, such as a patient's, that stay in one fold or half",
}


class Once(argparse.Action):
    """argparse's own action would keep the last of a repeated flag, and drop the others in silence."""

    def __call__(
        self, parser: argparse.ArgumentParser, options: argparse.Namespace, value: object, flag: str | None = None
    ) -> None:
        if getattr(options, self.dest) is not None:
            raise argparse.ArgumentError(self, "is given twice, but takes one value")
        setattr(options, self.dest, value)


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)  # A later flag could change what an abbreviation means.
        self.register("action", None, Once)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {printable(message)} (see '{self.prog} --help')\n")


def _argument(convert: Callable[[str], Any], is_valid: Callable[[Any], bool], wanted: str) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            if is_valid(value := convert(text)):
                return value
        except (ValueError, ArithmeticError):
            pass
        raise argparse.ArgumentTypeError(f"must be {wanted}, got {text!r}")

    return read


def _fraction(text: str) -> float:
    return float(Fraction(text)) if "/" in text else float(text)


def _bounds(text: str) -> tuple[str, tuple[float | None, ...]]:
    name, _, sides = text.rpartition("=")
    low, high = sides.split(":")
    return name, tuple(float(side) if side else None for side in (low, high))


def _reading(text: str) -> tuple[str, str]:
    name, _, words = text.rpartition("=")
    return name, words


def _setting(text: str) -> tuple[str, object]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(text)
    if name == "stop_words" and value != "english" and not value.startswith("["):
        return name, value.split(",")
    try:
        return name, ast.literal_eval(value.title() if value in ("true", "false", "none") else value)
    except (ValueError, SyntaxError):
        return name, value


def _at_least(least: int) -> Callable[[str], Any]:
    return _argument(int, lambda count: count >= least, f"a whole number, at least {least}")


def _add_reading(command: argparse.ArgumentParser) -> None:
    reading = command.add_argument_group("reading")
    reading.add_argument(
        "--read-as", metavar="NAME=HOW", type=_argument(_reading, all, "like zip=category"), action="append",
        default=[], help=f"how to read a column of a table: {', '.join(STATEMENTS)}",
    )  # fmt: skip
    reading.add_argument(
        "--table", metavar="FILE", help="for a .bed file: its samples' phenotypes and covariates, by IID"
    )
    reading.add_argument("--encoding", metavar="NAME", help="a table's encoding (default: UTF-8, UTF-16 or cp1252)")
    reading.add_argument("--decimal", choices=[".", ","], help="a table's decimal mark (default: as its numbers show)")
    reading.add_argument("--dates", choices=["day-first", "month-first"], help="how to read a date such as 03/04/2021")
    reading.add_argument("--sheet", metavar="NAME", help="a workbook's sheet, by name or by number from 1")
    reading.add_argument(
        "--index-base", type=int, choices=[0, 1],
        help="a LIBSVM file's first index (default: the model's; in fitting, 0 if the file has an index 0, else 1)",
    )  # fmt: skip
    reading.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, whose workers read LIBSVM files")


def _add_fit(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("train", metavar="TRAIN", help=INPUT_HELP)
    fit.add_argument("-o", "--output", metavar="MODEL", required=True, help="the model file to write")
    losses = sorted(name for family in FAMILIES.values() for name in (family.name, *family.aliases))
    fit.add_argument("--loss", choices=losses, help="default: logistic or squared, inferred from the labels")
    exponent = _argument(_fraction, lambda q: 0 <= q < 1, "a number or a fraction in [0, 1)")
    fit.add_argument("--q", type=exponent, help="the exponent, such as 0 or 2/3 (default: 1/2, or chosen by --cv)")
    ridge = _argument(_fraction, lambda value: 0 <= value < math.inf, "a number, at least 0")
    fit.add_argument(
        "--ridge", metavar="R", type=ridge,
        help="a penalty on the squared coefficients (default: none or a very weak one, or chosen by --cv)",
    )  # fmt: skip
    fit.add_argument(
        "--standardize", choices=STANDARDIZE,
        help="the columns' scales in the penalty; auto suits words (default: yes, or auto if --cv chooses the ridge)",
    )  # fmt: skip
    fit.add_argument(
        "--stability", metavar="N", type=_at_least(2), nargs="?", const=100,
        help="say how often each feature is chosen in N random halves of the rows (default N: 100)",
    )  # fmt: skip
    fit.add_argument(
        "--significance", action="store_true", help="give p-values and intervals that hold after selection"
    )
    fit.add_argument(
        "--multilabel", action="store_true",
        help="multilabel classification: a list such as 'a,b' in LIBSVM rows or a --target, or a --target of 0 and "
        "1 for each",
    )  # fmt: skip
    positive = _argument(_fraction, lambda value: 0 < value < float("inf"), "a positive number")
    fit.add_argument("--max-time", metavar="SECONDS", type=positive, help="then keep the best model so far")
    fit.add_argument(
        "--weighting", choices=WEIGHTINGS,
        help="'repeats' counts a weight or a copy of a row as further evidence (default: auto, in a table of counts)",
    )  # fmt: skip
    for name, (option, owners) in flagged_options().items():
        convert: Callable[[str], object] = type(option.default)
        if convert is float:
            convert = _argument(_fraction, math.isfinite, "a number")
        meaning = f"for --loss {' or '.join(owners)}: {option.metadata['flag']} (default: {option.default})"
        fit.add_argument(f"--{name.replace('_', '-')}", type=convert, help=meaning)
    size = fit.add_argument_group("size of the model (default: selection by extended BIC)")
    fixed = size.add_mutually_exclusive_group()
    fixed.add_argument("--alpha", metavar="A", type=positive, help="the penalty's strength")
    fixed.add_argument("--features", metavar="K", type=_at_least(1), help="exactly K features")
    size.add_argument(
        "--exact", action="store_true", help="with --alpha or --features: prove the best subset, at q = 0"
    )
    size.add_argument("--cv", metavar="N", type=_at_least(2), help="predict best, by N-fold cross-validation")
    columns = fit.add_argument_group("columns of a table (repeat a flag, or use commas, to name several)")
    for name, meaning in COLUMN_ROLES.items():
        columns.add_argument(f"--{name}", metavar="NAME", action="append", default=[], help=meaning)
    columns.add_argument(
        "--bounds", metavar="NAME=LOW:HIGH", type=_argument(_bounds, bool, "like age=0:2 or income=:0"),
        action="append", default=[], help="limits on a coefficient; an empty side is open",
    )  # fmt: skip
    columns.add_argument(
        "--text-setting", metavar="NAME=VALUE", type=_argument(_setting, bool, "like ngram_range=1,3"),
        action="append", default=[],
        help="an argument of scikit-learn's CountVectorizer, such as ngram_range=1,3 or stop_words=a,the",
    )  # fmt: skip
    columns.add_argument(
        "--drop-incomplete", action="store_true", help="leave out rows with missing values, and do not impute them"
    )
    columns.add_argument(
        "--missing", metavar="CODE", type=_argument(float, math.isfinite, "a number"),
        help="a number that marks a missing value, such as -9: it is imputed by its column's mean, and a row with it "
        "as its target is left out",
    )  # fmt: skip
    _add_reading(fit)


def build_parser() -> Parser:
    parser = Parser(prog=PROGRAM, description="Sparse linear models from tables, LIBSVM files and genotypes.")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {version('psnp-fast')}")
    commands = parser.add_subparsers(dest="command", required=True)
    _add_fit(commands.add_parser("fit", help="fit a model, and list its features"))

    predict = commands.add_parser("predict", help="predict new rows, and score them if they have labels")
    predict.add_argument("model", metavar="MODEL", help="a file written by fit")
    predict.add_argument("data", metavar="DATA", help=INPUT_HELP)
    predict.add_argument("-o", "--output", metavar="FILE", help="default: standard output")
    predict.add_argument("--probabilities", action="store_true", help="write a CSV with each class's probability")
    times = _argument(lambda text: [float(each) for each in text.split(",")], bool, "numbers, such as 365,730")
    predict.add_argument("--times", metavar="T,T", type=times, help="write a CSV of survival probabilities")
    _add_reading(predict)

    show = commands.add_parser("show", help="list a model's features")
    show.add_argument("model", metavar="MODEL", help="a file written by fit")
    show.add_argument("-o", "--output", metavar="FILE", help="write the list as CSV")
    show.add_argument("--all", action="store_true", help="list every coefficient, however large the model is")
    show.add_argument("--columns", action="store_true", help="list how each column was read, and not the features")

    commands.add_parser("demo", help="find 20 features among a million, beside the lasso")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    parser = build_parser()
    options = parser.parse_args(arguments)
    if options.command == "fit" and options.cv and options.alpha:
        parser.error("argument --cv: not allowed with argument --alpha")
    if options.command == "fit" and options.exact and (options.cv or not (options.alpha or options.features)):
        parser.error("argument --exact: needs --alpha or --features, and no --cv")
    prepare_streams()
    try:
        command = import_module(f".{options.command}", __package__)  # Slow to import, and --help does not need it.
        if arguments is None:
            gc.freeze()  # The modules last as long as the process, and going through them takes a tenth of a short run.

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: report("warning", message)
            command.run(options)
        sys.stdout.flush()
    except BrokenPipeError:
        discard(sys.stdout)
        return 141
    except KeyboardInterrupt:
        report("error", "interrupted")
        return 130
    except OSError as error:
        report("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        try:
            sys.stdout.flush()
        except OSError:  # It was standard output that failed.
            discard(sys.stdout)
        return 1
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        report("error", f"out of memory. {error}" if isinstance(error, MemoryError) else error)
        return 1
    return 0
