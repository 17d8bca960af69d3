"""Against an S3 server on loopback."""

import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import s3fs
import zarr

import sgtransform as sg

GRID = sg.SparseGrid(sg.Axis.uniform(), 4, dim=4)


@pytest.fixture(scope="module")
def bucket():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with (
        subprocess.Popen(command, stderr=subprocess.DEVNULL) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_ACCESS_KEY_ID", "test")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "test")
        patch.setenv("NO_PROXY", "127.0.0.1")
        try:
            while server.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.05)
            s3fs.S3FileSystem().mkdir("bucket")
            yield "s3://bucket"
        finally:
            server.kill()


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
