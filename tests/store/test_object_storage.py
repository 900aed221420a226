"""Logs, store and outputs on a local S3-compatible server must give the result that a disk gives."""

import gzip
import os
import time
import uuid

import fsspec
import pytest

from queuecast.pipeline.config import Config
from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.store import lock
from queuecast.pipeline.store.intake import delivery
from queuecast.pipeline.store.run import opened
from tests.store.logs import HEADER, append, as_csv, config_for, figures, ingested, run, visits

s3fs = pytest.importorskip("s3fs")
moto_server = pytest.importorskip("moto.server")


@pytest.fixture(scope="module")
def s3():
    server = moto_server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
            patch.delenv(name)
        for name, value in {
            "ACCESS_KEY_ID": "test",
            "SECRET_ACCESS_KEY": "test",
            "DEFAULT_REGION": "us-east-1",
            "EC2_METADATA_DISABLED": "true",
            "ENDPOINT_URL": endpoint,
            "CONFIG_FILE": os.devnull,
            "SHARED_CREDENTIALS_FILE": os.devnull,
        }.items():
            patch.setenv(f"AWS_{name}", value)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint, "key": "test", "secret": "test"})
        yield fsspec.filesystem("s3")
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


@pytest.fixture
def bucket(s3):
    name = uuid.uuid4().hex
    s3.mkdir(name)
    return f"s3://{name}"


def test_a_run_on_object_storage_equals_one_on_disk(tmp_path, s3, bucket, monkeypatch):
    lines = as_csv(visits(200, days=2, ids=False))
    places = {"store": {"path": f"{bucket}/store"}, "output": {"path": f"{bucket}/out"}}
    config = Config.model_validate({"method": "qna", "inputs": [{"paths": f"{bucket}/logs/*"}], **places})
    s3.pipe(f"{bucket}/logs/a.csv", "".join([HEADER, *lines[:100]]).encode())
    ingested(config)
    s3.pipe(f"{bucket}/logs/a.csv", "".join([HEADER, *lines[:250]]).encode())
    s3.pipe(f"{bucket}/logs/a.csv.gz", gzip.compress("".join([HEADER, *lines[:200]]).encode()))
    s3.pipe(f"{bucket}/logs/b.csv", "".join([HEADER, *lines[250:]]).encode())
    run(config)

    local = config_for(tmp_path, method="qna")
    append(tmp_path / "logs/all.csv", [HEADER, *lines])
    assert figures(s3.cat(f"{bucket}/out/result.json").decode()) == figures(run(local).result)
    assert not s3.exists(f"{bucket}/store/{lock.NAME}")
    monkeypatch.setattr(delivery, "open_file", None)
    assert ingested(config)[0].input.rows_read == 400


def test_a_lease_keeps_a_second_run_out_until_it_expires(s3, bucket):
    store, path = f"{bucket}/store", f"{bucket}/store/{lock.NAME}"
    with opened(store) as first:
        with pytest.raises(lock.Busy), opened(store):
            pass
        stalled = lock.Lease(token="other", host="elsewhere", process=1, expires=time.time() - 1)
        s3.pipe(path, stalled.model_dump_json().encode())
        with opened(store), pytest.raises(InputError, match="took over"):
            first.commit()


def test_a_missing_bucket_is_one_clear_error(s3):
    with pytest.raises(InputError, match="Check the address"), opened("s3://no-such-bucket/store"):
        pass
