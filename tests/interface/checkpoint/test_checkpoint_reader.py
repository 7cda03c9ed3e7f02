"""Any damaged checkpoint is refused quickly, in little memory, and with its reason."""

import copy
import gc
import io
import json
import time
import tracemalloc
import zipfile
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

import scipy_sqp_ext
from scipy_sqp_ext import sqp
from scipy_sqp_ext.interface import memory
from scipy_sqp_ext.interface.checkpoint import archive, npz

LITTLE = 2**22  # bytes
DISC = {"type": "ineq", "fun": lambda x: 2 - x @ x}


def solve(path, maxiter=3):
    options = {"checkpoint": path, "maxiter": maxiter, "history": True}
    bounds = [(-2, 2)] * 3
    return minimize(
        rosen, [0, 0.5, 0], method=sqp, bounds=bounds, constraints=DISC, options=options
    )


@pytest.fixture
def path(tmp_path):
    solve(tmp_path / "run.npz", maxiter=2)
    return tmp_path / "run.npz"


@contextmanager
def peak_memory():
    peak = []
    tracemalloc.start()
    try:
        yield peak
        peak.append(tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()


def assert_refused(path, reason, memory=LITTLE):
    before, started = path.stat(), time.process_time()
    with peak_memory() as peak, pytest.raises(ValueError, match=reason) as caught:
        solve(path)
    assert time.process_time() - started < 1
    assert peak[0] < memory
    assert len(str(caught.value)) < 400 + len(str(path))
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


def contents(path):
    with np.load(path) as file:
        arrays = {name: file[name] for name in file if name != "digest"}
    return json.loads(arrays.pop("header").tobytes()), arrays


def forge(path, header, arrays):
    """Write a file with a valid digest."""
    text = header if isinstance(header, bytes) else json.dumps(header).encode()
    arrays = {**arrays, "header": np.frombuffer(text, np.uint8)}
    np.savez(path, **arrays, digest=np.frombuffer(archive.digest(arrays).encode(), np.uint8))


def replace_member(path, name, content, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as file:
        members = {member: file.read(member) for member in file.namelist()}
    with zipfile.ZipFile(path, "w") as file:
        for member, data in (members | {name: content}).items():
            file.writestr(member, data, compression if member == name else None)


def described(descr, shape):
    text = io.BytesIO()
    description = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(text, description)
    return text.getvalue()


def test_a_zip_bomb(path):
    bomb = described("<f8", (2**21,)) + bytes(2**24)
    replace_member(path, "hess.npy", bomb, zipfile.ZIP_DEFLATED)
    assert_refused(path, "it is compressed")


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (described("<f8", (10**5, 10**5)), "'hess' is not of the size that it claims"),
        (described("<f8", (2**32, 2**32)), "'hess' is not of the size that it claims"),
        (described("<f8", (3, 3)) + bytes(80), "'hess' is not of the size that it claims"),
        (described("<f8", (10**30, 0)), "is damaged"),
        (described("<f8", (-1,)), "'hess' is not an array of numbers"),
        (described("|V1000000000", (9,)), "'hess' is not an array of numbers"),
        (described("|O", (1,)), "'hess' is not an array of numbers"),
        (np.lib.format.magic(2, 0) + b"\xff" * 4, "'hess' is not an array of numbers"),
        (np.lib.format.magic(1, 0) + b"\xff\xff" + b"(" * 65535, "not an array of numbers"),
    ],
    ids=range(9),
)
def test_an_array_that_lies(path, content, reason):
    replace_member(path, "hess.npy", content)
    assert_refused(path, reason)


def test_a_table_of_contents_that_lies(path):
    content = bytearray(path.read_bytes())
    entry = content.rindex(b"PK\x01\x02")
    content[entry + 20 : entry + 28] = (2**30).to_bytes(4, "little") * 2
    path.write_bytes(content)
    assert_refused(path, "claim more bytes than it has")


def test_a_table_of_contents_without_end(path):
    with zipfile.ZipFile(path, "a") as file:
        for i in range(100):
            file.writestr(f"{i:30000}", b"")
    assert_refused(path, "table of contents is too long")


def test_a_large_file_with_one_wrong_byte(path):
    replace_member(path, "hess.npy", described("<f8", (2**21,)) + bytes(2**24))
    with path.open("r+b") as file:
        file.seek(2**23)
        file.write(b"x")
    assert_refused(path, "Bad CRC-32 for file 'hess.npy'")


def test_a_large_file_of_something_else(path):
    np.savez(path, temperatures=np.zeros(2**21))
    assert_refused(path, "it lacks 'header'")
    path.write_bytes(bytes(2**24))
    assert_refused(path, "not a zip file")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (b"[" * 10**5, "nested too deeply"),
        (b'{"]\\"]":' * 500 + b"0" + b"}" * 500, "nested too deeply"),
        (b'["\\\\",' + b"[" * 500, "nested too deeply"),
        (b" " * 2**23, "header is too long"),
        (b"[1]", "names no format"),
        (b"\xff", "can't decode"),
        (b"9" * 10**5, "is damaged"),
        (json.dumps({"format": "[" * 10**4, "version": 1}).encode(), "cannot read"),
    ],
    ids=range(8),
)
def test_a_header_that_is_none(path, text, reason):
    forge(path, text, contents(path)[1])
    assert_refused(path, reason)


def test_every_array_and_key_is_needed(path):
    header, arrays = contents(path)
    cases = [(header, {k: v for k, v in arrays.items() if k != name}, name) for name in arrays]
    for name in header.keys() - {"format", "version"}:
        cases.append(({k: v for k, v in header.items() if k != name}, arrays, name))
    for name in header["problem"]:
        problem = {k: v for k, v in header["problem"].items() if k != name}
        cases.append(({**header, "problem": problem}, arrays, name))
    for header, arrays, name in cases:
        forge(path, header, arrays)
        with pytest.raises(ValueError, match=f"it lacks .{name}"):
            solve(path)


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("hess", np.eye(2), r"'hess' has the shape \(2, 2\), not \(3, 3\)"),
        ("x", np.zeros(3, int), "'x' has the type int"),
        ("x", np.full(3, np.nan), "'x' has an impossible value"),
        ("x", np.full(3, 5.0), "outside the bounds"),
        ("working_set", np.full(4, 9, np.int8), "'working_set' has an impossible value"),
        ("objective.x", np.empty((10**15, 0)), "'objective.x' has the shape"),
        ("objective.count", np.array(-1), "'objective.count' has an impossible value"),
        ("units", np.full(2, np.nan), "'units' has an impossible value"),
    ],
)
def test_the_reason_names_the_array(path, name, value, reason):
    header, arrays = contents(path)
    forge(path, header, {**arrays, name: value})
    assert_refused(path, reason)


def test_fuzzed_bytes_are_refused_or_do_not_matter(path):
    good, random = path.read_bytes(), np.random.default_rng(0)
    expected, refused = archive.digest(archive.read(path)[1]), 0
    directory = good.index(b"PK\x01\x02")
    for _ in range(400):
        at = random.integers(random.choice([0, directory, len(good) - 22]), len(good))
        length = random.choice([1, 1, 2, 4, 8, 200])
        new = [random.bytes(length), b"\xff" * length, bytes(length), b""][random.integers(4)]
        rest = [good[at + length :], good[at + length :], good[at:], b""][random.integers(4)]
        path.write_bytes(good[:at] + new + rest)
        started = time.process_time()
        with peak_memory() as peak:
            try:
                found = archive.digest(archive.read(path)[1])
            except ValueError as error:
                found = str(error)
                refused += 1
        assert found == expected or "is damaged" in found
        assert peak[0] < LITTLE
        assert time.process_time() - started < 1
    assert refused > 300


MISSHAPEN = [
    lambda array: array[None],
    lambda array: np.append(array, array),
    lambda array: array[..., :-1] if array.ndim else array[None],
    lambda array: array[:-1] if array.ndim else array[None],
    lambda array: array.astype(np.float32),
    lambda array: array.astype(complex),
    lambda array: np.empty((10**12, 0), array.dtype),
]
STRANGE = [None, -1, 1e300, 10**30, float("nan"), "text", [], [[0]], {"array": "x"}]


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


@pytest.mark.parametrize("release", [scipy_sqp_ext.__version__, "a later one"])
def test_fuzzed_content_behind_a_valid_digest_is_refused_or_does_not_matter(
    path, release, monkeypatch
):
    monkeypatch.setattr(scipy_sqp_ext, "__version__", release)
    good, random = contents(path), np.random.default_rng(1)
    expected, refused = solve(path).x, 0
    for _ in range(150):
        header, arrays = copy.deepcopy(good)
        if random.random() < 0.5:
            name = random.choice(list(arrays))
            arrays[name] = random.choice(MISSHAPEN)(arrays[name])
        else:
            is_core = random.random() < 0.7
            spots = list(places({**header, "snapshot": 0} if is_core else header["snapshot"]))
            node, key = spots[random.integers(len(spots))]
            (header if "format" in node else node)[key] = STRANGE[random.integers(len(STRANGE))]
        forge(path, header, arrays)
        try:
            found = solve(path).x
        except ValueError as error:
            found = str(error)
            refused += 1
        if isinstance(found, str):
            assert found.startswith("The checkpoint")
        elif header["settings"] == good[0]["settings"] and header["precision"] < 1:
            np.testing.assert_array_equal(found, expected)
    assert refused > 60


def test_a_file_from_a_big_endian_machine(path):
    header, arrays = contents(path)
    expected = solve(path).x
    forge(path, header, {k: v.astype(v.dtype.newbyteorder(">")) for k, v in arrays.items()})
    np.testing.assert_array_equal(solve(path).x, expected)


def test_arrays_are_written_hashed_and_read_without_copies(tmp_path):
    wide = np.arange(2.0**20).reshape(512, -1)
    arrays = {"rows": wide, "columns": wide.T, "strided": wide[::2, ::2], "none": wide[:0], "n": 3}
    with peak_memory() as peak, (tmp_path / "a.npz").open("wb") as file:
        npz.write(file, arrays)
        digest = archive.digest(arrays)
    assert peak[0] < wide.nbytes / 20
    with np.load(tmp_path / "a.npz") as file:
        np.testing.assert_equal(dict(file), arrays)
        assert digest == archive.digest({name: file[name].copy(order="C") for name in file})
    with peak_memory() as peak, npz.opened(tmp_path / "a.npz") as file:
        columns = file.load("columns")
    assert peak[0] < 1.05 * wide.nbytes
    assert columns.flags.f_contiguous
    np.testing.assert_array_equal(columns, wide.T)


@pytest.mark.parametrize(("n", "m"), [(200, 1), (30, 2000)])
def test_a_checkpoint_takes_no_more_memory_than_is_counted(method, n, m, tmp_path, monkeypatch):
    slopes = np.random.default_rng(0).normal(size=(m, n))
    rows = {"type": "ineq", "fun": lambda x: 5 + slopes @ x, "jac": lambda x: slopes}
    problem = {"fun": rosen, "x0": np.zeros(n), "jac": rosen_der, "constraints": rows}
    path, copy_size = tmp_path / "run.npz", 8 * n * (n + m)

    def peak_of(**options):
        gc.disable()  # Memory that waits for a collection counts.
        try:
            with peak_memory() as peak:
                minimize(**problem, method=method, options=options)
        finally:
            gc.enable()
        return peak[0]

    minimize(rosen, [0, 0], method=method, options={"checkpoint": tmp_path / "i", "maxiter": 1})
    allowed = peak_of(maxiter=4) + memory.CHECKPOINT_COPIES * copy_size
    assert peak_of(maxiter=2, checkpoint=path) < allowed
    assert peak_of(maxiter=3, checkpoint=path) < allowed
    monkeypatch.setattr(scipy_sqp_ext, "__version__", "a later one")
    assert peak_of(maxiter=4, checkpoint=path) < allowed


def test_max_memory_counts_the_checkpoint(tmp_path):
    low, high = 1e-6, 1.0
    problem = {"fun": rosen, "x0": np.zeros(100), "jac": rosen_der, "method": sqp}
    while high > 1.01 * low:  # the least that is enough without one
        middle = np.sqrt(low * high)
        try:
            minimize(**problem, options={"max_memory": middle, "maxiter": 0})
            high = middle
        except ValueError:
            low = middle
    with pytest.raises(ValueError, match="max_memory"):
        minimize(**problem, options={"max_memory": high, "checkpoint": tmp_path / "run.npz"})
