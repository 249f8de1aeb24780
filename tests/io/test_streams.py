"""Archives of several streams, pipes, and where output goes."""

import bz2
import gzip
import lzma
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import psnp_fast as pf

PARTS = [b"".join(b"%d 1:%d 3:0.5\n" % (part, row) for row in range(1, 30)) for part in range(3)]
PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress}


def read(path, content):
    path.write_bytes(content)
    X, y = pf.load_libsvm(path)
    return X.toarray().tolist(), y.tolist()


@pytest.mark.parametrize("kind", PACKERS)
def test_any_damaged_byte_gives_the_same_rows_or_a_refusal(kind, tmp_path):
    whole, rng, path = b"".join(map(PACKERS[kind], PARTS)), np.random.default_rng(0), tmp_path / "data"
    expected, refusals = read(path, b"".join(PARTS)), 0
    assert read(path, whole) == expected
    for place in range(len(whole)):
        for value in (0, whole[place] ^ int(rng.integers(1, 256))):
            try:
                assert read(path, whole[:place] + bytes([value]) + whole[place + 1 :]) == expected
            except ValueError:
                refusals += 1
    assert refusals > len(whole)


def test_padding_between_xz_streams(tmp_path):
    padded = b"".join(lzma.compress(part) + bytes(8) for part in PARTS)
    assert read(tmp_path / "data", padded) == read(tmp_path / "data", b"".join(PARTS))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_an_index_past_n_features_in_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=(tmp_path / "pipe").write_bytes, args=(b"1 1:1\n1 9:1\n",), daemon=True)
    writer.start()
    with pytest.raises(ValueError, match="line 2"):
        pf.load_libsvm(tmp_path / "pipe", n_features=3)


def test_a_negative_qid_and_a_weighted_label(tmp_path):
    assert read(tmp_path / "data", b"1 qid:-1 1:2\n") == ([[2]], [1])
    with pytest.raises(ValueError, match="weight"):
        read(tmp_path / "data", b"1:0.5 1:2\n")


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/stdout")
def test_output_to_a_redirected_stdout_and_to_a_long_name(tmp_path):
    model, data, log = tmp_path / ("m" * 245), tmp_path / "data", tmp_path / "log"
    data.write_bytes(b"1 1:1\n2 1:2\n3 1:3\n")
    pf.save_model(pf.LqRegression(0, n_nonzero=1).fit(*pf.load_libsvm(data)), model)
    log.write_text("0\n")
    with log.open("a") as output:
        command = [sys.executable, "-m", "psnp_fast", "predict", model, data, "-o", "/dev/stdout"]
        subprocess.run(command, stdout=output, check=True)
    np.testing.assert_allclose(np.loadtxt(log), [0, 1, 2, 3])
