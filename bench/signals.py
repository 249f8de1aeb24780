"""Pictures and traces recovered by solve_signal and by SPGL1, and how the cost grows with the picture."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator
from scipy.stats import gmean

import psnp_fast as pf

from .data import Inputs
from .report import peak_megabytes, side_by_side, table, timed

Device = tuple[Callable[[Any], Any], Callable[[Any], Any]]
NOISE_SHARE = 0.01


def sampling(kept: Any, forward: Callable[[Any], Any], backward: Callable[[Any], Any]) -> Device:
    def adjoint(values: Any) -> Any:
        whole = np.zeros(kept.shape, values.dtype)
        whole[kept] = values.ravel()
        return backward(whole)

    return lambda picture: forward(picture)[kept], adjoint


def devices(side: int, rng: np.random.Generator) -> dict[str, Device]:
    frequency, signs = np.hypot(*np.meshgrid(*2 * [fft.fftfreq(side)])), rng.choice([-1, 1], (side, side))
    cosines, inverse = partial(fft.dctn, norm="ortho"), partial(fft.idctn, norm="ortho")

    def blur(picture: Any) -> Any:
        return ndimage.uniform_filter(picture.reshape(side, side), 5, mode="wrap")

    return {
        "MRI": sampling(
            rng.random((side, side)) < 0.03 / (frequency + 0.02) ** 1.6,
            partial(fft.fft2, norm="ortho"),
            partial(fft.ifft2, norm="ortho"),
        ),
        "random projections": sampling(
            rng.random((side, side)) < 0.3, lambda picture: cosines(signs * picture), lambda u: signs * inverse(u)
        ),
        "blur": (lambda picture: blur(picture).ravel(), blur),
    }


def in_wavelets(picture: Any, device: Device) -> tuple[LinearOperator, Any]:
    """The operator from wavelet coefficients to measurements, and the true coefficients."""
    import pywt

    def analysed(each: Any) -> Any:
        return pywt.coeffs_to_array(pywt.wavedec2(each, "sym4", "periodization", 4))

    (truth, layout), (sense, adjoint), measured = analysed(picture), device, device[0](picture)

    def forward(x: Any) -> Any:
        levels = pywt.array_to_coeffs(x.reshape(truth.shape), layout, "wavedec2")
        return sense(pywt.waverec2(levels, "sym4", "periodization"))

    shape, dtype = (len(measured), truth.size), measured.dtype
    return LinearOperator(shape, forward, lambda u: analysed(adjoint(u))[0].ravel(), dtype=dtype), truth.ravel()


def cases(side: int, rng: np.random.Generator) -> Iterator[tuple[str, LinearOperator, Any]]:
    import pywt

    for name in ("ascent", "aero"):
        picture = ndimage.zoom(ndimage.gaussian_filter(getattr(pywt.data, name)() / 255, 200 / side), side / 512)
        for kind, device in devices(side, rng).items():
            yield f"{name}, {kind}", *in_wavelets(picture, device)
    lags = np.minimum(np.arange(8192), 8192 - np.arange(8192))
    spectrum = fft.rfft(np.cos(lags / 2) * np.exp(-((lags / 5) ** 2)))

    def echoes(x: Any) -> Any:
        return fft.irfft(spectrum * fft.rfft(x.ravel()))

    spikes = rng.standard_normal(8192) * (rng.random(8192) < 0.02)
    yield "echoes of a pulse", LinearOperator((8192, 8192), echoes, echoes, dtype=float), spikes


def noisy(A: LinearOperator, truth: Any, rng: np.random.Generator) -> tuple[Any, float]:
    clean = A @ truth
    draw = rng.standard_normal(clean.view(float).shape).view(clean.dtype)
    noise = NOISE_SHARE * float(np.linalg.norm(clean)) / len(clean) ** 0.5
    return clean + draw * (noise / draw.std()), noise


def run(_: Inputs) -> str:
    import spgl1

    rng, names, rows = np.random.default_rng(0), [], []
    for name, A, truth in cases(128, rng):
        b, noise = noisy(A, truth, rng)
        A.imag = np.zeros(1)  # SPGL1 0.0.3 fails under NumPy 2.5 on an operator without this.
        solvers = (
            lambda A=A, b=b, noise=noise: spgl1.spg_bpdn(A, b, noise * len(b) ** 0.5, iter_lim=2000)[0],
            lambda A=A, b=b, noise=noise: pf.solve_signal(pf.LeastSquares(A, b), noise).x,
            lambda A=A, b=b: pf.solve_signal(pf.LeastSquares(A, b)).x,
        )
        errors = np.array([np.linalg.norm(solver() - truth) for solver in solvers]) / np.linalg.norm(truth)
        seconds = side_by_side(*solvers, repeats=3)
        names.append(name)
        rows.append([errors[0], *(each[ours] / each[0] for ours in (1, 2) for each in (errors, seconds))])
    header = [
        "signal",
        "SPGL1's error",
        "error / SPGL1's",
        "time / SPGL1's",
        "error, noise not given",
        "time, not given",
    ]
    # The echoes were used in tuning, and so stay out of the mean.
    *photographs, echoes = ([name, *row] for name, row in zip(names, rows, strict=True))
    mean = ["mean of those", *gmean([row[1:] for row in photographs])]
    return table(header, [*photographs, mean, echoes])


class Clocked(LinearOperator):
    """An operator that notes how long each of its products takes."""

    def __init__(self, operator: LinearOperator) -> None:
        super().__init__(operator.dtype, operator.shape)
        self.operator = operator
        self.seconds: list[float] = []

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._clocked(partial(self.operator.matvec, x))

    def _rmatvec(self, u: np.ndarray) -> np.ndarray:
        return self._clocked(partial(self.operator.rmatvec, u))

    def _clocked(self, multiply: Callable[[], np.ndarray]) -> np.ndarray:
        seconds, product = timed(multiply)
        self.seconds.append(seconds)
        return product


def growth(_: Inputs) -> str:
    rows = []
    for side in (128, 1024):
        rng = np.random.default_rng(0)
        _name, operator, truth = next(cases(side, rng))
        b, noise = noisy(operator, truth, rng)
        A = Clocked(operator)
        solve = partial(pf.solve_signal, pf.LeastSquares(A, b), noise)
        megabytes = peak_megabytes(solve)
        A.seconds.clear()
        seconds, _result = timed(solve)
        share, megapixels = sum(A.seconds) / seconds, side * side / 1e6
        rows.append([f"{side}²", len(A.seconds), seconds, seconds / megapixels, share, megabytes / megapixels])
    return table(["picture", "products", "seconds", "µs a pixel", "the operator's share", "peak bytes a pixel"], rows)
