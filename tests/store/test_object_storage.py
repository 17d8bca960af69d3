"""Against an S3 server on loopback."""

import contextlib
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import s3fs
import zarr
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

import sgtransform as sg
from sgtransform.store import folders, lock
from sgtransform.store.locations import folder_at

GRID = sg.SparseGrid(sg.Axis.uniform(), 4, dim=4)


class Front:
    """Stands before the S3 server: counts requests, slows them, and refuses some on demand."""

    def __init__(self):
        self.app, self.lock = DomainDispatcherApplication(create_backend_app), threading.Lock()
        self.seen, self.refuse, self.delay, self.open, self.most = [], lambda path: False, 0, 0, 0

    def __call__(self, request, respond):
        self.seen.append((request["REQUEST_METHOD"], request["PATH_INFO"]))
        if request["REQUEST_METHOD"] == "GET" and self.refuse(request["PATH_INFO"]):
            respond("400 Bad Request", [("Content-Type", "application/xml")])
            return [b"<Error><Code>ExpiredToken</Code><Message>It has expired.</Message></Error>"]
        with self.lock:
            self.open += 1
            self.most = max(self.most, self.open)
        time.sleep(self.delay)
        with self.lock:
            self.open -= 1
            return list(self.app(request, respond))


@pytest.fixture(scope="module")
def front():
    server = make_server("127.0.0.1", 0, Front(), threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    server.app.port = server.port
    yield server.app
    server.shutdown()


@pytest.fixture(scope="module")
def bucket(front):
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{front.port}")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_ACCESS_KEY_ID", "test")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "test")
        patch.setenv("NO_PROXY", "127.0.0.1")
        s3fs.S3FileSystem().mkdir("bucket")
        yield "s3://bucket"


def test_sampling_resuming_and_transforming(bucket, cli):
    def model(x):
        return x[:, 0] * x[:, 3]

    with pytest.raises(sg.SGTransformError, match="failed at 4 of"):
        sg.Store.sample(
            GRID,
            lambda x: np.where(x[:, 1] == x[:, 1].clip(0.5, 0.6), np.nan, model(x)),
            f"{bucket}/values",
        )
    sg.Store.sample(GRID, model, f"{bucket}/values")
    cli("transform", f"{bucket}/values", f"{bucket}/result", "--basis", "original")
    expected = np.zeros(GRID.size)
    expected[GRID.position((1, 0, 0, 1))] = 1 / 3
    np.testing.assert_allclose(sg.Store.open(f"{bucket}/result").read(), expected, atol=1e-15)
    assert zarr.open_group(f"{bucket}/result", mode="r")["cost1"][1, 1, 0] == pytest.approx(1 / 3)
    names = {path.split("/")[2] for path in s3fs.S3FileSystem().find("bucket/result")}
    assert names == {"zarr.json", *(f"cost{cost}" for cost in range(5))}


def test_damage_and_other_peoples_objects(bucket):
    system = s3fs.S3FileSystem()
    store = sg.Store.from_array(GRID, np.ones(GRID.size), f"{bucket}/ones")
    system.rm("bucket/ones/cost2/c.0.0.0")
    with pytest.raises(FileNotFoundError, match=r"s3://bucket/ones/cost2/c\.0\.0\.0 is missing"):
        store.read()
    system.pipe_file("bucket/thesis/draft", b"precious")
    for path in ("thesis", "thesis/draft"):
        with pytest.raises(FileExistsError, match="not an sgtransform store"):
            store.transform(f"{bucket}/{path}", overwrite=True)
    with pytest.raises(sg.SGTransformError, match="bucket"):
        store.transform("s3://absent/result")


@pytest.mark.parametrize("pattern", ["case?", "case*", "case[AB]", "**"])
def test_a_path_is_never_a_pattern(bucket, pattern):
    neighbour = sg.Store.from_array(
        GRID, np.ones(GRID.size), f"{bucket}/caseA/v.zarr", overwrite=True
    )
    for value in (2, 3):
        path = f"{bucket}/{pattern}/v.zarr"
        store = sg.Store.from_array(GRID, np.full(GRID.size, value), path, overwrite=True)
    neighbour.verify()
    assert (neighbour.read() == 1).all()
    assert (store.read() == 3).all()
    assert sorted(folder_at(path).names()) == sorted(folder_at(neighbour.path).names())


def test_an_input_is_known_under_another_scheme(bucket):
    store = sg.Store.from_array(GRID, np.ones(GRID.size), f"{bucket}/input")
    with pytest.raises(ValueError, match="its input"):
        store.transform("s3a://bucket/input", overwrite=True)
    store.verify()


def test_one_of_many_jobs_gets_the_lock(bucket):
    folder, entered, together = folder_at(f"{bucket}/contested"), [], threading.Barrier(6)

    def contend(_):
        together.wait()
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(FileExistsError):
                entered.append(stack.enter_context(lock.held(folder)).left_behind)
            together.wait()

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(contend, range(6)))
    assert entered == [False]


def test_an_expired_token_is_tried_again_and_is_no_damage(bucket, front, monkeypatch):
    monkeypatch.setattr(folders, "PAUSES", [0.01, 0.01])
    store = sg.Store.from_array(GRID, np.ones(GRID.size), f"{bucket}/token")
    result = store.transform(f"{bucket}/token-result")
    monkeypatch.setattr(front, "refuse", lambda path: "result/cost2/c." in path)
    front.seen.clear()
    for use in (result.read, result.verify, lambda: store.transform(result.path)):
        with pytest.raises(sg.SGTransformError, match=r"Cannot reach .*cost2/c\.0\.0\.0.*expired"):
            use()
    assert not [path for method, path in front.seen if method == "PUT" and "/c." in path]
    refusals = iter([True, True])
    monkeypatch.setattr(front, "refuse", lambda path: "/c." in path and next(refusals, False))
    assert result.read().sum() == pytest.approx(1)


def test_a_transform_takes_few_requests_and_they_overlap(bucket, front, monkeypatch):
    """The grid is the borehole example's."""
    grid = sg.SparseGrid(sg.Axis.uniform(), 17, dim=8)
    store = sg.Store.sample(grid, lambda x: np.exp(x.mean(axis=1)), f"{bucket}/borehole")
    monkeypatch.setattr(front, "delay", 0.05)
    front.seen.clear()
    front.most = 0
    result = store.transform(f"{bucket}/borehole-result", "original")
    print(len(front.seen), "requests,", front.most, "at once")
    assert len(front.seen) <= 100
    assert front.most >= 4
    assert result.read().tobytes() == grid.transform(store.read(), "original").tobytes()
