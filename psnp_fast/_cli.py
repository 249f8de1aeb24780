"""The command line: its arguments, and turning errors into one line."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from fractions import Fraction
from importlib.metadata import version
from typing import Any, NoReturn

PROGRAM = "psnp-fast"


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {message} (see '{self.prog} --help')\n")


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


def build_parser() -> Parser:
    parser = Parser(prog=PROGRAM, description="Sparse linear models from LIBSVM files, by L0 and Lq penalties.")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {version('psnp-fast')}")
    commands = parser.add_subparsers(dest="command", required=True)

    fit = commands.add_parser("fit", help="fit a model to a LIBSVM file")
    fit.add_argument("train", metavar="TRAIN", help="a LIBSVM file, plain or .gz, .bz2 or .xz")
    fit.add_argument("-o", "--output", metavar="MODEL", required=True, help="the model file to write")
    fit.add_argument("--loss", choices=["logistic", "svm", "squared"], help="default: inferred from the labels")
    exponent = _argument(_fraction, lambda q: 0 <= q < 1, "a number or a fraction in [0, 1)")
    fit.add_argument("--q", type=exponent, default=0.5, help="the exponent, such as 0 or 2/3 (default: 1/2)")
    size = fit.add_argument_group("size of the model (default: chosen by extended BIC)").add_mutually_exclusive_group()
    alpha = _argument(_fraction, lambda value: 0 < value < float("inf"), "a positive number")
    size.add_argument("--alpha", metavar="A", type=alpha, help="the penalty's strength")
    features = _argument(int, lambda count: count >= 1, "a whole number, at least 1")
    size.add_argument("--features", metavar="K", type=features, help="exactly K features (for each class)")
    folds = _argument(int, lambda count: count >= 2, "a whole number, at least 2")
    size.add_argument("--cv", metavar="N", type=folds, help="choose alpha by N-fold cross-validation")
    fit.add_argument("--index-base", type=int, choices=[0, 1], help="default: 0 if TRAIN has an index 0, else 1")

    predict = commands.add_parser("predict", help="predict the rows of a LIBSVM file, and score them")
    predict.add_argument("model", metavar="MODEL", help="a file written by fit")
    predict.add_argument("data", metavar="DATA", help="a LIBSVM file, read with the model's index base")
    predict.add_argument("-o", "--output", metavar="FILE", help="default: standard output")

    commands.add_parser("demo", help="recover a sparse signal and fit a sparse classifier")
    return parser


def _report(kind: str, message: object) -> None:
    print(f"{PROGRAM}: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    try:
        from . import _commands  # Slow to import, and --help does not need it.

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            getattr(_commands, options.command)(options)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has left. Python's last flush must not complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        _report("error", "interrupted")
        return 130
    except OSError as error:
        _report("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 1
    except (ValueError, MemoryError) as error:
        _report("error", f"out of memory. {error}" if isinstance(error, MemoryError) else error)
        return 1
    return 0
