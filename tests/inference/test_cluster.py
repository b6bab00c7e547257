"""Work on real Dask workers gives the local result, also when one of them dies."""

import os
import signal
import socket

import dask
import jax
import numpy as np
import pytest
from distributed import get_task_stream

import tinbergen as tb
from support import keynesian
from support.autoregression import write_autoregression
from support.dsge_var import AUTOREGRESSION, observations, read
from support.toy import regression
from support.workers import local_cluster
from tinbergen import TinbergenError, estimate
from tinbergen.inference.samplers import sampling
from tinbergen.numerics import cluster, runtime
from tinbergen.numerics.cluster import map_tasks


@pytest.fixture(scope="module")
def client():
    with local_cluster() as client:
        yield client


def test_results_keep_their_order_when_a_worker_dies_inside_a_task(client, tmp_path):
    def die_once(marker, item):
        if item == 3 and not marker.exists():
            marker.touch()
            os._exit(1)
        return item**2

    done, marker = [], tmp_path / "died"
    squares = map_tasks(die_once, marker, range(6), scheduler=client, on_progress=done.append)
    assert marker.exists()
    assert squares == map_tasks(die_once, marker, range(6)) == [0, 1, 4, 9, 16, 25]
    assert sum(done) == 6


def test_the_chosen_device_reaches_the_workers(client, monkeypatch):
    def chosen_there(*_):
        return runtime.chosen_platform()

    assert map_tasks(chosen_there, None, [1], scheduler=client) == [None]
    with jax.default_device(jax.devices("cpu")[0]):
        assert map_tasks(chosen_there, None, [1], scheduler=client) == ["cpu"]
    if jax.default_backend() == "cpu":
        monkeypatch.setattr(cluster, "chosen_platform", lambda: "gpu")
        with pytest.raises(TinbergenError, match=r"a worker cannot use .* no GPU"):
            map_tasks(chosen_there, None, [1], scheduler=client)


@pytest.mark.parametrize(
    ("platform", "groups"), [("cpu", [[0], [1], [2], [3], [4]]), ("gpu", [[0, 1, 2], [3, 4]])]
)
def test_a_gpu_worker_gets_many_chains_in_one_task(client, monkeypatch, platform, groups):
    client.wait_for_workers(2)
    monkeypatch.setattr(cluster, "_platform", lambda *_: platform)
    assert [group.tolist() for group in cluster.share_out(5, client)] == groups


def test_a_worker_with_other_kernels_is_named(client, monkeypatch, recwarn):
    assert map_tasks(max, 1, [2], scheduler=client) == [2]
    assert not [each for each in recwarn if each.category is tb.TinbergenWarning]
    monkeypatch.setattr(cluster, "build_in_use", lambda: "older kernels")
    with pytest.warns(tb.TinbergenWarning, match="a worker has .*kernels.* has older kernels"):
        assert map_tasks(max, 1, [2], scheduler=client) == [2]


def test_a_workers_error_arrives_as_it_was_raised(client):
    def refuse(shared, item):
        raise TinbergenError("the cause", "The fix.")

    with pytest.raises(TinbergenError, match="the cause\nThe fix"):
        map_tasks(refuse, None, [1], scheduler=client)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")
def test_chains_on_workers_give_the_local_draws_though_one_is_killed(client, monkeypatch):
    options = {"draws": 100, "warmup": 40, "chains": 3}
    local = estimate(regression(), **options)
    client.wait_for_workers(2)
    victims = list(client.run(os.getpid).values())[:1]
    advance = sampling.advance_chains

    def advance_and_kill(*arguments):
        segment = advance(*arguments)
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
        return segment

    monkeypatch.setattr(sampling, "advance_chains", advance_and_kill)
    assert estimate(regression(), **options, scheduler=client.scheduler.address).equals(local)

    def traces():
        from support.toy import TRACES

        return len(TRACES)

    client.wait_for_workers(2)
    assert max(client.run(traces).values()) == 1


@pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")
def test_rules_ranked_on_workers_have_the_local_losses(client):
    run = keynesian.run("posterior")
    grid = {"phi": np.linspace(1.1, 3, 600)}  # with 64 draws, more points than one task takes
    with get_task_stream(client) as stream:
        remote = tb.rule_losses(run, grid, scheduler=client)
    assert sum(task["key"].startswith("_run") for task in stream.data) > 1
    assert remote.identical(tb.rule_losses(run, grid))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")
def test_a_grid_of_lambdas_on_workers_is_the_local_one(client):
    model = read(AUTOREGRESSION)
    request = tb.DsgeVar(model, lags=1), observations(model, 60, 1), [0.5, 2]
    options = {"draws": 50, "warmup": 40, "chains": 2}
    remote = tb.lambda_grid(*request, **options, scheduler=client)
    assert remote.identical(tb.lambda_grid(*request, **options))


def test_an_address_with_no_scheduler_is_a_users_mistake():
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(TinbergenError, match="no Dask scheduler answers"):
            map_tasks(max, 1, [2], scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.slow
def test_the_command_sends_a_model_file_to_workers(cli, client, tmp_path):
    model, data = write_autoregression(tmp_path)
    command = ("estimate", model, "--data", data, "--draws", 50, "--json")
    assert cli(*command, "--scheduler", client.scheduler.address).json == cli(*command).json
